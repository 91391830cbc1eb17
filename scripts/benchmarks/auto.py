"""`auto` against the paper's tuned method, and against HiGHS."""

import time
from collections import Counter

import highspy
import numpy as np
import scipy.sparse as sp
from benchmarks.measuring import HP_HARD, RANDOM_AFFINE, best_time, show

from pipeline import Affine, ConvexSet, Orthant, Problem, Result, problems, solve


def _published(problem: Problem, setup: str, pairs: dict[str, tuple[float, float]]) -> Result:
    return solve(problem, "neg_ls_published", setup, gamma0=pairs[setup][0], lam=pairs[setup][1])


def prox_calls() -> None:
    """`adaptive` on HP hard, n = 1,000 and 2,000, ten seeds, tol 1e-3: mean prox calls."""
    instances = [problems.hp_hard(n, seed) for n in (1000, 2000) for seed in range(10)]
    for setup in HP_HARD:
        ours = np.mean([solve(problem, "adaptive", setup).prox_calls for problem in instances])
        theirs = np.mean([_published(problem, setup, HP_HARD).prox_calls for problem in instances])
        show(setup, f"{ours:,.0f}, against {theirs:,.0f} for neg_ls_published")


def accuracy() -> None:
    """Tight tolerances within the default budget: the worst of three seeds."""
    cases = {
        "game 1000×1000": (lambda s: problems.random_game(2000, s), 1e-6),
        "game 1000×1000 of rank 100": (lambda s: problems.random_game(2000, s, 100), 1e-6),
        "game 1000×1000 of −1, 0 and 1": (
            lambda s: problems.matrix_game(np.random.default_rng(s).integers(-1, 2, (1000, 1000))),
            1e-6,
        ),
        "lcp, n = 1,000": (lambda s: problems.lcp(1000, s), 1e-8),
        "lcp, n = 1,000, of rank 500": (lambda s: problems.lcp(1000, s, 0.5), 1e-8),
        "cournot, n = 1,000": (lambda s: problems.cournot(1000, s), 1e-8),
        "portfolio, n = 1,000": (lambda s: problems.portfolio(1000, s), 1e-11),
    }
    for name, (make, tol) in cases.items():
        results = [solve(make(seed), tol=tol) for seed in range(3)]
        calls, seconds = (
            max(getattr(r, cost) for r in results) for cost in ("prox_calls", "seconds")
        )
        show(
            name,
            f"{calls:,} prox calls, {seconds:.2f} s",
            f"{tol:g}",
            all(r.converged for r in results),
        )
    hard = problems.hp_hard(1000)
    calls = [
        solve(
            Problem(Affine(s * hard.operator.A, s * hard.operator.b), hard.domain), tol=1e-3 * s
        ).prox_calls
        for s in (1e-6, 1, 1e6)
    ]
    show(
        "HP hard scaled by 1e-6, 1, 1e6", f"{calls} prox calls", "2×", max(calls) <= 2 * min(calls)
    )


def random_affine() -> None:
    """Random affine, n = 1,000, 2,000 and 3,000, ten seeds: instances solved, of 30."""
    ours, theirs = Counter[str](), Counter[str]()
    for n in (1000, 2000, 3000):
        for seed in range(10):
            problem = problems.random_affine(n, seed)
            for setup in RANDOM_AFFINE:
                ours[setup] += solve(problem, setup=setup, tol=1e-3).converged
                theirs[setup] += _published(problem, setup, RANDOM_AFFINE).converged
    for setup in RANDOM_AFFINE:
        show(setup, f"auto {ours[setup]}, neg_ls_published {theirs[setup]}")


def _highs(
    cost: np.ndarray,
    matrix: np.ndarray,
    rows: np.ndarray,
    hessian: np.ndarray | None = None,
    **options: str,
) -> tuple[highspy.HighsSolution, float]:
    """Minimise over x ≥ 0 with rows[0] ≤ matrix·x ≤ rows[1]. The time is that of `run` alone."""
    model, columns = highspy.HighsModel(), sp.csc_array(matrix)
    lp = model.lp_
    lp.num_row_, lp.num_col_ = matrix.shape
    lp.col_cost_, lp.col_lower_, lp.col_upper_ = (
        cost,
        np.zeros(cost.size),
        np.full(cost.size, np.inf),
    )
    lp.row_lower_, lp.row_upper_ = rows
    lp.a_matrix_.start_, lp.a_matrix_.index_, lp.a_matrix_.value_ = (
        columns.indptr,
        columns.indices,
        columns.data,
    )
    if hessian is not None:
        lower, held = sp.csc_array(np.tril(hessian)), model.hessian_
        held.dim_, held.start_, held.index_, held.value_ = (
            cost.size,
            lower.indptr,
            lower.indices,
            lower.data,
        )
    solver = highspy.Highs()
    for name, value in {"output_flag": False, "threads": 1, **options}.items():
        solver.setOptionValue(name, value)
    solver.passModel(model)
    began = time.perf_counter()
    solver.run()
    return solver.getSolution(), time.perf_counter() - began


def _race(name: str, problem: Problem, x: np.ndarray, seconds: float, floor: int) -> None:
    result = solve(problem, tol=1e-6)
    ours = best_time(lambda: solve(problem, tol=1e-6), 3)
    gaps = f"gaps {problem.gap(result):.1g} and {problem.gap(problem.domain.project(x)):.1g}"
    measured = f"{seconds / ours:.1f}× faster: {ours:.3f} s against {seconds:.2f} s, {gaps}"
    show(name, measured, f"{floor}×", result.converged and seconds >= floor * ours)


def highs() -> None:
    """To gap 1e-6 against HiGHS, in this process with one thread, both checked by `Problem.gap`."""
    hard = problems.hp_hard(4000)
    A, b = np.ascontiguousarray(hard.operator.A), hard.operator.b
    found, seconds = _highs(b, np.ones((1, b.size)), np.ones((2, 1)), A)
    _race(
        "HP hard, n = 4,000, as a QP",
        Problem(Affine(A, b), hard.domain),
        np.array(found.col_value),
        seconds,
        5,
    )
    game, ones = problems.random_game(2000), np.ones(1000)
    for algorithm in ("simplex", "ipm"):
        # With positive payoffs, min Σu over Pᵀu ≥ 1 gives the row strategy, and its dual the other.
        found, seconds = _highs(
            ones, (game.payoff + 2).T, np.array([ones, np.inf * ones]), solver=algorithm
        )
        x = np.concatenate(
            [np.abs(part) / np.abs(part).sum() for part in (found.col_value, found.row_dual)]
        )
        _race(f"game 1000×1000, as an LP by {algorithm}", game, x, seconds, 1)


def weak_spots() -> None:
    """A singular, ill-conditioned complementarity function, n = 300, to residual 1e-8."""
    rng = np.random.default_rng(0)
    factor, planted = rng.normal(size=(300, 150)) * np.logspace(-2, 0, 150), rng.normal(size=300)
    A = factor @ factor.T
    affine = Affine(A, np.maximum(-planted, 0) - A @ np.maximum(planted, 0))
    orthant = Orthant(300)
    for name, domain in (
        ("on an Orthant", orthant),
        ("as a ConvexSet", ConvexSet(300, orthant.project)),
    ):
        result = solve(Problem(affine.__call__, domain), tol=1e-8)
        show(
            name,
            f"{result.status}, {result.prox_calls:,} prox calls, residual {result.residual:.1g}",
        )
