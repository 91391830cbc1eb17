"""One sweep command: check all its jobs, run them on one cluster, and report once."""

import time
import uuid
from collections import Counter
from contextlib import ExitStack
from dataclasses import is_dataclass
from datetime import UTC, datetime
from pathlib import Path
from typing import TYPE_CHECKING, Any

from pipeline.analysis.costs import check_cost
from pipeline.execution import provenance
from pipeline.execution.clusters import fork_server
from pipeline.execution.clusters.requirements import check_cluster, memory_limit, too_large
from pipeline.execution.serial import run_serially
from pipeline.experiments.dry_run import describe
from pipeline.experiments.messages import Messages
from pipeline.experiments.plans import PROCEDURES
from pipeline.experiments.rechecking.recheck import Recheck, code_details
from pipeline.experiments.recorder import Recorder
from pipeline.experiments.scenarios import check_unused, resume
from pipeline.experiments.staleness import method_sources, versions
from pipeline.experiments.steps import Step
from pipeline.experiments.sweeps import Sweep
from pipeline.paths import local_path
from pipeline.planning.code import name_of
from pipeline.planning.config import ClusterConfig, Job
from pipeline.planning.runs import Instance
from pipeline.planning.settings import Settings
from pipeline.reporting.folder import ReportFolder, default_folder
from pipeline.store.writer import Record, Writer
from pipeline.vi import checks

if TYPE_CHECKING:  # Dask is loaded only when there is something for it to do
    from pipeline.execution.clusters.connection import Connection


class Command:
    """The jobs of one command. The constructor checks them; only `run` starts or writes."""

    def __init__(self, jobs: list[Job], line: str, messages: Messages) -> None:
        self.line, self.messages, self.id = line, messages, uuid.uuid4().hex[:16]
        self.errors: Counter[str] = Counter()
        self.sweeps: list[Sweep] = []
        self._stack = ExitStack()
        self._cluster: tuple[ClusterConfig, Connection] | None = None
        writers: dict[Path, Writer] = {}
        idle: list[set[str]] = []
        replacements: list[str] = []
        for config, overrides, client in jobs:
            settings = Settings(config)
            check_cluster(config.cluster, settings)
            procedure = checks.choice(
                "experiment.procedure", config.experiment.procedure, PROCEDURES
            )
            check_unused(config)
            plan = PROCEDURES[procedure](config, settings)
            if settings.metrics is not None:
                check_cost(config.cost, sorted(settings.metrics))
            path = local_path("store", config.store).resolve()
            if path not in writers:
                writers[path] = Writer(config.store, messages.say)
            self.sweeps.append(Sweep(config, overrides, plan, writers[path], client))
            idle.append(settings.idle(overrides))
            replacements += settings.replacements(overrides)
            if not config.dry_run:
                self._check_room(self.sweeps[-1])
        for name in sorted(set.intersection(*idle)):
            messages.warn(f"{name} has no effect: nothing in this sweep reads it")
        for warning in dict.fromkeys(replacements):
            messages.warn(warning)

    def _check_room(self, sweep: Sweep) -> None:
        """Refuse an instance that won't fit in memory, or a folder that can't take the report."""
        config, todo = sweep.config, sweep.missing(sweep.plan.first)[0]
        if todo:
            _check_memory(config.cluster, [run.instance for run in todo] + sweep.plan.later)
        if config.report:
            ReportFolder(config.out or default_folder(config.store)).check(config.store)

    def run(self) -> None:
        with self._stack:
            for number, sweep in enumerate(self.sweeps, 1):
                if len(self.sweeps) > 1:
                    self.messages.say(
                        f"Job {number} of {len(self.sweeps)}: {' '.join(sweep.overrides)}"
                    )
                for reason, families in sweep.plan.skipped.items():
                    where = f"on {', '.join(families)}" if families else "in other setups"
                    self.messages.say(f"Skipped {where}: {reason}")
                recheck = Recheck(sweep.id, sweep.writer, self.messages, sweep.config.dry_run)
                if sweep.config.dry_run:
                    self.messages.say("\n".join(describe(sweep, recheck)))
                else:
                    for step in sweep.steps():
                        self._run_step(sweep, step, recheck)

    def _run_step(self, sweep: Sweep, step: Step, recheck: Recheck) -> None:
        """Solve the step's runs that the store lacks. Check users' functions before and after."""
        sweep.writer.refresh()
        recheck.check(step.runs)
        todo, reused = sweep.missing(step)
        title = sweep.title(step)
        self.messages.say(f"{title}: {len(todo):,} runs to solve, {reused:,} reused from the store")
        cluster = sweep.config.cluster
        _check_memory(cluster, [run.instance for run in todo])
        needs_cluster = todo and cluster.kind != "serial"
        connection = self._connect(cluster, sweep.client) if needs_cluster else None
        self._record(sweep, step)
        if todo:
            began = time.monotonic()
            resume(todo, sweep.runs, sweep.writer.path)
            recorder = Recorder(sweep.writer, sweep.id, title, todo, self.messages)
            try:
                if connection:
                    from pipeline.execution.dispatcher import Dispatcher

                    Dispatcher(connection, todo, recorder).run()
                else:
                    run_serially(todo, recorder)
            finally:
                recorder.close()
            self.errors += recorder.errors
            counts = ", ".join(f"{count:,} {name}" for name, count in recorder.counts.most_common())
            self.messages.say(f"{title}: {counts}, in {time.monotonic() - began:.1f} s")
            recheck.check({run.key: run for run in todo})
        skipped = sweep.writer.skipped
        runs = (run for key, run in step.runs.items() if key in skipped)
        for family, reason in dict.fromkeys((r.instance.family, skipped[r.key]) for r in runs):
            self.messages.say(f"Skipped on {family}: {reason}")

    def _connect(self, config: ClusterConfig, client: Any) -> "Connection":
        """Return the running cluster, or start a new one if the cluster's settings have changed."""
        if config.kind == "local":
            fork_server.start()  # before Dask is imported here, so that both import at once
        from pipeline.execution.clusters import starting

        if self._cluster is None or self._cluster[0] != config:
            self._stack.close()
            self._cluster = config, self._stack.enter_context(starting.connect(config, client))
            dashboard = self._cluster[1].dashboard
            if config.kind == "scheduler":
                started = f"Attached to {config.address}"
            else:
                started = f"Started a {config.kind} cluster"
            self.messages.say(started + (f"; dashboard at {dashboard}" if dashboard else ""))
        return self._cluster[1]

    def _record(self, sweep: Sweep, step: Step) -> None:
        """Write the sweep's provenance, and the keys of each stage of this step, to the store."""
        experiment = sweep.config.experiment
        about = {"experiment": experiment.name, "procedure": experiment.procedure}
        record = about | {
            "command": self.line,
            "command_id": self.id,
            "started": datetime.now(UTC).isoformat(timespec="seconds"),
            "config": _recorded(sweep.config),
            "versions": provenance.versions(),
            "commit": provenance.commit(),
            "study_commit": provenance.study_commit(),
            "method_sources": method_sources(sweep.plan.methods),
        }
        about |= {"sweep_id": sweep.id, "command_id": self.id, "cost": sweep.config.cost}
        stages = []
        for name, runs in step.stages.items():
            facts = {"stage": name, "versions": versions(runs, sweep.config.revision), **step.facts}
            if details := code_details(runs):
                facts["code_details"] = details
            place = f"{sweep.id}/{name}" + (f"/{facts['round']}" if "round" in facts else "")
            stages.append((Record("stage", place, about | facts), [run.key for run in runs]))
        sweep.writer.append(records=[Record("sweep", sweep.id, record)], stages=stages)


def _recorded(value: Any) -> Any:
    """A config as JSON can hold it, with functions by their names."""
    if callable(value):
        return name_of(value)
    if isinstance(value, list):
        return list(map(_recorded, value))
    if isinstance(value, dict) or is_dataclass(value):
        items = value if isinstance(value, dict) else vars(value)
        return {key: _recorded(item) for key, item in items.items()}
    return value


def _check_memory(cluster: ClusterConfig, instances: list[Instance]) -> None:
    largest = max(instances, key=lambda instance: instance.memory, default=None)
    if largest and largest.memory > (limit := memory_limit(cluster)):
        raise too_large(largest, limit, "raise cluster.memory")
