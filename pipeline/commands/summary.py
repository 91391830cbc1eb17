"""The end of a sweep command: its tables on the screen, its errors, and the report."""

import sys

import xarray as xr

from pipeline.analysis.costs import check_cost, metrics_of
from pipeline.analysis.studies import Study, studies
from pipeline.commands.progress import Console, in_notebook
from pipeline.experiments.command import Command
from pipeline.experiments.staleness import doubts
from pipeline.reporting import scenario_tables
from pipeline.reporting.caveats import caveats
from pipeline.reporting.exports import Table, to_text
from pipeline.reporting.paper_tables import agreement
from pipeline.reporting.summary import brief_tables
from pipeline.store.reader import open_runs, own_frame, records
from pipeline.store.scenario_cells import SCENARIOS
from pipeline.store.solutions import failures

MOST_ERRORS = 5
_DOUBTED = ["sweep_id", "fingerprint"]


def _show(table: Table, console: Console) -> None:
    if in_notebook() and not console.is_quiet:
        sys.modules["IPython.display"].display(table)
    else:
        console.say(f"\n{to_text(table)}")


def _show_answers(runs: xr.Dataset, study: Study, console: Console) -> None:
    for name, answers in scenario_tables.answers_by_model(runs, study).items():
        _show(scenario_tables.overview(name, answers), console)
        if message := failures(answers):
            console.warn(message)


def _is_a_warning(subject: str, study: Study) -> bool:
    """Whether the user should act on this caveat. The others are notes under the tables."""
    if subject == "A loose tol":
        return study.procedure != "paper"  # whose tolerance is not the user's choice
    return subject in ("Unlike times", "Outdated runs")


def summarise(command: Command, console: Console, is_interactive: bool = False) -> None:
    configs = [sweep.config for sweep in command.sweeps if not sweep.config.dry_run]
    for store in dict.fromkeys(config.store for config in configs):
        runs = open_runs(store, superseded=True)
        kinds = {config.experiment.procedure for config in configs if config.store == store}
        for study in [] if is_interactive and kinds == {SCENARIOS} else studies(runs, command.id):
            if study.procedure == SCENARIOS:
                _show_answers(runs, study, console)
                continue
            if study.stages and (study.all_runs["status"] != "error").any():
                check_cost(study.cost, metrics_of(study.all_runs))
            for table in brief_tables(study):
                _show(table, console)
            if study.procedure == "paper" and study.stages:
                console.say(f"\n{agreement(study.all_runs)}")
            if found := caveats(study):
                console.say("")
            for subject, text in found:
                if _is_a_warning(subject, study):
                    console.warn(text)
                else:
                    console.say(f"note: {text}")
        asked = {k: r for s in command.sweeps if s.config.store == store for k, r in s.runs.items()}
        for doubt in doubts(own_frame(runs[_DOUBTED]), asked, records(runs, "sweep")):
            console.warn(doubt)
        console.say(f"\nStore: {store}")
    for store, out in dict.fromkeys((c.store, c.out) for c in configs if c.report):
        from pipeline.reporting.report import write_report  # loads Matplotlib

        console.say(f"Report: {write_report(store, out)}")


def errors(command: Command) -> str:
    lines = [
        f"error in {n:,} × {message}" for message, n in command.errors.most_common(MOST_ERRORS)
    ]
    total = command.errors.total()
    return "\n".join([*lines, f"{total:,} stored as error; the same command tries them again"])
