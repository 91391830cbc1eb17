"""The collection against its sources, and `auto` on the collection."""

import numpy as np
import pytest
from scipy.optimize import linprog, minimize
from scipy.stats import norm

from pipeline import Problem, problems, solve
from pipeline.problems.classics import CLASSICS
from pipeline.problems.classics.units import in_random_units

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


@pytest.mark.parametrize(("name", "start"), every_start(SMALL + LARGE))
def test_the_published_solution_from_every_start(name, start):
    problem = problems.classic(name, start)

    def function(x):
        assert problem.domain.holds(x, 0)
        return problem.operator(x)

    plain = Problem(function, problem.domain, x0=problem.x0)
    for result in (solve(problem), solve(plain, tol=1e-8)):
        assert result.converged and residual(problem, result.x) < 1e-7
        assert not problem.published or problem.distance(result) < ROUNDED


@pytest.mark.parametrize("name", SMALL)
def test_other_units_give_the_same_solution(name):
    problem = problems.classic(name)
    changed, units = in_random_units(problem, seed=0)
    result = solve(changed)
    assert result.converged and residual(problem, units * result.x) < 1e-5
    assert not problem.published or problem.distance(units * result.x) < ROUNDED


def test_transport_against_a_linear_programme():
    problem = problems.classic("transport")
    A, b = problem.operator.A, problem.operator.b
    least = linprog(b[:6], -A[6:, :6], b[6:]).fun
    assert b[:6] @ solve(problem).x[:6] == pytest.approx(least)


def test_the_obstacle_against_a_minimiser():
    problem = problems.classic("obstacle")
    A, b = problem.operator.A, problem.operator.b
    found = minimize(
        lambda x: (x @ (A @ x) / 2 + b @ x, A @ x + b),
        problem.start(),
        jac=True,
        bounds=np.transpose(problem.domain.bounds),
        options={"ftol": 0, "gtol": 1e-9},
    )
    np.testing.assert_allclose(solve(problem).x, found.x, atol=1e-5)


def test_the_put_is_worth_about_its_european_value_at_the_money():
    value, spread = solve(problems.classic("american_put")).x[500], 0.3 * 0.1
    assert value == pytest.approx(100 * (2 * norm.cdf(spread / 2) - 1), rel=0.15)
