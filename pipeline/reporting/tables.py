"""The tables of a study, laid out for reading.

An argument `main` is a `labelled` frame of the runs that are compared, as `Study.main` is.
"""

from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from pipeline.analysis.comparison import best_parameters, on_shared_seeds, seed_table, summary_table
from pipeline.analysis.costs import (
    COSTS,
    MARK,
    SECOND_ORDER,
    column_of,
    cost_of,
    is_aside,
    is_final,
    marked_names,
    metrics_of,
    named,
)
from pipeline.analysis.instances import (
    INSTANCE,
    Runs,
    labelled,
    telling_columns,
    tolerances,
    typical,
)
from pipeline.analysis.parameters import parameter_values, short
from pipeline.analysis.timing import caption_on_times, note_on_times
from pipeline.reporting.exports import Table

MOST_ROWS = 2000  #: of a laid-out table; runs.csv has every run
WORSE_THAN_START = "worse than start"  #: in place of the status of such a run of fixed budget
HEADINGS = {
    "iterations": "k",
    "prox_calls": "prox calls",
    "operator_calls": "operator calls",
    "linear_solves": "linear solves",
    "jacobian_calls": "Jacobians",
    "max_prox_calls": "budget",
    "method_parameters": "parameters",
    "problem_parameters": "problem's parameters",
}
#: A column of a comparison: its solver, its measure, and its upper and lower headings.
Column = tuple[str, str, str, str]


def cell(row: Any, name: str) -> Any:
    return _plain(name, getattr(row, name))


def _plain(name: str, value: Any) -> Any:
    """Return a value of the named column as a Python number or text, or None if it is absent."""
    value = value.item() if isinstance(value, np.generic) else value
    if name in ("n", "seed", "repeat", "max_iterations", "max_operator_calls"):
        if value < 0:
            return None
        return str(value) if name == "seed" else value
    return None if name in ("tol", "rtol") and value == np.inf else value


def listing(name: str, title: str, rows: pd.DataFrame, names: list[str], note: str = "") -> Table:
    """Some columns of a frame, as they are."""
    if len(rows) > MOST_ROWS:
        note += f" The first {MOST_ROWS:,} of {len(rows):,} rows."
    heads = (HEADINGS.get(c) or c.removeprefix("metric.").replace("_", " ") for c in names)
    columns, held = [("", head) for head in heads], rows[names].head(MOST_ROWS).astype(object)
    cells = [list(map(_plain, names, line)) for line in held.itertuples(index=False, name=None)]
    return Table(name, title, columns, cells, note.strip())


def _side_by_side(rows: pd.DataFrame, columns: list[Column], name: str, title: str) -> Table:
    """A row for each instance, and a column for each (solver, measure, group, label)."""
    stubs, cost, instances = telling_columns(rows), cost_of(rows), rows["instance"].unique()
    note = f"The least is marked, by {named(cost)}."
    if not rows["solved"].all():
        note += " A word is the status of a run that failed."
    rows = rows.assign(aside=is_aside(rows, cost))
    note += _marks_note(rows)
    if len(instances) > MOST_ROWS:
        note += f" The first {MOST_ROWS:,} of {len(instances):,} instances."
    lines: dict[int, dict[str, Any]] = {}
    for run in rows[rows["instance"].isin(instances[:MOST_ROWS])].itertuples():
        lines.setdefault(run.instance, {})[run.solver] = run
    heads = [("", HEADINGS.get(stub, stub)) for stub in stubs]
    table = Table(name, title, heads + [column[2:] for column in columns], [], note)
    for i, runs in enumerate(lines.values()):
        line, winners = (
            [cell(next(iter(runs.values())), stub) for stub in stubs],
            _winners(runs),
        )
        for solver, measure, _, _ in columns:
            run = runs.get(solver)
            if run and measure == cost:
                if solver in winners:
                    table.best.add((i, len(line)))
                if remark := _remark(run):
                    table.remarks[i, len(line)] = remark
                held = cell(run, "value" if is_final(cost) else measure)
                line.append(held if run.solved else _failure(run))
            else:
                line.append(cell(run, measure) if run and run.solved else None)
        table.rows.append(line)
    return table


def _failure(run: Any) -> str:
    """The word that stands for a run without a value to show."""
    return WORSE_THAN_START if run.is_worse else str(run.status).replace("converged", "none")


def _winners(runs: dict[str, Any]) -> list[str]:
    """Return the best solvers on one instance, given its runs by solver. Winning needs a rival."""
    rivals = {solver: run for solver, run in runs.items() if not run.aside}
    scores = {solver: (-run.share, run.score) for solver, run in rivals.items() if run.solved}
    return [s for s in scores if scores[s] == min(scores.values()) and len(rivals) > 1]


def _remark(run: Any) -> str:
    """Return what follows a run's cost: its second-order work, and how many repetitions solved."""
    remark = ""
    if run.second_order:
        jacobians = f", {run.jacobian_calls:,}" if run.jacobian_calls else ""
        remark += f" ({run.linear_solves:,}{jacobians})"
    if 0 < run.share < 1:
        remark += f" [{round(run.share * run.repetitions)}/{run.repetitions}]"
    return remark


def _marks_note(rows: pd.DataFrame) -> str:
    """Return the sentences that explain a table's marks and remarks."""
    note = ""
    if rows["second_order"].any():
        jacobians = ", and that of its Jacobians," if rows["jacobian_calls"].any() else ""
        note += f" {MARK} This method also solves linear systems; their number{jacobians} is in "
        note += "brackets. Its calls understate its work, so they are not ranked."
    if len(others := rows.loc[rows["aside"] & ~rows["second_order"], "method"].unique()):
        note += f" Not ranked, as this counts only part of their work: {', '.join(others)}."
    if (most := rows["repetitions"].max()) > 1:
        note += f" Medians of up to {most:,} repetitions."
        if rows["share"].between(0, 1, "neither").any():
            note += " [k/n]: only k succeeded."
    return note


def solvers_of(rows: pd.DataFrame) -> list[Any]:
    """One run of each solver, in the order of the columns of a table."""
    ordered = rows.drop_duplicates("solver").sort_values(["place", "method"], kind="stable")
    return list(ordered.itertuples())


def marked(name: str, run: Any) -> str:
    """The name, with a mark if the run's method also solves linear systems."""
    return name + MARK if run.second_order else name


def _capital(text: str) -> str:
    return text[:1].upper() + text[1:]


def table(runs: Runs, cost: str | None = None) -> Table:
    """Return the report's table of costs: a row for each instance, and a column for each solver.

    Each method appears with its best parameters. Each row's least cost is marked, and a failed run
    shows its status in place of a cost.

    Args:
        runs: A dataset from `open_runs`, `open_results` or `run_sweep`, or a selection of one.
            Results of `solve` will do too: one, a list, or a dict of either by the names to show.
        cost: What to show: "prox_calls", "operator_calls", "samples", "seconds", the final
            "error", or a metric's name. By default it is the cost of the sweep.

    Returns:
        A `Table`, which prints as text and shows as HTML in a notebook. Three methods return it as
        a string. `to_csv()` has a row for each seed, and numbers at full precision.
        `to_markdown()` has the same rows, rounded. `to_latex()` is a `tabular` for the package
        `booktabs`, with medians over the seeds, and is split if it is too wide for a page.

        In CSV, text that a spreadsheet would take for a formula gets an apostrophe before it. In
        LaTeX, a letter that pdfLaTeX lacks is shown by its code point.

    Raises:
        ValueError: If `cost` is unknown, there are no runs, or every run started from a
            neighbour's answer.
        TypeError: If `runs` is neither such a dataset nor results of `solve`.

    Example:
        >>> from pipeline import analysis, problems, solve
        >>> results = [solve(problems.sun(n), method=method, tol=1e-3)
        ...            for n in (5, 10) for method in ("adaptive", "neg_ls")]
        >>> analysis.table(results)
        Prox calls to reach tol 0.001
                       adaptive     neg_ls
        problem   n  euclidean   euclidean
        sun       5          2*         13
        sun      10          8*         22
        The least is marked, by prox calls.
    """
    return costs(labelled(runs, cost))


def final_values(main: pd.DataFrame, metric: str) -> Table:
    """Tabulate a metric's final values. The best are marked only if a final value is the cost."""
    chosen = best_parameters(main)
    having = chosen[column_of(metric)].notna().groupby(chosen["instance"]).transform("any")
    rows = labelled(chosen[having], metric)
    if not is_final(cost_of(main)):
        rows = rows.assign(solved=rows["solved"] | rows["is_worse"])
    found = costs(rows)
    if not is_final(cost_of(main)):
        found.best, found.note = set(), "Where each run ended, whether or not it converged."
    return replace(found, name=f"metric_{metric}")


def title_of(rows: pd.DataFrame) -> str:
    """What the runs' cost measures, such as "Prox calls to reach tol 0.001"."""
    cost = cost_of(rows)
    first, *others = rows.drop_duplicates(["tol", "rtol"]).itertuples()
    goal = " and ".join(f"{name} {value:g}" for name, value in tolerances(first).items())
    measure = "Seconds" if cost == "seconds" else _capital(named(cost))
    title = f"{measure} to reach {'the tolerance' if others else goal}"
    if is_final(cost):
        title = measure + "".join(
            f" within {rows[name].iloc[0]:,} {name[4:].replace('_', ' ')}"
            for name in ("max_iterations", "max_operator_calls")
            if rows[name].nunique() == 1 and rows[name].iloc[0] >= 0
        )
    return title


def costs(main: pd.DataFrame) -> Table:
    """Tabulate each solver's cost on each instance, with all families in one table."""
    rows, cost = typical(best_parameters(main)), cost_of(main)
    columns = [(s.solver, cost, marked(s.method, s), s.setup) for s in solvers_of(rows)]
    title = title_of(rows)
    table = _side_by_side(rows, columns, "comparison", title)
    table.note += _best_note(rows, main)
    table.for_print = _for_print(main, columns, title)
    return timed(table, rows) if cost == "seconds" else table


def family_comparison(family: str, main: pd.DataFrame) -> Table:
    """The paper's layout: iterations, calls and time for each solver."""
    rows = typical(best_parameters(main))
    calls = "prox_calls" if cost_of(rows) == "seconds" else cost_of(rows)
    symbol = {"prox_calls": "np", "operator_calls": "nF"}.get(calls, calls)
    columns = [
        (s.solver, measure, marked(s.solver, s), label)
        for s in solvers_of(rows)
        for measure, label in (("iterations", "k"), (calls, symbol), ("seconds", "time (s)"))
    ]
    title = f"Iterations, {named(calls)} and time on {family}"
    table = _side_by_side(rows, columns, f"comparison_{family}", title)
    meaning = f"; {symbol}: {named(calls)}" if symbol != calls else ""
    table.note = f"k: iterations{meaning}. {table.note}{_best_note(rows, main)}"
    table.for_print = _for_print(main, columns, title, f"k: iterations{meaning}. ")
    return timed(table, rows)


def _for_print(main: pd.DataFrame, columns: list[Column], title: str, note: str = "") -> Table:
    """The table for a paper: medians over the seeds, and a column for each problem parameter."""
    rows = on_shared_seeds(best_parameters(main))
    seeds = rows.groupby([name for name in INSTANCE if name != "seed"], dropna=False, sort=False)
    counts = seeds["seed"].nunique()
    rows = typical(rows.assign(instance=seeds.ngroup(), seed=-1))
    if len({label for *_, label in columns}) == 1:  # a setup that all share goes into the note
        note += f"The setup is {columns[0][3]}. "
        columns = [(*column[:3], "") for column in columns]
    table = _side_by_side(rows, columns, "", title)
    if counts.max() > 1:
        most = rows["repetitions"].max()
        over = f"{'up to ' if counts.min() < counts.max() else ''}{counts.max():,} seeds"
        over += " and their repeats" if most > counts.max() else ""
        table.note = table.note.replace(f"of up to {most:,} repetitions", f"over {over}")
    table.note = note + table.note.replace("is marked", "is bold")
    if any(measure == "seconds" for _, measure, _, _ in columns):
        table.note += f" {caption_on_times(rows)}"
    return _with_parameter_columns(table)


def _with_parameter_columns(table: Table) -> Table:
    """Split the problems' parameters into a column each, and blank a repeated problem's name."""
    for upper, lower in reversed(list(pairwise(table.rows))):
        lower[0] = None if lower[0] == upper[0] else lower[0]
    if (heading := ("", HEADINGS["problem_parameters"])) not in table.columns:
        return table
    at = table.columns.index(heading)
    values = parameter_values(pd.Series([row[at] for row in table.rows])).apply(short)
    added = values.shape[1] - 1
    return replace(
        table,
        columns=[*table.columns[:at], *(("", name) for name in values), *table.columns[at + 1 :]],
        rows=[
            [*row[:at], *own, *row[at + 1 :]]
            for row, own in zip(table.rows, values.to_numpy().tolist(), strict=True)
        ],
        best={(i, j + added) for i, j in table.best},
        remarks={(i, j + added): text for (i, j), text in table.remarks.items()},
    )


def timed(table: Table, rows: pd.DataFrame) -> Table:
    """Add a note to a table of these runs' times, if the times don't compare."""
    return replace(table, note=f"{table.note} {note_on_times(rows)}".strip())


def _best_note(rows: pd.DataFrame, main: pd.DataFrame) -> str:
    is_chosen = rows["solver"].nunique() < main["solver"].nunique()
    return " Each method has its best parameters on the family." if is_chosen else ""


def totals(main: pd.DataFrame, tuning: pd.DataFrame | None) -> Table:
    """Tabulate each solver's total costs on each family, and what its tuning spent."""
    rows = summary_table(main).reset_index()
    names = ["family", "solver", "solved", "instances", *COSTS]
    names += [name for name in ("samples", *SECOND_ORDER) if rows[name].any()]
    if is_final(cost := cost_of(main)):
        rows[named(cost)] = rows[column_of(cost) if column_of(cost) in rows else cost]
        names.insert(2, named(cost))
    note = f"Best first, by {named(cost_of(main))}. "
    note += "Costs are totals over all instances, those of failed runs included."
    aside = rows["solver"].isin(main.loc[is_aside(main, cost), "solver"])
    if rows["second_order"].any():
        note += f" {MARK} This method also solves linear systems, so its calls are not ranked."
    if (rows["group"] > 1).any():
        names.insert(1, "group")
        note += " Solvers compare only within a group, where all ran on the same instances."
    if tuning is not None:
        solver = tuning["method"] + " / " + tuning["setup"]
        spent = tuning[COSTS].clip(lower=0).groupby([tuning["family"], solver]).sum()
        spent = spent.astype(object).reindex(pd.MultiIndex.from_frame(rows[["family", "solver"]]))
        for cost in COSTS:
            rows[f"tuning_{cost}"] = spent[cost].to_numpy()
            names.append(f"tuning_{cost}")
    table = listing("totals", "Totals", rows, names, note)
    rivals, column = rows[~aside], names.index("solver")
    leads = ~rivals.duplicated(["family", "group"]) & (rivals["solved"] > 0)
    leads &= rivals.duplicated(["family", "group"], keep=False)
    table.best = {(i, column) for i in rivals.index[leads]}
    table.remarks = {(i, column): MARK for i in rows.index[rows["second_order"]]}
    return timed(table, main)


def seeds(main: pd.DataFrame) -> Table | None:
    """Tabulate the quartiles of the cost over seeds, or return None if nothing was repeated."""
    rows = seed_table(main).reset_index()
    rows = rows[rows["seeds"] > 1]
    if rows.empty:
        return None
    rows["solved"] = (100 * rows["solved"]).map("{:.3g} %".format)
    for name in ("lower_quartile", "median", "upper_quartile"):
        rows[name] = rows[name].astype(object).where(np.isfinite(rows[name]), "unsolved")
    note = "A failed run counts as infinitely costly, so a quartile that one reaches is unsolved."
    rows["solver"] = rows["solver"].map(marked_names(main))
    title = f"{_capital(named(cost_of(main)))} over seeds and repeats"
    table = listing("seeds", title, rows, list(rows.columns), note)
    return timed(table, main) if cost_of(main) == "seconds" else table


def every_run(main: pd.DataFrame) -> Table:
    """Tabulate the runs themselves, one in each row."""
    rows = main.assign(method=main["method"].mask(main["second_order"], main["method"] + MARK))
    names = [*telling_columns(rows), "method", "setup", "method_parameters", "status"]
    names += ["iterations", "prox_calls"]
    if cost_of(main) == "operator_calls":
        names.append("operator_calls")
    names += [*(name for name in ("samples", *SECOND_ORDER) if rows[name].any()), "error"]
    names += [*(c for c in map(column_of, metrics_of(rows)) if rows[c].notna().any()), "seconds"]
    if rows["repeat"].max() > 0:
        names.insert(names.index("status"), "repeat")
    if note_on_times(main):
        names.append("execution")
    return timed(listing("results", "Results", _without_counts_of_errors(rows), names), main)


def _without_counts_of_errors(rows: pd.DataFrame) -> pd.DataFrame:
    counts = rows[["iterations", *COSTS]].astype(object)
    return rows.assign(
        **{name: counts[name].where(rows["status"] != "error", None) for name in counts}
    )


def failures(stages: dict[str, pd.DataFrame]) -> Table | None:
    """Tabulate the failed runs, errors first, or return None if there are none."""
    rows = pd.concat([part.assign(stage=name) for name, part in stages.items()])
    stubs = telling_columns(rows)
    rows = rows[rows["failed"]].drop_duplicates("key")
    if rows.empty:
        return None
    rows = rows.assign(status=rows["status"].mask(rows["is_worse"], WORSE_THAN_START))
    rows = rows.iloc[np.argsort(rows["status"].to_numpy() != "error", kind="stable")]
    rows = rows.reset_index(drop=True)
    names = ["stage", *stubs, "method", "setup", "method_parameters", "status", "message"]
    # Our own messages are "what happened: what to try", and advice that a status shares goes below.
    parts = rows["message"].str.rpartition(": ")
    is_shared = parts[2].groupby(rows["status"]).transform("nunique") == 1
    advised = (rows["status"] != "error") & (parts[0] != "") & is_shared
    advice = dict(zip(rows.loc[advised, "status"], parts.loc[advised, 2], strict=True))
    rows = rows.assign(message=rows["message"].where(~advised, parts[0]))
    note = " ".join(f"After {status}: {remedy}." for status, remedy in advice.items())
    if len(stages) == 1:
        names.remove("stage")
    return listing("failures", "Runs that didn't converge", rows, names, note)
