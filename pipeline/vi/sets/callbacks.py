"""Blocks that a user gives by a function: a set by its projection, or a penalty by its prox map."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pipeline.vi import checks
from pipeline.vi.checks import Vector
from pipeline.vi.sets import groups
from pipeline.vi.sets.domain import Domain, Leaves

#: The sizes of the points at which a projection is tried twice. A threshold shows at one of them.
TRIAL_SIZES = (1.0, 1e-2, 1e2, 1e4)
#: A second projection that moves a point by this share is no error of an iterative one.
MOVED = 1e-4
#: The step that stands for zero, at which a prox map is the projection on where g is finite.
NO_STEP = 1e-30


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

    def moved(self, point: Vector, step: float) -> Vector:
        return _call("project", self.functions[0], point)

    def own_gap(self, x: Vector, g: Vector) -> float:
        return max(float(g @ (x - _call("minimize_linear", self.functions[1], g))), 0.0)

    @classmethod
    def group(cls, leaves: list[tuple[int, "ConvexSet"]], n: int) -> groups.Group:
        for _, leaf in leaves:
            if leaf._keeps_moving():
                raise ValueError(
                    "project is no projection, as it moves its own result again; give the prox map "
                    "of a penalty, such as a soft threshold, as Proximal(n, prox)"
                )
        return groups.OneByOne(leaves)

    def _keeps_moving(self) -> bool:
        for size in TRIAL_SIZES:
            with suppress(ArithmeticError, ValueError):  # a solve will say so, if it goes there
                first = self.moved(size * np.cos(np.arange(self.n) ** 2.0), 0)
                second = self.moved(first, 0)
                once, twice = np.abs([second - first, self.moved(second, 0) - second]).max(axis=1)
                if once > MOVED * max(size, np.abs(first).max()) and twice > once / 10:
                    return True
        return False

    def __repr__(self) -> str:
        return f"ConvexSet({self.n})"


class Proximal(Domain):
    """A convex penalty g, by `prox(v, step)` = argmin step·g(z) + ½‖z − v‖².

    On it the problem is the mixed VI, ⟨F(x), z − x⟩ + g(z) − g(x) ≥ 0 for all z.
    """

    bounded = False

    def __init__(self, n: int, prox: Callable[[Vector, float], ArrayLike]) -> None:
        self.n = checks.whole("n", n)
        if not callable(prox):
            raise TypeError("prox must be a function (v, step) -> z")
        self.prox = prox

    def moved(self, point: Vector, step: float) -> Vector:
        return _call("prox", self.prox, point, step or NO_STEP)

    def holds(self, x: Vector, tol: float) -> bool:
        return bool(np.abs(x - self.moved(x, 0)).max() <= tol * np.abs(x).max() + NO_STEP**0.4)

    @classmethod
    def group(cls, leaves: Leaves, n: int) -> groups.Group:
        return groups.OneByOne(leaves)

    def __repr__(self) -> str:
        return f"Proximal({self.n})"


def _call(name: str, function: Any, argument: Vector, *more: float) -> Vector:
    result = checks.real_array(f"the result of {name}", function(argument.copy(), *more))
    if result.shape != argument.shape:
        raise ValueError(f"{name} must return shape {argument.shape}, not {result.shape}")
    return result.copy()
