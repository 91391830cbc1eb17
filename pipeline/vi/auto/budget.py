"""The one rule for when second-order steps pay.

A step is tried once first-order steps have done as much work as its deposit, and their rate so far
predicts more work to come than the step would take. Work is counted, never timed, so that a solve
takes the same steps on any machine.
"""

import math
from bisect import bisect_right
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass

import numpy as np

from pipeline import allowance
from pipeline.vi import clock
from pipeline.vi.algebra import linear
from pipeline.vi.algebra.linear import CALL, Cost, Systems
from pipeline.vi.checks import Vector
from pipeline.vi.operators import AffineOperator
from pipeline.vi.oracle import NotFiniteError, Oracle

#: The work for each coordinate that goes with an operator call: the prox map, norms and the error.
PER_COORDINATE = 20
#: After each attempt the wait doubles, up to this multiple of that attempt's work. So attempts that
#: keep failing take a fifth of the time.
LONGEST_WAIT = 4
#: Prices are looked at when the work has grown by this factor, which delays a step by as much.
LOOK_AGAIN = 1.1
#: The work of a second on one core, roughly. It only decides what would overrun a time limit.
SPEED = 3e9
#: A factorisation may take this share of the free memory, as other workers may want theirs too.
MEMORY_SHARE = 0.5
#: Asking for the free memory takes longer than a factorisation below this size in bytes.
NEGLIGIBLE_MEMORY = 1e7


@dataclass
class Account:
    """The record of one kind of step."""

    attempts: int = 0
    since: float = 0.0  #: the first-order work at its last attempt
    spent: float = 0.0  #: the work of that attempt


class Ledger:
    """The work and the progress of one solve."""

    def __init__(self, oracle: Oracle) -> None:
        self.oracle = oracle
        self.call = 0.0  #: the work that goes with one operator call
        self._works, self._errors = [0.0], [math.inf]  # the least error after each work
        self._credited_calls = 0
        self._room = NEGLIGIBLE_MEMORY  # for a factorisation; asked anew in each attempt
        self._algebra = self._next_look = self._second_order = 0.0

    def review(self, x: Vector, error: float) -> None:
        """Credit the first-order steps since the last review, which have led to x."""
        operator, calls = self.oracle.problem.operator, self.oracle.operator_calls
        # A function's own cost is unknown. Taking it as small can only delay a factorisation.
        own = operator.work(x) if isinstance(operator, AffineOperator) else CALL / 2
        self.call = own + PER_COORDINATE * x.size + CALL
        self._works.append(self._works[-1] + (calls - self._credited_calls) * self.call)
        self._errors.append(min(error, self._errors[-1]))
        self._credited_calls = calls

    def is_due(self) -> bool:
        """Whether to look at the prices. That takes a pass over x, and they change slowly."""
        if self._works[-1] < self._next_look:
            return False
        self._next_look = LOOK_AGAIN * self._works[-1]
        return True

    def pays(self, account: Account, deposit: float, outlay: float) -> bool:
        """Whether to try a step that should take the work `outlay` in all."""
        wait = min(2**account.attempts, LONGEST_WAIT) * max(deposit, account.spent)
        return self._works[-1] - account.since >= wait and self._work_to_come() >= outlay

    def _work_to_come(self) -> float:
        """Until the goal, and at least a further digit, at the rate of the second half so far."""
        middle = max(bisect_right(self._works, self._works[-1] / 2) - 1, 1)
        before, now = self._errors[middle], self._errors[-1]
        if not 0 < now < before:
            return math.inf
        goal = self.oracle.goal if 0 < self.oracle.goal < now else now / 10
        digits = (math.log(now) - math.log(goal)) / math.log(before / now)
        return (self._works[-1] - self._works[middle]) * digits

    def allows(self, cost: Cost, calls: int = 0) -> bool:
        """Whether a factorisation and so many operator calls fit the budget, time and memory."""
        oracle = self.oracle
        if calls > oracle.calls_left or cost.work > max(oracle.prox_calls_left * self.call, SPEED):
            return False
        if cost.work / SPEED > oracle.deadline - clock.now():
            return False
        if cost.memory >= self._room:
            self._room = max(MEMORY_SHARE * allowance.free_memory(), NEGLIGIBLE_MEMORY)
        return cost.memory < self._room

    @contextmanager
    def attempt(self, account: Account) -> Iterator[None]:
        """Charge the work within to this account. A breakdown ends the attempt, not the solve."""
        oracle = self.oracle
        calls, self._algebra = oracle.operator_calls, 0.0
        account.attempts += 1
        self._room = NEGLIGIBLE_MEMORY
        with suppress(NotFiniteError, np.linalg.LinAlgError, MemoryError):
            yield
        account.since = self._works[-1]
        account.spent = self._algebra + (oracle.operator_calls - calls) * self.call
        self._second_order += account.spent
        self._credited_calls = oracle.operator_calls

    def can_repeat(self, account: Account) -> bool:
        """Whether second-order work stays within that of the first-order steps left unused."""
        return self._second_order + account.spent <= self.oracle.prox_calls_left * self.call

    def factorise(self, cost: Cost, systems: Systems, diagonal: Vector | float) -> linear.Solver:
        """`systems.factorise`, counted. Raises `LinAlgError` if it isn't allowed."""
        self.oracle.check_deadline()
        if not self.allows(cost):
            raise np.linalg.LinAlgError("the factorisation doesn't fit the limits")
        self.oracle.linear_solves += 1
        self._algebra += cost.work
        return systems.factorise(diagonal)
