"""Runs the paper's methods in compiled code, where the problem allows it.

The work is divided by one rule. Compiled code takes the ordinary iterations, many in one call.
Any other iteration, such as the one in which a limit is reached, is taken by the method's own
generator. The loop scores the iterate at which each call ends, so it alone decides the status.

Each kind of operator, domain and setup needs its own form of the compiled loop. A form that isn't
in the cache is compiled only once this process has spent enough work in Python for lack of it.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from itertools import islice
from typing import Any

import numpy as np

from pipeline.vi import clock
from pipeline.vi.acceptance.tolerances import Absolute
from pipeline.vi.checks import Vector
from pipeline.vi.kernels.caching import NotCompiledError
from pipeline.vi.kernels.extragradient import Blocks, Steps, Test, advance
from pipeline.vi.loop import HUGE, RECORDED, Loop
from pipeline.vi.methods.neg import neg, step_size
from pipeline.vi.methods.neg_ls import neg_ls, neg_ls_published
from pipeline.vi.oracle import SMALLEST_STEP, Oracle
from pipeline.vi.sets import Box, Leaves, Orthant, Product, Reals, Simplex, table_of
from pipeline.vi.sets.boxes import spread_bounds

#: A compiled call should last about this many seconds. Nothing looks at the time limit or at
#: Ctrl-C meanwhile, and coming back to Python takes a few thousandths of that.
CALL_SECONDS = 0.01
#: No speed has been measured before the first call. So it gets as many prox calls as would read
#: this many entries of a full matrix, which takes about `CALL_SECONDS`.
FIRST_CALL_ENTRIES = 2e7
#: A call may always make this many prox calls, however slow they are.
FEWEST_PROX_CALLS = 20
#: A call records at most so many iterates, with at most so many entries in all: 1 MB with their F.
MOST_RECORDS, MOST_RECORDED_ENTRIES = 64, 2**16
#: A form takes about 1.5 s to compile, and saves 3 to 4 µs a prox call. It is compiled after about
#: half the prox calls that would repay that, as later solves gain too.
WORTH_COMPILING = 250_000
#: Looking for a form in the cache takes as long as this many prox calls in Python.
LOOKING = 300


@dataclass
class _Missing:
    """A form of the compiled loop that the cache lacks."""

    calls: int = 0  #: the prox calls that this process has made in Python for lack of it


_missing = defaultdict[Any, _Missing](_Missing)  #: by Numba's signature


def _steps_of_neg(oracle: Oracle, horizon: int) -> Steps | None:
    if oracle.nu < 1 and not horizon:
        return None  # the step changes with the iteration
    return Steps(step_size(oracle.alpha, oracle.lipschitz(), oracle.nu, horizon or 1))


def _steps_of_neg_ls(oracle: Oracle, gamma0: float, lam: float) -> Steps:
    return Steps(gamma0, search=(lam, oracle.alpha))


def _steps_as_published(oracle: Oracle, gamma0: float, lam: float) -> Steps:
    return Steps(gamma0 * lam, search=(lam, oracle.geometry.published_alpha), unused=gamma0)


#: The methods with a compiled form. In each, the next iterate depends on the latest alone, so the
#: generator and the compiled code can take over from each other at any iterate.
_STEPS: dict[Callable[..., Any], Callable[..., Steps | None]] = {
    neg: _steps_of_neg,
    neg_ls: _steps_of_neg_ls,
    neg_ls_published: _steps_as_published,
}


def compiled_iterates(
    loop: Loop, start: Vector, parameters: Mapping[str, Any], insists: bool
) -> Iterator[Vector] | None:
    """Return the iterates that the loop must see, or None if this solve can't be compiled.

    With `insists`, a form that the cache lacks is compiled at once.
    """
    oracle, method = loop.oracle, loop.algorithm
    has_plain_test = type(loop.tolerance) is Absolute and loop.limits.stop != "residual"
    if not (method.built_in and method.function in _STEPS and has_plain_test):
        return None
    if oracle.compiled_operator is None or not _has_plain_blocks(oracle):
        return None
    parameters = method.defaults | dict(parameters)
    steps = _STEPS[method.function](oracle, **parameters)
    if steps is None:
        return None
    return _iterates(loop, start, parameters, _Calls(loop, steps, insists))


def _has_plain_blocks(oracle: Oracle) -> bool:
    """Whether all blocks are boxes or uncapped simplices. A subclass may project otherwise."""
    domain = oracle.domain
    leaves = [leaf for _, leaf in domain.leaves()] if type(domain) is Product else [domain]
    return all(
        type(leaf) in (Box, Orthant, Reals) or (type(leaf) is Simplex and not leaf.is_capped)
        for leaf in leaves
    )


def _iterates(
    loop: Loop, x: Vector, parameters: Mapping[str, Any], calls: "_Calls"
) -> Iterator[Vector]:
    """Yield the last iterate of each compiled call, and the iterates that Python takes.

    If compiled code takes no iteration, the method's generator takes one. While that goes on, the
    generator takes twice as many each time, so that the failed calls cost next to nothing.
    """
    oracle, in_python = loop.oracle, 1
    horizon = parameters.get("horizon") or math.inf
    while (left := horizon - loop.iterations) > 0:
        if (later := calls.advanced(x, left)) is not None:
            x, in_python = later, 1
            yield x
            continue
        if form := calls.missing:
            in_python = max(in_python, 10 * LOOKING)
        generator, counted = (
            loop.algorithm.function(oracle.F, oracle, x, **parameters),
            oracle.prox_calls,
        )
        for x in islice(generator, int(min(in_python, left))):
            if form:
                form.calls += oracle.prox_calls - counted
                counted = oracle.prox_calls
            yield x
            if form and form.calls >= WORTH_COMPILING:
                break
        in_python *= 2


class _Calls:
    """Makes the compiled calls of one solve, and counts their work in the oracle and the loop."""

    def __init__(self, loop: Loop, steps: Steps, insists: bool) -> None:
        self.loop, self.steps = loop, steps
        # How far a solve gets within a time limit shouldn't depend on the cache.
        self.insists = insists or loop.limits.time_limit is not None
        self.missing: _Missing | None = None  #: the form, if the latest call didn't find it
        oracle, n = loop.oracle, loop.oracle.domain.n
        leaves = oracle.domain.leaves()
        boxes = _of_kind(Box, leaves)
        bounded = (table_of(boxes), spread_bounds(boxes, n)) if boxes else None
        simplices = {
            name: _table(_of_kind(Simplex, part.leaves))
            for name, part in oracle.geometry.parts.items()
        }
        self.blocks = Blocks(
            simplices.get("euclidean"), bounded, simplices.get("entropy"), simplices.get("pnorm")
        )
        self.test = Test(
            loop.tolerance.tol,
            None if loop.tolerance.name == "gap" else np.empty(n),
            _table(_of_kind(Simplex, leaves)),
            bounded,
            SMALLEST_STEP,
            HUGE,
        )
        records = min(MOST_RECORDS, max(MOST_RECORDED_ENTRIES // n, 1))
        self.rows, self.points = np.empty((records, 3)), np.empty((records, 2, n))
        self.scratch = np.empty((3, n))
        #: The most prox calls that the next compiled call may make.
        self.prox_calls = max(FIRST_CALL_ENTRIES / n**2, FEWEST_PROX_CALLS)

    def advanced(self, x: Vector, iterations_left: float) -> Vector | None:
        """Make one compiled call from x, and return its last iterate, or None if it took none."""
        loop, oracle = self.loop, self.loop.oracle
        x, value = x.copy(), oracle.F(x).copy()
        oracle.check_deadline()
        due = RECORDED[loop.recorded : loop.recorded + len(self.rows)] - loop.iterations
        most_iterations = min(loop.iterations_until_needed(), iterations_left, due[-1])
        # An iteration makes no more operator calls than prox calls, so one limit serves for both.
        most_calls = min(self.prox_calls, oracle.prox_calls_left, oracle.calls_left)
        operator, began = oracle.compiled_operator, clock.now()
        assert operator is not None
        iterations, prox_calls, operator_calls, step, filled = self._advance(
            *(x, value, operator, self.blocks, self.steps, self.test),
            *(int(most_iterations), int(most_calls), due, self.rows, self.points, self.scratch),
        )
        if not iterations:
            return None
        pace = max(clock.now() - began, 1e-9) / prox_calls
        self.prox_calls = max(CALL_SECONDS / pace, FEWEST_PROX_CALLS)
        if filled and due[filled - 1] == iterations:
            filled -= 1  # the loop records the last iterate itself
        self._record(due[:filled], loop.seconds_at(began), pace)
        loop.iterations += iterations - 1  # the loop counts the last one itself
        oracle.book(prox_calls, operator_calls, step, x, value)
        return x

    def _advance(self, *arguments: Any) -> tuple[int, int, int, float, int]:
        """Call the compiled loop. It takes no iteration if its form isn't worth compiling yet."""
        self.missing = None
        try:
            return advance(*arguments)
        except NotCompiledError as error:
            form = _missing[error.signature]
            form.calls += LOOKING
            if not self.insists and form.calls < WORTH_COMPILING:
                self.missing = form
                return 0, 0, 0, 0.0, 0
            error.request()
        return advance(*arguments)

    def _record(self, due: np.ndarray, seconds: float, pace: float) -> None:
        """Add the iterates that a compiled call recorded to the history.

        Compiled code has no clock, so the call's time is spread evenly over its prox calls: it
        began at `seconds`, and each prox call took `pace`.
        """
        loop, oracle = self.loop, self.loop.oracle
        done, prox_calls, operator_calls = loop.iterations, oracle.prox_calls, oracle.operator_calls
        rows = [
            (
                done + k,
                prox_calls + int(prox),
                operator_calls + int(calls),
                seconds + pace * prox,
                error,
            )
            for k, (prox, calls, error) in zip(
                due.tolist(), self.rows[: due.size].tolist(), strict=True
            )
        ]
        loop.record_unseen(rows, self.points)


def _of_kind(kind: type, leaves: Leaves) -> Leaves:
    return [(at, leaf) for at, leaf in leaves if isinstance(leaf, kind)]


def _table(leaves: Leaves) -> Vector | None:
    return table_of(leaves) if leaves else None
