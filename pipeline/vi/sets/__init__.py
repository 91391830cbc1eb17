"""Closed convex sets, a file for each kind."""

from pipeline.vi.sets.balls import Ball, L1Ball
from pipeline.vi.sets.boxes import Box, Orthant, Reals
from pipeline.vi.sets.callbacks import ConvexSet, Proximal
from pipeline.vi.sets.domain import Domain, Leaves, SizedDomain, grouped, table_of
from pipeline.vi.sets.polyhedron import Polyhedron
from pipeline.vi.sets.product import Product
from pipeline.vi.sets.simplex import Simplex

__all__ = [
    "Ball",
    "Box",
    "ConvexSet",
    "Domain",
    "L1Ball",
    "Leaves",
    "Orthant",
    "Polyhedron",
    "Product",
    "Proximal",
    "Reals",
    "Simplex",
    "SizedDomain",
    "grouped",
    "table_of",
]
