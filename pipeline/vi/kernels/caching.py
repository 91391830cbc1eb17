"""Numba's disk cache, made harmless: whatever goes wrong with it, the kernel is compiled afresh."""

from contextlib import suppress
from typing import Any

from numba.core.caching import FunctionCache


class _ForgivingCache(FunctionCache):
    """A full disk or a power cut leaves files that are empty or cut short."""

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        try:
            return super().load_overload(sig, target_context)
        except Exception:
            with suppress(OSError):
                self.flush()  # a new index, so that the next process finds the kernel again
            return None

    def save_overload(self, sig: Any, data: Any) -> None:
        with suppress(Exception):
            super().save_overload(sig, data)


def cached(dispatcher: Any) -> Any:
    """What `cache=True` does, unless no folder can be written, on which Numba raises."""
    if hasattr(dispatcher, "py_func"):  # not so under NUMBA_DISABLE_JIT
        with suppress(RuntimeError, OSError):
            dispatcher._cache = _ForgivingCache(dispatcher.py_func)
    return dispatcher
