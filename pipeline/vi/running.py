"""Runs a method: starts it, hands its iterates to the loop, and restarts it after a pole of F."""

import logging
import warnings
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from itertools import islice
from typing import Any

from numpy.typing import ArrayLike

from pipeline.vi.auto import poles
from pipeline.vi.checks import Vector
from pipeline.vi.compiled import compiled_iterates
from pipeline.vi.finite_start import finite_start
from pipeline.vi.layout import Layout
from pipeline.vi.limits import Limits
from pipeline.vi.loop import Loop
from pipeline.vi.methods.declaration import Method
from pipeline.vi.operators import AffineOperator
from pipeline.vi.oracle import NotFiniteError, Oracle, Stop
from pipeline.vi.result import WORK, Result, Status

log = logging.getLogger(__name__)

#: A solve that has crossed a pole is repeated with `FENCED_MULTIPLE` times its prox calls, plus
#: `FENCED_CALLS`. If that isn't enough there is probably no solution on the start's side.
FENCED_MULTIPLE, FENCED_CALLS = 10, 5000
#: After this many iterations, which few solves take, a solve checks for a pole while it still has
#: budget left.
LONG_SOLVE = 1000


def is_trusted(algorithm: Method) -> bool:
    """Whether the method gets the plain `Oracle`, and not a `GuardedOracle`.

    The plain one checks no vector, and counts an operator call for every iterate.
    """
    return algorithm.built_in and algorithm.evaluates_iterates and not algorithm.stochastic


def followed(
    oracle: Oracle,
    algorithm: Method,
    parameters: Mapping[str, Any],
    limits: Limits,
    x0: ArrayLike | None,
    accelerate: bool | None,
    path_length: int = 0,
) -> Result:
    """Run the method on the oracle's problem until the solve ends, and return the result."""
    problem = oracle.problem
    oracle.counts_probes = algorithm.explores
    may_move = algorithm.explores and x0 is None and problem.x0 is None
    loop = Loop(oracle, problem.start(x0), algorithm, limits)
    loop.path_length = path_length
    end = _run(loop, parameters, may_move, algorithm.avoids_poles, accelerate)
    if isinstance(end, _Crossed):
        return _without_crossing(loop, parameters, None)
    has_timed_out = end is not None and end.status is Status.TIMEOUT
    has_time = not has_timed_out or loop.tolerance.is_polishing
    if algorithm.avoids_poles and has_time and _has_crossed_a_pole(loop):
        return _without_crossing(loop, parameters, loop.result(end))
    return loop.result(end)


class _Crossed(Stop):
    """Ends a long solve early, as its steps have crossed a pole."""


def _run(
    loop: Loop,
    parameters: Mapping[str, Any],
    may_move_start: bool = False,
    watches_poles: bool = False,
    accelerate: bool | None = False,
) -> Stop | None:
    """Run the method once. Return the `Stop` that ended it, or None if an iterate converged."""
    oracle, algorithm, start = loop.oracle, loop.algorithm, loop.latest.x
    try:
        if may_move_start:
            start = _finite_start(oracle, start)
        iterates = None
        if accelerate is not False:
            iterates = compiled_iterates(loop, start, parameters, insists=bool(accelerate))
        if iterates is None:
            x = start if algorithm.built_in else start.copy()  # a user's method may change it
            iterates = algorithm.function(oracle.F, oracle, x, **parameters)
        if watches_poles:
            iterates = _watched(iterates, loop)
        loop.follow(start, iterates if is_trusted(algorithm) else map(oracle.own, iterates))
    except Stop as stop:
        return stop
    except NotFiniteError:
        remedy = ""
        if algorithm.leaves_domain:
            remedy = (
                f"{algorithm.name} calls F outside the domain too; if F isn't defined there, use a "
                "method that stays inside, such as auto"
            )
        return Stop(Status.DIVERGED, "the operator returned NaN or infinity", remedy)
    return None


def _watched(iterates: Iterator[Vector], loop: Loop) -> Iterator[Vector]:
    """Yield the iterates, and check once for a crossed pole after `LONG_SOLVE` of them."""
    yield from islice(iterates, LONG_SOLVE)
    if _has_crossed_a_pole(loop):
        raise _Crossed(Status.STALLED, "the steps crossed a pole")
    yield from iterates


def _finite_start(oracle: Oracle, centre: Vector) -> Vector:
    """The centre, or another point if F isn't finite there."""
    with suppress(NotFiniteError):
        oracle.F(centre)
        return centre

    def F(x: Vector) -> Vector:
        oracle.count_operator()
        return oracle.unseen(x)

    if (found := finite_start(F, Layout(oracle.domain), centre)) is None:
        raise NotFiniteError
    return found


def _has_crossed_a_pole(loop: Loop) -> bool:
    """Whether a pole of F lies between the start and the answer.

    After a failure, the segments from the start to iterates 1, 4 and 16 are checked too.
    """
    oracle = loop.oracle
    if isinstance(oracle.problem.operator, AffineOperator) or not oracle.domain.has_projection:
        return False
    if not loop.sampled:  # not even the start was scored
        return False
    start, ends = loop.sampled[0], [loop.kept]
    if not loop.is_met:
        ends += loop.sampled[1:4]
    return any(
        poles.lies_between(oracle.probe, start.x, start.value, end.x, end.value) for end in ends
    )


def _without_crossing(loop: Loop, parameters: Mapping[str, Any], beyond: Result | None) -> Result:
    """Solve again, with F taken as NaN beyond the poles as seen from the start.

    If that fails, return `beyond`, the result of the solve that crossed a pole. If that solve was
    ended early, `beyond` is None, and the solve is now run in full.
    """
    log.debug("the steps have crossed a pole of F, so the solve begins again")
    oracle, start, budget = loop.oracle, loop.sampled[0].x, loop.oracle.max_prox_calls
    oracle.max_prox_calls = min(budget, FENCED_MULTIPLE * oracle.prox_calls + FENCED_CALLS)
    with oracle.wrapped(lambda F, probe: poles.Fence(F, probe, start)):
        loop.begin(start)
        result = loop.result(_run(loop, parameters))
    if result.converged:
        return result
    if beyond is None:
        oracle.max_prox_calls = budget
        loop.begin(start)
        result = beyond = loop.result(_run(loop, parameters))
    note = (
        "The steps crossed a pole of F, and no solution was found on the start's side. If the "
        "model means nothing beyond that pole, let F return NaN there"
    )
    if beyond.converged:
        warnings.warn(note, RuntimeWarning, stacklevel=5)
    spent = {name: getattr(result, name) for name in WORK}
    return replace(beyond, message=f"{note}. {beyond.message}", **spent)
