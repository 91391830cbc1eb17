"""Stated models, against published and closed-form answers."""

import pickle
import shutil
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
from data.stated_models import cournot, economy
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import brentq
from support import ROOT, table

from pipeline import Affine, Model, Polyhedron, Problem, run_scenarios, run_sweep, solve

pytestmark = pytest.mark.filterwarnings("error::UserWarning", "error::RuntimeWarning")


def answer(model):
    problem = model.problem() if isinstance(model, Model) else model
    return problem.outcome(solve(problem))


def test_dantzigs_transport_problem_as_a_market():
    supply = pd.Series({"seattle": 350, "san diego": 600})
    demand = pd.Series({"new york": 325, "chicago": 300, "topeka": 275})
    freight = 0.09 * pd.DataFrame([[2.5, 1.7, 1.8], [2.5, 1.8, 1.4]], supply.index, demand.index)
    m = Model()
    shipped = m.variable("shipped", plant=supply.index, market=demand.index[::-1], lower=0)
    rent = m.variable("rent", plant=supply.index, lower=0)
    price = m.variable("price", market=demand.index, lower=0)
    m.pair(shipped, rent - price + freight)
    m.pair(rent, supply - shipped.sum("market"))
    m.pair(price, shipped.sum("plant") - demand)
    m.report("cost", (freight * shipped).sum())
    problem = m.problem()
    found = answer(problem)
    assert isinstance(problem.operator, Affine) and sp.issparse(problem.operator.A)
    assert problem.labels[0] == "shipped[seattle, topeka]" and found.cost == pytest.approx(153.675)
    assert found.price.sel(market=demand.index).values == pytest.approx([0.225, 0.153, 0.126])


def capped_outputs(tax, cap):
    """With the multiplier y, each firm has 100 − cost − total = (1 + 2y)·output."""
    margins = 100 - tax - np.array([10, 20, 30])

    def outputs(y):
        return (margins - margins.sum() / (4 + 2 * y)) / (1 + 2 * y)

    is_slack = outputs(0) @ outputs(0) <= cap
    y = 0 if is_slack else brentq(lambda y: outputs(y) @ outputs(y) - cap, 0, 99, xtol=1e-14)
    return outputs(y), y


@pytest.mark.parametrize("cap", [600, 5000])
def test_a_cournot_game_under_a_nonlinear_cap(cap):
    problem, (outputs, y) = pickle.loads(pickle.dumps(cournot(cap=cap))), capped_outputs(0, cap)
    found = answer(problem)
    assert found.output.values == pytest.approx(outputs) and found.emissions == pytest.approx(y)
    assert found.price == pytest.approx(100 - outputs.sum())
    assert not isinstance(problem.operator, Affine)


def test_the_river_basin_game():
    m = Model()
    x = m.variable("x", firm=3, lower=0)
    for k, (linear, square) in enumerate([(0.10, 0.01), (0.12, 0.05), (0.15, 0.01)]):
        m.player(k, x[k], maximize=(3 - 0.01 * x.sum() - linear - square * x[k]) * x[k])
    decay = pd.DataFrame([[3.25, 1.25, 4.125], [2.2915, 1.5625, 2.8125]]).rename_axis("station")
    m.shared("pollution", x @ decay, ub=100)
    found = answer(m)
    assert found.x.values == pytest.approx([21.145, 16.028, 2.726], abs=1e-3)
    assert found.pollution.values == pytest.approx([0.574, 0], abs=1e-3)


def test_a_general_equilibrium_with_a_tax():
    found, income = answer(economy(0.25)), 100 / (1 - 0.4 * 0.25 / 1.25)
    assert found.income == pytest.approx(income)
    assert found.made.values == pytest.approx([0.4 * income / 1.25, 0.6 * income])


def test_electricity_prices_on_a_network():
    """Two thirds of north's output take the direct line, so one more MW in town costs 2·20 − 10."""
    buses, lines = (
        pd.Index(["north", "south", "town"], name="bus"),
        pd.Index(["ns", "nt", "st"], name="line"),
    )
    ends = pd.DataFrame([[1, -1, 0], [1, 0, -1], [0, 1, -1]], lines, buses)
    m = Model()
    made = m.variable("made", bus=buses, lower=0, upper=[200, 200, 0])
    angle = m.variable("angle", bus=buses, lower=[-np.inf, -np.inf, 0], upper=[np.inf, np.inf, 0])
    flow = m.report("flow", angle @ ends)
    m.player("operator", [made, angle], minimize=made @ [10, 20, 0])
    m.constraint("price", flow @ ends - made + [0, 0, 150], lb=0, ub=0)
    m.constraint("congestion", flow, lb=-80, ub=80)
    found = answer(m)
    assert found.price.values == pytest.approx([10, 20, 30])
    assert found.flow.values == pytest.approx([10, 80, 70])
    assert found.congestion.values == pytest.approx([0, 30, 0], abs=1e-8)


@settings(max_examples=20)
@given(st.integers(0, 10**6))
def test_multipliers_have_the_signs_of_a_polyhedrons(seed):
    rng = np.random.default_rng(seed)
    A, target = rng.normal(size=(4, 5)), 3 * rng.normal(size=5)
    lb, ub = np.array([-np.inf, -1, -0.5, 1]), np.array([1, np.inf, 0.5, 1])
    m = Model()
    x = m.variable("x", k=5)
    m.player("p", x, minimize=((x - target) ** 2).sum() / 2)
    m.constraint("rows", x @ pd.DataFrame(A).rename_axis("row"), lb, ub)
    found, expected = answer(m), solve(Problem(Affine(np.eye(5), -target), Polyhedron(A, lb, ub)))
    assert found.x.values == pytest.approx(expected.x, abs=1e-7)
    assert found.rows.values == pytest.approx(expected.multipliers, abs=1e-7)


def test_an_own_constraint_prices_only_its_player_beside_a_pair():
    m = Model()
    a, b, z = (m.variable(name) for name in "abz")
    m.player("first", a, minimize=(a - 2) ** 2)
    m.player("second", b, minimize=(b - z) ** 2)
    m.constraint("disc", a**2 + b**2, ub=1, player="first")
    m.pair(z, z - 0.6)
    found = answer(m)
    assert [found.a, found.b, found.disc] == pytest.approx([0.8, 0.6, 1.5])


def test_the_five_firms_of_murphy_sherali_and_soyster():
    m, beta = Model(), [1.2, 1.1, 1, 0.9, 0.8]
    q = m.variable("q", firm=5, lower=0, start=10)
    for k, (own, b) in enumerate(zip(q, beta, strict=True)):
        cost = (10 - 2 * k) * own + b / (b + 1) * 5 ** (-1 / b) * own ** (1 + 1 / b)
        m.player(k, own, maximize=(5000 / q.sum()) ** (1 / 1.1) * own - cost)
    assert answer(m).q.values == pytest.approx([36.933, 41.818, 43.707, 42.659, 39.179], abs=1e-3)


def test_a_curvature_that_is_infinite_at_the_answer():
    m = Model()
    x = m.variable("x", k=2, lower=0)
    m.player("p", x, minimize=(x**1.5).sum() + x @ [1, -3])
    assert answer(m).x.values == pytest.approx([0, 4])


@pytest.mark.parametrize(
    "worth",
    [
        lambda m, y: np.sqrt(y).sum(),
        lambda m, y: m.define("worth", (y**0.3).sum()),
        lambda m, y: np.minimum(np.sqrt(y), 4).sum(),
        lambda m, y: np.sqrt(y * y[0]).sum() + np.sqrt(y * y[1]).sum(),
        lambda m, y: np.log(np.sqrt(y).sum()),
    ],
)
def test_an_entry_that_its_bounds_fix_needs_no_finite_slope(worth):
    m = Model()
    y = m.variable("y", plant=3, lower=0, upper=[9, 9, 0], start=[1, 2, 1])
    m.player("owner", y, maximize=worth(m, y))
    m.constraint("input", y.sum(), ub=10)
    m.constraint("shut", y[2], ub=1)
    assert answer(m).y.values == pytest.approx([5, 5, 0])


def test_a_fixed_entry_needs_no_finite_pair_either():
    m = Model()
    price = m.variable("price", good=2, lower=0, upper=[np.inf, 0], start=1)
    m.pair(price, 2 - 8 / price)
    assert answer(m).price.values == pytest.approx([4, 0])


def test_an_objective_that_is_nan_at_the_start_gets_a_warning():
    m = Model()
    q = m.variable("q", start=-1)
    m.player("firm", q, maximize=np.log(q) - q**2 / 2)
    with pytest.warns(UserWarning, match="'firm' isn't finite at the start") as seen:
        m.problem()
    assert seen[0].filename == __file__


def test_labels_that_are_tuples_or_times(study):
    def flows():
        m, hours = Model(), pd.date_range("2030-01-01", periods=2, freq="h")
        x = m.variable("flow", arc=[("a", "b"), ("b", "c")], hour=hours)
        m.pair(x, x - {("b", "c"): 2, ("a", "b"): 1})
        m.report("last", x.sel(arc=("b", "c"), hour="2030-01-01 01:00"))
        return m.problem()

    for found in (answer(flows()), study(flows, report=True)):
        assert np.allclose(found.flow, [[1, 1], [2, 2]]) and found["last"] == pytest.approx(2)


def test_conditions_that_share_long_sums_get_advice(monkeypatch):
    monkeypatch.setattr("pipeline.modelling.problem.MANY_CONDITIONS", 100)
    m = Model()
    x = m.variable("x", k=100)
    m.pair(x, x + x.sum())
    with pytest.warns(UserWarning, match="share sums, name each with `total = m.define"):
        m.problem()


def single(objective, lower=-np.inf, upper=np.inf, limit=None, n=2):
    m = Model()
    x, other = m.variable("x", k=n, lower=lower, upper=upper), m.variable("other")
    m.player("sound", other, minimize=(other - 1) ** 2)
    m.player("doubtful", x, minimize=objective(*x) if n == 2 else objective(x))
    if limit:
        m.constraint("limit", limit[0](*x), *limit[1:], player="doubtful")
    return m.problem()


@pytest.mark.parametrize(
    "problem",
    [
        lambda: single(lambda a, b: -(a**2) - b**2),
        lambda: single(lambda a, b: a * b),
        lambda: single(lambda a, b: 1e9 * a**2 - 1e-6 * b**2),
        lambda: single(lambda a, b: -a * b, 0, 1),  # at a corner that no force holds
        lambda: single(lambda a, b: a**3 + b**2),
        lambda: single(lambda a, b: a**2 - b**4, -1, 0),
        lambda: single(lambda a, b: a * b, limit=(lambda a, b: a + b, 0, 0)),
        lambda: single(lambda a, b: a**2 - b**2, limit=(lambda a, b: b, 0)),
        lambda: single(lambda a, b: -a, limit=(lambda a, b: a - b**2, -np.inf, 1)),
    ],
)
def test_a_worst_point_or_a_saddle_is_no_answer(problem):
    result = solve(problem := problem())
    assert not result.converged and "'doubtful' is at a worst point or a saddle" in result.message
    with pytest.warns(UserWarning, match="no answer.*doubtful"):
        problem.outcome(result)


@pytest.mark.parametrize(
    "problem",
    [
        lambda: single(lambda a, b: a * b, 0, 1),
        lambda: single(lambda a, b: a + b - a**2 - b**2, 0, 0.5),
        lambda: single(lambda a, b: a * b, limit=(lambda a, b: a - b, 0, 0)),
        lambda: single(lambda a, b: (a + 3 * b - 0.7) ** 2),
        lambda: single(lambda a, b: (a - b) ** 4),
        lambda: single(lambda a, b: a**3 + b**2, 0),
        lambda: single(lambda a, b: a + b, limit=(lambda a, b: a**2 + b**2, -np.inf, 2)),
        lambda: single(lambda x: (x.diff("k").diff("k") ** 2).sum() + ((x - 1) ** 2).sum(), n=2000),
    ],
)
def test_a_best_point_passes_though_the_problem_may_not_be_convex(problem):
    assert solve(problem()).converged


@pytest.mark.slow
def test_sweeps_and_scenarios_on_workers(workdir):
    settings = {"cluster": {"workers": 2}, "store": "s.zarr"}
    shutil.copy(ROOT / "tests/data/stated_models.py", "stated.py")
    import stated

    answers = run_scenarios(stated.cournot, {"tax": [0, 40]}, derivatives="cap", **settings)
    outputs, y = capped_outputs(0, 600)
    assert answers.output.dims == ("tax", "firm") and answers.output[0].values == pytest.approx(
        outputs
    )
    assert answers.emissions.values == pytest.approx([y, 0]) and answers.price[1] == pytest.approx(
        70
    )
    slope = (capped_outputs(0, 600.01)[0][0] - capped_outputs(0, 599.99)[0][0]) / 0.02
    assert answers.derivative.sel(entry="output[a]", tax=0) == pytest.approx(slope, rel=1e-5)
    assert list(pd.read_csv("s/tables/answers_cournot.csv"))[2:4] == ["output[a]", "output[b]"]
    for cap in (600, 600, 700):  # a function that holds a built problem has a key by its content
        built = cournot(cap=cap)
        given = {"problem": {"held": lambda built=built: built}, "grid": {"method": "auto"}}
        run_sweep(experiment="grid", cluster="serial", store="t.zarr", report=False, **given)
    assert list(table("t.zarr")["status"]) == ["converged"] * 2


def test_casadi_is_optional():
    program = """if True:
        import sys, pipeline
        assert "casadi" not in sys.modules
        sys.modules["casadi"] = None
        from pipeline import *
        assert solve(problems.sun(3)).converged
        Model()"""
    ended = subprocess.run(
        [sys.executable, "-c", program], capture_output=True, text=True, cwd=ROOT
    )
    assert "ImportError: pipeline.Model needs CasADi; install it with `pip install" in ended.stderr
