"""`auto` against that of earlier releases, on the problems that they already solved fast."""

import io
import os
import re
import subprocess
import sys
import tarfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from statistics import geometric_mean, median
from tempfile import TemporaryDirectory

from benchmarks.measuring import show

COMMIT, SECOND_RELEASE = "03b3afb", "eda0352"
ROOT = Path(__file__).parents[2]
SEEDS, ROUNDS = range(3), 7
#: A solve of a millisecond is repeated for about this many seconds, as its single times scatter.
LEAST_TIME = 0.3

#: Run by each release. For each line that names a case, it answers with the time of one solve.
TIMER = """
import os, sys, time
if hasattr(os, "sched_setaffinity"):  # both on one core, as virtual cores differ in speed
    os.sched_setaffinity(0, [min(os.sched_getaffinity(0))])
import numpy as np
from pipeline import problems, solve

built = {}
for line in sys.stdin:
    if line not in built:
        built = {line: eval(line, vars(problems) | {"np": np})}
    problem, tol, setup = built[line]
    began = time.perf_counter()
    assert solve(problem, "auto", setup, tol=tol).converged
    print(time.perf_counter() - began, flush=True)
"""

_TIES = "matrix_game(np.random.default_rng({seed}).integers(-1, 2, (1000, 1000)))"
CASES = {
    "HP hard": [
        (f"hp_hard({n}, {{seed}})", 1e-3, setup)
        for n in (200, 1000, 4000)
        for setup in ("euclidean", "pnorm", "entropy")
    ],
    **{
        family: [(f"{family}({n}, {{seed}})", tol, "euclidean") for n in sizes for tol in tols]
        for family, sizes, tols in (
            ("sparse_lcp", (1000, 5000, 100_000), (1e-3, 1e-8)),
            ("cournot", (5, 20, 100, 1000), (1e-3, 1e-8)),
            ("portfolio", (20, 200, 1000), (1e-8, 1e-11)),
            ("random_game", (20, 60, 200, 600, 2000), (1e-3, 1e-6)),
        )
    },
    "degenerate games": [
        (game, 1e-6, "euclidean") for game in ("random_game(2000, {seed}, 100)", _TIES)
    ],
}


def checkout(commit: str = COMMIT) -> Path:
    """A release's files, kept in the environment so that its kernels stay compiled."""
    folder = Path(sys.prefix) / f"release-{commit}"
    if not folder.exists():
        archive = subprocess.check_output(["git", "archive", commit], cwd=ROOT)
        with tarfile.open(fileobj=io.BytesIO(archive)) as files:
            files.extractall(folder, filter="data")
    return folder


@contextmanager
def _timer(release: Path) -> Iterator[subprocess.Popen[str]]:
    environment = os.environ | {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"}
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen(
        [sys.executable, "-c", TIMER], cwd=release, env=environment, **pipes
    ) as p:
        yield p


def _seconds(timer: subprocess.Popen[str], case: str) -> float:
    print(case, file=timer.stdin, flush=True)
    return float(timer.stdout.readline())


def _time_ratios(commit: str) -> Iterator[tuple[str, dict[str, float]]]:
    """For each family, each case's time over that of a release: the median of paired solves."""
    with _timer(checkout(commit)) as old, _timer(ROOT) as new:
        for family, cases in CASES.items():
            ratios = {}
            for maker, tol, setup in cases:
                then = now = 0.0
                for seed in SEEDS:
                    case = f"{maker.format(seed=seed)}, {tol}, {setup!r}"
                    times: list[tuple[float, float]] = []
                    while len(times) < ROUNDS or sum(map(sum, times[1:])) < LEAST_TIME:
                        times.append((_seconds(old, case), _seconds(new, case)))
                    usual = median(before for before, _ in times)
                    then += usual
                    now += usual * median(after / before for before, after in times)
                ratios[f"{maker.format(seed='seed')}, tol {tol:g}, {setup}"] = now / then
            yield family, ratios


def first_release() -> None:
    """Time against commit 03b3afb at its tolerances, with three seeds."""
    for family, ratios in _time_ratios(COMMIT):
        worst = max(ratios, key=ratios.get)
        measured = f"{min(ratios.values()):.2f}× to {ratios[worst]:.2f}× the time, at {worst}"
        show(family, measured, "1.2×", ratios[worst] <= 1.2)


def second_release() -> None:
    """The same cases against commit eda0352, in the geometric mean."""
    everything: list[float] = []
    for family, ratios in _time_ratios(SECOND_RELEASE):
        show(family, f"{geometric_mean(ratios.values()):.2f}× the time")
        everything += ratios.values()
    mean = geometric_mean(everything)
    show("all", f"{mean:.2f}× the time", "1×", round(mean, 2) <= 1)


_TIMED = """import time
from pipeline import *
p = {}; {}; began = time.perf_counter(); solve(p, {}); print(time.perf_counter() - began)"""
_SUN = "'neg_ls_published', 'pnorm', gamma0=0.2, lam=0.4"
#: The arguments of Python, and the rounds. A program prints its own time; a command is timed whole.
WORK = {
    "the default sweep": (["-m", "pipeline.sweep"], 1),
    "the same again": (["-m", "pipeline.sweep"], 1),
    "4000×4000 game": (
        ["-c", _TIMED.format("problems.random_game(8000)", "solve(p, tol=1)", "tol=3e-4")],
        1,
    ),
    "Sun, p-norm": (["-c", _TIMED.format("problems.sun(30000)", f"solve(p, {_SUN})", _SUN)], 3),
    "the first solve": (["-m", "pipeline.single", "problem=hp_hard"], 1),
    "experiment=paper": (["-m", "pipeline.sweep", "experiment=paper"], 1),
}


def _whole_seconds(release: Path, arguments: list[str], folder: Path, is_first: bool) -> float:
    environment = os.environ | {"PYTHONPATH": str(release)}
    environment.pop("PYTHONDONTWRITEBYTECODE", None)  # an installed package has its bytecode
    if is_first:
        environment["NUMBA_CACHE_DIR"] = str(folder / "empty")
    folder.mkdir(exist_ok=True)
    began = time.perf_counter()
    printed = subprocess.check_output([sys.executable, *arguments], cwd=folder, env=environment)
    return float(printed) if arguments[0] == "-c" else time.perf_counter() - began


def whole_work() -> None:
    """Whole commands and large solves against commit 03b3afb, on all cores. $ONLY picks by name."""
    with TemporaryDirectory() as scratch:
        places = {
            release: Path(scratch, name)
            for name, release in {"old": checkout(), "new": ROOT}.items()
        }
        for release, folder in places.items():  # compiles the kernels
            warm = "-m pipeline.sweep cluster=serial report=false store=warm.zarr"
            _whole_seconds(release, warm.split(), folder, False)
        for name, (arguments, rounds) in WORK.items():
            if re.search(os.environ.get("ONLY", ""), name):
                then, now = (
                    min(
                        _whole_seconds(release, arguments, folder, "first" in name)
                        for _ in range(rounds)
                    )
                    for release, folder in places.items()
                )
                show(name, f"{now / then:.2f}× the time: {now:.3g} s, against {then:.3g} s")


def rerun() -> None:
    """The default sweep with every run stored, against eda0352: the median of seven pairs."""
    sweep = ["-m", "pipeline.sweep"]
    with TemporaryDirectory() as scratch:
        places = {checkout(SECOND_RELEASE): Path(scratch, "old"), ROOT: Path(scratch, "new")}
        _, *pairs = (
            [_whole_seconds(release, sweep, folder, False) for release, folder in places.items()]
            for _ in range(1 + ROUNDS)
        )
    ratio, seconds = median(now / then for then, now in pairs), median(now for _, now in pairs)
    show("the same again", f"{ratio:.2f}× the time: {seconds:.2g} s", "1.1×", ratio <= 1.1)
