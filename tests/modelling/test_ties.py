"""A tie at a kink that bends the wrong way is an answer only if neither side is better."""

import numpy as np
import pytest

from pipeline import Model, solve

pytestmark = pytest.mark.filterwarnings("error::UserWarning", "error::RuntimeWarning")


def maximising(profit, **bounds):
    m = Model()
    q = m.variable("q", **bounds)
    m.player("firm", q, maximize=profit(q))
    return m.problem()


def from_a_bound():
    return maximising(lambda q: 10 * np.maximum(q, 0) - 6 * q - np.exp(q / 10), lower=0)


@pytest.mark.parametrize(
    ("profit", "bounds", "best"),
    [
        (lambda q: 10 * q.clip(0, 50) - 6 * q - 0.001 * q**3, {"lower": 0}, [(4 / 0.003) ** 0.5]),
        (lambda q: 10 * np.maximum(q, 0) - 6 * q - np.exp(q / 10), {"lower": 0}, [10 * np.log(40)]),
        (lambda q: abs(q) - q**2, {}, [-0.5, 0.5]),
        (lambda q: 1e-9 * abs(q) - 1e-12 * q**2, {}, [-500, 500]),
        (lambda q: 1e9 * abs(q) - 1e15 * q**2, {}, [-5e-7, 5e-7]),
        (lambda q: abs(q), {"lower": -1, "upper": 0}, [-1]),
        (lambda q: np.maximum(q.clip(0), 0) - q**2, {}, [0.5]),
        (lambda q: 2 * abs(q) - abs(q) - q**2, {}, [-0.5, 0.5]),
        # Neither side is better.
        (lambda q: abs(q) - 2 * abs(q), {}, [0]),
        (lambda q: 10 * q.clip(0, 50) - 12 * q, {"lower": 0}, [0]),
        (lambda q: np.maximum(q, 0) - q**2, {"upper": 0}, [0]),
    ],
)
def test_the_answer_leaves_a_tie_if_that_pays(profit, bounds, best):
    result = solve(maximising(profit, **bounds))
    assert result.converged and any(result.x[0] == pytest.approx(one, rel=1e-7) for one in best)
    assert "bends the wrong way for the player 'firm'" in result.message


@pytest.mark.parametrize(("slope", "best"), [(0.5, 0.25), (1.5, 0)])
def test_a_tie_that_only_several_variables_can_leave_together(slope, best):
    m = Model()
    a, b = m.variable("a", lower=0), m.variable("b", lower=0)
    m.player("p", [a, b], maximize=np.maximum(a, 0) - slope * b - a**2)
    m.constraint("same", a - b, lb=0, ub=0)
    result = solve(m.problem())
    assert result.converged and result.x[:2] == pytest.approx([best, best])


def test_a_kink_of_a_constraint_may_bend_the_wrong_way():
    m = Model()
    x = m.variable("x", k=2, lower=[-np.inf, 0])
    m.player("p", x, minimize=x[0] ** 2 + x[1])
    m.constraint("apart", abs(x[0]) + x[1], lb=1)
    assert np.abs(solve(m.problem()).x[:2]) == pytest.approx([0.5, 0.5])


def test_many_ties_are_left_at_once():
    m, prices = Model(), np.linspace(3, 12, 500)
    q = m.variable("q", hour=500, lower=0)
    m.player("firm", q, maximize=q.clip(0, 50) @ prices - 6 * q.sum() - 0.1 * (q**2).sum())
    assert solve(m.problem()).x[:500] == pytest.approx(np.maximum(prices - 6, 0) / 0.2)


@pytest.mark.parametrize("side", [np.maximum, np.minimum])
def test_a_tie_whose_other_side_is_better_only_by_its_curvature_is_no_answer(side):
    result = solve(maximising(lambda q: 3 * side(q, 0) ** 2 - q**2, lower=-1, upper=1))
    assert result.status == "stalled" and "worst point or a saddle" in result.message


def test_a_plain_method_takes_no_detour_and_says_why_it_has_no_answer():
    problem = maximising(lambda q: abs(q) - q**2)
    result = solve(problem, "neg_ls")
    assert result.status == "stalled" and result.message == problem.objection(result.x)
    assert "'firm' is on a kink that bends the wrong way" in result.message


def test_a_tie_that_leads_to_no_best_point_is_no_answer():
    result = solve(maximising(abs))
    assert result.status == "stalled" and "would gain by changing q" in result.message


def test_detours_are_counted_and_keep_to_the_limits():
    result = solve(from_a_bound())
    history = result.history
    assert history["prox_calls"][-1] == result.prox_calls > 0
    assert (np.diff(history["iterations"]) >= 0).all()
    for budget in (1, 3, 10, 30):
        limited = solve(from_a_bound(), max_prox_calls=budget)
        assert limited.prox_calls <= budget
        assert not limited.converged or limited.x[0] == pytest.approx(result.x[0])
