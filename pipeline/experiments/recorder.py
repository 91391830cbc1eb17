"""Takes the outcomes of runs, and commits them to the store every few seconds."""

import math
import re
import threading
from collections import Counter, deque
from functools import lru_cache
from typing import Any

from pipeline.execution.progress import Display
from pipeline.execution.task import Outcome
from pipeline.planning.axes import coordinate, described
from pipeline.planning.runs import Instance, Run, Solver
from pipeline.store.layout import RESERVED, TEXT_SUFFIX
from pipeline.store.writer import Record, Row, Writer

#: Seconds between commits. With a batch's time box, this bounds what a kill can cost.
INTERVAL = 3.0


class Recorder:
    """Commits on its own thread, so that workers never wait for the disk."""

    def __init__(self, writer: Writer, sweep_id: str, title: str, runs: list[Run]) -> None:
        self.writer, self.sweep_id = writer, sweep_id
        self.counts: Counter[str] = Counter()
        self.errors: Counter[str] = Counter()
        self._display = Display(title, len(runs))
        self._work_done, self._work = 0.0, sum(map(_work, runs))
        self._pending: deque[Row | Record] = deque()
        self._known: set[tuple[str, str]] = set()
        self._failure: BaseException | None = None
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._commit_by_time, daemon=True)
        self._thread.start()

    def deliver(self, run: Run, outcome: Outcome, records: dict[tuple[str, str], Any]) -> None:
        for name in records.keys() - self._known:
            self._known.add(name)
            self._pending.append(Record(*name, records[name]))
        status = outcome["status"]
        if status == "skipped":
            self._pending.append(Record("skipped", run.key, outcome["message"]))
        else:
            self._pending.append(_row(run, outcome) | {"sweep_id": self.sweep_id})
        if status == "error":
            self.errors[f"{run.instance.name}: {outcome['message']}"] += 1
        self.counts[status] += 1
        self._work_done += _work(run)

    def tick(self) -> None:
        if self._failure:
            raise self._failure
        self._display.update(
            self.counts.total(), self.counts["error"], self._work_done / self._work
        )

    def say(self, message: str) -> None:
        print(message, flush=True)

    def close(self) -> None:
        """Commit the rest. After a failed commit this is a second try."""
        self._display.close()
        self._closing.set()
        self._thread.join()
        self._commit()

    def _commit_by_time(self) -> None:
        try:
            while not self._closing.wait(INTERVAL):
                self._commit()
        except BaseException as error:
            self._failure = error

    def _commit(self) -> None:
        items = list(self._pending.copy())
        if items:
            records = [item for item in items if isinstance(item, Record)]
            self.writer.append([item for item in items if isinstance(item, dict)], records)
            for _ in items:
                self._pending.popleft()


def _work(run: Run) -> float:
    """A run's weight in the estimate of the time left: large instances go first, and longest."""
    return run.instance.memory + 5e7


def _row(run: Run, outcome: Outcome) -> dict[str, Any]:
    instance = run.instance
    problem = _instance_columns(instance, outcome.get("n", instance.n))
    method = _solver_columns(run.solver, tuple(instance.parameters))
    return {**problem, **method, **outcome, "key": run.key}


def _column_name(name: str, prefix: str, taken: tuple[str, ...] = ()) -> str:
    """A parameter's own name, with a prefix where that name is in use or unfit for an array."""
    plain = re.sub(r"\W", "_", name)
    clashes = plain in RESERVED or name in taken or plain.startswith("_")
    column = f"{prefix}_{plain}" if clashes else plain
    return f"{column}_" if column in RESERVED or column.endswith(TEXT_SUFFIX) else column


@lru_cache(maxsize=4096)
def _instance_columns(instance: Instance, n: int) -> dict[str, Any]:
    parameters = dict(instance.parameters)
    # A user's argument `n` is mostly the dimension, and a parameter of its own only if it isn't.
    if type(parameters.get("n")) is int and n in (-1, parameters["n"]):
        n = parameters.pop("n")
    return {
        **{_column_name(name, "problem"): coordinate(v) for name, v in parameters.items()},
        "family": instance.family,
        "problem": instance.name,
        "n": n,
        "seed": instance.seed,
        "problem_parameters": described(parameters),
    }


@lru_cache(maxsize=4096)
def _solver_columns(solver: Solver, taken: tuple[str, ...]) -> dict[str, Any]:
    columns: dict[str, Any] = {}
    for name, value in solver.parameters.items():
        stored = coordinate(value)
        shared = name in ("gamma0", "lam") and not isinstance(stored, str)
        columns[name if shared else _column_name(name, "method", taken)] = stored
    if solver.time_limit < math.inf:
        columns["time_limit"] = solver.time_limit
    if solver.rtol < math.inf:
        columns["grid.rtol"] = solver.rtol
    return columns | {
        "method": solver.method,
        "setup": solver.setup,
        "tol": solver.tol,
        "max_prox_calls": solver.max_prox_calls,
        "stop": solver.stop,
        "method_parameters": described(solver.parameters),
    }
