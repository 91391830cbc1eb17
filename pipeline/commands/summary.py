"""The end of a sweep command: its tables on the screen, its errors, and the report."""

import sys
import textwrap

from pipeline.analysis.costs import check_cost, metrics_of
from pipeline.analysis.studies import studies
from pipeline.commands.progress import Console, in_notebook
from pipeline.experiments.command import Command
from pipeline.experiments.staleness import doubts
from pipeline.reporting.caveats import caveats
from pipeline.reporting.exports import Table, to_text
from pipeline.reporting.paper_tables import agreement
from pipeline.reporting.summary import brief_tables
from pipeline.store.reader import open_runs, own_frame, records

MOST_ERRORS = 5
WARNED = ("A loose tol", "Outdated runs")  #: the other caveats are notes under the tables
_DOUBTED = ["sweep_id", "fingerprint"]


def _note(text: str) -> None:
    print(f"\n{textwrap.fill(text, 100, break_on_hyphens=False)}", flush=True)


def _show(table: Table) -> None:
    if in_notebook():
        sys.modules["IPython.display"].display(table)
    else:
        print(f"\n{to_text(table)}", flush=True)


def summarise(command: Command, console: Console) -> None:
    configs = [sweep.config for sweep in command.sweeps if not sweep.config.dry_run]
    for store in dict.fromkeys(config.store for config in configs):
        runs = open_runs(store, superseded=True)
        for study in studies(runs, command.id):
            if study.stages and (study.all_runs["status"] != "error").any():
                check_cost(study.cost, metrics_of(study.all_runs))
            for table in brief_tables(study):
                _show(table)
            if study.procedure == "paper" and study.stages:
                print(f"\n{agreement(study.all_runs)}")
            for subject, text in caveats(study):
                (console.warn if subject in WARNED else _note)(text)
        asked = {k: r for s in command.sweeps if s.config.store == store for k, r in s.runs.items()}
        for doubt in doubts(own_frame(runs[_DOUBTED]), asked, records(runs, "sweep")):
            console.warn(doubt)
        print(f"\nStore: {store}", flush=True)
    for store, out in dict.fromkeys((c.store, c.out) for c in configs if c.report):
        from pipeline.reporting.report import write_report  # loads Matplotlib

        print(f"Report: {write_report(store, out)}", flush=True)


def errors(command: Command) -> str:
    lines = [
        f"error in {n:,} × {message}" for message, n in command.errors.most_common(MOST_ERRORS)
    ]
    total = command.errors.total()
    return "\n".join([*lines, f"{total:,} stored as error; the same command tries them again"])
