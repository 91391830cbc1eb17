"""The one loop that runs every method: stopping, budgets, the deadline, history and the result."""

import math
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from pipeline.vi import checks, clock
from pipeline.vi.checks import Vector
from pipeline.vi.diagnosis import diagnose
from pipeline.vi.kernels.reductions import extremes
from pipeline.vi.layout import Layout
from pipeline.vi.methods import find_method
from pipeline.vi.methods.declaration import Method
from pipeline.vi.oracle import GuardedOracle, NotFiniteError, Oracle, Stop
from pipeline.vi.problem import Problem
from pipeline.vi.result import HISTORY, Result, Status
from pipeline.vi.setups import Setup, SetupName
from pipeline.vi.stopping import stopping_rule
from pipeline.vi.tolerances import Point, tolerance

FEASIBLE = 1e-12  #: the relative distance from the domain that counts as rounding
HUGE = 1e100  #: iterates beyond this have diverged
PATIENCE = 100  #: this many equal iterates in a row have stalled
#: After this many iterations with no better point, and as many as came before them, the error is
#: at the level of F's noise. Restarts on a hard game leave far shorter stretches.
PLATEAU = 500
#: How far inside the domain a start is sought, where F isn't finite at the centre.
DEPTHS = (1.0, 1e-3, 1e3, 1e-6)

_REMEDIES = {
    Status.BUDGET: "raise max_prox_calls or tol, or try another method, setup or x0",
    Status.TIMEOUT: "raise time_limit or tol",
    Status.STALLED: "tol may be below the rounding error of F, or F may be discontinuous; "
    "raise tol or give rtol",
    Status.DIVERGED: "check that F is defined on the whole domain, or give an x0 at which it is, "
    "and that the problem has a solution",
}


class Limits(NamedTuple):
    """When a solve ends, as the arguments of `solve` of these names say."""

    tol: float | None
    rtol: float | None
    max_prox_calls: int
    stop: str
    time_limit: float | None


def solve(
    problem: Problem,
    method: str | Callable[..., Iterator[Any]] = "auto",
    setup: SetupName = "euclidean",
    *,
    tol: float | None = None,
    max_prox_calls: int = 100_000,
    x0: ArrayLike | None = None,
    stop: str = "auto",
    time_limit: float | None = None,
    rtol: float | None = None,
    **parameters: Any,
) -> Result:
    """Solve a variational inequality. Not converging is a status, not an exception.

    Args:
        problem: The operator and its domain.
        method: A built-in method's name, or a generator `method(F, setup, x, **parameters)`.
        setup: "euclidean", "pnorm" or "entropy"; on a `Product`, also one name for each block.
        tol: The solve converges at the first feasible iterate whose error is below this. With
            neither this nor `rtol`, "auto" aims at a relative error of 1e-10; others take 1e-3.
        max_prox_calls: The budget.
        x0: A feasible start; by default the problem's own, or the centre of the domain.
        stop: What the error is: "gap", "natural" (the natural residual), "residual" (‖R_γ‖ at
            the latest step, and the natural residual too), or "auto": the gap if there is one.
        time_limit: Seconds, checked between operator calls.
        rtol: A bound on each equation's residual, as a share of how much that equation changes
            when the variables change by their own sizes. With `tol` too, both must hold. A method
            that has a parameter of this name gets it instead.
        parameters: The method's own, such as `gamma0` and `lam`.
    """
    algorithm = find_method(method)
    if "rtol" in algorithm.defaults:
        parameters, rtol = parameters | ({} if rtol is None else {"rtol": rtol}), None
    limits = Limits(tol, rtol, max_prox_calls, stop, time_limit)
    return run_method(problem, algorithm, setup, parameters, limits, x0)


def run_method(
    problem: Problem,
    algorithm: Method,
    setup: SetupName,
    parameters: Mapping[str, Any],
    limits: Limits,
    x0: ArrayLike | None = None,
) -> Result:
    """`solve`, with the method's parameters apart from the limits, whatever their names."""
    if not isinstance(problem, Problem):
        raise TypeError(f"problem must be a Problem, not {type(problem).__name__}")
    parameters = algorithm.checked(parameters)
    geometry = Setup(problem.domain, setup)
    algorithm.check_setup(geometry.parts)
    algorithm.check_problem(problem)
    budget = checks.whole("max_prox_calls", limits.max_prox_calls, least=0)
    unlimited = limits.time_limit is None or limits.time_limit == math.inf
    seconds = math.inf if unlimited else checks.number("time_limit", limits.time_limit)
    start = problem.start(x0)

    kind = Oracle if algorithm.built_in else GuardedOracle
    oracle = kind(problem, geometry, budget, clock.now() + seconds)
    oracle.counts_probes = algorithm.explores
    run = _Run(oracle, start, algorithm, limits)
    with np.errstate(all="ignore"):
        try:
            if algorithm.explores and x0 is None and problem.x0 is None:
                start = _finite_start(oracle, start)
            iterates = algorithm.function(
                oracle.F, oracle, start if algorithm.built_in else start.copy(), **parameters
            )
            if isinstance(oracle, GuardedOracle):
                iterates = map(oracle.own, iterates)
            run.follow(start, iterates, budget)
        except Stop as end:
            return run.result(end)
        except NotFiniteError:
            return run.result(Stop(Status.DIVERGED, "the operator returned NaN or infinity"))
        return run.result(None)


def _finite_start(oracle: Oracle, centre: Vector) -> Vector:
    """The centre, unless F isn't finite there, as a logarithm isn't at an orthant's corner."""
    with suppress(NotFiniteError):
        oracle.F(centre)
        return centre
    layout, uneven = Layout(oracle.domain), np.linspace(1, 2, centre.size)
    for depth in DEPTHS:
        point = layout.inside(centre + depth * uneven, depth)
        with suppress(NotFiniteError):
            oracle.trial(point)
            return point
    raise NotFiniteError


class _Run:
    """Scores the iterates of one solve, and keeps the one to return."""

    def __init__(self, oracle: Oracle, start: Vector, algorithm: Method, limits: Limits) -> None:
        self.oracle, self.algorithm = oracle, algorithm
        self.error_name, self.rule = stopping_rule(limits.stop, oracle)
        self.tolerance = tolerance(oracle, limits.tol, limits.rtol, algorithm.precise)
        self.kept, self.is_met = Point(start, np.empty(0), math.inf), False
        self.iterations = self.kept_at = 0
        self.history: list[tuple[int, int, int, float, float]] = []
        self.witnesses: list[Point] = []  # the start, and iterates 1, 4, 16, …, for a diagnosis
        self.began = clock.now()

    def follow(self, start: Vector, iterates: Iterator[Vector], budget: int) -> None:
        """Return when an iterate converges; raise `Stop` if none does."""
        previous = self.latest = self.score(start)
        self.record(previous.error)
        self.witnesses.append(previous)
        next_record, next_witness, repeats = 1, 1, 0
        while not self.is_met:
            x = next(iterates, None)
            if x is None:
                raise Stop(Status.BUDGET, "the method took all its iterations")
            self.iterations += 1
            point = self.latest = self.score(x)
            if self.iterations >= next_record:
                next_record = self.iterations + max(1, self.iterations // 20)
                self.record(point.error)
            if self.is_met:
                return
            if self.iterations == next_witness:
                next_witness *= 4
                self.witnesses.append(point)
            is_repeat = point.error == previous.error and (point.x == previous.x).all()
            repeats = repeats + 1 if is_repeat else 0
            if repeats >= PATIENCE:
                raise Stop(Status.STALLED, "the iterates stopped moving")
            if self.iterations > budget:
                raise Stop(Status.BUDGET, "took more iterations than prox calls are allowed")
            if self.iterations == 2 * self.kept_at + PLATEAU and self._settles():
                raise Stop(Status.STALLED, "the error stopped falling")
            previous = point

    def score(self, x: Vector) -> Point:
        """The error of x, from F(x) alone. A point outside the domain is projected first."""
        domain = self.oracle.domain
        if not domain.bounded:
            low, high = extremes(x)
            if not -HUGE < low <= high < HUGE:
                raise Stop(Status.DIVERGED, "the iterates grew without bound")
        value = self.oracle.scored(x)
        paused, uncharged = clock.now(), self.oracle.uncharged_seconds
        point, is_first = Point(x, value, self.rule(x, value)), not self.kept.value.size
        if is_first:
            self.tolerance.begin(point)
        self.is_met = self.tolerance.is_met(point)
        if self.is_met and not domain.holds(x, FEASIBLE):
            self.is_met, x = False, domain.step(x, x, 0.0)
            value = self.oracle.scored(x)
            point = Point(x, value, self.rule(x, value))
            self.is_met = self.tolerance.is_met(point)
        is_better = point.error < self.kept.error or not self.algorithm.returns_best
        if is_better or is_first or self.is_met:
            self.kept, self.kept_at = point, self.iterations
        self.oracle.uncharged_seconds = uncharged + clock.now() - paused
        return point

    def record(self, error: float) -> None:
        calls = self.oracle.prox_calls, self.oracle.operator_calls
        seconds = clock.now() - self.began - self.oracle.uncharged_seconds
        self.history.append((self.iterations, *calls, seconds, error))

    def _settles(self) -> str:
        return self.tolerance.settles_for(self.kept) if self.kept.value.size else ""

    def _verdict(self, end: Stop | None) -> tuple[Status, str]:
        """The status, and a message: what happened, and after the last colon what to do."""
        reached = f"{self.error_name} {self.kept.error:.3g}"
        if end is None:
            return Status.CONVERGED, self.tolerance.message(self.kept, reached)
        if end.status is Status.INFEASIBLE:
            return end.status, end.reason
        if not self.witnesses:
            return end.status, f"{end.reason}, at the start: {_REMEDIES[end.status]}"
        if settled := self._settles():
            return (
                Status.CONVERGED,
                f"{reached} and {settled}, as the solve ended early ({end.reason})",
            )
        findings = []
        if end.status is not Status.TIMEOUT:
            points = [*self.witnesses, self.latest]
            findings = diagnose(self.oracle, points, self.algorithm.explores)
        is_certain = any(finding.is_certain for finding in findings)
        status = Status.INFEASIBLE if is_certain and self.algorithm.explores else end.status
        seen = "; ".join([f"{end.reason}, with {reached}", *(f.seen for f in findings)])
        advice = [finding.advice for finding in findings]
        if not findings or (status is Status.BUDGET and not is_certain):
            advice.append(_REMEDIES[end.status])
        return status, f"{seen}: {'; or '.join(advice)}"

    def result(self, end: Stop | None) -> Result:
        oracle, domain, (x, value, error) = self.oracle, self.oracle.domain, self.kept
        paused = clock.now()
        status, message = self._verdict(end)
        oracle.uncharged_seconds += clock.now() - paused
        if self.history and self.history[-1][:2] == (self.iterations, oracle.prox_calls):
            self.history.pop()
        self.record(error if value.size else math.nan)
        gap = residual = math.nan
        if value.size:
            gap, residual = domain.gap(x, value), domain.residual(x, value)
            if domain.bounded and not (self.is_met or domain.holds(x, 1e-9)):
                gap = math.inf
        return Result(
            x=x,
            status=status,
            message=". ".join([*oracle.notes, message]),
            gap=gap,
            residual=residual,
            iterations=self.iterations,
            prox_calls=oracle.prox_calls,
            operator_calls=oracle.operator_calls,
            linear_solves=oracle.linear_solves,
            seconds=self.history[-1][3],
            history=np.array(self.history, HISTORY),
            jacobian_calls=oracle.jacobian_calls,
        )
