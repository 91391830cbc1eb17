"""`auto` on large, kinked and badly scaled models, with default settings."""

import time
from functools import partial

from benchmarks import models
from benchmarks.measuring import best_time, show
from benchmarks.planted import RIGHT
from benchmarks.prox_problems import KINDS, prox_problem
from scipy.optimize import linprog

from pipeline import Problem, solve

#: Each with the size at which it has about 10,000 unknowns.
SPARSE = {
    models.trade: 100,
    models.water: 2500,
    models.power: 1100,
    models.contact: 100,
    models.control: 3300,
}


def _seconds(model: models.Model, problem: Problem) -> float:
    """Of the better of two solves, or infinity if the answer isn't right."""
    results = [solve(problem) for _ in range(2)]
    is_right = results[0].converged and model.is_solved_by(results[0].x)
    return min(result.seconds for result in results) if is_right else float("inf")


def kinks() -> None:
    """Bellman equations as plain functions, below and above the size at which patterns begin."""
    for build in (models.maintenance, models.harvest, models.growth):
        times = [_seconds(model := build(n), model.problem()) for n in (200, 201, 1000)]
        measured = ", ".join(f"{seconds:.2g} s" for seconds in times)
        show(f"{build.__name__}, n = 200, 201, 1,000", measured, "all", max(times) < float("inf"))


def sparse_functions() -> None:
    """Plain functions of about 10,000 unknowns, against the same with `sparsity=`."""
    for build, size in SPARSE.items():
        model = build(size)
        found, given = (_seconds(model, model.problem(sparsity=s)) for s in (None, model.pattern))
        measured = f"{found / given:.2f}× the time: {found:.2g} s"
        show(build.__name__, measured, "3×", found <= 3 * given < float("inf"))


def full_rows() -> None:
    """Capacity investment as `Affine`, against the faster method of HiGHS on its LP."""
    for hours in (1000, 8760):
        model, (costs, rows, limits) = models.capacity(hours), models.capacity_programme(hours)
        ours = _seconds(model, problem := Problem(model.F, model.domain))
        theirs = min(
            best_time(partial(linprog, costs, -rows, -limits, method=method), 2)
            for method in ("highs-ds", "highs-ipm")
        )
        measured = f"{ours / theirs:.1f}× the time: {ours:.2g} s"
        show(f"n = {problem.n:,}", measured, "10×", ours <= 10 * theirs)


def time_limits() -> None:
    """Models of 20,000 to 100,000 unknowns, cut off after 1, 2 and 4 s: the worst overrun."""
    for model, name in ((models.trade(150), "trade"), (models.contact(300), "contact")):
        ratios = []
        for limit in (1, 2, 4):
            began = time.perf_counter()
            solve(model.problem(), time_limit=limit)
            ratios.append((time.perf_counter() - began) / limit)
        show(name, f"{max(ratios):.2f}× the limit", "1.1×", max(ratios) <= 1.1)


def prox_maps() -> None:
    """100 planted problems of each kind, in units from 1e-2 to 1e2."""
    for kind in KINDS:
        cases = [prox_problem(kind, seed) for seed in range(100)]
        errors = [case.error(r.x) for case in cases if (r := solve(case.problem)).converged]
        right = sum(error <= RIGHT for error in errors)
        measured = f"{right} solved, and {len(errors) - right} falsely"
        show(kind, measured, "90", right >= 90 and right == len(errors))
