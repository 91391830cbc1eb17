"""`auto` on polyhedra, capped simplices and general games."""

import os
from functools import partial
from pathlib import Path

import clarabel
import daqp
import numpy as np
import scipy.io
import scipy.sparse as sp
from benchmarks.measuring import best_time, run_python, show

from pipeline import Affine, Polyhedron, Problem, Simplex, problems, solve

TOL, SECONDS = 1e-6, 5


def programme(file: Path, skew: bool = False) -> Problem:
    """The skew part has random entries of the sizes of those of P, and a band."""
    data = scipy.io.loadmat(file, spmatrix=False)
    P, A = (sp.csr_array(data[name]).astype(float) for name in "PA")
    (q, lb, ub), n = (data[name].ravel().astype(float) for name in "qlu"), P.shape[0]
    if skew:
        rng, upper = np.random.default_rng(0), sp.triu(P, 1, "csr")
        upper.data *= rng.uniform(-1, 1, upper.nnz)
        curved = np.sqrt(P.diagonal())  # elsewhere it could leave the problem without a solution
        upper += sp.diags_array(rng.uniform(-1, 1, n - 1) * curved[1:] * curved[:-1], offsets=1)
        P = P + upper - upper.T
    return Problem(Affine(P, q), Polyhedron(A[:-n], lb[:-n], ub[:-n], lb[-n:], ub[-n:]))


def _clarabel_seconds(problem: Problem) -> float:
    """With its setup, at the loosest of its tolerances that meets ours, or else at its default."""
    domain, F = problem.domain, problem.operator
    rows = sp.vstack([domain.A, sp.eye_array(problem.n)], format="csr")
    lb, ub = np.append(domain.lb, domain.lower), np.append(domain.ub, domain.upper)
    equal, above, below = lb == ub, (lb < ub) & (ub < np.inf), (lb < ub) & (lb > -np.inf)
    G, h = sp.vstack([rows[equal], rows[above], -rows[below]]), [ub[equal], ub[above], -lb[below]]
    cones = [clarabel.ZeroConeT(equal.sum()), clarabel.NonnegativeConeT(above.sum() + below.sum())]
    data = sp.csc_matrix(sp.triu(F.A)), F.b, sp.csc_matrix(G), np.concatenate(h), cones

    def run(tol: float) -> float:
        settings = clarabel.DefaultSettings()
        settings.verbose, settings.max_threads, settings.direct_solve_method = False, 1, "qdldl"
        settings.tol_feas = settings.tol_gap_abs = settings.tol_gap_rel = tol
        return clarabel.DefaultSolver(*data, settings).solve()

    def meets(tol: float) -> bool:
        found, y = run(tol), np.zeros(lb.size)
        for part, side, z in zip(
            (equal, above, below),
            (1, 1, -1),
            np.split(found.z, np.cumsum(list(map(len, h)))),
            strict=False,
        ):
            y[part] += side * z
        x = np.array(found.x)
        return domain.own_residual(x, F(x), y[: domain.lb.size]) < TOL

    tol = next(filter(meets, (1e-6, 1e-8, 1e-10, 1e-12)), 1e-8)
    return best_time(partial(run, tol), 3)


def maros_meszaros() -> None:
    """The .mat files in the folder $MAROS_MESZAROS, to residual 1e-6 within 5 s each."""
    files = sorted(Path(os.environ.get("MAROS_MESZAROS", "none")).glob("*.mat"))
    if not files:
        return show("skipped", "set MAROS_MESZAROS to a folder of such files")
    run = partial(solve, tol=TOL, time_limit=SECONDS)
    for skew, least in ((False, 41), (True, 40)):
        cases = {file.stem: programme(file, skew) for file in files}
        failed = [n for n, p in cases.items() if not p.residual(run(p)) < TOL]
        solved = f"{len(files) - len(failed)} of {len(files)} {' '.join(failed)}"
        show(
            "with a skew part" if skew else "solved", solved, str(least), len(failed) <= 42 - least
        )
        if not skew:
            pairs = {
                n: (best_time(partial(run, p), 3), _clarabel_seconds(p)) for n, p in cases.items()
            }
            ours, theirs = np.exp(np.log(list(pairs.values())).mean(axis=0))
            measured = f"{ours / theirs:.1f}× Clarabel's: {1e3 * ours:.1f} ms"
            show("time, in the geometric mean", measured, "4×", ours <= 4 * theirs)


def banded(n: int) -> Problem:
    """Strongly monotone and unsymmetric, with x ≥ 0 and n/2 rows of three entries."""
    rng = np.random.default_rng(0)
    band = sp.diags_array([rng.uniform(-1, 1, n - k) for k in (1, 2)], offsets=(1, 2))
    rows = sp.diags_array([rng.uniform(0.2, 1, n - k) for k in (0, 1, 2)], offsets=(0, 1, 2))
    F = Affine(band - band.T + sp.diags_array(rng.uniform(0.1, 1, n)), rng.normal(size=n))
    return Problem(F, Polyhedron(sp.csr_array(rows)[::2], ub=rng.uniform(0.2, 1, n // 2), lower=0))


def sparse_polyhedra() -> None:
    """A sparse unsymmetric affine VI to 1e-6: against DAQP's mode for those, and as n grows."""
    problem = banded(1000)
    F, domain = problem.operator, problem.domain
    limits = (
        np.append(np.full(1000, 1e30), domain.ub),
        np.append(np.zeros(1000), np.full(500, -1e30)),
    )
    theirs = partial(daqp.solve, F.A.toarray(), F.b, domain.A.toarray(), *limits, is_avi=True)
    assert np.abs(theirs()[0] - solve(problem, tol=TOL).x).max() < 1e-4
    ratio = best_time(theirs, 2) / best_time(lambda: solve(problem, tol=TOL))
    show("n = 1,000", f"{ratio:.0f}× faster than DAQP", "10×", ratio >= 10)
    small, large = (best_time(partial(solve, banded(n), tol=TOL), 3) for n in (2000, 20_000))
    measured = f"{large / small:.1f}× the time of n = 2,000: {large:.2f} s"
    show("n = 20,000", measured, "15×", large <= 15 * small)
    program = "from benchmarks.polyhedra import *; assert solve(banded(20000), tol=TOL).converged"
    peak = run_python("-c", program).all_bytes / 1e9
    show("as a whole process", f"{peak:.2f} GB", "1 GB", peak < 1)


def capped_simplex() -> None:
    """The projection at n = 10⁶, against `np.sort`: the worst of three vectors and two caps."""
    rng, n = np.random.default_rng(0), 10**6
    vectors = rng.normal(size=n), rng.normal(size=n) / n, rng.exponential(size=n) ** 3
    domains = Simplex(n, upper=2 / n), Simplex(n, upper=rng.uniform(0, 100 / n, n))
    ratio = max(
        best_time(partial(domain.project, v)) / best_time(partial(np.sort, v))
        for v in vectors
        for domain in domains
    )
    show("projection", f"{ratio:.2f}× the time", "2×", ratio <= 2)


def random_games() -> None:
    """100 games of 2 to 4 players with 2 to 10 strategies each, to a regret of 1e-8."""
    seconds = []
    for seed in range(100):
        rng = np.random.default_rng(seed)
        shape = rng.integers(2, 11, rng.integers(2, 5))
        game = problems.nash_game(rng.uniform(size=(shape.size, *shape)))
        if game.outcome(result := solve(game)).regret < 1e-8:
            seconds.append(result.seconds)
    times = f"median {np.median(seconds):.2f} s, longest {max(seconds):.1f} s"
    show("solved", f"{len(seconds)}; {times}", "95", len(seconds) >= 95)
