"""What a study found, as one table: who won on each problem, and by how much."""

from collections.abc import Iterator
from itertools import islice
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pipeline.analysis.comparison import best_parameters, blocks, count_wins, standings
from pipeline.analysis.costs import MARK, column_of, cost_of, counted, is_aside, is_final, named
from pipeline.analysis.instances import LIMITS, PAIRING, telling_columns
from pipeline.analysis.studies import Study
from pipeline.analysis.tuning import rank_candidates, with_edges
from pipeline.reporting import tables
from pipeline.reporting.descriptions import descriptions
from pipeline.reporting.exports import Ratio, Table

MOST_BLOCKS = 3  #: of one family, with a row each
MOST_SOLVERS = 12  #: with a column each; beyond this, each method has only its best setup
EDGE = "‡"


def subjects(main: pd.DataFrame) -> Iterator[tuple[str, pd.DataFrame]]:
    """The blocks of runs that can be compared, each named by its family and its scope."""
    for family, rows in main.groupby("family"):
        groups = list(islice(blocks(rows), MOST_BLOCKS + 1))
        limits = [name for name in LIMITS if name in telling_columns(rows)]
        for block in groups[:MOST_BLOCKS]:
            shared = [f"{c}={block[c].iloc[0]}" for c in limits if block[c].nunique() == 1]
            scope = [f"n = {_sizes(block)}", *shared] if len(groups) > 1 else []
            yield ", ".join([family, *scope]), block


def _sizes(block: pd.DataFrame) -> str:
    low, high = block["n"].min(), block["n"].max()
    return f"{low:,}" + (f" to {high:,}" if high > low else "")


def tunings(study: Study) -> pd.DataFrame:
    """The winner of each of the user's tunings that had a choice, with its `edge`."""
    runs = study.main if study.procedure == "grid" else study.tuning
    if runs is None or study.procedure == "paper":
        return pd.DataFrame(columns=[*PAIRING, "stored_method", "edge"])
    ranked = with_edges(rank_candidates(runs))
    return ranked[ranked["chosen"] & ranked.duplicated(PAIRING, keep=False)]


class _Entry(NamedTuple):
    """One solver's result on one block."""

    run: Any  #: one of its runs, for its names
    ratio: float | str
    remark: str


def winners(study: Study) -> Table | None:
    """A row for each problem, with the winner, its cost, and every solver's cost as a multiple."""
    if study.main is None:
        return None
    rows, cost = best_parameters(study.main), cost_of(study.main)
    tuned = tunings(study)
    on_edge = set(tuned.loc[tuned["edge"] != "", PAIRING].itertuples(index=False, name=None))
    by_method = rows["solver"].nunique() > MOST_SOLVERS
    solvers = tables.solvers_of(rows.assign(solver=rows["method"]) if by_method else rows)
    solvers = solvers if len(solvers) > 1 else []
    heads = [("", name) for name in ("problem", "winner", named(cost))]
    heads += [(tables.marked(s.method, s), "best" if by_method else s.setup) for s in solvers]
    title = f"{tables.title_of(rows)}: the winners"
    table = Table("winners", title, [*heads, ("", "winner best on")], [])
    places = {s.solver: k for k, s in enumerate(solvers, 3)}
    names = [name for name in ("method", "setup") if rows[name].nunique() > 1] or ["method"]
    for i, (subject, block) in enumerate(subjects(rows)):
        total, entries = _entries(block, on_edge)
        line: list[Any] = [subject, "none", *[None] * (1 + len(solvers))]
        if total is not None:
            line[1:3] = " / ".join(getattr(entries[0].run, name) for name in names), total
            table.best.add((i, 1))
            if entries[0].remark and not solvers:
                table.remarks[i, 2] = entries[0].remark
        for run, ratio, remark in entries if solvers else ():
            if line[j := places[run.method if by_method else run.solver]] is None:
                line[j] = ratio
                table.remarks |= {(i, j): remark} if remark else {}
        table.rows.append([*line, _wins(block, entries[0].run.solver)])
    table.note = _note(table, rows, bool(solvers), by_method)
    return tables.timed(table, rows) if cost == "seconds" else table


def _entries(block: pd.DataFrame, on_edge: set[Any]) -> tuple[Any, list[_Entry]]:
    """The winner's cost, or None if nothing was solved, and each solver's entry, winner first."""
    cost, ranking = cost_of(block), standings(block)
    aside = is_aside(block, cost).groupby(block["solver"]).any()[ranking.index]
    # A solver that isn't ranked wins only where no other solved anything.
    order = (aside | (ranking["solved"] == 0)) * 1 + (ranking["solved"] == 0)
    ranking = ranking.loc[order.sort_values(kind="stable").index]
    measure = "score" if is_final(cost) else cost
    costs = block[block["solved"]].pivot(index="instance", columns="solver", values=measure)
    runs = {run.solver: run for run in block.drop_duplicates("solver").itertuples()}
    first, entries = ranking.index[0], []
    for solver, (solved, count) in ranking[["solved", "instances"]].astype(int).iterrows():
        run, ratio = runs[solver], "unsolved"
        if solved:
            ratio = _ratio(costs[solver], costs[first], block)
        remark = f" [{solved}/{count}]" if 0 < solved < count else ""
        edge = EDGE if (run.family, run.method, run.setup) in on_edge else ""
        entries.append(_Entry(run, ratio, edge + remark))
    if first not in costs:
        return None, entries
    if is_final(cost):
        return float(ranking.loc[first, column_of(cost)]), entries
    return (float if cost == "seconds" else round)(costs[first].sum()), entries


def _ratio(own: pd.Series, winners: pd.Series, block: pd.DataFrame) -> Any:
    """A solver's cost over the winner's, on the instances that both solved, to two digits.

    The scores of final values are their logarithms, unless some value is negative. Such values
    have no ratio, and their difference is given with its sign.
    """
    both = own.notna() & winners.notna()
    own, winners = own[both], winners[both]
    if not both.any():
        return None
    if is_final(cost_of(block)):
        apart = (own - winners).mean()
        if not block["is_log"].all():
            return f"{apart:+.2g}"
        ratio = np.exp(apart)
    elif own.sum() == winners.sum():
        ratio = 1.0
    else:
        ratio = own.sum() / winners.sum() if winners.sum() else np.inf
    return Ratio(f"{ratio:.{3 if 0.995 < ratio < 1.05 else 2}g}")  # so that a near tie shows


def _wins(block: pd.DataFrame, solver: str) -> str:
    """Such as "3 of 4": the instances on which no ranked rival did better than this solver."""
    is_rival = ~is_aside(block, cost_of(block)) | (block["solver"] == solver)
    return f"{count_wins(block[is_rival], solver):,} of {block['instance'].nunique():,}"


def _note(table: Table, rows: pd.DataFrame, has_rivals: bool, by_method: bool) -> str:
    remarks, is_mean = "".join(table.remarks.values()), is_final(cost_of(rows))
    amount, aside = "mean" if is_mean else "total", is_aside(rows, cost_of(rows))
    sentences = {
        f"The winner's cost is its {amount} over the instances.": True,
        "Each solver's cost follows as a multiple of the winner's.": has_rivals,
        "A figure with a sign is a difference.": is_mean and not rows["is_log"].all(),
        "Each method has its best setup.": by_method,
        "[k/n]: it solved only k, and is compared on those.": "[" in remarks,
        f"{EDGE} Its tuning ended on an edge of the grid, so it may do better.": EDGE in remarks,
        f"{MARK} It also solves linear systems.": rows["second_order"].any(),
        "A method whose work this count understates isn't ranked.": aside.any(),
    }
    return " ".join(sentence for sentence, applies in sentences.items() if applies)


def introduction(study: Study) -> str:
    """A few sentences on what was compared."""
    if (main := study.main) is None:
        return ""
    methods = list(dict.fromkeys(run.method for run in tables.solvers_of(main)))
    setups = list(main["setup"].unique())
    tuned = ", with tuned parameters" if study.tuning is not None else ""
    count = counted(main["instance"].nunique(), "instance")
    solvers = f"{_listed(methods, 'method')} in {_listed(setups, 'setup')}"
    sentences = [f"This study ran {solvers}{tuned}, on {count}."]
    if len(methods) == 1 and (text := descriptions(study)["Methods"].get(methods[0])):
        sentences.append(f"{methods[0]} is {text.partition(', which')[0].rstrip('.')}.")
    if len(setups) > 1:
        sentences.append("A setup is the geometry of a method's steps, the prox calls.")
    return " ".join(sentences)


def _listed(names: list[str], noun: str) -> str:
    if len(names) > MOST_SOLVERS:
        return counted(len(names), noun)
    *others, last = names
    return f"the {noun}s {', '.join(others)} and {last}" if others else f"the {noun} {last}"
