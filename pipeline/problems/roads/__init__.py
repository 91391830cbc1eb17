"""Traffic equilibrium: every trip takes a route that is cheapest, given all the others."""

from pipeline.problems.roads.examples import braess, grid_city
from pipeline.problems.roads.problem import Traffic
from pipeline.problems.roads.reading import traffic

__all__ = ["Traffic", "braess", "grid_city", "traffic"]
