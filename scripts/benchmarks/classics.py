"""`auto` on the classical problems, against SciPy and Clarabel."""

import time
from collections.abc import Iterator
from functools import partial

import clarabel
import numpy as np
import scipy.optimize
import scipy.sparse as sp
from benchmarks.measuring import best_time, run_python, show

from pipeline import Affine, Orthant, Problem, Result, problems, solve
from pipeline.problems.classics import CLASSICS
from pipeline.problems.classics.classic import Classic
from pipeline.problems.classics.units import in_random_units

TOL = 1e-8
SMALL = 300
ROUNDED = 2e-3  #: the sources print three or four digits


def _cases(most: float = SMALL) -> Iterator[Classic]:
    for name in CLASSICS:
        if (first := problems.classic(name)).n < most:
            yield from (problems.classic(name, start) for start in range(len(first.starts)))


def _from_values(problem: Problem) -> Result:
    plain = Problem(lambda x: problem.operator(x), problem.domain, x0=problem.x0)
    return solve(plain, tol=TOL, stop="natural")


def _is_published(problem: Classic, x: np.ndarray) -> bool:
    return not problem.published or problem.distance(x) < ROUNDED


def classics() -> None:
    """Every start, as a plain function, to residual 1e-8 and the published solution."""
    runs = [(problem, _from_values(problem)) for problem in _cases(np.inf)]
    solved = sum(r.converged and _is_published(p, r.x) for p, r in runs)
    show("solved", f"{solved} of {len(runs)}", "all", solved == len(runs))
    calls = np.median([r.operator_calls for p, r in runs if p.n < SMALL])
    show("median operator calls, n < 300", f"{calls:.0f}", "150", calls <= 150)
    right = []
    for problem in _cases():
        for seed in range(5):
            changed, units = in_random_units(problem, seed)
            result = _from_values(changed)
            right.append(result.converged and _is_published(problem, units * result.x))
    show("in random units", f"{sum(right)} of {len(right)}", "95 %", np.mean(right) >= 0.95)


def _fischer_burmeister(problem: Problem, x: np.ndarray) -> np.ndarray:
    """Zero exactly at the solutions, for bounds on either side."""
    (lower, upper), value = problem.domain.bounds, problem.operator(x)
    for slack, sign in ((upper - x, -1), (x - lower, 1)):
        paired = slack + sign * value - np.hypot(slack, value)
        value = np.where(np.isfinite(slack), sign * paired, value)
    return value


def _scipy_seconds(problem: Classic) -> float:
    """The time of the fastest of its methods that reaches residual 1e-8, at the loosest setting."""
    function, times = partial(_fischer_burmeister, problem), [np.inf]
    for method in ("lm", "trf", "dogbox"):
        for tol in (1e-8, 1e-11, 1e-15):
            options = dict.fromkeys(("ftol", "xtol", "gtol"), tol) | {"method": method}
            options |= {"max_nfev": 200 * (problem.n + 1 if method == "lm" else 1)}
            options |= {} if method == "lm" else {"bounds": problem.domain.bounds}
            run = partial(scipy.optimize.least_squares, function, problem.x0, **options)
            try:
                x = problem.domain.project(run().x)
                if problem.residual(x) < TOL and _is_published(problem, x):
                    times.append(best_time(run, 3))
                    break
            except ValueError:  # F isn't finite where it went
                break
    return min(times)


def least_squares() -> None:
    """Time against SciPy's `least_squares` on the Fischer-Burmeister equations, n < 300."""
    with np.errstate(all="ignore"):
        pairs = [(best_time(partial(_from_values, p), 3), _scipy_seconds(p)) for p in _cases()]
    ratios = [ours / theirs for ours, theirs in pairs if theirs < np.inf]
    mean = float(np.exp(np.mean(np.log(ratios))))
    show("SciPy solves", f"{len(ratios)} of {len(pairs)}")
    show("geometric mean there", f"{mean:.2f}× the time", "2×", mean <= 2)


def _clarabel(problem: Problem, **options: object) -> tuple[float, np.ndarray]:
    (lower, upper), eye = problem.domain.bounds, sp.eye_array(problem.n)
    settings = clarabel.DefaultSettings()
    for name, value in {"verbose": False, "max_threads": 1, **options}.items():
        setattr(settings, name, value)
    hessian, rows = (
        sp.csc_matrix(m) for m in (sp.triu(problem.operator.A), sp.vstack([eye, -eye]))
    )
    limits, cones = np.concatenate([upper, -lower]), [clarabel.NonnegativeConeT(2 * problem.n)]
    began = time.perf_counter()
    x = clarabel.DefaultSolver(hessian, problem.operator.b, rows, limits, cones, settings).solve().x
    return time.perf_counter() - began, problem.domain.project(x)


def obstacle() -> None:
    """The 300×300 obstacle problem to gap 1e-8, against Clarabel: the best of three, in turns."""
    problem = problems.classic("obstacle_300")
    plain = Problem(lambda x: problem.operator(x), problem.domain)
    fastest = {"direct_solve_method": "qdldl", "iterative_refinement_enable": False}
    rounds = [
        (_clarabel(problem, **fastest), solve(problem, tol=TOL), solve(plain, tol=TOL))
        for _ in range(3)
    ]
    theirs, x = min(r[0][0] for r in rounds), rounds[0][0][1]
    show("Clarabel at its defaults", f"{_clarabel(problem)[0]:.1f} s")
    show("Clarabel at its fastest", f"{theirs:.1f} s, residual {problem.residual(x):.0e}")
    for k, name, most in ((1, "as Affine", 1), (2, "from F alone", 1.5)):
        best = min((r[k] for r in rounds), key=lambda result: result.seconds)
        ratio = best.seconds / theirs
        measured = f"{best.seconds:.1f} s, {ratio:.2f}× that, residual {best.residual:.0e}"
        show(name, measured, f"{most}×", best.converged and ratio <= most)
    program = (
        "from pipeline import *; p = problems.classic('obstacle_300');"
        "solve(Problem(p.operator.__call__, p.domain), tol=1e-8)"
    )
    peak = run_python("-c", program).all_bytes / 1e9
    show("from F alone, as a whole process", f"{peak:.2f} GB", "2 GB", peak < 2)


def planted_lcps() -> None:
    """1,000 Gaussian LCPs of size 2 to 10 with a planted solution, not monotone, to 1e-8."""
    solved = {"as Affine": 0, "as a plain function": 0}
    for seed in range(1000):
        rng = np.random.default_rng(seed)
        n = rng.integers(2, 11)
        A, v = rng.normal(size=(n, n)), rng.normal(size=n)
        while np.linalg.eigvalsh(A + A.T)[0] >= 0:
            A = rng.normal(size=(n, n))
        problem = Problem(Affine(A, np.maximum(-v, 0) - A @ np.maximum(v, 0)), Orthant(n))
        solved["as Affine"] += solve(problem, tol=TOL).converged
        solved["as a plain function"] += _from_values(problem).converged
    for name, count in solved.items():
        show(name, f"{count} solved", "900", count >= 900)
