"""The solver's kernels and the readers."""

import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
from benchmarks.measuring import HP_HARD, best_time, run_python, show

from pipeline import Affine, Ball, L1Ball, Orthant, Problem, Product, Simplex, problems, solve


def _against_dense(A: np.ndarray, b: np.ndarray, setup: str, **options: float) -> tuple[float, str]:
    """Operator calls × one dense product, over the time of the whole solve."""
    problem, x = Problem(Affine(A, b), Simplex(len(b))), np.full(len(b), 1 / len(b))
    gamma0, lam = HP_HARD[setup]
    run = partial(solve, problem, "neg_ls_published", setup, gamma0=gamma0, lam=lam, **options)
    result, seconds = run(), best_time(run, 3)
    baseline = result.operator_calls * best_time(lambda: [A @ x for _ in range(50)], 3) / 50
    support = np.count_nonzero(result.x)
    return baseline / seconds, f"{seconds:.2f} s against {baseline:.1f} s, support {support}"


def sparse_iterates() -> None:
    """HP hard, n = 4,000, as a user's row-major matrix, against dense evaluation."""
    hard = problems.hp_hard(4000).operator
    A = np.ascontiguousarray(hard.A)
    for setup, floor in (("euclidean", 100), ("pnorm", 100), ("entropy", 50)):
        ratio, detail = _against_dense(A, hard.b, setup)
        show(setup, f"{ratio:.0f}× faster: {detail}", f"{floor}×", ratio >= floor)
    A[0, 1] += 1e-6
    for setup in HP_HARD:
        ratio, detail = _against_dense(A, hard.b, setup)
        show(f"{setup}, A not symmetric", f"{ratio:.0f}× faster: {detail}")


def dense_iterates() -> None:
    """n = 4,000 with a solution inside the simplex, against dense evaluation."""
    rng, n = np.random.default_rng(0), 4000
    A = np.eye(n) + rng.normal(size=(n, n)) / n
    b = -A @ rng.dirichlet(np.full(n, 20))
    for setup in HP_HARD:
        ratio, detail = _against_dense(A, b, setup, tol=1e-14, max_prox_calls=300)
        show(setup, f"{1 / ratio:.2f}× the time: {detail}", "1.2×", 1 / ratio <= 1.2)


def projections() -> None:
    """Euclidean projections at n = 10⁶ against sorting, on the worst of three vectors."""
    rng, n = np.random.default_rng(0), 10**6
    vectors = rng.normal(size=n), rng.random(n), rng.random(n) * 3 / n
    for domain in (Simplex(n), L1Ball(n), Ball(n), Orthant(n)):
        ratio = max(
            best_time(partial(domain.project, v)) / best_time(partial(np.sort, v)) for v in vectors
        )
        show(type(domain).__name__, f"{ratio:.2f}× the time of np.sort", "1×", ratio <= 1)
    block, v = Simplex(5), rng.normal(size=(10_000, 5))
    fused = best_time(partial(Product(*[block] * len(v)).project, v.ravel()))
    looped = best_time(lambda: [block.project(row) for row in v])
    show("10,000 simplices", f"{1e3 * fused:.2f} ms, {looped / fused:.0f}× faster than a loop")


def large_lcp() -> None:
    """A sparse complementarity problem with n = 10⁶ and 5 entries a row, to residual 1e-8."""
    program = (
        "import pipeline as p; r = p.solve(p.problems.sparse_lcp({}), tol=1e-8); print(r.status)"
    )
    small, large = (run_python("-c", program.format(n)) for n in (10, 10**6))
    measured = f"{large.all_bytes / 1e9:.2f} GB against {small.all_bytes / 1e9:.2f} GB at n = 10"
    show(large.output.strip(), f"{measured}, {large.seconds:.1f} s", "1 GB", large.all_bytes < 1e9)


def csv_reading() -> None:
    """A clean 2,000×2,000 CSV against pandas.read_csv."""
    matrix = np.random.default_rng(0).normal(size=(2000, 2000))
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "A.csv"
        for form in ("%.6f", "%.17g", "%.18e"):
            np.savetxt(path, matrix, form, ",")
            ours = best_time(lambda: problems.from_files(path), 3)
            ratio = ours / best_time(lambda: pd.read_csv(path, header=None), 3)
            show(f"numbers as {form}", f"{ratio:.2f}× the time: {ours:.2f} s", "2×", ratio <= 2)
        names = [f"s{k}" for k in range(2000)]
        lines = pd.DataFrame(matrix, names, names).to_csv(float_format="%.6f").splitlines(True)
        times = []
        for place, comment in ((0, ""), (0, "# made in spring\n"), (1000, "# the second half\n")):
            path.write_text("".join([*lines[:place], comment, *lines[place:]]))
            times.append(best_time(lambda: problems.from_files(path), 3))
        ratio = times[0] / best_time(lambda: pd.read_csv(path, index_col=0), 3)
        show("with labels", f"{ratio:.2f}× the time", "2×", ratio <= 2)
        show("and a comment, first or midway", f"{max(times[1:]) / times[0]:.2f}× that without")
        book, sheet_times = openpyxl.Workbook(), []
        book.active.append([1, 2])
        book.active.append([3, 4])
        for formatted in (0, 2000):
            for row in range(1, formatted + 1):
                book.active.cell(row, 16384).number_format = "0.00"
            book.save(path := path.with_suffix(".xlsx"))
            sheet_times.append(best_time(lambda p=path: problems.matrix_game(p), 3))
        times_in_ms = "{:.0f} ms, against {:.0f} ms".format(*(1e3 * t for t in sheet_times[::-1]))
        show("a 2×2 sheet with 2,000 far formats", f"{times_in_ms} without")
