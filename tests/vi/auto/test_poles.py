"""Poles of F, and starts where F isn't finite at the centre. Queues have a closed form to check."""

import numpy as np
import pytest
from benchmarks import models
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import brentq

from pipeline import Box, Orthant, Polyhedron, Problem, Reals, Simplex, solve
from pipeline.vi.auto import poles

RATES, LOAD = np.array([0.4, 1.1, 3.0, 0.7, 5.2]), 9.0


def equal_delays():
    """The flows at which all servers in use have the same delay 1/(rate − flow)."""
    spare = brentq(lambda spare: np.maximum(RATES - spare, 0).sum() - LOAD, 0, RATES.max())
    return np.maximum(RATES - spare, 0)


def has_pole(f, a, b):
    with np.errstate(all="ignore"):
        a, b = np.array([a], float), np.array([b], float)
        return poles.lies_between(f, a, f(a), b, f(b))


@given(st.floats(0.001, 0.999), st.sampled_from([1, 3]), st.floats(-100, 100))
def test_a_pole_is_found_beside_any_slope(place, order, slope):
    assert has_pole(lambda x: (place - x) ** -order + slope * x, 0, 1)


@pytest.mark.parametrize(
    "f",
    [
        np.exp,
        lambda x: np.abs(x - 3),
        lambda x: np.sign(x - 3),
        lambda x: np.sin(5 * x),
        lambda x: (x - 3.3) * np.exp(-10 * np.abs(x - 3.3)),
        lambda x: 1 / (x + 1e-9),
        lambda x: 1 / (10.001 - x),
        lambda x: np.sqrt(np.abs(x - 5.1) - 1),
    ],
)
def test_curves_bumps_kinks_jumps_gaps_and_poles_outside_are_none(f):
    assert not has_pole(f, 0, 10)


@pytest.mark.parametrize("domain", [Simplex(5, LOAD), Polyhedron([[1] * 5], LOAD, LOAD, 0)])
def test_no_server_is_loaded_beyond_its_rate(domain):
    result = solve(Problem(lambda x: 1 / (RATES - x), domain, x0=RATES * LOAD / RATES.sum()))
    assert result.converged
    np.testing.assert_allclose(result.x, equal_delays(), atol=1e-8)


def test_a_false_solution_at_a_bound_beyond_the_pole():
    result = solve(Problem(lambda x: 1 / (RATES - x) - 20, Box(0, 3 * RATES)))
    np.testing.assert_allclose(result.x, RATES - 1 / 20)
    assert result.history["prox_calls"][-1] == result.prox_calls


def test_an_answer_that_lies_only_beyond_a_pole_comes_with_a_warning():
    with pytest.warns(RuntimeWarning, match="return NaN"):
        result = solve(Problem(lambda x: -1 / (0.3 - x) ** 2, Box(0, [1.0])))
    assert result.converged and result.x == 1 and "pole" in result.message


@pytest.mark.parametrize(
    ("build", "size"),
    [(models.ramsey, 100), (models.cohorts, 20), (models.queues, 30), (models.subsistence, 30)],
)
def test_models_with_poles_or_without_a_finite_centre(build, size):
    model = build(size)
    result = solve(model.problem())
    assert result.converged and model.is_solved_by(result.x)


@pytest.mark.parametrize(
    ("domain", "sign"), [(Orthant(5), 1), (Reals(5), -1), (Polyhedron([[1] * 5], ub=1e4), 1)]
)
def test_a_start_is_found_between_each_variables_own_limits(domain, sign):
    def F(x):
        return sign * (np.log(sign * x - 10 * RATES) - np.log(20 * RATES - sign * x))

    np.testing.assert_allclose(solve(Problem(F, domain)).x, sign * 15 * RATES)


def test_without_a_finite_point_the_message_asks_for_a_start():
    result = solve(Problem(lambda x: np.log(x - 0.5), Simplex(3)))
    assert result.status == "diverged" and "x0" in result.message


def test_an_entry_of_rounding_error_does_not_hide_a_pole():
    def f(x):
        return np.append(1 / (0.1212 - x), (x + 0.3) * 7 - 7 * x - 2.1)

    assert has_pole(f, 0, 1)


@pytest.mark.parametrize("seed", range(6))
def test_spending_stays_within_wealth_though_steps_beyond_it_never_end(seed):
    tastes = 20 * np.random.default_rng(seed).lognormal(size=10)
    result = solve(Problem(lambda x: 1 / (2 - x.sum()) - tastes / (1 + x), Orthant(10)))
    assert result.converged and result.x.sum() < 2
