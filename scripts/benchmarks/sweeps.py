"""Whole commands, each from an empty store in a temporary folder."""

import shutil
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from benchmarks.measuring import Usage, best_time, run_python, show
from distributed import Client, LocalCluster

from pipeline import open_runs, problems, solve
from pipeline.store.writer import Writer


def _sweep(folder: str, *arguments: str, watch_memory: bool = True) -> Usage:
    return run_python("-m", "pipeline.sweep", *arguments, cwd=folder, watch_memory=watch_memory)


def _warm_kernels() -> None:
    for setup in ("euclidean", "pnorm", "entropy"):
        for problem in (problems.hp_hard(300), problems.random_affine(300)):
            solve(problem, setup=setup)
            solve(problem, "neg_ls", setup, max_prox_calls=100)


def default_sweep() -> None:
    """The default sweep with its report, kernels cached."""
    _warm_kernels()
    with TemporaryDirectory() as folder:
        seconds = _sweep(folder, "cluster.workers=2").seconds
        report = run_python("-m", "pipeline.report", cwd=folder).seconds
    show(
        "in all", f"{seconds:.1f} s; the report command alone {report:.1f} s", "30 s", seconds <= 30
    )


def paper() -> None:
    """experiment=paper with its report, on two workers."""
    _warm_kernels()
    with TemporaryDirectory() as folder:
        usage = _sweep(folder, "experiment=paper", "cluster.workers=2")
        solving = float(open_runs(Path(folder) / "results/paper.zarr")["seconds"].sum())
    measured = f"{usage.seconds:.0f} s, with {solving:.0f} CPU s in solves"
    show("time", measured, "180 s", usage.seconds <= 180)
    show(
        "memory of all processes", f"{usage.all_bytes / 1e9:.1f} GB", "4 GB", usage.all_bytes <= 4e9
    )


def single() -> None:
    """One small solve against the start-up of its libraries."""
    baseline = best_time(lambda: run_python("-c", "import numba, scipy.sparse, hydra"))
    ours = best_time(lambda: run_python("-m", "pipeline.single", "problem=sun", "n=100"))
    show(
        "problem=sun n=100",
        f"{ours / baseline:.2f}× the time: {ours:.2f} s",
        "3×",
        ours <= 3 * baseline,
    )


def _no_op(k: int) -> int:
    return k


def _dask_task_seconds() -> float:
    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "threads_per_worker": 1}
    with LocalCluster(n_workers=2, **local) as cluster, Client(cluster) as client:
        return (
            best_time(lambda: client.gather(client.map(_no_op, range(5000), pure=False)), 2) / 5000
        )


def _trivial(folder: str, runs: int) -> Usage:
    """Runs of one or two iterations: a hundred (γ0, λ) on each of runs/100 instances."""
    shutil.rmtree(Path(folder) / "results", ignore_errors=True)
    values = "[" + ",".join(f"0.{k}5" for k in range(10)) + "]"
    grid = (
        f"grid.gamma0={values}",
        f"grid.lam={values}",
        f"grid.seed=1..{runs // 100}",
        "grid.tol=400",
    )
    common = "experiment=grid", "problem=hp_hard", "grid.n=3", "cluster.workers=2", "report=false"
    return _sweep(folder, *common, *grid)


def _commit_seconds(store: Path) -> float:
    writer, keys = Writer(store), iter(range(10**6))
    row = {"status": "converged", "n": 3, "solution": np.ones(3), "history": np.ones((5, 5))}
    times = [
        best_time(lambda: writer.append([row | {"key": str(next(keys))} for _ in range(20)]), 1)
        for _ in range(9)
    ]
    return float(np.median(times))


def scale() -> None:
    """Trivial runs on two workers, stored, without the report."""
    _warm_kernels()
    task = _dask_task_seconds()
    with TemporaryDirectory() as folder:
        few, some = (
            min(_trivial(folder, runs).seconds for _ in range(3)) for runs in (200, 10_200)
        )
        each, many = (some - few) / 10_000, _trivial(folder, 100_000)
        times = f"{1e3 * each:.3f} ms against {1e3 * task:.2f} ms"
        measured = f"{each / task:.2f} of a no-op Dask task: {times}"
        show("each further run", measured, "0.33", each <= task / 3)
        ratio, store = many.seconds / some, Path(folder) / "results/grid.zarr"
        show(
            "100,000 runs",
            f"{ratio:.1f}× the time of 10,000: {many.seconds:.0f} s",
            "12×",
            ratio <= 12,
        )
        show(
            "the driver's memory",
            f"{many.driver_bytes / 1e9:.2f} GB",
            "1 GB",
            many.driver_bytes < 1e9,
        )
        files = sum(path.is_file() for path in store.rglob("*"))
        show("files in the store", str(files), "2,000", files < 2000)

        report = run_python("-m", "pipeline.report", f"store={store}")
        size = (store.with_suffix("") / "index.html").stat().st_size
        measured = f"{report.seconds:.0f} s, a page of {size / 1e6:.1f} MB"
        show("their report", measured, "60 s, 10 MB", report.seconds < 60 and size < 1e7)

        full, empty = _commit_seconds(store), _commit_seconds(Path(folder) / "empty.zarr")
        show(
            "a commit",
            f"{full / empty:.2f}× one to an empty store: {full:.2f} s",
            "2×",
            full <= 2 * empty,
        )


def speedup() -> None:
    """Forty runs of about a second, on two workers against one, less a trivial sweep's time."""
    _warm_kernels()
    values = "[" + ",".join(f"0.{k}" for k in range(11, 51)) + "]"
    grid = "experiment=grid", "problem=watson", "problem.watson.index=3", f"grid.gamma0={values}"

    def seconds(workers: int, budget: int) -> float:
        with TemporaryDirectory() as folder:
            limits = f"max_prox_calls={budget}", "report=false", f"cluster.workers={workers}"
            return _sweep(folder, *grid, *limits, watch_memory=False).seconds

    one, two = (seconds(workers, 250_000) - seconds(workers, 5) for workers in (1, 2))
    show("speed-up", f"{one / two:.2f}×: {one:.1f} s and {two:.1f} s", "1.8×", one >= 1.8 * two)
