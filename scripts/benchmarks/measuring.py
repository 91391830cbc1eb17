"""Timing of calls and of whole commands."""

import subprocess
import sys
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import psutil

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


def show(what: str, measured: str, target: str = "", met: bool = True) -> None:
    verdict = f"  [{target}: {'met' if met else 'MISSED'}]" if target else ""
    print(f"  {what:<38} {measured}{verdict}", flush=True)
