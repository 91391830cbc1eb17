"""The one loop that runs every method: it scores each iterate, and makes the result."""

import math
from collections.abc import Iterator

import numpy as np

from pipeline.vi import clock
from pipeline.vi.acceptance import verdict
from pipeline.vi.acceptance.backward_error import Point
from pipeline.vi.acceptance.stopping import stopping_rule
from pipeline.vi.acceptance.tolerances import tolerance
from pipeline.vi.checks import Vector
from pipeline.vi.kernels.reductions import extremes
from pipeline.vi.limits import Limits
from pipeline.vi.methods.declaration import Method
from pipeline.vi.metrics import Meter
from pipeline.vi.oracle import Oracle, Stop
from pipeline.vi.result import HISTORY, Result, Status
from pipeline.vi.sets.polyhedron import polyhedra_of

FEASIBLE = 1e-12  #: the relative distance from the domain that counts as rounding
HUGE = 1e100  #: iterates beyond this have diverged
PATIENCE = 100  #: this many equal iterates in a row have stalled
#: After this many iterations with no better point, and as many as came before them, the error is
#: at the level of F's noise. Restarts on a hard game leave far shorter stretches.
PLATEAU = 500


class Loop:
    """Scores the iterates of one solve, and keeps the one to return."""

    def __init__(self, oracle: Oracle, start: Vector, algorithm: Method, limits: Limits) -> None:
        self.oracle, self.algorithm, self.limits = oracle, algorithm, limits
        self.iterations = 0
        self.history: list[tuple[int, int, int, float, float]] = []
        self.meter, self.samples = Meter(oracle.problem.given_metrics()), list[int]()
        self.begin(start)
        self.began = clock.now()

    def begin(self, start: Vector) -> None:
        """Forget any points so far. The counts and the history go on."""
        oracle, limits = self.oracle, self.limits
        name, self.rule = stopping_rule(limits.stop, oracle)
        self.tolerance = tolerance(
            oracle, name, self.rule, limits.tol, limits.rtol, self.algorithm.precise
        )
        self.kept = self.latest = Point(start, np.empty(0), math.inf)
        self.is_met, self.kept_at = False, self.iterations
        self.sampled: list[Point] = []  # the start, and iterates 1, 4, 16, …, for a diagnosis

    def follow(self, start: Vector, iterates: Iterator[Vector]) -> None:
        """Return when an iterate converges; raise `Stop` if none does."""
        previous = self.latest = self.score(start)
        self.record(previous)
        self.sampled.append(previous)
        next_record, next_sampled, repeats = 1, 1, 0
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
            if self.iterations == next_sampled:
                next_sampled *= 4
                self.sampled.append(point)
            is_repeat = point.error == previous.error and (point.x == previous.x).all()
            repeats = repeats + 1 if is_repeat else 0
            if repeats >= PATIENCE:
                raise Stop(Status.STALLED, "the iterates stopped moving")
            if self.iterations > self.oracle.max_prox_calls:
                raise Stop(Status.BUDGET, "took more iterations than prox calls are allowed")
            if self.iterations == 2 * self.kept_at + PLATEAU and self._can_settle():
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

    def _can_settle(self) -> bool:
        """Whether a lesser answer will do. One that passes is polished, which has its own end."""
        answer = self.tolerance.lesser_answer([self.kept, self.latest], may_settle=True)
        return bool(answer) and not self.tolerance.is_polishing

    def result(self, end: Stop | None) -> Result:
        oracle, domain, paused = self.oracle, self.oracle.domain, clock.now()
        trail = verdict.Trail(self.kept, self.latest, self.sampled)
        status, message, self.kept = (
            verdict.of_stop(self.tolerance, end, trail, self.algorithm.explores)
            if end
            else verdict.of_success(self.tolerance, self.kept)
        )
        x, value, _ = self.kept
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
            steps=oracle.steps,
            metrics={name: values[-1] for name, values in self.meter.histories.items()},
            histories={
                name: np.array(values)
                for name, values in (self.meter.histories | {"samples": self.samples}).items()
            },
        )
