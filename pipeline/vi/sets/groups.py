"""Blocks of one kind within a domain, served together: steps, gaps and residuals."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from pipeline.vi import checks
from pipeline.vi.checks import Vector
from pipeline.vi.kernels import euclidean
from pipeline.vi.kernels.reductions import squared_l2


class Group(Protocol):
    """Each function takes whole vectors, and touches the group's own coordinates only."""

    def step(self, x: Vector, g: Vector, step: float, out: Vector) -> None: ...
    def gap(self, x: Vector, g: Vector) -> float: ...
    def squared_residual(self, x: Vector, g: Vector) -> float: ...


@dataclass
class Compiled:
    """Simplices, ℓ1 balls or Euclidean balls."""

    table: Vector
    step_kernel: Callable[..., None]
    gap_kernel: Callable[..., float]

    def step(self, x: Vector, g: Vector, step: float, out: Vector) -> None:
        self.step_kernel(x, g, step, self.table, out)

    def gap(self, x: Vector, g: Vector) -> float:
        return self.gap_kernel(x, g, self.table)

    def squared_residual(self, x: Vector, g: Vector) -> float:
        moved = np.empty(x.size)
        self.step_kernel(x, g, 1.0, self.table, moved)
        return squared_l2(x, moved, self.table)


@dataclass
class Boxes:
    """Boxes, orthants and free coordinates."""

    table: Vector
    bounds: Vector

    def step(self, x: Vector, g: Vector, step: float, out: Vector) -> None:
        euclidean.box_step(x, g, step, self.table, self.bounds, out)

    def gap(self, x: Vector, g: Vector) -> float:
        return euclidean.box_gap(x, g, self.table, self.bounds)

    def squared_residual(self, x: Vector, g: Vector) -> float:
        return euclidean.box_squared_residual(x, g, self.table, self.bounds)


@dataclass
class Callbacks:
    """Users' sets: (coordinates, projection, linear minimiser) of each."""

    sets: list[tuple[slice, Callable[..., Any], Any]]

    def step(self, x: Vector, g: Vector, step: float, out: Vector) -> None:
        for at, project, _ in self.sets:
            out[at] = _call("project", project, x[at] - step * g[at])

    def gap(self, x: Vector, g: Vector) -> float:
        return sum(
            max(float(g[at] @ (x[at] - _call("minimize_linear", minimize, g[at]))), 0.0)
            for at, _, minimize in self.sets
        )

    def squared_residual(self, x: Vector, g: Vector) -> float:
        """An upper bound: the part of g that is lost in rounding x − g is added back."""
        total = 0.0
        for at, project, _ in self.sets:
            moved = x[at] - g[at]
            lost = np.linalg.norm(x[at] - moved - g[at])
            bound = float(np.linalg.norm(x[at] - _call("project", project, moved)) + lost)
            total += bound * bound
        return total


def _call(name: str, function: Callable[..., Any], argument: Vector) -> Vector:
    result = checks.real_array(f"the result of {name}", function(argument.copy()))
    if result.shape != argument.shape:
        raise ValueError(f"{name} must return shape {argument.shape}, not {result.shape}")
    return result
