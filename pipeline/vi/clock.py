"""A clock that stands still while Numba compiles a kernel or loads one from its cache."""

from time import perf_counter

from numba.core import event


class _CompileTime(event.Listener):
    """Adds up the time for which Numba's re-entrant compiler lock is held."""

    total = 0.0
    _depth = 0
    _since = 0.0

    def on_start(self, event: event.Event) -> None:
        if self._depth == 0:
            self._since = perf_counter()
        self._depth += 1

    def on_end(self, event: event.Event) -> None:
        self._depth -= 1
        if self._depth == 0:
            self.total += perf_counter() - self._since


_compiling = _CompileTime()
event.register("numba:compiler_lock", _compiling)


def now() -> float:
    """Seconds from an arbitrary origin, compile time left out."""
    return perf_counter() - _compiling.total
