"""The report: one self-contained page, with every table and figure also as a file."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import jinja2
import pandas as pd
import xarray as xr

from pipeline.analysis.comparison import best_parameters
from pipeline.analysis.costs import (
    COSTS,
    column_of,
    cost_of,
    is_final,
    is_unmeasured,
    metrics_of,
    named,
)
from pipeline.analysis.presentation import Presentation
from pipeline.analysis.published import CITATION, paper_table
from pipeline.analysis.studies import Study, studies
from pipeline.analysis.timing import RESOLUTION
from pipeline.reporting import exports, overview, scenario_tables, stamps, tables, tuning_tables
from pipeline.reporting.descriptions import descriptions
from pipeline.reporting.exports import Table
from pipeline.reporting.figure_cache import FORMATS, FigureCache, FigureRequest
from pipeline.reporting.folder import PAGE, ReportFolder, default_folder
from pipeline.reporting.paper_tables import as_stored, beside_the_paper
from pipeline.reporting.summary import findings, remarks
from pipeline.spreadsheet import csv_text
from pipeline.store.layout import StorePath
from pipeline.store.planes import paths_of
from pipeline.store.reader import Stores, frame, open_runs, records, store_paths
from pipeline.store.scenario_cells import SCENARIOS

STAMP = ".report.stamp"
PAGE_ROWS = 120  #: rows of a table on the page; its files have more
MOST_FAMILIES = 12  #: with figures and tables of their own
MOST_METRICS = 6
MOST_PANELS = 6  #: families that one figure of costs against n shows
_KINDS = {"csv": "CSV", "xlsx": "Workbook"}
#: The columns that runs.csv leaves out.
_INTERNAL = [
    "solution_start",
    "labels_id",
    "asked_at",
    "multipliers_count",
    "outdated",
    "stage",
    "fingerprint_id",
    "parts_id",
    "extras_count",
    "path_id",
]


@dataclass
class Section:
    title: str
    text: str
    items: list[dict[str, Any]] = field(default_factory=list)


def write_report(
    store: Stores,
    out: StorePath | None = None,
    *,
    cost: str | None = None,
    order: Sequence[str] = (),
    omit: Sequence[str] = (),
    rename: Mapping[str, str] | None = None,
) -> Path:
    """Write the report of a store: one HTML page, and each of its tables and figures as files.

    Nothing is solved, and a sweep may still be writing to the store. Only figures whose runs have
    changed are drawn again, in parallel on Linux. To draw them all, as after a change of your
    Matplotlib style, delete the folder `figures`.

    The first twelve families get figures of their own. A table has at most 120 rows on the page
    and 2,000 in its files, and `tables/runs.csv` has every run.

    Args:
        store: The path of a store, or a list of such paths.
        out: The report's folder. By default it is the store's path without `.zarr`, or with
            `_report` added if the path has no such suffix. Several stores need an `out`.
        cost: What to rank by, in place of the sweep's cost: "prox_calls", "operator_calls",
            "samples", "seconds", the final "error", or a metric's name. Parameters stay as they
            were tuned.
        order: The stored names of the methods to show first. The others follow by name.
        omit: The stored names of the methods to leave out.
        rename: The names to show for methods, by their stored names.

    Returns:
        The path of the page, `index.html`.

    Raises:
        ValueError: If a path is not a store that this release reads; if a cost or a method is
            unknown, `omit` leaves no method, or `rename` gives two methods one name; if `out` is
            missing for several stores, lies inside a store or can't be written to; or if the
            report would overwrite a file that you made or edited.
        TypeError: If `store` is neither a path nor a list of paths.

    Example:
        >>> from pipeline import analysis, run_sweep
        >>> grid = {"n": [5, 10], "method": "neg_ls", "setup": "euclidean",
        ...         "gamma0": [0.2, 0.4], "lam": 0.4}
        >>> runs = run_sweep(experiment="grid", problem="sun", grid=grid, store="s.zarr",
        ...                  cluster="serial", report=False, quiet=True)
        >>> analysis.write_report("s.zarr", "report", rename={"neg_ls": "EG"}).as_posix()
        'report/index.html'
    """
    runs = open_runs(store, superseded=True)
    paths = store_paths(store)
    if len(paths) > 1 and not out:
        raise ValueError("a report of several stores needs a folder; give it as out=")
    folder = ReportFolder(out or default_folder(paths[0]))
    for path in paths:
        folder.check(path)
    found = studies(runs, presentation=Presentation(order, omit, rename or {}, cost))
    name = " and ".join(path.name for path in paths)
    stamp = stamps.of(name, list(runs.variables), *map(stamps.of_study, found)).encode()
    if folder.read(STAMP) == stamp and folder.is_whole():
        return folder.path / PAGE
    builder = _Builder(runs)
    chapters = [builder.chapter(study, alone=len(found) == 1) for study in reversed(found)]
    figures, files = FigureCache(runs, folder).figures_for(builder.requests)
    for chapter in chapters:
        for section in chapter["sections"]:
            items = (item | figures.get(item["path"], {}) for item in section.items)
            section.items = [item for item in items if "table" in item or "title" in item]
        if "lead" in chapter:
            _move_leading_figure(chapter)
        chapter["sections"] = [section for section in chapter["sections"] if section.items]
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader(__package__, "."),
        autoescape=True,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    page = environment.get_template("report.html").render(
        store=name,
        chapters=chapters,
        citation=CITATION,
        shown=exports.shown,
        most=PAGE_ROWS,
    )
    return folder.write({**builder.files, **files, PAGE: page.encode(), STAMP: stamp})


def _move_leading_figure(chapter: dict[str, Any]) -> None:
    """Move the figure that shows the most, of those that were drawn, to the chapter's lead."""
    for kind in chapter["leading"]:
        for section in chapter["sections"]:
            for item in section.items:
                if item.get("kind") == kind:
                    chapter["lead"].items.append(dict(item))
                    item["is_above"] = True
                    return


def _leading(study: Study) -> list[str]:
    """The kinds of figure that could follow the table of winners, the most telling first."""
    profile = [] if study.main is None else [f"profiles {cost_of(study.main)}"]
    kinds = ["growth", *profile, "convergence error", "tuning"]
    return ["tuning", *kinds] if study.procedure == "grid" else kinds


def _metrics(rows: pd.DataFrame) -> list[str]:
    return [name for name in metrics_of(rows) if rows[column_of(name)].notna().any()][:MOST_METRICS]


def _measures(rows: pd.DataFrame) -> list[str]:
    """The costs that get a profile: those that measure the work of every first-order method."""
    if cost_of(rows) == "samples":
        return ["samples", "seconds"]
    return [cost for cost in COSTS if cost != "prox_calls" or not is_unmeasured(rows).any()]


class _Builder:
    """Builds a chapter of the page for each study, and collects the files and figures it needs."""

    def __init__(self, runs: xr.Dataset) -> None:
        self.runs = runs
        self.files: dict[str, bytes] = {}
        self.names: set[str] = set()
        self.experiment = ""  #: the current chapter's name, if the report has several
        self.requests: list[FigureRequest] = []

    def chapter(self, study: Study, alone: bool) -> dict[str, Any]:
        self.experiment = "" if alone else study.name
        if study.procedure == SCENARIOS:
            return self._of_scenarios(study)
        sections = self._sections(study) if study.stages else []
        rows = study.all_runs if study.stages else pd.DataFrame({"machine_id": []})
        lead = Section("Findings", overview.introduction(study))
        self._table(lead, overview.winners(study))
        chapter: dict[str, Any] = {
            "study": study,
            "lead": lead,
            "leading": _leading(study),
            "findings": remarks(study),
            "in_words": findings(study),
            "descriptions": descriptions(study),
            "cost": named(study.cost if study.main is None else cost_of(study.main)),
            "sections": sections,
            "machines": self._machines(rows),
            "runs_file": None,
        }
        if study.stages:
            listed = frame(self.runs).loc[rows.index].drop(columns=_INTERNAL, errors="ignore")
            chapter["runs_file"] = self._frame("runs", listed)
        return chapter

    def _machines(self, rows: pd.DataFrame) -> list[Any]:
        machines = records(self.runs, "machine")
        return [machines[name] for name in rows["machine_id"].unique() if name in machines]

    def _of_scenarios(self, study: Study) -> dict[str, Any]:
        """A section for each model, with its figures, its answers and the scenarios that failed."""
        from pipeline.reporting import drawing, scenario_figures  # these load Matplotlib

        sections, found = [], []
        for name, answers in scenario_tables.answers_by_model(self.runs, study).items():
            sections.append(section := Section(name, ""))
            found.append((name, scenario_tables.findings(answers)))
            with drawing.style():
                for kind, figure in scenario_figures.figures(name, answers):
                    path = self._name("figures", f"{kind}_{name}")
                    facts, files = drawing.rendered(figure, FORMATS)
                    self.files |= {f"{path}.{suffix}": data for suffix, data in files.items()}
                    section.items.append({"path": path, **facts})
            path = self._name("tables", f"answers_{name}")
            files, section.text = scenario_tables.files(answers)
            self.files |= {f"{path}.{suffix}": data for suffix, data in files.items()}
            links = {kind: f"{path}.{suffix}" for suffix, kind in _KINDS.items() if suffix in files}
            section.items.append(
                {"table": scenario_tables.overview(name, answers), "path": path, "links": links}
            )
            self._table(section, scenario_tables.events(name, answers))
        if len(study.outdated):
            found.append(
                (
                    "Outdated",
                    f"{len(study.outdated):,} scenarios of an earlier model are left out.",
                )
            )
        if study.unfinished:
            found.append(("Unfinished", f"{study.unfinished:,} scenarios had no result yet."))
        machines = self._machines(study.all_runs) if study.stages else []
        return {"study": study, "findings": found, "sections": sections, "machines": machines}

    def _sections(self, study: Study) -> list[Section]:
        main, tuning, is_paper = study.main, study.tuning, study.procedure == "paper"
        families = list(main.groupby("family"))[:MOST_FAMILIES] if main is not None else []
        tuned = Section("Tuning", "" if is_paper else tuning_tables.procedure(study))
        compared = Section("Comparison", "")
        converging = Section(
            "Convergence",
            "Each figure shows the largest instance of a problem. An error of zero, or one far "
            "below tol, is drawn at the bottom. A wide, pale curve runs under another. † marks a "
            "method that also solves linear systems, which no count of calls includes.",
        )
        scaling = Section("Scaling with n", "")
        profiles = Section(
            "Profiles",
            "Higher is better, and a failed run never counts as solved. The left panel shows the "
            "share of instances solved within a multiple of the best solver's cost (Dolan and "
            "Moré). The right panel shows the share solved within a fixed budget.",
        )
        seeds, failed = Section("Seeds", ""), Section("Failed runs", "")

        if tuning is not None and not is_paper:
            self._table(tuned, tuning_tables.chosen_parameters(tuning))
            self._table(tuned, tuning_tables.rounds(study), folded=True)
        grids = []
        if tuning is not None:
            grids = list(tuning.groupby("family"))[:MOST_FAMILIES]
        elif study.procedure == "grid":
            grids = families
        for family, rows in grids:
            self._figure(tuned, "tuning", f"tuning_{family}", rows)
        if tuning is not None:
            self._table(tuned, tuning_tables.candidates(tuning), folded=True)

        published = paper_table(as_stored(study.all_runs))
        if len(published):
            self._frame("paper_cells", published)
            for table in beside_the_paper(study.all_runs):
                self._table(tuned if table.name == "table_6.1" else compared, table)
        if main is not None:
            if not is_paper:
                self._table(compared, tables.costs(main))
            self._table(compared, tables.totals(main, None if is_paper else tuning))
            for metric in _metrics(main):
                if metric != cost_of(main):
                    values = tables.final_values(main, metric)
                    self._table(compared, values, folded=not is_final(cost_of(main)))
            self._table(seeds, tables.seeds(main))
            if main["family"].nunique() <= MOST_PANELS:
                self._figure(scaling, "growth", "growth", main)
            for measure in _measures(main):
                if measure == "seconds" and main["seconds"].median() < RESOLUTION:
                    profiles.text += " Time has no profile, as most runs took under a millisecond."
                else:
                    self._figure(profiles, "profiles", f"profiles_{measure}", main, measure)
        for family, rows in families:
            if not is_paper:
                comparison = tables.family_comparison(family, rows)
                self._table(compared, comparison, folded=len(families) > 1)
            self._figure(converging, "convergence", f"convergence_{family}", rows, "error")
            for metric in _metrics(rows) if not is_paper else ():
                self._figure(converging, "convergence", f"{metric}_{family}", rows, metric)
            if (rows["path_id"] != "").any():
                with_paths = paths_of(self.runs, best_parameters(rows))
                self._figure(converging, "paths", f"paths_{family}", with_paths)
            self._figure(scaling, "scaling", f"scaling_{family}", rows)
        self._table(failed, tables.failures(study.stages))
        return [compared, converging, scaling, profiles, seeds, failed, tuned]

    def _name(self, folder: str, name: str) -> str:
        """Reserve and return an unused path, without an extension, that any system accepts."""
        name = f"{self.experiment}_{name}" if self.experiment else name
        path = folder + "/" + re.sub(r"[^A-Za-z0-9_]+", "_", name)[:80]
        while path.lower() in self.names:
            path += "_"
        self.names.add(path.lower())
        return path

    def _frame(self, name: str, rows: pd.DataFrame) -> str:
        """Add a frame to the files as CSV, and return its path."""
        path = f"{self._name('tables', name)}.csv"
        columns = [rows[column].tolist() for column in rows]
        self.files[path] = csv_text([rows.columns, *zip(*columns, strict=True)]).encode()
        return path

    def _table(self, section: Section, table: Table | None, folded: bool = False) -> None:
        """Add a table, if there is one, to a section and to the files in each format."""
        if table is not None:
            path = self._name("tables", table.name)
            formats = {"csv": exports.to_csv, "md": exports.to_markdown, "tex": exports.to_latex}
            self.files |= {
                f"{path}.{suffix}": write(table).encode() for suffix, write in formats.items()
            }
            section.items.append({"table": table, "path": path, "folded": folded})

    def _figure(
        self, section: Section, kind: str, name: str, rows: pd.DataFrame, of: str = ""
    ) -> None:
        """Request a figure, and hold its place in a section until it is drawn."""
        self.requests.append(
            FigureRequest(self._name("figures", name), kind, rows, of, self.experiment)
        )
        section.items.append({"path": self.requests[-1].path, "kind": f"{kind} {of}".strip()})
