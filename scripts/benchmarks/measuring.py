"""Timing of calls and of whole commands."""

import os
import subprocess
import sys
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import psutil

ROOT = Path(__file__).parents[2]

#: (γ0, λ) of Tables 6.6 and 6.7.
HP_HARD = {"euclidean": (0.2, 0.4), "pnorm": (0.2, 0.2), "entropy": (0.8, 0.2)}
RANDOM_AFFINE = {"euclidean": (0.8, 0.2), "pnorm": (0.2, 0.4), "entropy": (0.2, 0.2)}


def best_time(call: Callable[[], object], repeats: int = 5) -> float:
    """The least wall time of several calls, which leaves out a first call's compiling."""
    times = []
    for _ in range(repeats):
        began = time.perf_counter()
        call()
        times.append(time.perf_counter() - began)
    return min(times)


class Usage(NamedTuple):
    seconds: float
    driver_bytes: float
    all_bytes: float
    output: str


def run_python(*arguments: str, cwd: str | Path | None = None, watch_memory: bool = True) -> Usage:
    """The wall time of a Python command, and its peak resident memory, sampled at 10 Hz."""
    began, driver, total = time.perf_counter(), 0, 0
    process = psutil.Popen([sys.executable, *arguments], cwd=cwd, stdout=subprocess.PIPE, text=True)
    while True:
        with suppress(subprocess.TimeoutExpired):
            output = process.communicate(timeout=0.1 if watch_memory else None)[0]
            break
        with suppress(psutil.Error):
            sizes = [p.memory_info().rss for p in (process, *process.children(recursive=True))]
            driver, total = max(driver, sizes[0]), max(total, sum(sizes))
    if process.returncode:
        raise SystemExit(f"failed: python {' '.join(arguments)}")
    return Usage(time.perf_counter() - began, driver, total, output)


class Times(NamedTuple):
    """Seconds."""

    wall: float
    cpu: float


def command_times(
    arguments: str, folder: Path, kernels: Path | None = None, source: Path = ROOT
) -> Times:
    """The times of `python -m arguments` in a folder, with `kernels` as the cache if it is given.

    The CPU time is the whole machine's, as workers are no children of the command.
    """

    def busy() -> float:
        times = psutil.cpu_times()
        return times.user + times.system

    folder.mkdir(parents=True, exist_ok=True)
    environment = os.environ | {"PYTHONPATH": f"{source}{os.pathsep}{Path(__file__).parent}"}
    environment |= {"NUMBA_CACHE_DIR": str(kernels)} if kernels else {}
    began, was_busy = time.perf_counter(), busy()
    command = [sys.executable, "-m", *arguments.split()]
    subprocess.run(command, cwd=folder, env=environment, capture_output=True, check=True)
    return Times(time.perf_counter() - began, busy() - was_busy)


def show(what: str, measured: str, target: str = "", met: bool = True) -> None:
    verdict = f"  [{target}: {'met' if met else 'MISSED'}]" if target else ""
    print(f"  {what:<38} {measured}{verdict}", flush=True)
