"""What every domain has: a projection, and a gap where it is bounded."""

import math
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pipeline.vi import checks
from pipeline.vi.checks import Vector
from pipeline.vi.kernels.reductions import extremes, max_difference
from pipeline.vi.sets import groups

Leaves = list[tuple[int, "Domain"]]


class Domain:
    """A closed convex subset of ℝⁿ.

    `project`, `contains` and `center` are for users. `step`, `gap` and `residual` are the unchecked
    forms for inner loops, and take contiguous float64 vectors.
    """

    n: int
    bounded: bool = True
    #: If it has none, `without_projection` says what to do instead.
    has_projection, without_projection = True, ""

    def project(self, x: ArrayLike) -> Vector:
        """The nearest point of the set, as a new float64 vector."""
        point = checks.vector("x", x, self.n)
        return self.step(point, point, 0.0)

    def contains(self, x: ArrayLike, tol: float = 1e-9) -> bool:
        """Whether x is in the set, up to `tol` times its largest entry."""
        return self.holds(checks.vector("x", x, self.n), tol)

    def center(self) -> Vector:
        """The default start: the point nearest to the origin, where every setup's ω is least."""
        origin = np.zeros(self.n)
        return self.step(origin, origin, 0.0)

    def holds(self, x: Vector, tol: float) -> bool:
        """`contains`, unchecked."""
        low, high = extremes(x)
        return max_difference(x, self.step(x, x, 0.0)) <= tol * max(-low, high)

    def nearly_holds(self, x: Vector, tol: float) -> bool:
        """Whether x is near enough to stand for its projection, as a start or another's answer."""
        return self.holds(x, tol)

    def step(self, x: Vector, g: Vector, step: float) -> Vector:
        """Π(x − step·g)."""
        out = np.empty(self.n)
        for group in self._groups:
            group.step(x, g, step, out)
        return out

    def gap(self, x: Vector, g: Vector) -> float:
        """max_z ⟨g, x − z⟩, the gap (3.15) for g = F(x). NaN on an unbounded set."""
        if not self.bounded:
            return math.nan
        total = 0.0
        for group in self._groups:
            total += group.gap(x, g)
        return total

    def residual(self, x: Vector, g: Vector) -> float:
        """‖x − Π(x − g)‖₂, the natural residual for g = F(x)."""
        return math.sqrt(sum([group.squared_residual(x, g) for group in self._groups]))

    def forget(self) -> None:
        """Drop any warm start, so that a solve doesn't depend on those before it."""

    def leaves(self, start: int = 0) -> Leaves:
        """The blocks that aren't products, each with the position of its first coordinate."""
        return [(start, self)]

    @property
    def kind(self) -> type["Domain"]:
        """The class whose `group` serves it."""
        return type(self)

    @classmethod
    def group(cls, leaves: Any, n: int) -> groups.Group:
        """One object that serves all these blocks of an n-vector."""
        raise NotImplementedError

    @cached_property
    def _groups(self) -> list[groups.Group]:
        return grouped(self.leaves(), self.n)


def grouped(leaves: Leaves, n: int) -> list[groups.Group]:
    """Gather blocks of a kind, so that each kind takes one compiled call."""
    kinds: dict[type[Domain], Leaves] = {}
    for start, leaf in leaves:
        kinds.setdefault(leaf.kind, []).append((start, leaf))
    return [kind.group(members, n) for kind, members in kinds.items()]


def table_of(leaves: Sequence[tuple[int, Domain]]) -> Vector:
    """The kernels' table of these blocks."""
    return np.array([(at, at + leaf.n, getattr(leaf, "size", 0.0)) for at, leaf in leaves], float)


class SizedDomain(Domain):
    """A set given by its dimension and one positive number."""

    _kernels: tuple[Callable[..., None], Callable[..., float]]

    def __init__(self, n: int, size_name: str, size: float) -> None:
        self.n = checks.whole("n", n)
        self.size = checks.number(size_name, size)
        self._size_name = size_name

    @classmethod
    def group(cls, leaves: Leaves, n: int) -> groups.Group:
        return groups.Compiled(table_of(leaves), *cls._kernels)

    def __repr__(self) -> str:
        size = "" if self.size == 1 else f", {self._size_name}={self.size:g}"
        return f"{type(self).__name__}({self.n}{size})"
