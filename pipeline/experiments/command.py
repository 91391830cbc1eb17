"""One sweep command: check all its jobs, run them on one cluster, and report once."""

import time
import uuid
from collections import Counter
from contextlib import ExitStack
from dataclasses import asdict, dataclass, field
from datetime import UTC, datetime
from pathlib import Path

import pandas as pd

from pipeline.commands.cli import Job, say, warn
from pipeline.execution import clusters, provenance
from pipeline.execution.connection import Connection
from pipeline.execution.dispatcher import Dispatcher
from pipeline.execution.serial import run_serially
from pipeline.execution.sizing import too_large
from pipeline.experiments.plans import PROCEDURES, Plan
from pipeline.experiments.recorder import Recorder
from pipeline.experiments.staleness import method_sources
from pipeline.planning.config import ClusterConfig, SweepConfig
from pipeline.planning.runs import Instance, Run
from pipeline.planning.settings import Settings
from pipeline.reporting.folder import ReportFolder, default_folder
from pipeline.store.reader import open_runs, own_frame
from pipeline.store.writer import Record, Writer
from pipeline.vi import checks

Stages = dict[str, list[Run]]


@dataclass
class Sweep:
    """One Hydra job, planned."""

    config: SweepConfig
    overrides: list[str]
    plan: Plan
    writer: Writer
    id: str = field(default_factory=lambda: uuid.uuid4().hex[:16])
    runs: dict[str, Run] = field(default_factory=dict)  #: all that it has asked for, by key

    def missing(self, stages: Stages) -> tuple[list[Run], int]:
        """The runs to solve, and the number that the store has."""
        writer = self.writer
        runs = {r.key: r for stage in stages.values() for r in stage if r.key not in writer.skipped}
        todo = [run for run in runs.values() if not writer.has(run.key, run.solver.time_limit)]
        return todo, len(runs) - len(todo)

    def later_stages(self) -> Stages:
        """What follows from the stored results of the first stages."""
        if self.plan.then is None:
            return {}
        keys = [run.key for stage in self.plan.stages.values() for run in stage]
        results: pd.DataFrame = own_frame(open_runs(self.writer.path, superseded=True))
        return self.plan.then(results[results["key"].isin(keys)])


class Command:
    """Constructing it checks every job; nothing is started or written before `run`."""

    def __init__(self, jobs: list[Job], line: str) -> None:
        self.line, self.id = line, uuid.uuid4().hex[:16]
        self.errors: Counter[str] = Counter()
        self.sweeps: list[Sweep] = []
        self._stack = ExitStack()
        self._cluster: tuple[ClusterConfig, Connection] | None = None
        writers: dict[Path, Writer] = {}
        idle: list[set[str]] = []
        for config, overrides in jobs:
            settings = Settings(config)
            clusters.check_cluster(config.cluster, settings)
            procedure = checks.choice(
                "experiment.procedure", config.experiment.procedure, PROCEDURES
            )
            plan = PROCEDURES[procedure](config, settings)
            if not config.store.strip() or "://" in config.store:
                raise ValueError(f"store must be a path on a file system, not {config.store!r}")
            path = Path(config.store).expanduser().resolve()
            writer = writers.get(path) or writers.setdefault(path, Writer(config.store, say))
            self.sweeps.append(Sweep(config, overrides, plan, writer))
            idle.append(settings.idle(overrides))
            if not config.dry_run:
                self._check_room(self.sweeps[-1])
        for name in sorted(set.intersection(*idle)):
            warn(f"{name} has no effect: nothing in this sweep reads it")

    def _check_room(self, sweep: Sweep) -> None:
        config, todo = sweep.config, sweep.missing(sweep.plan.stages)[0]
        _check_memory(
            config.cluster, [run.instance for run in todo] + (sweep.plan.later if todo else [])
        )
        if config.report:
            ReportFolder(config.out or default_folder(config.store)).check(config.store)

    def run(self) -> None:
        with self._stack:
            for number, sweep in enumerate(self.sweeps, 1):
                if len(self.sweeps) > 1:
                    print(f"Job {number} of {len(self.sweeps)}: {' '.join(sweep.overrides)}")
                for reason, families in sweep.plan.skipped.items():
                    where = f"on {', '.join(families)}" if families else "in other setups"
                    print(f"Skipped {where}: {reason}")
                if sweep.config.dry_run:
                    _describe(sweep)
                else:
                    self._run_stages(sweep, sweep.plan.stages)
                    self._run_stages(sweep, sweep.later_stages())

    def _run_stages(self, sweep: Sweep, stages: Stages) -> None:
        if not stages:
            return
        sweep.writer.refresh()
        sweep.runs |= {run.key: run for stage in stages.values() for run in stage}
        todo, reused = sweep.missing(stages)
        title = _title(sweep, stages)
        print(f"{title}: {len(todo):,} runs to solve, {reused:,} reused from the store", flush=True)
        cluster = sweep.config.cluster
        _check_memory(cluster, [run.instance for run in todo])
        connection = self._connect(cluster) if todo and cluster.kind != "serial" else None
        self._record(sweep, stages)
        if todo:
            began = time.monotonic()
            recorder = Recorder(sweep.writer, sweep.id, title, todo)
            try:
                if connection:
                    Dispatcher(connection, todo, recorder).run()
                else:
                    run_serially(todo, recorder)
            finally:
                recorder.close()
            self.errors += recorder.errors
            counts = ", ".join(f"{count:,} {name}" for name, count in recorder.counts.most_common())
            print(f"{title}: {counts}, in {time.monotonic() - began:.1f} s", flush=True)
        skipped = sweep.writer.skipped
        runs = (run for stage in stages.values() for run in stage if run.key in skipped)
        for family, reason in dict.fromkeys((r.instance.family, skipped[r.key]) for r in runs):
            print(f"Skipped on {family}: {reason}")

    def _connect(self, config: ClusterConfig) -> Connection:
        if self._cluster is None or self._cluster[0] != config:
            self._stack.close()
            self._cluster = config, self._stack.enter_context(clusters.connect(config))
            dashboard = self._cluster[1].dashboard
            attached = config.kind == "scheduler"
            started = (
                f"Attached to {config.address}" if attached else f"Started a {config.kind} cluster"
            )
            print(started + (f"; dashboard at {dashboard}" if dashboard else ""), flush=True)
        return self._cluster[1]

    def _record(self, sweep: Sweep, stages: Stages) -> None:
        experiment = sweep.config.experiment
        about = {"experiment": experiment.name, "procedure": experiment.procedure}
        record = about | {
            "command": self.line,
            "command_id": self.id,
            "started": datetime.now(UTC).isoformat(timespec="seconds"),
            "config": asdict(sweep.config),
            "versions": provenance.versions(),
            "commit": provenance.commit(),
            "method_sources": method_sources(),
        }
        about |= {"sweep_id": sweep.id, "command_id": self.id}
        sweep.writer.append(
            records=[Record("sweep", sweep.id, record)],
            stages=[
                (
                    Record("stage", f"{sweep.id}/{name}", about | {"stage": name}),
                    [r.key for r in runs],
                )
                for name, runs in stages.items()
            ],
        )


def _check_memory(cluster: ClusterConfig, instances: list[Instance]) -> None:
    largest = max(instances, key=lambda instance: instance.memory, default=None)
    if largest and largest.memory > (limit := clusters.memory_limit(cluster)):
        raise too_large(largest, limit, "raise cluster.memory")


def _title(sweep: Sweep, stages: Stages) -> str:
    return (next(iter(stages)) if len(stages) == 1 else sweep.config.experiment.name).capitalize()


def _describe(sweep: Sweep) -> None:
    """The dry run: what would be solved, what is stored, and the memory that it would take."""
    stages, plan = sweep.plan.stages, sweep.plan
    instances: list[Instance] = []
    every = [*(run.instance for stage in stages.values() for run in stage), *plan.later]
    for line in dict.fromkeys(line for instance in every for line in instance.reading):
        print(f"Read {line}")
    while stages:
        todo, reused = sweep.missing(stages)
        print(f"{_title(sweep, stages)}: {len(todo):,} runs to do, {reused:,} already stored")
        instances += [run.instance for run in todo]
        for (family, method), count in Counter(
            (r.instance.family, r.solver.method) for r in todo
        ).items():
            print(f"  {family}, {method}: {count:,}")
        if todo and stages is plan.stages and plan.later:
            print(f"Comparison: up to {len(plan.later):,} runs to do, with the tuned parameters")
            instances += plan.later
        stages = sweep.later_stages() if stages is plan.stages and not todo else {}
    if instances:
        largest = max(instances, key=lambda instance: instance.memory)
        limit = clusters.memory_limit(sweep.config.cluster)
        size = largest.memory
        amount = f"{size / 1e9:,.2f} GB" if size > 1e8 else f"{size / 1e6:.1f} MB"
        verdict = (
            "" if size <= limit else f"; it would be refused, as the limit is {limit / 1e9:.2f} GB"
        )
        if size:
            print(f"Memory: about {amount} for the largest instance, {largest}{verdict}")
        if any(instance.code and not instance.memory for instance in instances):
            print("Memory: unknown for your own functions, unless the config gives _memory_")
    print("Dry run: nothing was solved or written")
