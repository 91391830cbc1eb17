"""The tables of a study, laid out for reading."""

from typing import Any

import numpy as np
import pandas as pd

from pipeline.analysis.comparison import best_parameters, seed_table, summary_table
from pipeline.analysis.studies import COSTS, PAIRING, telling_columns, tolerances
from pipeline.analysis.tuning import rank_candidates
from pipeline.reporting.exports import Table

MOST_ROWS = 2000  #: of a laid-out table; runs.csv has every run
HEADINGS = {
    "iterations": "k",
    "prox_calls": "prox calls",
    "operator_calls": "operator calls",
    "linear_solves": "linear solves",
    "method_parameters": "parameters",
    "problem_parameters": "problem's parameters",
}


def cell(row: Any, name: str) -> Any:
    """A value of a frame's row as a plain number or text; None where it is absent."""
    value = getattr(row, name)
    value = value.item() if isinstance(value, np.generic) else value
    if name in ("n", "seed"):
        return None if value < 0 else str(value) if name == "seed" else value
    return None if name in ("tol", "rtol") and value == np.inf else value


def listing(name: str, title: str, rows: pd.DataFrame, names: list[str], note: str = "") -> Table:
    """Some columns of a frame, as they are."""
    if len(rows) > MOST_ROWS:
        note += f" The first {MOST_ROWS:,} of {len(rows):,} rows."
    columns = [("", HEADINGS.get(column, column.replace("_", " "))) for column in names]
    cells = [[cell(row, column) for column in names] for row in rows.head(MOST_ROWS).itertuples()]
    return Table(name, title, columns, cells, note.strip())


def chosen_parameters(tuning: pd.DataFrame) -> Table:
    ranked = rank_candidates(tuning)
    groups = ranked.groupby([*PAIRING, "job"])
    ranked["candidates"] = groups["chosen"].transform("size")
    ranked["spent"] = groups["prox_calls"].transform("sum")
    names = [*PAIRING, "method_parameters", "failures", "prox_calls", "candidates", "spent"]
    note = (
        "The candidate with the fewest failures, then the fewest prox calls, on the tuning "
        "instances. Spent: the prox calls of all candidates."
    )
    return listing("tuning", "Tuned parameters", ranked[ranked["chosen"]], names, note)


def candidates(tuning: pd.DataFrame) -> Table:
    ranked = rank_candidates(tuning)
    names = [*PAIRING, "method_parameters", "instances", "failures", *COSTS]
    table = listing("candidates", "All candidates", ranked, names, "The chosen ones are marked.")
    table.best = {(int(i), 3) for i in np.flatnonzero(ranked["chosen"])}
    return table


def _side_by_side(
    rows: pd.DataFrame, columns: list[tuple[str, str, str, str]], name: str, title: str
) -> Table:
    """A row for each instance, and a column for each (solver, measure, group, label)."""
    stubs = telling_columns(rows)
    instances = rows["instance"].unique()
    note = "The fewest prox calls are marked. A word is the status of a run that didn't converge."
    if len(instances) > MOST_ROWS:
        note += f" The first {MOST_ROWS:,} of {len(instances):,} instances."
    lines: dict[int, dict[str, Any]] = {}
    for run in rows[rows["instance"].isin(instances[:MOST_ROWS])].itertuples():
        lines.setdefault(run.instance, {})[run.solver] = run
    heads = [("", HEADINGS.get(stub, stub)) for stub in stubs]
    table = Table(name, title, heads + [column[2:] for column in columns], [], note)
    for i, runs in enumerate(lines.values()):
        line = [cell(next(iter(runs.values())), stub) for stub in stubs]
        fewest = min((run.prox_calls for run in runs.values() if run.solved), default=None)
        for solver, measure, _, _ in columns:
            run = runs.get(solver)
            if run and run.solved:
                if measure == "prox_calls" and run.prox_calls == fewest and len(runs) > 1:
                    table.best.add((i, len(line)))
                line.append(cell(run, measure))
            else:
                line.append(run.status if run and measure == "prox_calls" else None)
        table.rows.append(line)
    return table


def _solvers(rows: pd.DataFrame) -> list[Any]:
    ordered = rows.drop_duplicates("solver").sort_values("method", kind="stable")
    return list(ordered.itertuples())


def prox_calls(main: pd.DataFrame) -> Table:
    """All families in one table."""
    rows = best_parameters(main)
    columns = [(s.solver, "prox_calls", s.method, s.setup) for s in _solvers(rows)]
    first, *others = rows.drop_duplicates(["tol", "rtol"]).itertuples()
    goal = " and ".join(f"{name} {value:g}" for name, value in tolerances(first).items())
    title = f"Prox calls to reach {'the tolerance' if others else goal}"
    table = _side_by_side(rows, columns, "comparison", title)
    table.note += _best_note(rows, main)
    return table


def family_comparison(family: str, main: pd.DataFrame) -> Table:
    """The paper's layout: iterations, prox calls and time for each solver."""
    rows = best_parameters(main)
    columns = [
        (s.solver, measure, s.solver, label)
        for s in _solvers(rows)
        for measure, label in (("iterations", "k"), ("prox_calls", "np"), ("seconds", "time (s)"))
    ]
    table = _side_by_side(
        rows, columns, f"comparison_{family}", f"Iterations, prox calls and time on {family}"
    )
    table.note = f"k: iterations; np: prox calls. {table.note}{_best_note(rows, main)}"
    return table


def _best_note(rows: pd.DataFrame, main: pd.DataFrame) -> str:
    return " Each method has its best parameters on the family." if len(rows) < len(main) else ""


def totals(main: pd.DataFrame, tuning: pd.DataFrame | None) -> Table:
    rows = summary_table(main).reset_index()
    names = ["family", "solver", "solved", "instances", *COSTS]
    names += ["linear_solves"] if rows["linear_solves"].any() else []
    note = "Best first. Costs are totals over all instances, those of failed runs included."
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
    leads = ~rows.duplicated(["family", "group"]) & (rows["solved"] > 0)
    leads &= rows.duplicated(["family", "group"], keep=False)
    table.best = {(int(i), names.index("solver")) for i in np.flatnonzero(leads)}
    return table


def seeds(main: pd.DataFrame) -> Table | None:
    rows = seed_table(main).reset_index()
    rows = rows[rows["seeds"] > 1]
    if rows.empty:
        return None
    rows["solved"] = (100 * rows["solved"]).map("{:.3g} %".format)
    for name in ("lower_quartile", "median", "upper_quartile"):
        rows[name] = rows[name].astype(object).where(np.isfinite(rows[name]), "unsolved")
    note = "A failed run counts as infinitely costly, so a quartile that one reaches is unsolved."
    return listing("seeds", "Prox calls over seeds", rows, list(rows.columns), note)


def every_run(main: pd.DataFrame) -> Table:
    rows = main.assign(error=main["gap"].fillna(main["residual"]))
    names = [*telling_columns(rows), "method", "setup", "method_parameters", "status"]
    names += ["iterations", "prox_calls", "error", "seconds"]
    return listing("results", "Results", _without_counts_of_errors(rows), names)


def _without_counts_of_errors(rows: pd.DataFrame) -> pd.DataFrame:
    counts = rows[["iterations", *COSTS]].astype(object)
    return rows.assign(
        **{name: counts[name].where(rows["status"] != "error", None) for name in counts}
    )


def failures(stages: dict[str, pd.DataFrame]) -> Table | None:
    rows = pd.concat([part.assign(stage=name) for name, part in stages.items()])
    stubs = telling_columns(rows)
    rows = rows[rows["status"] != "converged"].drop_duplicates("key")
    if rows.empty:
        return None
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
    return listing("failures", "Runs that didn't converge", rows, names[len(stages) == 1 :], note)
