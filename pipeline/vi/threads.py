"""Threads for a large product. There are as many as the BLAS may use, so the usual limits hold:
OMP_NUM_THREADS and the like, and `threadpoolctl`, by which each worker of a sweep keeps to one."""

import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from itertools import pairwise
from typing import Any

from pipeline import allowance

#: The entries of a matrix for each thread. Waking one takes as long as a tenth of them.
LEAST_SHARE = 1_000_000


def bands(rows: int, entries: int) -> list[slice]:
    """The rows for each thread."""
    count = min(entries // LEAST_SHARE, rows)
    if count > 1:
        from threadpoolctl import threadpool_info

        limits = [pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"]
        count = min(count, allowance.cores(), *(limits or [1]))
    ends = [k * rows // max(count, 1) for k in range(max(count, 1) + 1)]
    return [slice(*pair) for pair in pairwise(ends)]


def run(kernel: Callable[..., None], calls: Sequence[Sequence[Any]]) -> None:
    """Call a kernel that releases the interpreter with each of these arguments, all at once."""
    others = [_pool(os.getpid()).submit(kernel, *arguments) for arguments in calls[1:]]
    kernel(*calls[0])
    for other in others:
        other.result()


@cache
def _pool(process: int) -> ThreadPoolExecutor:
    """A forked process has none of its parent's threads."""
    return ThreadPoolExecutor(allowance.cores(), "vi-product")
