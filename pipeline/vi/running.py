"""Starts a method, and hands its iterates to the loop. After a pole of F it does so again."""

import logging
import warnings
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any

from numpy.typing import ArrayLike

from pipeline.vi.auto import poles
from pipeline.vi.checks import Vector
from pipeline.vi.finite_start import finite_start
from pipeline.vi.layout import Layout
from pipeline.vi.limits import Limits
from pipeline.vi.loop import Loop
from pipeline.vi.methods.declaration import Method
from pipeline.vi.operators import AffineOperator
from pipeline.vi.oracle import NotFiniteError, Oracle, Stop
from pipeline.vi.result import Result, Status

log = logging.getLogger(__name__)

#: A solve that has crossed a pole is repeated with this multiple of its prox calls, and so many
#: more. If that isn't enough there is probably no solution on the start's side.
FENCED_MULTIPLE, FENCED_CALLS = 10, 5000


def is_trusted(algorithm: Method) -> bool:
    """Whether the method's vectors need no checks and no copies."""
    return algorithm.built_in and not algorithm.stochastic


def followed(
    oracle: Oracle,
    algorithm: Method,
    parameters: Mapping[str, Any],
    limits: Limits,
    x0: ArrayLike | None,
) -> Result:
    """Start the method on the oracle's problem, and let the loop follow it to its end."""
    problem = oracle.problem
    oracle.counts_probes = algorithm.explores
    may_move = algorithm.explores and x0 is None and problem.x0 is None
    loop = Loop(oracle, problem.start(x0), algorithm, limits)
    end = _run(loop, parameters, may_move)
    has_time = not (end and end.status is Status.TIMEOUT) or loop.tolerance.is_polishing
    if algorithm.avoids_poles and has_time and _has_crossed_a_pole(loop):
        return _without_crossing(loop, parameters, loop.result(end))
    return loop.result(end)


def _run(loop: Loop, parameters: Mapping[str, Any], may_move_start: bool) -> Stop | None:
    """Returns what has stopped the method, unless an iterate has converged."""
    oracle, algorithm, start = loop.oracle, loop.algorithm, loop.latest.x
    try:
        if may_move_start:
            start = _finite_start(oracle, start)
        iterates = algorithm.function(
            oracle.F, oracle, start if algorithm.built_in else start.copy(), **parameters
        )
        loop.follow(start, iterates if is_trusted(algorithm) else map(oracle.own, iterates))
    except Stop as stop:
        return stop
    except NotFiniteError:
        return Stop(Status.DIVERGED, "the operator returned NaN or infinity")
    return None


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
    """Between the start and the answer; after a failure, also on the way to the early iterates."""
    oracle = loop.oracle
    if isinstance(oracle.problem.operator, AffineOperator) or not oracle.domain.has_projection:
        return False
    start, points = loop.sampled[:1], [loop.kept, *([] if loop.is_met else loop.sampled[1:4])]
    return any(
        poles.lies_between(oracle.probe, a.x, a.value, b.x, b.value) for a in start for b in points
    )


def _without_crossing(loop: Loop, parameters: Mapping[str, Any], beyond: Result) -> Result:
    """Solve again on the start's side of the poles. If that fails, the result `beyond` stands."""
    log.debug("a pole of F lies between the start and the answer, so the solve begins again")
    oracle, start = loop.oracle, loop.sampled[0].x
    oracle.max_prox_calls = min(
        oracle.max_prox_calls, FENCED_MULTIPLE * oracle.prox_calls + FENCED_CALLS
    )
    oracle.wrap_operator(lambda F, probe: poles.Fence(F, probe, start))
    loop.begin(start)
    result = loop.result(_run(loop, parameters, may_move_start=False))
    if result.converged:
        return result
    note = (
        "The steps crossed a pole of F, and no solution was found on the start's side. If the "
        "model means nothing beyond that pole, let F return NaN there"
    )
    if beyond.converged:
        warnings.warn(note, RuntimeWarning, stacklevel=5)
    costs = (
        "iterations",
        "prox_calls",
        "operator_calls",
        "linear_solves",
        "jacobian_calls",
        "seconds",
    )
    spent = {name: getattr(result, name) for name in costs}
    return replace(beyond, message=f"{note}. {beyond.message}", **spent)
