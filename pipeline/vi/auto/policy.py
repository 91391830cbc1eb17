"""Which second-order step is tried when, and from where.

A *local* step works on the free coordinates of the iterate: face steps if F is affine, else
semismooth Newton steps. A *global* one is an interior-point run on all of them.
"""

import math
from collections.abc import Iterator
from contextlib import suppress
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pipeline.vi.acceptance.backward_error import Conditions, Point, Terms
from pipeline.vi.acceptance.diagnosis import no_solution
from pipeline.vi.acceptance.false_zeros import false_zero
from pipeline.vi.algebra.linear import CALL
from pipeline.vi.auto import starts as attempts
from pipeline.vi.auto.active_set import ROUNDS, FaceSteps
from pipeline.vi.auto.budget import Account, Ledger
from pipeline.vi.auto.interior_point import BOLD, WARY
from pipeline.vi.auto.jacobians import patterns
from pipeline.vi.auto.jacobians.kkt import jacobians_of
from pipeline.vi.auto.jacobians.sources import Jacobians
from pipeline.vi.checks import Vector
from pipeline.vi.oracle import NotFiniteError, Oracle, Stop
from pipeline.vi.result import Status

#: The iterations that face steps, semismooth steps and an interior-point run take at the least.
FACE_ITERATIONS, SEMISMOOTH_ITERATIONS, GLOBAL_ITERATIONS = 2, 3, 10
#: Face steps take this many times the systems of an interior-point run, though smaller ones.
MORE_SYSTEMS = 2
#: A pattern is sought once first-order steps have taken the first multiple of the search's calls,
#: each with a prox map that the search lacks, and would go on to take the second.
DETECTION_WAIT, DETECTION_RETURN = 0.4, 2
#: The calls from Python of one Newton iteration, beyond those of its factorisation.
NEWTON_OVERHEAD = 20 * CALL
#: Newton's method can end at a local minimum of the residual, which first-order steps would have
#: to climb out of. So they go on from its point only if that has this share of the least error.
SOUND = 1e-3
#: A point with over this multiple of the least error is not worth scoring. One with less may be
#: better in the equations whose units are small.
WORTH_SCORING = 10
#: Once an attempt has failed, the error may be misleading, so every point is scored, unless it lies
#: beyond this, where the loop would soon take it for divergence.
FARTHEST = 1e50
#: An iterate with this multiple of the least error is running away, and no start for Newton.
ASTRAY = 1e3
#: A point this many times as large as the first iterates is checked for being lost in rounding.
FAR = 1e6
#: One global attempt in this many starts from the iterate, and the others from elsewhere.
FROM_ITERATE = 4
#: The attempts after first-order steps have failed. Of the small problems that aren't monotone,
#: ten starts solve about 95 %, and a hundred over 99 %.
RESCUES = 100
#: Below this relative error only digits are missing, which no other start would supply.
FOUND = 1e-5
#: A factorisation with the work of so many operator calls is cheap, as its cost is often
#: overestimated tenfold, and first-order steps take thousands of calls on an optimality system.
CHEAP = 1000


class Proposal(NamedTuple):
    x: Vector
    error: float
    is_sound: bool  #: first-order steps may go on from it


class Proposer:
    """The second-order side of one solve. It proposes nothing unless the domain is polyhedral."""

    def __init__(self, oracle: Oracle, start: Vector, error: float) -> None:
        self.oracle, self.start, self.ledger = oracle, start, Ledger(oracle)
        self.local, self.everywhere = Account(), Account()
        self.best, self.least_error = start, error
        self._first = Point(start, oracle.F(start), error)
        self._local_start: Vector | None = None
        self._far = 0.0
        self.ledger.review(start, error)
        self._is_lifted = oracle.kkt is not None
        problem = oracle.kkt.original if oracle.kkt else oracle.problem
        if problem.given_derivatives().jacobian is not None:
            self.jacobians.verify(start)

    @cached_property
    def jacobians(self) -> Jacobians:
        return jacobians_of(self.oracle)

    @cached_property
    def _faces(self) -> FaceSteps:
        return FaceSteps(self.jacobians, self.ledger)

    def at_start(self) -> Iterator[Proposal]:
        """With constraints first-order steps are seldom enough, so a cheap run doesn't wait."""
        if not self._is_lifted or self.jacobians.layout.others or not self.jacobians.affine:
            return
        jacobians, n = self.jacobians, self.start.size
        for price in (jacobians.least_cost, jacobians.cost):
            if price(n).work > CHEAP * self.ledger.call:
                return
        self._far = FAR * (np.abs(self.start).max() or 1.0)
        yield from self._global_step(self.start)

    def after_review(self, x: Vector, error: float) -> Iterator[Proposal]:
        """The points of the steps that pay, now that first-order steps have reached x."""
        ledger, jacobians = self.ledger, self.jacobians
        if jacobians.layout.others:
            return
        ledger.review(x, error)
        if error < self.least_error:
            self.best, self.least_error = x, error
        if not self._far:
            self._far = FAR * max(np.abs(x).max(), np.abs(self.start).max())
        if not ledger.is_due():
            return
        if jacobians.needs_detection:
            work = patterns.detection_calls(x.size) * ledger.call
            if not ledger.pays(Account(), DETECTION_WAIT * work, DETECTION_RETURN * work):
                return
            self._detect(x)
        size = self._faces.face(x).size
        on_face, on_all = jacobians.least_cost(size).work, jacobians.least_cost(x.size).work
        local_first = not jacobians.affine or MORE_SYSTEMS * on_face < on_all + NEWTON_OVERHEAD
        if size and (local_first or self.everywhere.attempts):
            yield from self._local_step(x, size)
        deposit = GLOBAL_ITERATIONS if jacobians.affine and local_first else 1
        if self._pays(self.everywhere, x.size, deposit, GLOBAL_ITERATIONS):
            yield from self._global_step(self.best if error > ASTRAY * self.least_error else x)

    def rescue(self) -> Iterator[Proposal]:
        """First-order steps have failed, so whatever the limits allow is worth trying."""
        jacobians, n = self.jacobians, self.start.size
        if jacobians.layout.others:
            return
        if jacobians.needs_detection:
            self._detect(self.best)
        terms = self._terms(self.best)
        is_found = terms.error(terms.point) < FOUND and not false_zero(terms)
        for _ in range(1 if is_found else RESCUES):
            if not self.ledger.allows(jacobians.cost(n), jacobians.calls(n)):
                return
            yield from self._global_step(self.best)
            if not self.ledger.can_repeat(self.everywhere):
                return

    def _pays(self, account: Account, size: int, deposit: int, outlay: int) -> bool:
        """`deposit` and `outlay` are in iterations on so many coordinates."""
        calls = self.jacobians.calls(size)
        for price in (self.jacobians.least_cost, self.jacobians.cost):
            cost = price(size)
            work = cost.work + calls * self.ledger.call
            if not self.ledger.pays(account, deposit * work, outlay * work):
                return False
        return self.ledger.allows(cost, calls)

    def _detect(self, x: Vector) -> None:
        with self.ledger.attempt(Account()):
            self.jacobians.detect(x)

    def _local_step(self, x: Vector, size: int) -> Iterator[Proposal]:
        if not self.jacobians.affine:
            if self._pays(self.local, size, 1, SEMISMOOTH_ITERATIONS):
                self._local_start = x
                with self.ledger.attempt(self.local):
                    yield from self._scored(attempts.local(self.jacobians, self.ledger, x), SOUND)
        elif self._pays(self.local, size, ROUNDS, FACE_ITERATIONS):
            earlier = self.local.attempts
            with self.ledger.attempt(self.local):
                yield from self._scored(self._faces.points(x, self.oracle.F(x), earlier), math.inf)

    def _global_step(self, x: Vector) -> Iterator[Proposal]:
        earlier, layout = self.everywhere.attempts, self.jacobians.layout
        if earlier == 1:
            self.jacobians.verify(self.best)
            if proof := no_solution(self.oracle, layout):
                raise Stop(Status.INFEASIBLE, ": ".join(proof[:2]))
        # An attempt may have failed by its scaling or by its differences, so later ones vary both.
        self.jacobians.from_diagonal = earlier % 3 != 0 if self._is_lifted else earlier % 3 == 2
        self.jacobians.use_short_steps(earlier % 2 == 1)
        # With constraints the first attempt is bold, and then every other one from the iterate.
        is_bold = self._is_lifted and not earlier % (2 * FROM_ITERATE)
        if earlier == 1 or (is_bold and not earlier):
            x = self.start
        elif earlier % FROM_ITERATE:
            # The least error may be that of a point where F has faded, far from any solution.
            centre = self.best if earlier % 2 else self.start
            x = attempts.scattered(layout, centre, np.random.default_rng(earlier))
        with self.ledger.attempt(self.everywhere):
            if earlier == 1 and not self.jacobians.affine:
                with suppress(NotFiniteError, np.linalg.LinAlgError):
                    points = attempts.along_the_flow(self.jacobians, self.ledger, x)
                    yield from self._scored(points, SOUND)
            if x is not self._local_start and not is_bold:
                yield from self._scored(attempts.local(self.jacobians, self.ledger, x), SOUND)
            points = attempts.everywhere(self.jacobians, self.ledger, x, BOLD if is_bold else WARY)
            yield from self._scored(points, SOUND)

    def _scored(self, points: Iterator[Vector], sound_share: float) -> Iterator[Proposal]:
        sound_error = sound_share * self.least_error
        for x in points:
            error = self.oracle.error(x, self.oracle.F(x))
            if error < self.least_error and self._is_rounding_error(x):
                return
            is_sound = error < sound_error
            if is_sound and error < self.least_error:
                self.best, self.least_error = x, error
            is_retry = self.everywhere.attempts > 1 and np.abs(x).max() < FARTHEST
            if is_sound or is_retry or error <= WORTH_SCORING * self.least_error:
                yield Proposal(x, error, is_sound)

    def _is_rounding_error(self, x: Vector) -> bool:
        """Where there is no solution, Newton's steps run off until F rounds to anything, even 0."""
        return np.abs(x).max() > self._far and bool(false_zero(self._terms(x)))

    def _terms(self, x: Vector) -> Terms:
        return self._conditions.terms(Point(x, self.oracle.F(x), math.nan), FOUND)

    @cached_property
    def _conditions(self) -> Conditions:
        return Conditions(self.oracle, self._first)
