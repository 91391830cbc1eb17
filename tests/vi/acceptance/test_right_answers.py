"""`converged` means a right answer, in every variable's own units."""

import numpy as np
import pytest
from scipy.optimize import fsolve

from pipeline import (
    Affine,
    Ball,
    Box,
    Orthant,
    Polyhedron,
    Problem,
    Proximal,
    Reals,
    problems,
    solve,
)

INF = np.inf
BOTH_FORMS = pytest.mark.parametrize("form", [lambda F: F, lambda F: lambda x: F(x)], ids="AF")


def pull(weights, targets):
    """Each variable is drawn to its target."""
    return Affine(np.diag(weights), -np.multiply(weights, targets))


@BOTH_FORMS
@pytest.mark.parametrize("unit", [1, 1e3, 1e6, 1e9])
def test_large_amounts_beside_a_small_rate(form, unit):
    F = pull([unit**-2, 1e4, unit**-2], [3 * unit, 0.05, 2 * unit])
    result = solve(Problem(form(F), Polyhedron([[1, 0, 1]], 4 * unit, 4 * unit, lower=0)))
    assert result.converged
    assert result.x == pytest.approx([2.5 * unit, 0.05, 1.5 * unit], rel=1e-8)


@BOTH_FORMS
@pytest.mark.parametrize("weight", [1e8, 1e12, 1e15])
def test_a_heavily_weighted_slack_hides_no_other_variable(form, weight):
    """The least variance is at (0.8, 0.2), whose return of 4 % must be raised to 5 %."""
    domain = Polyhedron([[1, 1, 0], [0.03, 0.08, 1]], [1, 0.05], [1, INF], lower=0)
    result = solve(Problem(form(pull([1e-4, 4e-4, weight], 0)), domain))
    assert result.converged
    assert result.x[:2] == pytest.approx([0.6, 0.4], rel=1e-6)


@pytest.mark.parametrize("offset", [0, 2.46e6, 1.7e9, 1.7e12])
@pytest.mark.parametrize(("wanted", "right"), [([0, 3], [0, 3]), ([0, 1], [-0.5, 1.5])])
def test_times_that_must_be_two_apart(offset, wanted, right):
    result = solve(Problem(pull([1, 1], np.add(offset, wanted)), Polyhedron([[-1, 1]], lb=2)))
    assert result.converged
    assert result.x - offset == pytest.approx(right, abs=1e-9 + 1e-14 * offset)


def soft_threshold(v, step):
    return v - np.clip(v, -1e-5 * step, 1e-5 * step)


@pytest.mark.parametrize(
    ("domain", "right"), [(Ball(2, 10), [3, 2]), (Proximal(2, soft_threshold), [2.9, 1.99999])]
)
@pytest.mark.parametrize("budget", [100, 3000])
def test_a_flat_variable_is_right_or_named_by_its_label(domain, right, budget):
    problem = Problem(pull([1e-4, 1], [3, 2]), domain, labels=["flat", "steep"])
    result = solve(problem, max_prox_calls=budget)
    if result.converged:
        assert result.x == pytest.approx(right, rel=1e-5)
    else:
        assert result.status == "budget"
        assert "relative error of" in result.message
        assert "x['flat']" in result.message


@pytest.mark.parametrize("start", [[8, 8], [3, 12], [20, 20], [15, 4]])
def test_prices_under_logit_demand_do_not_run_off(start):
    def margins(prices):
        shares = np.exp(3 - prices) / (1 + np.exp(3 - prices).sum())
        return shares, (prices - [1, 2]) * (1 - shares) - 1

    problem = Problem(lambda p: np.multiply(*margins(p)), Orthant(2), x0=start)
    result = solve(problem)
    assert result.converged
    assert result.x == pytest.approx(fsolve(lambda p: margins(p)[1], [3, 3]), rel=1e-6)


@pytest.mark.parametrize(
    "F",
    [
        lambda x: np.tanh(x) - 1,
        lambda x: -np.exp(-x),
        lambda x: -1 / (1 + x * x),
        lambda x: -np.exp(-x * x),
    ],
)
def test_an_equation_that_only_fades_has_no_solution(F):
    assert not solve(Problem(F, Orthant(1), x0=[1]), max_prox_calls=3000).converged


@pytest.mark.parametrize("power", [1, 2, 3])
def test_an_equation_that_is_truly_zero_over_a_region_is_solved(power):
    result = solve(Problem(lambda x: np.maximum(x - 1, 0) ** power, Reals(1), x0=[4]))
    assert result.converged
    assert result.x[0] < 1 + 1e-9


@pytest.mark.parametrize("side", [np.minimum, np.maximum])
def test_the_steep_side_of_a_kink_excuses_no_residual(side):
    """The start is at the kink, and the solution half a unit away on its flat side."""
    right = 1 - side(0.5, -0.5)
    problem = Problem(lambda x: x - right + 1e14 * side(x - 1, 0), Reals(1), x0=[1])
    assert solve(problem, rtol=1e-8).x == pytest.approx([right])


@pytest.mark.parametrize("excess", [1e-2, 1e-4, 1e-6])
def test_a_linear_programme_that_is_barely_unbounded(excess):
    F = Affine(np.zeros((2, 2)), [1, -1 - excess])
    assert solve(Problem(F, Polyhedron([[1, -1]], lb=0, lower=0))).status == "infeasible"


@pytest.mark.parametrize("shortage", [1e-3, 1e-5, 1e-7])
def test_a_market_that_is_barely_short(shortage):
    problem = Problem(lambda x: [30 - x[1], x[0] - 1 - shortage], Box(0, [1, INF]))
    assert not solve(problem, max_prox_calls=5000).converged


@pytest.mark.parametrize("domain", [Reals(10), Orthant(10), Ball(10)], ids=str)
def test_float32_settles_for_six_digits_and_says_so(domain):
    rng = np.random.default_rng(0)
    root, b = rng.normal(size=(10, 10)), rng.normal(size=10).astype("f4")
    M = (root @ root.T / 10 + np.eye(10)).astype("f4")
    result = solve(Problem(lambda x: M @ x.astype("f4") + b, domain), max_prox_calls=6000)
    assert result.converged
    assert "short of the 1e-10 aimed at" in result.message
    assert result.x == pytest.approx(solve(Problem(Affine(M, b), domain)).x, abs=1e-5)


def test_a_large_game_that_ends_with_a_small_gap_is_converged():
    payoffs = np.random.default_rng(0).uniform(-1, 1, (400, 400))
    result = solve(problems.matrix_game(payoffs), max_prox_calls=400)
    x, y = np.split(result.x, 2)
    assert result.converged
    assert "short of" in result.message
    assert result.gap < 1e-3
    spreads = (payoffs @ y).max() - (x @ payoffs).min(), (x @ payoffs).max() - (payoffs @ y).min()
    assert min(spreads) == pytest.approx(result.gap)


@pytest.mark.parametrize("seed", range(10))
@pytest.mark.parametrize("rtol", [1e-4, 1e-8])
def test_the_manual_s_recheck_with_the_exact_jacobian_passes(seed, rtol):
    rng = np.random.default_rng(seed)
    units = 10 ** rng.uniform(-0.5, 0.5, 6)
    M = (rng.normal(size=(6, 6)) / 4 + np.eye(6)) / np.outer(units, units)
    b = rng.normal(size=6) / units
    result = solve(Problem(lambda x: M @ x + b, Reals(6)), "adaptive", rtol=rtol)
    residuals = np.abs(M @ result.x + b)
    assert result.converged
    assert (residuals <= rtol * (np.abs(M) @ np.abs(result.x) + residuals)).all()
