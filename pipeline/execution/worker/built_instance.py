"""One instance, built once, and the outcomes of its runs."""

import math
import sys
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext
from functools import lru_cache, partial
from typing import Any

import numpy as np
from threadpoolctl import ThreadpoolController

from pipeline.execution import provenance
from pipeline.execution.worker.fingerprints import Guard, fingerprint, instance_id
from pipeline.execution.worker.planes import PATH_LENGTH, Fields, has_picture, recorded_path
from pipeline.execution.worker.scenarios import ScenarioSolver, Solved, trail_after
from pipeline.execution.worker.watchdog import watched
from pipeline.planning.code import explain
from pipeline.planning.loading import USERS_MODULES
from pipeline.planning.runs import Instance, Run
from pipeline.readers import Source
from pipeline.vi import clock
from pipeline.vi.accuracy import AccuracyCheck
from pipeline.vi.parametric.continuation import Point
from pipeline.vi.problem import Problem
from pipeline.vi.result import Result
from pipeline.vi.setups import MismatchError

SAMPLES = 32  #: the most points of a run's convergence history that are stored

#: A run's variables by name. Its status may also be "error", or "skipped" for a mismatch.
Outcome = dict[str, Any]


class BuiltInstance:
    """The one instance that a process holds: its built problem, or why the build failed."""

    def __init__(self) -> None:
        self.identity = ""
        self.problem: Problem | None = None
        self.accuracy: AccuracyCheck | None = None
        self.failure = self.labels_id = ""
        #: For each method and setup that was tried: whether its runs are to share products.
        self.trials: dict[tuple[str, str], bool] = {}
        self._fields: Fields = {}
        self._build_seconds = 0.0
        self._fingerprint: tuple[str, Any] | None = None  # the id and content of the store's record
        self._sources: Mapping[str, Source] = {}
        self._trail: Sequence[Point] = ()  # the last answers of the chain being solved

    def clear(self) -> None:
        self.identity, self.problem, self.accuracy = "", None, None
        self.trials, self._sources, self._fields = {}, {}, {}

    def load(self, instance: Instance, sources: Mapping[str, Source]) -> None:
        """Build an instance in place of the one held. If that fails, keep the error's message."""
        self.clear()  # frees the old instance first
        self._fingerprint, began = None, clock.now()
        self._sources = sources
        try:
            self.problem = self._built(instance)
            self.accuracy = AccuracyCheck(self.problem)
            self.labels_id = provenance.digest(self.problem.labels) if self.problem.labels else ""
        except (Exception, SystemExit) as error:
            self.failure = f"building the problem failed: {explain(error)}"
        self.identity, self._build_seconds = instance.identity, clock.now() - began

    def _built(self, instance: Instance) -> Problem:
        with (
            warnings.catch_warnings(),
            USERS_MODULES.importing() if instance.code else nullcontext(),
        ):
            if instance.files:  # the planner has read them, and warned, already
                warnings.simplefilter("ignore")
            return instance.build(self._sources)

    def _take_fingerprint(self, problem: Problem, guard: Guard) -> tuple[str, Any]:
        """Fingerprint a user's problem, and return the id and the content of its record."""
        began = clock.now()
        content = {"instance": instance_id(self.identity), "parts": fingerprint(problem, guard)}
        seconds = self._build_seconds + clock.now() - began  # what checking it will cost
        return provenance.digest(content), content | {"seconds": seconds}

    def solve(
        self,
        run: Run,
        records: dict[tuple[str, str], Any],
        may_exit: bool,
        sharing: AbstractContextManager[None] | None = None,
    ) -> Outcome:
        """Solve a run and return its outcome. Records that the outcome refers to go to `records`.

        With `may_exit`, the process exits if the run hangs past its time limit. The method runs
        inside the context `sharing`, if one is given.
        """
        if run.scenario and run.scenario.trail is not None:
            self._trail = run.scenario.trail
        outcome = self._outcome_of(run, records, may_exit, sharing)
        self._trail = trail_after(self._trail, run, outcome)
        return outcome

    def _outcome_of(
        self,
        run: Run,
        records: dict[tuple[str, str], Any],
        may_exit: bool,
        sharing: AbstractContextManager[None] | None,
    ) -> Outcome:
        problem, solver, scenario = self.problem, run.solver, run.scenario
        if problem is None:
            return {"status": "error", "message": self.failure}
        is_watched = may_exit and solver.time_limit < math.inf
        watchdog: Any = partial(watched, solver.time_limit) if is_watched else nullcontext
        try:
            has_fingerprint = run.instance.code and (not scenario or scenario.has_fingerprint)
            if has_fingerprint and not self._fingerprint:
                self._fingerprint = self._take_fingerprint(problem, watchdog)
            if solver.code:
                solver.code.load()  # importing the user's module is no part of the run's time
            if scenario:
                build = lambda *change: self._built(run.instance.varied(*change))  # noqa: E731
                solved = ScenarioSolver(run, scenario, problem, build, watchdog).solved(self._trail)
            else:
                length = PATH_LENGTH if has_picture(problem, run) else 0
                with watchdog(), sharing or nullcontext():
                    solved = Solved(solver.solve(problem, run.instance, path_length=length))
            if self.accuracy and not solver.is_for_tuning:
                with watchdog():
                    self.accuracy.annotate(solved.result)
            outcome = _with_parts(_outcome(solved.result), solved, records)
            if solved.result.path is not None:
                with watchdog():
                    path_id = recorded_path(problem, solved.result, self._fields, records)
                outcome["result.path_id"] = path_id
        except MismatchError as reason:
            return {"status": "skipped", "message": str(reason)}
        except (Exception, SystemExit) as error:
            outcome = {"status": "error", "message": explain(error)}
        if self.labels_id:
            records["labels", self.labels_id] = problem.labels
        records["machine", _machine_id()] = provenance.machine()
        links = {"labels_id": self.labels_id, "machine_id": _machine_id()}
        if self._fingerprint:
            links["result.fingerprint_id"], content = self._fingerprint
            records["fingerprint", self._fingerprint[0]] = content
        return outcome | links | {"n": problem.n, "fingerprint": problem.fingerprint}


@lru_cache(maxsize=1)
def _machine_id() -> str:
    return provenance.digest(provenance.machine())


def _samples_to_keep(iterations: np.ndarray) -> np.ndarray:
    """Choose the indices of a history to store, to cover both a logarithmic and a linear axis.

    The first and the last sample are always kept.
    """
    if iterations.size <= SAMPLES:
        return np.arange(iterations.size)
    last, half = iterations[-1], SAMPLES // 2
    wanted = np.append(np.geomspace(1, last, half).round(), np.linspace(0, last, half))
    return np.union1d(np.searchsorted(iterations, wanted[wanted < last]), [iterations.size - 1])


def _outcome(result: Result) -> Outcome:
    history = result.history
    kept = _samples_to_keep(history["iterations"])
    y = result.multipliers
    names = list(result.metrics)
    if result.samples:
        names.append("samples")
    optional = {
        "result.metrics": result.metrics or None,
        "result.traces": {name: result.histories[name][kept].tolist() for name in names} or None,
        "result.samples": result.samples or None,
        "result.terms": result.terms or None,
        "result.multipliers_count": None if y is None else y.size,
        "grid.repeat": result.settings["repeat"],
    }
    return {name: value for name, value in optional.items() if value is not None} | {
        "status": result.status.value,
        "message": result.message,
        "iterations": result.iterations,
        "prox_calls": result.prox_calls,
        "operator_calls": result.operator_calls,
        "linear_solves": result.linear_solves,
        "result.jacobian_calls": result.jacobian_calls,
        "result.execution": result.execution,
        "gap": result.gap,
        "residual": result.residual,
        "seconds": result.seconds,
        "history": history[kept].tolist(),
        "solution": result.x if y is None else np.append(result.x, y),
    }


def _with_parts(outcome: Outcome, solved: Solved, records: dict[tuple[str, str], Any]) -> Outcome:
    """Append a scenario's named quantities and derivatives to the outcome's solution vector.

    They come after x and the multipliers. A "parts" record says which entries are which.
    """
    parts = {
        "rows": solved.result.row_names,
        "quantities": {name: dict(quantity.labels) for name, quantity in solved.quantities.items()},
        "derivatives": list(solved.derivatives),
        "names_all_of_x": solved.names_all_of_x,
        "auxiliary": solved.result.auxiliary,
    }
    if parts := {name: part for name, part in parts.items() if part}:
        outcome["result.parts_id"] = name = provenance.digest(parts)
        records["parts", name] = parts
    extras = [np.ravel(quantity.values) for quantity in solved.quantities.values()]
    extras += solved.derivatives.values()
    if extras:
        outcome["solution"] = np.concatenate([outcome["solution"], *extras])
        outcome["result.extras_count"] = sum(part.size for part in extras)
    return outcome | solved.columns


@lru_cache(maxsize=1)
def _thread_pools(modules: int) -> ThreadpoolController:
    """Find the thread pools, anew whenever the number of loaded `modules` has changed.

    An import may have loaded another BLAS.
    """
    return ThreadpoolController()


@contextmanager
def one_blas_thread() -> Iterator[None]:
    with _thread_pools(len(sys.modules)).limit(limits=1):
        yield
