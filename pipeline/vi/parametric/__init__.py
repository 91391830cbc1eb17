"""How the solution of a problem moves with one of its parameters.

- `binding.py` says which bounds and rows hold with equality at an answer.
- `continuation.py` follows one branch of solutions from a value of the parameter to the next.
- `sensitivity.py` gives the derivative of an answer by the parameter.

All three see a problem only through its domain and through solves, so they serve any problem.
An answer is a result's `stated` entries, as the others may jump or not be unique.
"""

import numpy as np

from pipeline.vi.checks import Vector
from pipeline.vi.problem import Problem
from pipeline.vi.sets.emptiness import EmptySetError

#: A variable that is smaller than this share of the largest is measured against that share, so that
#: rounding error around zero doesn't count as a change.
LEAST_SIZE = 1e-6


def sizes_of(*answers: Vector) -> Vector:
    """The size against which each variable's changes are measured, each in its own unit."""
    sizes = np.abs(answers).max(axis=0)
    return np.maximum(sizes, LEAST_SIZE * sizes.max() or 1.0)


def stated_size(problem: Problem) -> int:
    """The length of the problem's answers."""
    return problem.n - problem.auxiliary_count()


def start_near(problem: Problem, x: Vector) -> Vector | None:
    """The point of a problem's domain nearest to the answer x, as a start.

    Returns None if x has another size, or the domain has no projection or the projection fails.
    """
    if x.size != stated_size(problem) or not problem.domain.has_projection:
        return None
    try:
        return problem.domain.project(problem.point(x))
    except (EmptySetError, ArithmeticError):
        return None
