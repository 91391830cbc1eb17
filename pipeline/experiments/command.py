"""One sweep command: check all its jobs, run them on one cluster, and report once."""

import time
import uuid
from collections import Counter
from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import asdict, dataclass, field
from datetime import UTC, datetime
from pathlib import Path

from pipeline.analysis.costs import COSTS
from pipeline.analysis.instances import described
from pipeline.commands.cli import Job, say, warn
from pipeline.execution import clusters, provenance
from pipeline.execution.connection import Connection
from pipeline.execution.dispatcher import Dispatcher
from pipeline.execution.serial import run_serially
from pipeline.execution.sizing import too_large
from pipeline.experiments.plans import PROCEDURES
from pipeline.experiments.recorder import Recorder
from pipeline.experiments.staleness import method_sources, versions
from pipeline.experiments.steps import Plan, Step
from pipeline.planning.config import ClusterConfig, SweepConfig
from pipeline.planning.runs import Instance, Run
from pipeline.planning.settings import Settings
from pipeline.reporting.folder import ReportFolder, default_folder
from pipeline.store.reader import open_runs, own_frame
from pipeline.store.writer import Record, Writer
from pipeline.vi import checks


@dataclass
class Sweep:
    """One Hydra job, planned."""

    config: SweepConfig
    overrides: list[str]
    plan: Plan
    writer: Writer
    id: str = field(default_factory=lambda: uuid.uuid4().hex[:16])
    runs: dict[str, Run] = field(default_factory=dict)  #: all that it has asked for, by key

    def missing(self, step: Step) -> tuple[list[Run], int]:
        """The runs to solve, and the number that the store has."""
        writer = self.writer
        runs = {key: run for key, run in step.runs.items() if key not in writer.skipped}
        todo = [run for run in runs.values() if not writer.has(run.key, run.solver.time_limit)]
        return todo, len(runs) - len(todo)

    def steps(self) -> Iterator[Step]:
        """Each follows from the stored results of those before it."""
        step = self.plan.first
        while True:
            self.runs |= step.runs
            yield step
            if step.is_last or self.plan.then is None:
                return
            results = own_frame(open_runs(self.writer.path, superseded=True))
            results = results[results["key"].isin(list(self.runs))]
            step = self.plan.then(described(results, self.config.cost))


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
            checks.choice("cost", config.cost, COSTS)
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
        config, todo = sweep.config, sweep.missing(sweep.plan.first)[0]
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
                    for step in sweep.steps():
                        self._run_step(sweep, step)

    def _run_step(self, sweep: Sweep, step: Step) -> None:
        sweep.writer.refresh()
        todo, reused = sweep.missing(step)
        title = _title(sweep, step)
        print(f"{title}: {len(todo):,} runs to solve, {reused:,} reused from the store", flush=True)
        cluster = sweep.config.cluster
        _check_memory(cluster, [run.instance for run in todo])
        connection = self._connect(cluster) if todo and cluster.kind != "serial" else None
        self._record(sweep, step)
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
        runs = (run for key, run in step.runs.items() if key in skipped)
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

    def _record(self, sweep: Sweep, step: Step) -> None:
        experiment = sweep.config.experiment
        about = {"experiment": experiment.name, "procedure": experiment.procedure}
        record = about | {
            "command": self.line,
            "command_id": self.id,
            "started": datetime.now(UTC).isoformat(timespec="seconds"),
            "config": asdict(sweep.config),
            "versions": provenance.versions(),
            "commit": provenance.commit(),
            "study_commit": provenance.study_commit(),
            "method_sources": method_sources(),
        }
        about |= {"sweep_id": sweep.id, "command_id": self.id, "cost": sweep.config.cost}
        stages = []
        for name, runs in step.stages.items():
            facts = {"stage": name, "versions": versions(runs, sweep.config.revision), **step.facts}
            place = f"{sweep.id}/{name}" + (f"/{facts['round']}" if "round" in facts else "")
            stages.append((Record("stage", place, about | facts), [run.key for run in runs]))
        sweep.writer.append(records=[Record("sweep", sweep.id, record)], stages=stages)


def _check_memory(cluster: ClusterConfig, instances: list[Instance]) -> None:
    largest = max(instances, key=lambda instance: instance.memory, default=None)
    if largest and largest.memory > (limit := clusters.memory_limit(cluster)):
        raise too_large(largest, limit, "raise cluster.memory")


def _title(sweep: Sweep, step: Step) -> str:
    if "round" in step.facts:
        return f"Widening, round {step.facts['round']}"
    first, *others = step.stages
    return (sweep.config.experiment.name if others else first).capitalize()


def _describe(sweep: Sweep) -> None:
    """The dry run: what would be solved, what is stored, and the memory that it would take."""
    plan = sweep.plan
    instances: list[Instance] = []
    every = [*(run.instance for run in plan.first.runs.values()), *plan.later]
    for line in dict.fromkeys(line for instance in every for line in instance.reading):
        print(f"Read {line}")
    for step in sweep.steps():
        todo, reused = sweep.missing(step)
        print(f"{_title(sweep, step)}: {len(todo):,} runs to do, {reused:,} already stored")
        instances += [run.instance for run in todo]
        for (family, method), count in Counter(
            (r.instance.family, r.solver.method) for r in todo
        ).items():
            print(f"  {family}, {method}: {count:,}")
        if todo and not step.is_last:
            if sweep.config.tuning.widen:
                print(f"Widening: up to {sweep.config.tuning.rounds} rounds, as the results lead")
            print(f"Comparison: up to {len(plan.later):,} runs to do, with the tuned parameters")
            instances += plan.later
            break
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
