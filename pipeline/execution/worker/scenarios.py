"""What a worker does for a scenario beyond a plain solve: continuation, and derivatives."""

import json
import math
import warnings
from collections.abc import Callable, Mapping, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from pipeline.planning.runs import Run, Scenario
from pipeline.vi.checks import Vector
from pipeline.vi.limits import Limits
from pipeline.vi.methods import METHODS
from pipeline.vi.methods.nearby import AUTO_FROM_NEARBY
from pipeline.vi.parametric import continuation, sensitivity, start_near, stated_size
from pipeline.vi.parametric.binding import binding
from pipeline.vi.parametric.continuation import Point
from pipeline.vi.problem import Problem, Quantity
from pipeline.vi.result import Result
from pipeline.vi.solve import run_method

#: The budget of a solve for a derivative. Such a solve starts near its answer, so it converges
#: soon or never.
NEARBY_PROX_CALLS = 2000
#: Link flows are solved to this relative gap for a derivative, as their default leaves few digits.
LINK_FLOWS_RTOL = 1e-13


def trail_after(trail: Sequence[Point], run: Run, outcome: dict[str, Any]) -> Sequence[Point]:
    """Update a chain's last two answers with a run's outcome. The next run starts from them."""
    if not (run.scenario and run.scenario.follow) or outcome["status"] != "converged":
        return trail
    return [*trail[-1:], Point(run.scenario.value, outcome["solution"][: outcome["n"]])]


@dataclass
class Solved:
    """A run's result, with what a scenario stores beside it."""

    result: Result
    columns: dict[str, Any] = field(default_factory=dict)  #: for the store
    quantities: Mapping[str, Quantity] = field(default_factory=dict)  #: the problem's own, by name
    derivatives: dict[str, Vector] = field(default_factory=dict)  #: of x, by each parameter
    names_all_of_x: bool = False  #: whether the quantities cover every entry of x


@dataclass
class ScenarioSolver:
    """The solves of one scenario: of its own problem, and of those at nearby values."""

    run: Run
    scenario: Scenario
    problem: Problem
    #: Builds the problem with one parameter at another value, and may raise.
    build: Callable[[str, Any], Problem]
    watchdog: Callable[[], AbstractContextManager[Any]]

    def solved(self, trail: Sequence[Point]) -> Solved:
        """Solve the scenario, from its chain's last answers if it follows a parameter."""
        columns: dict[str, Any] = {}
        if self.scenario.follow:
            size, stated = self.problem.n, stated_size(self.problem)
            trail = [Point(value, x[:stated] if x.size == size else x) for value, x in trail]
            result, has_jumped = continuation.follow(self._solve_at, self.scenario.value, trail)
            columns["result.jump"] = int(has_jumped)
        else:
            result = self._solve_from(self.problem, None)
        if not result.converged:
            return Solved(result, columns)
        columns["result.binding"] = binding(self.problem, result.x)
        solved = Solved(result, columns, self.problem.named_quantities(result))
        solved.names_all_of_x = self.problem.names_all_of_x
        if self.scenario.derivatives:
            solved.derivatives, reasons = self._derivatives(result.stated)
            columns["result.derivative_messages"] = json.dumps(reasons)
        return solved

    def _build_at(self, name: str, value: Any) -> Problem | None:
        """Build the problem at another value of a parameter, or return None if that fails.

        A failure is no error: a model need not hold at a value that the user didn't ask for.
        """
        try:
            with warnings.catch_warnings(action="ignore"):
                return self.build(name, value)
        except (Exception, SystemExit):
            return None

    def _solve_at(self, value: Any, near: Vector | None) -> Result | None:
        """Solve at this value of the followed parameter. None if that problem can't be built."""
        is_own = value == self.scenario.value
        problem = self.problem if is_own else self._build_at(self.scenario.follow, value)
        return None if problem is None else self._solve_from(problem, near)

    def _solve_from(self, problem: Problem, near: Vector | None) -> Result:
        """Solve with the run's solver, warm-started from `near` if that is given."""
        solver, start = self.run.solver, None if near is None else start_near(problem, near)
        is_auto = solver.method == "auto" and start is not None
        with self.watchdog():
            return solver.solve(
                problem, self.run.instance, AUTO_FROM_NEARBY if is_auto else None, start
            )

    def _solve_precisely(self, problem: Problem, start: Vector | None) -> Result:
        """Solve with `auto` at its own accuracy, whatever the scenario's method and tolerance."""
        method = METHODS["auto"] if start is None else AUTO_FROM_NEARBY
        rtol = None if problem.domain.has_projection else LINK_FLOWS_RTOL
        limits = Limits(None, rtol, NEARBY_PROX_CALLS, "auto", self.run.solver.time_limit)
        with self.watchdog():
            return run_method(problem, method, "euclidean", {}, limits, start)

    def _derivatives(self, x: Vector) -> tuple[dict[str, Vector], dict[str, str]]:
        """The derivatives by each parameter, and the reasons for those that are NaN."""
        values = self.scenario.derivatives
        slopes, reasons = {name: np.full(x.size, math.nan) for name in values}, {}
        try:
            x = sensitivity.precise_and_unique(self.problem, x, self._solve_precisely)
        except sensitivity.NoDerivativeError as error:
            return slopes, dict.fromkeys(values, str(error))
        for name, value in values.items():
            try:
                build = partial(self._build_at, name)
                slopes[name] = sensitivity.derivative(build, value, x, self._solve_precisely)
            except sensitivity.NoDerivativeError as error:
                reasons[name] = str(error)
        return slopes, reasons
