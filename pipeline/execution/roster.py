"""The workers that may be given runs: those that are present, and have this very package."""

import math
import pkgutil
import time
from collections.abc import Callable
from dataclasses import dataclass, field

from pipeline.execution import provenance
from pipeline.execution.connection import Connection, Pending


@dataclass(eq=False)
class Worker:
    address: str
    name: str = ""
    limit: float = math.inf  #: bytes
    joined: float = field(default_factory=time.monotonic)
    is_paused: bool = False  #: Dask starts no task on it, for lack of memory
    holding: str = ""  #: the identity of the instance that it has built
    batch_size: int = 1


class Roster:
    def __init__(self, connection: Connection, say: Callable[[str], None]) -> None:
        self.connection, self.say = connection, say
        self.workers: dict[str, Worker] = {}
        self.unanswered: dict[str, Pending] = {}  #: those asked for their version
        self._refused: dict[str, str] = {}

    def refresh(self) -> list[Worker]:
        """Admit new workers, and return those that have gone."""
        present = self.connection.workers()
        gone = [self.workers.pop(address) for address in self.workers.keys() - present.keys()]
        for record in (self.unanswered, self._refused):
            for address in record.keys() - present.keys():
                del record[address]
        for address, facts in present.items():
            if address not in self.workers and address not in self._refused and self._fits(address):
                limit = facts["memory_limit"] or math.inf
                self.workers[address] = Worker(address, str(facts["name"]), limit)
            if address in self.workers:
                self.workers[address].is_paused = facts.get("status") == "paused"
        if self._refused and not (self.workers or self.unanswered):
            raise ValueError(next(iter(self._refused.values())))
        return gone

    def _fits(self, address: str) -> bool:
        """False too while its answer is outstanding."""
        if self.connection.kind == "local":
            return True
        if address not in self.unanswered:
            name = f"{provenance.__name__}:SIGNATURE"
            self.unanswered[address] = self.connection.call(address, pkgutil.resolve_name, name)
        if not self.unanswered[address].done():
            return False
        question = self.unanswered.pop(address)
        answer = question.exception() or question.result()
        if answer != provenance.SIGNATURE and not isinstance(answer, OSError):
            has = f"version {answer}" if isinstance(answer, str) else f"no usable copy ({answer})"
            self._refused[address] = (
                f"worker {address} has {has} of vi-pipeline, and this is "
                f"{provenance.SIGNATURE}; install the same on every worker, and restart it"
            )
            self.say(self._refused[address])
        return bool(answer == provenance.SIGNATURE)
