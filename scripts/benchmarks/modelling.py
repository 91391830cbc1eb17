"""`Model`: building against Pyomo, kinks against HiGHS, and definitions against none."""

import warnings
from functools import partial

import numpy as np
import pyomo.environ as pyomo
import scipy.sparse as sp
import xarray as xr
from benchmarks.measuring import best_time, show
from scipy.optimize import linprog

from pipeline import Model, Problem, solve


def _data(count: int) -> tuple[np.ndarray, ...]:
    rng = np.random.default_rng(0)
    return rng.uniform(1, 10, (count, count)), *rng.uniform(50, 150, (2, count))


def _ours(count: int, elasticity: float) -> Problem:
    """Each of `count` regions ships to each. With an elasticity of 0, demand is linear."""
    freight, capacity, size = map(xr.DataArray, _data(count), [None] * 3, [("i", "j"), "i", "j"])
    m = Model()
    shipment = m.variable("shipment", i=count, j=count, lower=0)
    cost, price = (
        m.variable("cost", i=count, lower=0),
        m.variable("price", j=count, lower=0, start=9),
    )
    demand = size * (price / 20) ** -elasticity if elasticity else size * (2 - price / 20)
    m.pair(shipment, cost + freight + 0.01 * shipment - price)
    m.pair(cost, capacity * cost / 20 - shipment.sum("j"))
    m.pair(price, shipment.sum("i") - demand)
    return m.problem()


def _in_pyomo(count: int, elasticity: float) -> pyomo.ConcreteModel:
    """As plain constraints, which Pyomo states several times as fast as complementarity pairs."""
    (freight, capacity, size), regions = (part.tolist() for part in _data(count)), range(count)
    m, positive = pyomo.ConcreteModel(), {"domain": pyomo.NonNegativeReals}
    m.x, m.cost = pyomo.Var(regions, regions, **positive), pyomo.Var(regions, **positive)
    m.price = pyomo.Var(regions, initialize=9, **positive)

    def route(m, i, j):
        return m.cost[i] + freight[i][j] + 0.01 * m.x[i, j] - m.price[j] >= 0

    def supply(m, i):
        return capacity[i] * m.cost[i] / 20 >= pyomo.quicksum(m.x[i, j] for j in regions)

    def market(m, j):
        level = m.price[j] / 20
        demand = size[j] * (level**-elasticity if elasticity else 2 - level)
        return pyomo.quicksum(m.x[i, j] for i in regions) >= demand

    m.routes = pyomo.Constraint(regions, regions, rule=route)
    m.supplies = pyomo.Constraint(regions, rule=supply)
    m.markets = pyomo.Constraint(regions, rule=market)
    return m


def model_building() -> None:
    """`Model` derives the Jacobian too. Pyomo only states the model. Imports are left out."""
    for kind, elasticity in (("linear", 0), ("isoelastic", 1.3)):
        seconds = {}
        for count in (99, 315):
            seconds[count] = best_time(partial(_ours, count, elasticity), 3)
            ratio = seconds[count] / best_time(partial(_in_pyomo, count, elasticity), 3)
            measured = f"{ratio:.2f}× Pyomo's time: {seconds[count]:.2g} s"
            show(f"{kind}, {count * (count + 2):,} variables", measured, "5×", ratio <= 5)
        show(f"{kind}, ten times the size", f"{seconds[315] / seconds[99]:.1f}× the time")
        result = solve(_ours(99, elasticity))
        show(f"{kind}, solving the smaller", f"{result.status} in {result.seconds:.2g} s")


def _deviations(n: int) -> tuple[Model, dict, float]:
    """A kinked model, its linear programme, and the sign that turns one cost into the other."""
    rng = np.random.default_rng(0)
    A = rng.normal(size=(n, 5))
    y = A.sum(axis=1) + rng.standard_t(3, n)
    m = Model()
    b = m.variable("b", k=5)
    errors = b @ xr.DataArray(A, dims=["i", "k"]) - y
    m.player("fitter", b, minimize=m.report("cost", abs(errors).sum()))
    # The dual programme has five rows, and HiGHS is quickest on that.
    return m, {"c": -y, "A_eq": A.T, "b_eq": np.zeros(5), "bounds": (-1, 1)}, -1


def _shortfall(n: int) -> tuple[Model, dict, float]:
    returns = np.random.default_rng(0).normal(0.01, 0.05, (n, 10))
    m = Model()
    w, level = m.variable("w", k=10, lower=0), m.variable("level")
    losses = -(w @ xr.DataArray(returns, dims=["i", "k"]))
    cost = level + np.maximum(losses - level, 0).mean() / 0.05
    m.player("investor", [w, level], minimize=m.report("cost", cost))
    m.constraint("budget", w.sum(), lb=1, ub=1)
    dual = {
        "c": np.append(np.zeros(n), -1),
        "A_ub": np.c_[returns.T, np.ones(10)],
        "b_ub": np.zeros(10),
        "A_eq": [np.append(np.ones(n), 0)],
        "b_eq": [1],
        "bounds": [(0, 20 / n)] * n + [(None, None)],
    }
    return m, dual, -1


def _turnover(n: int) -> tuple[Model, dict, float]:
    rng = np.random.default_rng(0)
    held, returns = rng.dirichlet(np.ones(n)), rng.normal(0.05, 0.03, n)
    m = Model()
    w = m.variable("w", k=n, lower=0)
    m.player("investor", w, minimize=m.report("cost", -((w - held) @ returns)))
    m.constraint("budget", w.sum(), lb=1, ub=1)
    m.constraint("turnover", abs(w - held).sum(), ub=0.3)
    bought_and_sold = {
        "c": np.append(-returns, returns),
        "A_ub": sp.csr_array(np.ones((1, 2 * n))),
        "b_ub": [0.3],
        "A_eq": [np.repeat([1, -1], n)],
        "b_eq": [0],
        "bounds": np.c_[np.zeros(2 * n), np.append(np.full(n, np.inf), held)],
    }
    return m, bought_and_sold, 1


def model_kinks() -> None:
    """Kinked models as typed, against HiGHS on a linear programme that was derived by hand."""
    for name, build, n in (
        ("least deviations, points", _deviations, 10_000),
        ("expected shortfall, cases", _shortfall, 3000),
        ("a limit on turnover, assets", _turnover, 300),
        ("a limit on turnover, assets", _turnover, 3000),
    ):
        model, programme, sign = build(n)
        problem = model.problem()
        result, least = solve(problem), sign * linprog(**programme).fun
        error = abs(float(problem.outcome(result).cost) / least - 1)
        building = best_time(lambda build=build, n=n: build(n)[0].problem(), 2)
        solving = best_time(partial(solve, problem), 2)
        highs = min(
            best_time(partial(linprog, **programme, method=method), 3)
            for method in ("highs-ds", "highs-ipm")
        )
        times = (
            f"built in {building:.2g} s, solved in {solving:.2g} s, {solving / highs:.2g}× HiGHS"
        )
        show(f"{name}: {n:,}", f"{result.status}, cost off by {error:.0e}; {times}")


def _cournot(firms: int, defines: bool) -> np.ndarray:
    m = Model()
    q = m.variable("q", firm=firms, lower=0, start=1)
    total = m.define("total", q.sum()) if defines else q.sum()
    price = (5000 / total) ** (1 / 1.1)
    for k, own in enumerate(q):
        m.player(k, own, maximize=(price - 2 - 8 * k / firms) * own - own**2)
    with warnings.catch_warnings(action="ignore"):  # the advice to define the total
        result = solve(m.problem())
    assert result.converged
    return result.x[:firms]


def model_definitions() -> None:
    """Building and solving a Cournot game with its total defined, against the sum written out."""
    for firms in (300, 3000):
        defined, plain = (best_time(partial(_cournot, firms, own), 1) for own in (True, False))
        apart = np.abs(_cournot(firms, True) - _cournot(firms, False)).max()
        measured = f"{defined / plain:.2g}× the time: {defined:.2g} s; outputs {apart:.0e} apart"
        show(f"{firms:,} firms", measured)
