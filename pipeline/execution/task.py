"""What a worker does: build an instance once, solve its runs, and hand back their outcomes."""

import math
import pickle
import sys
import threading
import time
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any

import numpy as np
from threadpoolctl import ThreadpoolController

from pipeline.execution import provenance
from pipeline.execution.watchdog import watched
from pipeline.planning.code import explain
from pipeline.planning.runs import Instance, Run
from pipeline.problems.readers import Source
from pipeline.vi.problem import Problem
from pipeline.vi.result import Result
from pipeline.vi.setups import MismatchError

#: A batch starts no further run after this many seconds.
TIME_BOX = 1.0
SAMPLES = 32

#: A run's variables by name. Its status may also be "error", or "skipped" for a mismatch.
Outcome = dict[str, Any]


@dataclass
class Batch:
    """Runs for one worker. No runs tell it to drop its instance."""

    ticket: str
    runs: list[Run]
    #: The content of the first instance's files, unless the worker holds that instance.
    sources: Mapping[str, Source] = field(default_factory=dict)
    may_exit: bool = False  #: the worker is ours, and may end itself when a run hangs
    build_only: bool = False


@dataclass
class Report:
    """The outcomes of a batch's first runs, in order."""

    outcomes: list[Outcome] = field(default_factory=list)
    #: The labels and the machine that the outcomes refer to, by (kind, id).
    records: dict[tuple[str, str], Any] = field(default_factory=dict)
    holding: str = ""  #: the identity of the instance that the worker has built
    seconds: float = 0.0  #: the time of the batch, or in a report on the way, of the current run


class Bench:
    """The one instance that a process holds, built or failed."""

    def __init__(self) -> None:
        self.identity = ""
        self.problem: Problem | None = None
        self.failure = self.labels_id = ""

    def clear(self) -> None:
        self.identity, self.problem = "", None

    def load(self, instance: Instance, sources: Mapping[str, Source]) -> None:
        self.clear()  # frees the old instance first
        try:
            with warnings.catch_warnings():
                if instance.files:  # the planner has read them, and warned, already
                    warnings.simplefilter("ignore")
                self.problem = instance.build(sources)
            self.labels_id = provenance.digest(self.problem.labels) if self.problem.labels else ""
        except (Exception, SystemExit) as error:
            self.failure = f"building the problem failed: {explain(error)}"
        self.identity = instance.identity

    def solve(self, run: Run, records: dict[tuple[str, str], Any], may_exit: bool) -> Outcome:
        problem, solver = self.problem, run.solver
        if problem is None:
            return {"status": "error", "message": self.failure}
        guard = may_exit and solver.time_limit < math.inf
        try:
            if solver.code:
                solver.code.load()  # importing the user's module is no part of the run's time
            with watched(solver.time_limit) if guard else nullcontext():
                outcome = _outcome(solver.solve(problem))
        except MismatchError as reason:
            return {"status": "skipped", "message": str(reason)}
        except (Exception, SystemExit) as error:
            outcome = {"status": "error", "message": explain(error)}
        if self.labels_id:
            records["labels", self.labels_id] = problem.labels
        records["machine", _machine_id()] = provenance.machine()
        links = {"labels_id": self.labels_id, "machine_id": _machine_id()}
        return outcome | links | {"n": problem.n, "fingerprint": problem.fingerprint}


@lru_cache(maxsize=1)
def _machine_id() -> str:
    return provenance.digest(provenance.machine())


def _outcome(result: Result) -> Outcome:
    history = result.history
    if len(history) > SAMPLES:
        # Half evenly among the samples, which are dense early; half evenly in the work done.
        work, half = history["iterations"], SAMPLES // 2
        by_work = np.searchsorted(work, np.linspace(0, work[-1], half))
        history = history[np.union1d(np.linspace(0, len(work) - 1, half).astype(int), by_work)]
    return {
        "status": result.status.value,
        "message": result.message,
        "iterations": result.iterations,
        "prox_calls": result.prox_calls,
        "operator_calls": result.operator_calls,
        "linear_solves": result.linear_solves,
        "result.jacobian_calls": result.jacobian_calls,
        "gap": result.gap,
        "residual": result.residual,
        "seconds": result.seconds,
        "history": history.tolist(),
        "solution": result.x,
    }


@lru_cache(maxsize=1)
def _thread_pools(modules: int) -> ThreadpoolController:
    """Looked up again whenever an import may have loaded another BLAS."""
    return ThreadpoolController()


@contextmanager
def one_blas_thread() -> Iterator[None]:
    with _thread_pools(len(sys.modules)).limit(limits=1):
        yield


@dataclass
class _Progress:
    report: Report = field(default_factory=Report)
    solving_since: float | None = None
    cut_short: bool = False
    lock: threading.Lock = field(default_factory=threading.Lock)


_bench = Bench()
_running: dict[str, _Progress] = {}
# A worker with several threads may be sent batches by several drivers, and has one bench.
_turn = threading.Lock()


def run_batch(batch: Batch) -> bytes:
    """Solve runs until the batch or its time is used up. Returns a pickled `Report`."""
    with _turn, one_blas_thread():
        progress = _running[batch.ticket] = _Progress()
        report, began = progress.report, time.monotonic()
        try:
            _work(batch, progress, began)
        finally:
            del _running[batch.ticket]
        report.holding, report.seconds = _bench.identity, time.monotonic() - began
    return pickle.dumps(report)


def _work(batch: Batch, progress: _Progress, began: float) -> None:
    if not batch.runs:
        _bench.clear()
    for run in batch.runs:
        # A failed build may have had a passing cause, so each batch tries it again.
        retry = _bench.problem is None and run is batch.runs[0]
        if retry or _bench.identity != run.instance.identity:
            if run.instance.files and not batch.sources:
                _bench.clear()
                return  # the driver sends the files when it hears that they aren't here
            _bench.load(run.instance, batch.sources)
        if batch.build_only:
            return
        with one_blas_thread() if run.instance.code or run.solver.code else nullcontext():
            progress.solving_since = time.monotonic()
            outcome = _bench.solve(run, progress.report.records, batch.may_exit)
        with progress.lock:
            progress.report.outcomes.append(outcome)
            progress.solving_since = None
            if progress.cut_short or time.monotonic() - began > TIME_BOX:
                return


def cut_short(ticket: str) -> bytes | None:
    """Make a batch end after its current run, and report what it has finished so far.

    This runs beside the batch, so finished runs never wait for a slow one. None if it is over.
    """
    progress = _running.get(ticket)
    if progress is None:
        return None
    with progress.lock:
        progress.cut_short = True
        since, report = progress.solving_since, progress.report
        seconds = math.nan if since is None else time.monotonic() - since
        return pickle.dumps(Report(list(report.outcomes), dict(report.records), "", seconds))


def release() -> None:
    """Drop the instance, unless another driver's batch is using it."""
    if _turn.acquire(blocking=False):
        _bench.clear()
        _turn.release()


class Deferred:
    """A batch that runs when it is unpickled.

    The scheduler unpickles every task that it is sent. With `pickle.loads` as the task and these
    bytes as its argument, the scheduler needs no copy of this package, and spends no time on runs.
    """

    def __init__(self, batch: Batch) -> None:
        self.batch = batch

    def __reduce__(self) -> tuple[Any, tuple[Batch]]:
        return run_batch, (self.batch,)
