"""The collection against its sources, and `auto` on the collection."""

import numpy as np
import pytest

from pipeline import problems
from pipeline.problems.classics import CLASSICS

LARGE = ["american_put", "obstacle", "bratu"]
SMALL = [name for name in CLASSICS if name not in (*LARGE, "obstacle_300")]
ROUNDED = 2e-3  # the sources print three or four digits


def every_start(names):
    return [(n, k) for n in names for k in range(len(problems.classic(n).starts))]


def residual(problem, x):
    lower, upper = problem.domain.bounds
    return np.linalg.norm(x - np.clip(x - problem.operator(x), lower, upper))


@pytest.mark.parametrize("name", ["kojima_shindo", "josephy", "billups", "murty"])
def test_a_solution_in_closed_form_solves_its_problem(name):
    problem = problems.classic(name)
    assert problem.published and all(residual(problem, x) < 1e-12 for x in problem.published)


def test_a_name_or_a_start_that_does_not_exist():
    with pytest.raises(ValueError, match="josephy"):
        problems.classic("joseph")
    with pytest.raises(ValueError, match="start"):
        problems.classic("murty", 5)
