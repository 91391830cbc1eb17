"""Keeps every worker busy with one batch at a time, and deals with workers that die.

Dask can't cancel a running task, and blames every task of a worker that dies. So each batch is
pinned to its worker, and what is tried again is decided here.
"""

import math
import pickle
import pkgutil
import queue
import threading
import time
import uuid
from collections import Counter
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import Any, Protocol

from distributed import Future, KilledWorker

from pipeline.execution import provenance, task, watchdog
from pipeline.execution.backlog import Backlog
from pipeline.execution.clusters import Connection
from pipeline.execution.task import Batch, Outcome, Report
from pipeline.planning.code import explain
from pipeline.planning.runs import Instance, Run

POLL = 0.5  #: seconds between looks at the list of workers
AIM = 0.5  #: seconds that a batch should take
LARGEST_BATCH = 1000


class Sink(Protocol):
    def deliver(self, run: Run, outcome: Outcome, records: dict[tuple[str, str], Any]) -> None: ...
    def tick(self) -> None: ...
    def say(self, message: str) -> None: ...


@dataclass(eq=False)
class _Worker:
    address: str
    limit: float
    holding: str = ""
    memory: float = 0.0
    batch_size: int = 1
    flight: "_Flight | None" = None


@dataclass(eq=False)
class _Flight:
    """A batch under way."""

    worker: _Worker
    batch: Batch
    future: Future
    sent: float
    delivered: int = 0
    asked: bool = False
    solving_since: float = math.nan  #: when its one remaining run began, if that is known


class Dispatcher:
    def __init__(self, connection: Connection, runs: list[Run], sink: Sink) -> None:
        self.connection, self.client, self.sink = connection, connection.client, sink
        self.backlog = Backlog(runs)
        self.largest = max((run.instance for run in runs), key=lambda instance: instance.memory)
        self.workers: dict[str, _Worker] = {}
        self.refused: set[str] = set()
        self.idle: dict[_Worker, None] = {}
        self.deaths: Counter[str] = Counter()
        self.memory = 0.0
        self.alone_since = time.monotonic()
        #: Other threads post work for this one here.
        self.events: queue.SimpleQueue[Callable[[], None]] = queue.SimpleQueue()

    def run(self) -> None:
        """Return when every run has an outcome. If interrupted, deliver what has finished."""
        try:
            polled = -math.inf
            while self.backlog.count or len(self.idle) < len(self.workers):
                if time.monotonic() - polled > POLL:
                    self._poll()
                    polled = time.monotonic()
                for worker in list(self.idle):
                    self._assign(worker)
                with suppress(queue.Empty):
                    self.events.get(timeout=POLL / 2)()
                self.sink.tick()
        except BaseException:
            self._salvage()
            raise
        if not self.connection.ours:
            self._in_background(partial(self.client.run, task.release)).join(2)

    def _poll(self) -> None:
        try:
            present = self.client.sync(self.client.scheduler.identity, n_workers=-1)["workers"]
        except Exception:
            raise ConnectionError("the connection to the Dask scheduler was lost") from None
        for address in self.workers.keys() - present.keys():
            self._lose(self.workers[address])
        new = sorted(present.keys() - self.workers.keys() - self.refused)
        for address in self._compatible(new) if new else ():
            worker = _Worker(address, present[address]["memory_limit"] or math.inf)
            self.workers[address], self.idle[worker] = worker, None
        now = time.monotonic()
        if self.workers:
            self.alone_since = now
            limit = max(worker.limit for worker in self.workers.values())
            if new and limit < self.largest.memory:
                raise too_large(self.largest, limit, "start workers with a higher --memory-limit")
        elif now - self.alone_since > 5:
            self.alone_since = now + 55
            self.sink.say("waiting for workers")
        for worker in self.workers.values():
            flight = worker.flight
            if flight and not flight.asked and now - flight.sent > task.TIME_BOX:
                self._ask(flight)

    def _compatible(self, addresses: list[str]) -> list[str]:
        """Those with this very package. A bad one is an error, unless good ones are at work."""
        if self.connection.kind == "local":
            return addresses
        name = f"{provenance.__name__}:SIGNATURE"
        try:
            answers = self.client.run(
                pkgutil.resolve_name, name, workers=addresses, on_error="return"
            )
        except OSError:
            return []
        for address, answer in answers.items():
            if answer != provenance.SIGNATURE and not isinstance(answer, OSError):
                has = (
                    f"version {answer}" if isinstance(answer, str) else f"no usable copy ({answer})"
                )
                complaint = (
                    f"worker {address} has {has} of vi-pipeline, and this is "
                    f"{provenance.SIGNATURE}; install the same on every worker, and restart it"
                )
                if not self.workers:
                    raise ValueError(complaint)
                self.refused.add(address)
                self.sink.say(complaint)
        return [address for address, answer in answers.items() if answer == provenance.SIGNATURE]

    def _assign(self, worker: _Worker) -> None:
        room = min(worker.limit, self.connection.shared_memory - (self.memory - worker.memory))
        if self.memory - worker.memory < 1:
            room = worker.limit  # alone, it was checked against the limit before the start
        share = math.ceil(self.backlog.count / (2 * len(self.workers)))
        size = min(worker.batch_size, max(share, 1))
        runs = self.backlog.take(worker.holding, size, lambda instance: instance.memory <= room)
        if runs or (worker.memory and self.backlog.count):  # an empty batch frees its memory
            # A suspect's instance is built first, so that a second death can be timed.
            build_only = bool(runs) and runs[0].key in self.backlog.suspects
            self._send(worker, runs, build_only)

    def _send(self, worker: _Worker, runs: list[Run], build_only: bool = False) -> None:
        batch = Batch(f"solve-{uuid.uuid4().hex}", runs, {}, self.connection.ours, build_only)
        if runs:
            instance = runs[0].instance
            if instance.identity != worker.holding:
                try:
                    batch.sources = instance.read_files()
                except ValueError as error:
                    self._fail([r for r in runs if r.instance.files], "error", str(error))
                    self.backlog.give_back([r for r in runs if not r.instance.files])
                    self.idle[worker] = None
                    return
            self._account(worker, max(instance.memory, worker.memory))
        payload = pickle.dumps(task.Deferred(batch))
        future = self.client.submit(
            pickle.loads, payload, key=batch.ticket, workers=[worker.address]
        )
        batch.sources = {}
        flight = worker.flight = _Flight(worker, batch, future, time.monotonic())
        if len(runs) == 1 and runs[0].key in self.backlog.suspects and not build_only:
            flight.solving_since = flight.sent
        self.idle.pop(worker, None)
        future.add_done_callback(lambda _: self.events.put(partial(self._land, flight)))

    def _land(self, flight: _Flight) -> None:
        worker, runs = flight.worker, flight.batch.runs
        if worker.flight is not flight:
            return
        try:
            if flight.future.status not in ("finished", "error"):
                raise OSError("the task was lost")
            report: Report = pickle.loads(flight.future.result(timeout=60))
        except (KilledWorker, OSError):
            self._lose(worker)
            return
        except Exception as error:
            outcome = {"status": "error", "message": explain(error)}
            report = Report([outcome] * len(runs))
        flight.future.release()
        self._deliver(flight, report)
        worker.flight, worker.holding = None, report.holding
        held = (run.instance.memory for run in runs if run.instance.identity == report.holding)
        self._account(worker, next(held, 0.0))
        if flight.batch.build_only:
            self._send(worker, runs)
            return
        self.backlog.give_back(runs[flight.delivered :])
        self.idle[worker] = None
        pace = report.seconds / max(len(report.outcomes), 1)
        worker.batch_size = max(1, min(int(AIM / (pace + 1e-6)), 8 * len(runs), LARGEST_BATCH))

    def _ask(self, flight: _Flight) -> threading.Thread:
        """Fetch the finished part of a slow batch, without waiting for the answer."""
        flight.asked = True

        def fetch() -> None:
            address = flight.worker.address
            answer = self.client.run(task.cut_short, flight.batch.ticket, workers=[address])[
                address
            ]
            self.events.put(partial(self._shorten, flight, answer, time.monotonic()))

        return self._in_background(fetch)

    def _shorten(self, flight: _Flight, answer: bytes | None, when: float) -> None:
        if flight.worker.flight is not flight:
            return
        flight.asked = answer is not None
        if answer is not None:
            report, runs = pickle.loads(answer), flight.batch.runs
            self._deliver(flight, report)
            self.backlog.give_back(runs[flight.delivered + 1 :])
            del runs[flight.delivered + 1 :]
            flight.solving_since = when - report.seconds
            flight.asked = not math.isnan(report.seconds)  # still building: ask again

    def _deliver(self, flight: _Flight, report: Report) -> None:
        for outcome in report.outcomes[flight.delivered : len(flight.batch.runs)]:
            self.sink.deliver(flight.batch.runs[flight.delivered], outcome, report.records)
            flight.delivered += 1

    def _lose(self, worker: _Worker) -> None:
        """A worker has gone. A run is blamed when it is lost for a second time, and was alone."""
        del self.workers[worker.address]
        self.idle.pop(worker, None)
        self._account(worker, 0.0)
        flight, worker.flight = worker.flight, None
        if flight is None:
            return
        flight.future.cancel()
        runs = flight.batch.runs[flight.delivered :]
        self.deaths.update(run.key for run in runs)
        if len(runs) == 1:
            limit, again = runs[0].solver.time_limit, self.deaths[runs[0].key] > 1
            late = time.monotonic() - flight.solving_since - watchdog.patience(limit)
            if self.connection.ours and late > -0.25 and (again or late < 2):
                message = f"hung past the time limit of {limit:g} s, so its worker was restarted"
                return self._fail(runs, "timeout", message)
            if again:
                message = "killed its worker twice, by a crash or for lack of memory"
                return self._fail(runs, "error", f"{message}; try it with cluster=serial")
        self.backlog.suspects.update(run.key for run in runs)
        self.backlog.give_back(runs)

    def _fail(self, runs: list[Run], status: str, message: str) -> None:
        for run in runs:
            self.sink.deliver(run, {"status": status, "message": message}, {})

    def _account(self, worker: _Worker, memory: float) -> None:
        self.memory += memory - worker.memory
        worker.memory = memory

    def _salvage(self) -> None:
        flights = [worker.flight for worker in self.workers.values() if worker.flight]
        deadline = time.monotonic() + 2
        for thread in [self._ask(flight) for flight in flights]:
            thread.join(max(deadline - time.monotonic(), 0))
        time.sleep(0.1)  # for batches that were just ending
        for flight in flights:
            with suppress(Exception):
                if flight.future.status == "finished":
                    self._deliver(flight, pickle.loads(flight.future.result(timeout=1)))
        while not self.events.empty():
            event = self.events.get()
            if getattr(event, "func", None) == self._shorten:
                event()

    @staticmethod
    def _in_background(call: Callable[[], Any]) -> threading.Thread:
        def quietly() -> None:
            with suppress(Exception):  # a worker that has gone is noticed by `_poll`
                call()

        thread = threading.Thread(target=quietly, daemon=True)
        thread.start()
        return thread


def too_large(instance: Instance, limit: float, remedy: str) -> ValueError:
    return ValueError(
        f"{instance} needs about {instance.memory / 1e9:,.2f} GB of memory, and a worker may use "
        f"{limit / 1e9:,.2f} GB; choose a smaller n, or {remedy}"
    )
