"""The one loop that runs every method: stopping, budgets, the deadline, history and the result."""

import math
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pipeline.vi import checks, clock
from pipeline.vi.checks import Vector
from pipeline.vi.kernels.reductions import extremes
from pipeline.vi.methods import find_method
from pipeline.vi.oracle import GuardedOracle, NotFiniteError, Oracle, Stop
from pipeline.vi.problem import Problem
from pipeline.vi.result import HISTORY, Result, Status
from pipeline.vi.setups import Setup, SetupName
from pipeline.vi.stopping import stopping_rule

FEASIBLE = 1e-12  #: the relative distance from the domain that counts as rounding
HUGE = 1e100  #: iterates beyond this have diverged
PATIENCE = 100  #: this many equal iterates in a row have stalled

_REMEDIES = {
    Status.BUDGET: "raise max_prox_calls or tol, or try another method, setup or x0. If the error "
    "isn't falling, F may violate Assumption A1, or there may be no solution",
    Status.TIMEOUT: "raise time_limit or tol",
    Status.STALLED: "tol may be below the rounding error of F, or F may be discontinuous; "
    "raise tol or rescale F",
    Status.DIVERGED: "check that F is defined on the whole domain, or give an x0 at which it is, "
    "and that the problem has a solution",
}


def solve(
    problem: Problem,
    method: str | Callable[..., Iterator[Any]] = "auto",
    setup: SetupName = "euclidean",
    *,
    tol: float = 1e-3,
    max_prox_calls: int = 100_000,
    x0: ArrayLike | None = None,
    stop: str = "auto",
    time_limit: float | None = None,
    **parameters: Any,
) -> Result:
    """Solve a variational inequality. Not converging is a status, not an exception.

    Args:
        problem: The operator and its domain.
        method: A built-in method's name, or a generator `method(F, setup, x, **parameters)`.
        setup: "euclidean", "pnorm" or "entropy"; on a `Product`, also one name for each block.
        tol: The solve converges at the first feasible iterate whose error is below this.
        max_prox_calls: The budget.
        x0: A feasible start; by default the problem's own, or the centre of the domain.
        stop: What the error is: "gap", "natural" (the natural residual), "residual" (‖R_γ‖ at
            the latest step, and the natural residual too), or "auto": the gap if there is one.
        time_limit: Seconds, checked between operator calls.
        parameters: The method's own, such as `gamma0` and `lam`.
    """
    if not isinstance(problem, Problem):
        raise TypeError(f"problem must be a Problem, not {type(problem).__name__}")
    algorithm = find_method(method)
    parameters = algorithm.checked(parameters)
    geometry = Setup(problem.domain, setup)
    algorithm.check_setup(geometry.parts)
    algorithm.check_problem(problem)
    tol = checks.number("tol", tol)
    budget = checks.whole("max_prox_calls", max_prox_calls, least=0)
    unlimited = time_limit is None or time_limit == math.inf
    limit = math.inf if unlimited else checks.number("time_limit", time_limit)
    start = problem.start(x0)

    kind = Oracle if algorithm.built_in else GuardedOracle
    oracle = kind(problem, geometry, budget, clock.now() + limit)
    run = _Run(oracle, start, stop, tol, algorithm.returns_best)
    with np.errstate(all="ignore"):
        iterates = algorithm.function(
            oracle.F, oracle, start if algorithm.built_in else start.copy(), **parameters
        )
        if isinstance(oracle, GuardedOracle):
            iterates = map(oracle.own, iterates)
        try:
            run.follow(iterates, budget)
        except Stop as end:
            return run.result(end.status, end.reason)
        except NotFiniteError:
            return run.result(Status.DIVERGED, "the operator returned NaN or infinity")
        return run.result(Status.CONVERGED, "")


class _Run:
    """Scores the iterates of one solve, and keeps the one to return."""

    def __init__(self, oracle: Oracle, start: Vector, stop: str, tol: float, best: bool) -> None:
        self.oracle = oracle
        self.error_name, self.rule = stopping_rule(stop, oracle)
        self.tol = tol
        self.returns_best = best
        self.x, self.value, self.error = start, np.empty(0), math.inf
        self.iterations = 0
        self.history: list[tuple[int, int, int, float, float]] = []
        self.began = clock.now()  # moves forward by the time spent on scoring

    def follow(self, iterates: Iterator[Vector], budget: int) -> None:
        """Return when an iterate converges; raise `Stop` if none does."""
        previous, previous_error = self.x, self.score(self.x)
        self.record(previous_error)
        next_record, repeats = 1, 0
        while not self.error < self.tol:
            x = next(iterates, None)
            if x is None:
                raise Stop(Status.BUDGET, "the method took all its iterations")
            self.iterations += 1
            error = self.score(x)
            if self.iterations >= next_record:
                next_record = self.iterations + max(1, self.iterations // 20)
                self.record(error)
            if error < self.tol:
                return
            repeats = repeats + 1 if error == previous_error and (x == previous).all() else 0
            if repeats >= PATIENCE:
                raise Stop(Status.STALLED, "the iterates stopped moving")
            if self.iterations > budget:
                raise Stop(Status.BUDGET, "took more iterations than prox calls are allowed")
            previous, previous_error = x, error

    def score(self, x: Vector) -> float:
        """The error of x, from F(x) alone. A point outside the domain is projected first."""
        domain = self.oracle.domain
        if not domain.bounded:
            low, high = extremes(x)
            if not -HUGE < low <= high < HUGE:
                raise Stop(Status.DIVERGED, "the iterates grew without bound")
        value = self.oracle.F(x)
        paused = clock.now()
        error = self.rule(x, value)
        if error < self.tol and not domain.holds(x, FEASIBLE):
            x = domain.step(x, x, 0.0)
            value = self.oracle.F(x)
            error = self.rule(x, value)
        if error < self.error or not self.returns_best or not self.value.size:
            self.x, self.value, self.error = x, value, error
        self.began += clock.now() - paused
        return error

    def record(self, error: float) -> None:
        calls = self.oracle.prox_calls, self.oracle.operator_calls
        self.history.append((self.iterations, *calls, clock.now() - self.began, error))

    def result(self, status: Status, reason: str) -> Result:
        oracle, domain = self.oracle, self.oracle.domain
        if self.history and self.history[-1][:2] == (self.iterations, oracle.prox_calls):
            self.history.pop()
        scored = self.value.size > 0
        self.record(self.error if scored else math.nan)
        reached = f"{self.error_name} {self.error:.3g}"
        if status is Status.CONVERGED:
            message = f"{reached} is below tol {self.tol:g}"
        else:
            where = f"with {reached}" if scored else "at the start"
            message = f"{reason}, {where}: {_REMEDIES[status]}"
        gap = residual = math.nan
        if scored:
            gap, residual = domain.gap(self.x, self.value), domain.residual(self.x, self.value)
            if domain.bounded and not (self.error < self.tol or domain.holds(self.x, 1e-9)):
                gap = math.inf
        return Result(
            x=self.x,
            status=status,
            message=message,
            gap=gap,
            residual=residual,
            iterations=self.iterations,
            prox_calls=oracle.prox_calls,
            operator_calls=oracle.operator_calls,
            linear_solves=oracle.linear_solves,
            seconds=self.history[-1][3],
            history=np.array(self.history, HISTORY),
        )
