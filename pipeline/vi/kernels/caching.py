"""Numba's disk cache, made safe: if the cache fails in any way, the kernel is compiled afresh.

Processes that share the cache take turns at a kernel, so that one compiles it and the others load
it. Numba has no public hook for any of this. Without the private ones, its cache is used as it is.
"""

import os
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

from numba.core import compiler_lock

#: The seconds for which a process waits for its turn. No kernel takes a fifth of that to compile,
#: so the other process has been suspended.
PATIENCE = 60.0
POLL = 0.02  #: seconds between tries for a turn


class NotCompiledError(Exception):
    """A kernel that is compiled `on_request` has no code for these types of arguments yet.

    After `request()`, the same call compiles it.
    """

    def __init__(self, signature: Any, request: Callable[[], None]) -> None:
        self.signature, self.request = signature, request


def cached(dispatcher: Any) -> Any:
    """Enable the disk cache as `cache=True` does, but don't raise if no folder is writable."""
    if hasattr(dispatcher, "py_func"):  # not so under NUMBA_DISABLE_JIT
        with suppress(RuntimeError, OSError):
            dispatcher.enable_caching()
        with suppress(AttributeError):
            _make_forgiving(dispatcher._cache)
            _take_turns(dispatcher)
    return dispatcher


def on_request(dispatcher: Any) -> Any:
    """Make a kernel raise `NotCompiledError` where it would otherwise be compiled."""
    with suppress(AttributeError):
        cache, requested = dispatcher._cache, set[Any]()
        load = cache.load_overload

        def load_or_raise(signature: Any, context: Any) -> Any:
            if (found := load(signature, context)) is None and signature not in requested:
                raise NotCompiledError(signature, lambda: requested.add(signature))
            return found

        cache.load_overload = load_or_raise
    return dispatcher


def _take_turns(dispatcher: Any) -> None:
    """Let only one process at a time load or compile this kernel.

    A kernel's turn includes those of the kernels that it calls. No kernel calls itself, even
    through others, so no two processes can wait for each other.
    """
    compile_alone, function = dispatcher.compile, dispatcher.py_func
    # Clocks and watchdogs pause while Numba's own lock is held, and so also for the wait.
    pause = compiler_lock.global_compiler_lock

    def compile_in_turn(signature: Any) -> Any:
        folder = dispatcher._cache.cache_path
        if folder is None or sys.platform == "win32":
            return compile_alone(signature)
        with pause, _turn(Path(folder, f"{function.__module__}.{function.__name__}.lock")):
            return compile_alone(signature)

    dispatcher.compile = compile_in_turn


@contextmanager
def _turn(path: Path) -> Iterator[None]:
    """Hold a lock on this file, if it can be had. The system drops it if the process dies."""
    import fcntl

    with ExitStack() as stack:
        with suppress(OSError):  # as on a file system without locks
            file = os.open(path, os.O_RDONLY | os.O_CREAT, 0o666)
            stack.callback(os.close, file)
            deadline = time.monotonic() + PATIENCE
            while time.monotonic() < deadline:
                with suppress(BlockingIOError):
                    fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
                    stack.callback(fcntl.flock, file, fcntl.LOCK_UN)  # a fork may share the file
                    break
                time.sleep(POLL)
        yield


def _make_forgiving(cache: Any) -> None:
    """Make the cache ignore errors of reading and writing.

    A full disk or a power cut leaves files that are empty or cut short.
    """
    load, save, flush = cache.load_overload, cache.save_overload, cache.flush

    def load_or_nothing(*arguments: Any) -> Any:
        try:
            return load(*arguments)
        except Exception:
            with suppress(OSError):
                flush()  # a new index, so that the next process finds the kernel again
            return None

    def save_if_possible(*arguments: Any) -> None:
        with suppress(Exception):
            save(*arguments)

    cache.load_overload, cache.save_overload = load_or_nothing, save_if_possible
