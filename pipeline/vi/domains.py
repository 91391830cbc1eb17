"""Closed convex sets, each with its projection, and its gap where it is bounded."""

import math
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pipeline.vi import checks, groups
from pipeline.vi.checks import Vector
from pipeline.vi.kernels import euclidean
from pipeline.vi.kernels.reductions import extremes, max_difference

Leaves = list[tuple[int, "Domain"]]


class Domain:
    """A closed convex subset of ℝⁿ.

    `project`, `contains` and `center` are for users. `step`, `gap` and `residual` are the unchecked
    forms for inner loops, and take contiguous float64 vectors.
    """

    n: int
    bounded: bool = True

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

    def leaves(self, start: int = 0) -> Leaves:
        """The blocks that aren't products, each with the position of its first coordinate."""
        return [(start, self)]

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
        kinds.setdefault(Box if isinstance(leaf, Box) else type(leaf), []).append((start, leaf))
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


class Simplex(SizedDomain):
    """{x ≥ 0 : Σ x_i = total}."""

    _kernels = (euclidean.simplex_step, euclidean.simplex_gap)

    def __init__(self, n: int, total: float = 1) -> None:
        super().__init__(n, "total", total)
        self.total = self.size


class L1Ball(SizedDomain):
    """{x : ‖x‖₁ ≤ radius}."""

    _kernels = (euclidean.l1_ball_step, euclidean.l1_ball_gap)

    def __init__(self, n: int, radius: float = 1) -> None:
        super().__init__(n, "radius", radius)
        self.radius = self.size


class Ball(SizedDomain):
    """{x : ‖x‖₂ ≤ radius}."""

    _kernels = (euclidean.ball_step, euclidean.ball_gap)

    def __init__(self, n: int, radius: float = 1) -> None:
        super().__init__(n, "radius", radius)
        self.radius = self.size


class Box(Domain):
    """{x : lower ≤ x ≤ upper}. Bounds may be infinite, and one of the two may be a scalar."""

    def __init__(self, lower: ArrayLike, upper: ArrayLike) -> None:
        low = np.atleast_1d(checks.real_array("lower", lower))
        high = np.atleast_1d(checks.real_array("upper", upper))
        fit = low.shape == high.shape or 0 in (np.ndim(lower), np.ndim(upper))
        if not fit or low.ndim > 1 or high.ndim > 1 or 0 in (low.size, high.size):
            raise ValueError(
                "lower and upper must be non-empty vectors of one length, or scalars, "
                f"not of shapes {low.shape} and {high.shape}"
            )
        self.bounds = np.array(np.broadcast_arrays(low, high))
        self.lower, self.upper = self.bounds
        empty = ~(self.lower <= self.upper) | (self.lower == np.inf) | (self.upper == -np.inf)
        if empty.any():
            i = int(empty.argmax())
            raise ValueError(
                f"the box is empty: coordinate {i} has lower = {self.lower[i]} and upper = "
                f"{self.upper[i]}; each needs lower ≤ upper, with a finite number between them"
            )
        self.n = self.lower.size
        self.bounded = bool(np.isfinite(self.bounds).all())

    @classmethod
    def group(cls, leaves: list[tuple[int, "Box"]], n: int) -> groups.Group:
        bounds = leaves[0][1].bounds
        if bounds.shape[1] < n:
            bounds = np.zeros((2, n))
            for start, box in leaves:
                bounds[:, start : start + box.n] = box.bounds
        return groups.Boxes(table_of(leaves), bounds)

    def __repr__(self) -> str:
        return f"Box(n={self.n})" if type(self) is Box else f"{type(self).__name__}({self.n})"


class Orthant(Box):
    """{x ≥ 0}, on which a VI is a complementarity problem."""

    def __init__(self, n: int) -> None:
        super().__init__(np.zeros(checks.whole("n", n)), np.inf)


class Reals(Box):
    """All of ℝⁿ, on which a VI is the equation F(x) = 0."""

    def __init__(self, n: int) -> None:
        super().__init__(np.full(checks.whole("n", n), -np.inf), np.inf)


class ConvexSet(Domain):
    """A set given by its Euclidean projection, `project(x)`.

    With `minimize_linear(g)`, a point of the set at which ⟨g, ·⟩ is least, the set counts as
    bounded and has a gap. Without it, solves stop on the natural residual.
    """

    def __init__(
        self,
        n: int,
        project: Callable[[Vector], ArrayLike],
        minimize_linear: Callable[[Vector], ArrayLike] | None = None,
    ) -> None:
        self.n = checks.whole("n", n)
        if not callable(project) or not (minimize_linear is None or callable(minimize_linear)):
            raise TypeError("project and minimize_linear must be functions of one vector")
        self.functions = (project, minimize_linear)
        self.bounded = minimize_linear is not None

    @classmethod
    def group(cls, leaves: list[tuple[int, "ConvexSet"]], n: int) -> groups.Group:
        return groups.Callbacks([(slice(at, at + s.n), *s.functions) for at, s in leaves])

    def __repr__(self) -> str:
        return f"ConvexSet({self.n})"


class Product(Domain):
    """The Cartesian product of sets: x is their points, one after the other."""

    def __init__(self, *domains: Domain) -> None:
        if not domains:
            raise ValueError("Product needs at least one domain")
        for domain in domains:
            if not isinstance(domain, Domain):
                raise TypeError(
                    f"Product takes domains, not {type(domain).__name__}; "
                    "unpack a list as Product(*domains)"
                )
        self.domains = domains
        self.starts = np.cumsum([0] + [domain.n for domain in domains]).tolist()
        self.n = self.starts.pop()
        self.bounded = all(domain.bounded for domain in domains)

    def split(self, x: ArrayLike) -> list[Vector]:
        """The blocks of x."""
        return np.split(checks.vector("x", x, self.n), self.starts[1:])

    def leaves(self, start: int = 0) -> Leaves:
        blocks = zip(self.starts, self.domains, strict=True)
        return [leaf for at, domain in blocks for leaf in domain.leaves(start + at)]

    def __repr__(self) -> str:
        more = f", … {len(self.domains)} in all" if len(self.domains) > 4 else ""
        return f"Product({', '.join(map(repr, self.domains[:4]))}{more})"
