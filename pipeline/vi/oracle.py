"""A method's view of a problem: every prox and operator call is counted, and can end the solve."""

import math
from typing import Any

import numpy as np

from pipeline.vi import checks, clock
from pipeline.vi.checks import Vector
from pipeline.vi.kernels.reductions import all_finite
from pipeline.vi.operators import AffineOperator
from pipeline.vi.problem import Problem
from pipeline.vi.result import Status
from pipeline.vi.setups import Setup

SMALLEST_STEP = 1e-150


class Stop(BaseException):
    """Unwinds a method from within. No `except Exception` in a method swallows it."""

    def __init__(self, status: Status, reason: str) -> None:
        self.status = status
        self.reason = reason


class NotFiniteError(ArithmeticError):
    """F returned NaN or infinity. A method may catch this, and try a shorter step."""


class Oracle:
    """The `setup` argument of a method; its `F` is the method's `F`.

    It trusts the method not to change a vector in place, as the built-in methods never do.
    """

    def __init__(
        self,
        problem: Problem,
        setup: Setup,
        max_prox_calls: float = math.inf,
        deadline: float = math.inf,
    ) -> None:
        self.problem = problem
        self.domain = problem.domain
        self.geometry = setup
        self.alpha = setup.alpha
        self.nu = problem.nu
        self.distance = setup.distance
        self.norm = setup.norm
        self.dual_norm = setup.dual_norm
        self.gradient = setup.gradient
        self.prox_calls = self.operator_calls = self.linear_solves = self.jacobian_calls = 0
        self.last_step = 1.0
        self._max_prox_calls = max_prox_calls
        self._max_operator_calls = 10 * max_prox_calls
        self.deadline = deadline
        self.goal = 0.0  #: about the error at which the solve will end; 0 if that is unknown
        self.uncharged_seconds = 0.0  #: spent by the loop, and no part of the method's time
        self.notes: list[str] = []  #: what the result's message should also say
        self.counts_probes = False  #: as for a method that acts on what they show
        self._evaluate = problem.evaluator()
        self._point = self._value = np.empty(0)

    def F(self, x: Vector) -> Vector:
        """F(x). Asking again at the latest point is free, so scoring an iterate costs no call."""
        if x is not self._point:
            self._count_operator()
            self._point, self._value = x, self._finite_value(x)
        return self._value

    def scored(self, x: Vector) -> Vector:
        """F at an iterate, for the loop. A built-in method needs it next, so it is charged."""
        return self.F(x)

    def _count_operator(self) -> None:
        if self.deadline < math.inf:
            self.check_deadline()
        if self.operator_calls > self._max_operator_calls:
            raise Stop(Status.BUDGET, "used ten operator calls for each prox call allowed")
        self.operator_calls += 1

    def _finite_value(self, x: Vector) -> Vector:
        value = self._evaluate(x)
        if not all_finite(value):
            raise NotFiniteError
        return value

    def trial(self, x: Vector) -> Vector:
        """F at a point that is only being tried, where raising counts as not being finite."""
        try:
            return self.F(x)
        except (ArithmeticError, ValueError) as error:
            raise NotFiniteError from error

    def probe(self, x: Vector) -> Vector:
        """F at a point that the loop examines, or NaN. It never ends the solve.

        It may count as a call of a function. Of an affine operator it only reads the matrix.
        """
        is_affine = isinstance(self.problem.operator, AffineOperator)
        self.operator_calls += self.counts_probes and not is_affine
        try:
            return self._evaluate(x)
        except (ArithmeticError, ValueError):
            return np.full(x.size, np.nan)

    @property
    def prox_calls_left(self) -> float:
        return self._max_prox_calls - self.prox_calls

    @property
    def calls_left(self) -> float:
        """Of the operator, which may have ten for each prox call allowed."""
        return self._max_operator_calls - self.operator_calls

    def prox(self, x: Vector, g: Vector, step: float = 1.0) -> Vector:
        """P_x(step·g)."""
        self.count_prox()
        if not step > SMALLEST_STEP:
            raise Stop(Status.STALLED, "the step shrank to nothing")
        self.last_step = step
        return self.geometry.prox(x, g, step)

    def project(self, x: Vector, g: Vector | None = None, step: float = 1.0) -> Vector:
        """The Euclidean projection of x, or of x − step·g, in any setup. It is a prox call."""
        self.count_prox()
        return self.domain.step(x, x, 0.0) if g is None else self.domain.step(x, g, step)

    def error(self, x: Vector, g: Vector) -> float:
        """The gap, or on an unbounded domain the natural residual, which is a prox call."""
        if self.domain.bounded:
            return self.domain.gap(x, g)
        self.count_prox()
        return self.domain.residual(x, g)

    def lipschitz(self) -> float:
        """L in this setup's norms."""
        return self.problem.lipschitz_in(self.geometry)

    def check_deadline(self) -> None:
        """End the solve if its time is up. The start is always scored."""
        if self.deadline < math.inf and self._has_begun and clock.now() > self.deadline:
            raise Stop(Status.TIMEOUT, "reached the time limit")

    @property
    def _has_begun(self) -> bool:
        return self.operator_calls > 0

    def count_prox(self) -> None:
        """Charge one prox call to the budget."""
        if self.prox_calls >= self._max_prox_calls:
            raise Stop(Status.BUDGET, f"used all {self.prox_calls:,} prox calls")
        self.prox_calls += 1


class GuardedOracle(Oracle):
    """For users' methods: checks each vector before a kernel sees it, and shares none.

    It charges only the calls that the method asks for, as it may yield an average that it never
    evaluates. One that has been evaluating its iterates pays for the latest in advance, as the
    built-in methods do, and is paid back if it doesn't ask.
    """

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        setup, own = self.geometry, self.own
        self.distance = lambda x, z: setup.distance(own(x), own(z))
        self.norm = lambda a, b=None: setup.norm(own(a) - (0 if b is None else own(b)))
        self.dual_norm = lambda a, b=None: setup.dual_norm(own(a) - (0 if b is None else own(b)))
        self.gradient = lambda x: setup.gradient(own(x))
        self._scored = np.empty(0), np.empty(0), 0.0  # the latest iterate, its F, and that time
        self._uses_iterates = True  # it asked for F at the iterate before that
        self._is_prepaid = False

    def own(self, value: Any) -> Vector:
        """A private float64 copy of a vector that came from the method."""
        array = checks.real_array("a vector from the method", value)
        if array.shape != (self.domain.n,):
            raise ValueError(
                f"a method must pass and yield vectors of shape ({self.domain.n},), "
                f"not {array.shape}"
            )
        array = np.array(array, order="C")
        if not all_finite(array):
            raise Stop(Status.DIVERGED, "the method produced NaN or infinity")
        return array

    def F(self, x: Vector) -> Vector:
        point, (iterate, value, seconds) = self.own(x), self._scored
        if np.array_equal(point, self._point):
            return self._value.copy()
        if not np.array_equal(point, iterate):
            return super().F(point).copy()
        if not self._is_prepaid:
            self._count_operator()
        self._uses_iterates, self._is_prepaid = True, False
        self.uncharged_seconds -= seconds
        self._point, self._value, self._scored = point, value, (iterate, value, 0.0)
        return value.copy()

    def scored(self, x: Vector) -> Vector:
        self.check_deadline()
        if self._is_prepaid:
            self.operator_calls, self._uses_iterates = self.operator_calls - 1, False
        began, is_known = clock.now(), np.array_equal(x, self._point)
        self._is_prepaid = self._uses_iterates and not is_known
        self.operator_calls += self._is_prepaid
        value = self._value if is_known else self._finite_value(x)
        self._scored = x, value, clock.now() - began
        self.uncharged_seconds += self._scored[2]
        return value

    @property
    def _has_begun(self) -> bool:
        return self._scored[0].size > 0

    def prox(self, x: Vector, g: Vector, step: float = 1.0) -> Vector:
        if step < 0:
            raise ValueError(f"the step of a prox call must be positive, not {step}")
        return super().prox(self.own(x), self.own(g), float(step))

    def project(self, x: Vector, g: Vector | None = None, step: float = 1.0) -> Vector:
        return super().project(self.own(x) - (0 if g is None else step * self.own(g)))

    def error(self, x: Vector, g: Vector) -> float:
        return super().error(self.own(x), self.own(g))
