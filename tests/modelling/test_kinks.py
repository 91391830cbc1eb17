"""Kinks are solved exactly, against closed forms and against HiGHS."""

import pickle

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from data.stated_models import tiered
from scipy.optimize import linprog

from pipeline import Model, analysis, solve

pytestmark = pytest.mark.filterwarnings("error::UserWarning", "error::RuntimeWarning")
DEMAND = pd.Series(np.arange(10.0, 110, 10)).rename_axis("day")


def answer(model):
    problem = model.problem()
    return problem.outcome(solve(problem))


def maximising(profit, **bounds):
    m = Model()
    q = m.variable("q", **bounds)
    m.player("firm", q, maximize=profit(q))
    return m


@pytest.mark.parametrize(
    ("profit", "best"),
    [
        (lambda q: (90 - q) * q - 40 * np.maximum(q - 10, 0), 25),
        (lambda q: (90 - q) * q - 40 * np.fmax(0, q - 30), 30),
        (lambda q: 10 * np.minimum(q, DEMAND).mean() - 3.5 * q, 70),
        (lambda q: 100 * np.log(1 + q) - 5 * q - 40 * (q - 10).clip(0), 10),
        (lambda q: q - 2 * abs(q - 3), 3),
        (lambda q: q - 2 * np.sqrt((q - 3) ** 2), 3),
        (lambda q: q - 2 * ((q - 3) * (q - 3)) ** 0.5, 3),
        (lambda q: -abs(q - DEMAND[:5]).sum(), 30),
        (lambda q: q / 2 - np.maximum(abs(q - 5) - 1, 0), 6),
        (lambda q: np.minimum(np.minimum(2 * q, q + 1), 7 - q), 3),
        (lambda q: 4 * q - np.maximum(q - 1, 0) ** 2, 3),
        (lambda q: 3 * q - np.maximum(q - 1, 0) ** 1.5, 5),
        (lambda q: np.log(np.minimum(q + 1, 9 - q)), 4),
        *[
            (lambda q, cap=cap: 10 * np.minimum(q, cap) - q**2 / 3, 15)
            for cap in (1e9, 1e15, 1e30, np.inf)
        ],
        (lambda q: 10 * np.minimum(1e13 - q, q) - q**2 / 3, 15),
        (lambda q: 10 * np.minimum(q, 1e13 - q) - q**2 / 3, 15),
    ],
)
def test_the_best_point_of_a_concave_profit(profit, best):
    found = answer(maximising(profit, lower=0))
    assert list(found) == ["q"] and float(found.q) == pytest.approx(best, abs=1e-8)


def test_least_deviations_agree_with_highs():
    rng = np.random.default_rng(0)
    A, y = rng.normal(size=(200, 3)), rng.standard_t(2, 200)
    m = Model()
    b = m.variable("b", k=3)
    m.player("fitter", b, minimize=abs(b @ pd.DataFrame(A).rename_axis("point") - y).sum())
    eye = np.eye(200)
    expected = linprog(
        np.r_[0, 0, 0, np.ones(400)],
        A_eq=np.c_[A, eye, -eye],
        b_eq=y,
        bounds=[(None, None)] * 3 + [(0, None)] * 400,
    )
    assert answer(m).b.values == pytest.approx(expected.x[:3])


def test_a_limit_on_turnover_moves_the_worst_asset_to_the_best():
    m = Model()
    w = m.variable("w", asset=4, lower=0)
    m.player("investor", w, maximize=w @ [0.01, 0.02, 0.03, 0.05])
    m.constraint("budget", w.sum(), lb=1, ub=1)
    m.constraint("turnover", abs(w - 0.25).sum(), ub=0.2)
    found = answer(m)
    assert found.w.values == pytest.approx([0.15, 0.25, 0.25, 0.35])
    assert found.turnover == pytest.approx((0.05 - 0.01) / 2)


def test_a_power_of_an_excess_has_a_jacobian_where_there_is_no_excess():
    m, limits = Model(), np.array([0.75, 5.0, 9.0])
    x = m.variable("x", k=3)
    m.player("p", x, minimize=(np.maximum(x - limits, 0) ** 1.5 + (x - 2.5) ** 2).sum())
    problem = m.problem()
    result = solve(problem)
    assert result.stated == pytest.approx([1.75, 2.5, 2.5])
    assert np.isfinite(problem.given_derivatives().jacobian(result.x).data).all()


def test_leontief_utility():
    m, needs, prices = Model(), np.array([1, 2, 4]), np.array([3, 2, 0.75])
    c = m.variable("c", good=3, lower=0)
    m.player("household", c, maximize=(c / needs).min())
    m.constraint("budget", c @ prices, ub=100)
    assert answer(m).c.values == pytest.approx(10 * needs)


def test_the_greatest_deviation_is_as_small_as_in_its_linear_programme():
    rng, ones = np.random.default_rng(0), np.ones((101, 1))
    table, values = rng.standard_normal((101, 3)), rng.standard_normal(101)
    m = Model()
    weights = m.variable("weights", k=3)
    worst = m.report("worst", np.max(abs(weights @ xr.DataArray(table, dims=["i", "k"]) - values)))
    m.player("fit", weights, minimize=worst)
    rows = np.block([[table, -ones], [-table, -ones]])
    least = linprog([0, 0, 0, 1], rows, np.r_[values, -values], bounds=(None, None)).fun
    assert answer(m).worst == pytest.approx(least)


def test_a_kink_in_a_shared_constraint_and_in_a_price_that_two_firms_face():
    m = Model()
    q = m.variable("q", firm=2, lower=0)
    price = np.minimum(100 - q.sum(), 60)
    for k in range(2):
        m.player(k, q[k], maximize=price * q[k] - q[k] ** 2)
    m.shared("excess", np.maximum(q - [5, 25], 0).sum(), ub=5)
    found = answer(m)  # at the capped price of 60, each would make 30
    assert found.q.values == pytest.approx([10, 25]) and found.excess == pytest.approx(60 - 2 * 10)


def test_only_a_kink_that_a_player_moves_adds_an_unknown():
    m = Model()
    q, z = m.variable("q", month=["jan", "feb"]), m.variable("z")
    m.report("size", abs(q))
    m.pair(z, z - np.maximum(q.sum(), 1))
    m.player("firm", q, minimize=(q**2).sum() - abs(z) * np.minimum(q, [np.inf, 0.5]).sum())
    problem = pickle.loads(pickle.dumps(m.problem()))
    assert problem.labels == ["q[jan]", "q[feb]", "z", "minimum#1[feb]"] == m.problem().labels
    assert solve(problem).x[:3] == pytest.approx([0.5, 0.5, 1])


def test_a_start_and_a_point_may_leave_out_the_shares():
    problem = maximising(lambda q: (90 - q) * q - 40 * np.maximum(q - 10, 0)).problem()
    assert problem.residual([25]) == 0 < problem.residual([45])
    assert problem.outcome([7]).q == 7 and solve(problem, x0=[99]).x[0] == pytest.approx(25)


def test_scenarios_follow_and_differentiate_the_answer_without_the_shares(study):
    prices = [10, 30, 50, 70, 90, 110, 130]
    answers = study(tiered, {"price": prices}, follow="price", derivatives="price", report=True)
    assert answers.q.values == pytest.approx([5, 10, 10, 15, 25, 32.5, 37.5])
    assert answers.entry.values.tolist() == ["q"] and not answers.jump.any()
    assert answers.kink.values.tolist() == [False, True, False, True, False, True, False]
    slopes = answers.derivative.values.ravel()
    assert slopes == pytest.approx([0.5, 0, 0, 0.5, 0.5, 0.25, 0.25], abs=1e-6)


def test_a_result_shows_the_stated_entries_alone():
    result = solve(tiered())
    assert result.x.size == 3 and result.by_label() == {"q": pytest.approx(25)}
    assert analysis.solutions(result).x.values.ravel() == pytest.approx([25])


def test_arctan2_is_refused_where_a_player_could_cross_its_jump():
    def turning(lower):
        m = Model()
        x, y = m.variable("x", lower=lower, upper=1, start=1), m.variable("y", lower=-1, upper=1)
        m.player("p", [x, y], minimize=(np.arctan2(y, x) - 0.5) ** 2 + (x - 1) ** 2)
        return m

    assert answer(turning(0)).y == pytest.approx(np.tan(0.5))
    with pytest.raises(ValueError, match=r"arctan2 in an objective .* makes a jump"):
        turning(-1).problem()


def test_a_side_that_is_not_finite_at_the_start_is_named():
    with pytest.raises(ValueError, match=r"a side of the kink minimum#1 is nan at the start"):
        maximising(lambda q: np.minimum(np.log(q - 1), 2)).problem()
