"""The end of a sweep command: its tables on the screen, its errors, and the report."""

import sys

from pipeline.analysis.studies import studies
from pipeline.commands.cli import warn
from pipeline.experiments.command import Command
from pipeline.experiments.staleness import doubts
from pipeline.reporting.exports import to_text
from pipeline.reporting.summary import brief_tables, loose_tolerance
from pipeline.store.reader import open_runs, own_frame, records

MOST_ERRORS = 5
_DOUBTED = ["sweep_id", "fingerprint"]


def summarise(command: Command) -> None:
    configs = [sweep.config for sweep in command.sweeps if not sweep.config.dry_run]
    for store in dict.fromkeys(config.store for config in configs):
        runs = open_runs(store, superseded=True)
        for study in studies(runs, command.id):
            for table in brief_tables(study):
                print(f"\n{to_text(table)}", flush=True)
            if loose := loose_tolerance(study):
                warn(loose)
        asked = {k: r for s in command.sweeps if s.config.store == store for k, r in s.runs.items()}
        for doubt in doubts(own_frame(runs[_DOUBTED]), asked, records(runs, "sweep")):
            warn(doubt)
        print(f"\nStore: {store}", flush=True)
    for store, out in dict.fromkeys((c.store, c.out) for c in configs if c.report):
        from pipeline.reporting.report import write_report  # loads Matplotlib

        print(f"Report: {write_report(store, out)}", flush=True)
    if command.errors:
        for message, count in command.errors.most_common(MOST_ERRORS):
            print(f"error in {count:,} × {message}", file=sys.stderr)
        total = command.errors.total()
        print(f"{total:,} stored as error; the same command tries them again", file=sys.stderr)
