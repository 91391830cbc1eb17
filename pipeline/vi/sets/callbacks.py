"""Blocks that a user gives by a function."""

from collections.abc import Callable

from numpy.typing import ArrayLike

from pipeline.vi import checks
from pipeline.vi.checks import Vector
from pipeline.vi.sets import groups
from pipeline.vi.sets.domain import Domain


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
