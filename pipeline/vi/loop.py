"""The one loop that runs every method: it scores each iterate, and makes the result."""

import math
from collections.abc import Iterator

import numpy as np

from pipeline.vi import clock
from pipeline.vi.acceptance.diagnosis import diagnose
from pipeline.vi.acceptance.stopping import stopping_rule
from pipeline.vi.acceptance.tolerances import Point, tolerance
from pipeline.vi.checks import Vector
from pipeline.vi.kernels.reductions import extremes
from pipeline.vi.limits import Limits
from pipeline.vi.methods.declaration import Method
from pipeline.vi.metrics import Meter
from pipeline.vi.operators import AffineOperator
from pipeline.vi.oracle import Oracle, Stop
from pipeline.vi.result import HISTORY, Result, Status
from pipeline.vi.sets.polyhedron import polyhedra_of

FEASIBLE = 1e-12  #: the relative distance from the domain that counts as rounding
HUGE = 1e100  #: iterates beyond this have diverged
PATIENCE = 100  #: this many equal iterates in a row have stalled
#: After this many iterations with no better point, and as many as came before them, the error is
#: at the level of F's noise. Restarts on a hard game leave far shorter stretches.
PLATEAU = 500
#: Further values of an F that gave two different ones at a point, which show if that matters.
NOISE_TRIALS = 8

_SAMPLE = "give the exact F as the operator, and the noisy one as sample=(x, rng) -> estimate"
_REMEDIES = {
    Status.BUDGET: "raise max_prox_calls or tol, or try another method, setup or x0",
    Status.TIMEOUT: "raise time_limit or tol",
    Status.STALLED: "tol may be below the rounding error of F, or F may be discontinuous; "
    "raise tol or give rtol",
    Status.DIVERGED: "check that F is defined on the whole domain, or give an x0 at which it is, "
    "and that the problem has a solution",
}


class Loop:
    """Scores the iterates of one solve, and keeps the one to return."""

    def __init__(self, oracle: Oracle, start: Vector, algorithm: Method, limits: Limits) -> None:
        self.oracle, self.algorithm, self.limits = oracle, algorithm, limits
        self.error_name, self.rule = stopping_rule(limits.stop, oracle)
        self.tolerance = tolerance(oracle, limits.tol, limits.rtol, algorithm.precise)
        self.kept, self.is_met = Point(start, np.empty(0), math.inf), False
        self.iterations = self.kept_at = 0
        self.history: list[tuple[int, int, int, float, float]] = []
        self.meter, self.samples = Meter(oracle.problem.given_metrics()), list[int]()
        self.witnesses: list[Point] = []  # the start, and iterates 1, 4, 16, …, for a diagnosis
        self.began = clock.now()

    def follow(self, start: Vector, iterates: Iterator[Vector]) -> None:
        """Return when an iterate converges; raise `Stop` if none does."""
        previous = self.latest = self.score(start)
        self.record(previous)
        self.witnesses.append(previous)
        next_record, next_witness, repeats = 1, 1, 0
        while not self.is_met:
            if self.iterations == self.limits.max_iterations:
                raise Stop(
                    Status.BUDGET,
                    f"took all {self.iterations:,} iterations",
                    "raise max_iterations",
                )
            x = next(iterates, None)
            if x is None:
                raise Stop(Status.BUDGET, "the method took all its iterations")
            self.iterations += 1
            point = self.latest = self.score(x)
            if self.iterations >= next_record:
                next_record = self.iterations + max(1, self.iterations // 20)
                self.record(point)
            if self.is_met:
                return
            if self.iterations == next_witness:
                next_witness *= 4
                self.witnesses.append(point)
            is_repeat = point.error == previous.error and (point.x == previous.x).all()
            repeats = repeats + 1 if is_repeat else 0
            if repeats >= PATIENCE:
                raise Stop(Status.STALLED, "the iterates stopped moving")
            if self.iterations > self.oracle.max_prox_calls:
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
        if not (domain.has_projection or domain.holds(x, FEASIBLE)):
            self.is_met, point = False, point._replace(error=math.inf)
        elif self.is_met and not domain.holds(x, FEASIBLE):
            self.is_met, x = False, domain.step(x, x, 0.0)
            value = self.oracle.scored(x)
            point = Point(x, value, self.rule(x, value))
            self.is_met = self.tolerance.is_met(point)
        is_better = point.error < self.kept.error or not self.algorithm.returns_best
        if is_better or is_first or self.is_met:
            self.kept, self.kept_at = point, self.iterations
        self.oracle.uncharged_seconds = uncharged + clock.now() - paused
        return point

    def record(self, point: Point) -> None:
        oracle, paused, place = self.oracle, clock.now(), len(self.history)
        seconds = paused - self.began - oracle.uncharged_seconds
        error = point.error if point.value.size else math.nan
        self.history.append(
            (self.iterations, oracle.prox_calls, oracle.operator_calls, seconds, error)
        )
        self.samples[place:] = [oracle.samples]
        if self.meter.metrics:
            self.meter.record(point.x, point.value, place)
            spent = clock.now() - paused
            oracle.uncharged_seconds += spent
            oracle.deadline += spent

    def _noise(self) -> str:
        """What shows that F is random, if it is so by enough to matter."""
        x, value, error = self.kept
        if isinstance(self.oracle.problem.operator, AffineOperator) or not value.size:
            return ""
        for _ in range(NOISE_TRIALS):
            again = self.oracle.unseen(x)
            if np.array_equal(again, value) or not np.isfinite(again).all():
                return ""
            other = Point(x, again, self.rule(x, again))
            if not self.tolerance.is_alike(self.kept, other):
                return (
                    f"F is random: at one point its {self.error_name} was {error:.3g}, and then "
                    f"{other.error:.3g}"
                )
        return ""

    def _settles(self) -> str:
        return self.tolerance.settles_for(self.kept) if self.kept.value.size else ""

    def _verdict(self, end: Stop | None) -> tuple[Status, str]:
        """The status, and a message: what happened, and after the last colon what to do."""
        reached = f"{self.error_name} {self.kept.error:.3g}"
        if (noise := self._noise()) and end is None:
            raise ValueError(f"{noise}, so no answer can be checked; {_SAMPLE}")
        if end is None:
            return Status.CONVERGED, self.tolerance.message(self.kept, reached)
        if end.status is Status.INFEASIBLE:
            return end.status, end.reason
        if not self.witnesses:
            return end.status, f"{end.reason}, at the start: {end.remedy or _REMEDIES[end.status]}"
        if noise:
            return end.status, f"{end.reason}, with {reached}; {noise}: {_SAMPLE}"
        if self.limits.tol == 0 and end.status in (Status.BUDGET, Status.STALLED):
            return end.status, f"{end.reason}, with {reached}"
        if settled := self._settles():
            return (
                Status.CONVERGED,
                f"{reached} and {settled}, as the solve ended early ({end.reason})",
            )
        findings = []
        if end.status is not Status.TIMEOUT and self.oracle.domain.has_projection:
            points = [*self.witnesses, self.latest]
            findings = diagnose(self.oracle, points, self.algorithm.explores)
        is_certain = any(finding.is_certain for finding in findings)
        status = Status.INFEASIBLE if is_certain and self.algorithm.explores else end.status
        seen = "; ".join([f"{end.reason}, with {reached}", *(f.seen for f in findings)])
        advice = [finding.advice for finding in findings]
        if not findings or (status is Status.BUDGET and not is_certain):
            advice.append(end.remedy or _REMEDIES[end.status])
        return status, f"{seen}: {'; or '.join(advice)}"

    def result(self, end: Stop | None) -> Result:
        oracle, domain, (x, value, _) = self.oracle, self.oracle.domain, self.kept
        paused = clock.now()
        status, message = self._verdict(end)
        oracle.uncharged_seconds += clock.now() - paused
        if self.history and self.history[-1][:2] == (self.iterations, oracle.prox_calls):
            self.history.pop()
        self.record(self.kept)
        gap = residual = math.nan
        multipliers = [
            p.multipliers(x[at], value[at]) for at, p in polyhedra_of(domain) if value.size
        ]
        if value.size:
            gap, residual = domain.gap(x, value), domain.residual(x, value)
            if domain.bounded and not (self.is_met or domain.holds(x, 1e-9)):
                gap = math.inf
        return Result(
            x=x,
            status=status,
            message=". ".join([*oracle.notes, *self.meter.faults.values(), message]),
            gap=gap,
            residual=residual,
            iterations=self.iterations,
            prox_calls=oracle.prox_calls,
            operator_calls=oracle.operator_calls,
            linear_solves=oracle.linear_solves,
            seconds=self.history[-1][3],
            history=np.array(self.history, HISTORY),
            jacobian_calls=oracle.jacobian_calls,
            multipliers=np.concatenate(multipliers) if multipliers else None,
            samples=oracle.samples,
            metrics={name: values[-1] for name, values in self.meter.histories.items()},
            histories={
                name: np.array(values)
                for name, values in (self.meter.histories | {"samples": self.samples}).items()
            },
        )
