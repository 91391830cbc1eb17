"""The tables of a tuning, and the sentences that say how it was done."""

import numpy as np
import pandas as pd

from pipeline.analysis.costs import COSTS, WORK, is_final, named
from pipeline.analysis.instances import PAIRING, instance_name, tolerances
from pipeline.analysis.studies import Study
from pipeline.analysis.tuning import TUNING, rank_candidates, with_edges
from pipeline.reporting.exports import Table
from pipeline.reporting.tables import listing, timed

NAMED = 6  #: instances of one family that a sentence names
#: The columns that identify an instance, whatever its tolerance and limits.
_SAME = ["family", "problem", "n", "seed", "problem_parameters"]


def _with_costs(ranked: pd.DataFrame) -> tuple[pd.DataFrame, list[str]]:
    """Add the columns of costs to ranked candidates, and return the frame and the costs' names.

    `work` is what a candidate spent: its cost, or its seconds if the cost is a final value. Each
    final value that is a cost gets a column of its own.
    """
    costs = sorted(set(ranked["cost"]))
    finals = {named(c): ranked["value"].where(ranked["cost"] == c) for c in costs if is_final(c)}
    work = ranked["value"].where(ranked["cost"].isin(WORK), ranked["seconds"])
    return ranked.assign(work=work, **finals), [named(c) if is_final(c) else c for c in costs]


def _spent(ranked: pd.DataFrame, amounts: pd.Series) -> pd.Series:
    """Return amounts of work as cells: whole counts, or seconds with their unit."""
    pairs = zip(amounts, ranked["cost"], strict=True)
    spent = [f"{a:.3g} s" if cost == "seconds" or is_final(cost) else int(a) for a, cost in pairs]
    return pd.Series(spent, ranked.index, object)


def chosen_parameters(tuning: pd.DataFrame) -> Table:
    """Tabulate each tuning's best candidate, and what the tuning spent."""
    ranked, costs = _with_costs(with_edges(rank_candidates(tuning)))
    groups = ranked.groupby(TUNING)
    ranked["candidates"] = groups["chosen"].transform("size")
    ranked["spent"] = _spent(ranked, groups["work"].transform("sum"))
    ranked = ranked[ranked["chosen"]].assign(tuned_by=ranked["cost"].map(named))
    names = [*PAIRING, "method_parameters", "failures", *costs]
    if len(costs) > 1:
        names.append("tuned_by")
    if (ranked["failures"] == ranked["instances"]).any():
        names.append("error")
    names += ["candidates", "spent"]
    note = (
        "The candidate with the fewest failures on the tuning instances, then the least cost, then "
        "the least final error. Spent: by all candidates."
    )
    if ranked["edge"].any():
        names.append("edge")
        note += (
            " Edge: the best value was the least or greatest tried, and one beyond may be better."
        )
    table = listing("tuning", "Tuned parameters", ranked, names, note)
    return timed(table, tuning) if "seconds" in costs else table


def candidates(tuning: pd.DataFrame) -> Table:
    """Tabulate every candidate of each tuning, with the chosen candidates marked."""
    ranked, costs = _with_costs(rank_candidates(tuning))
    names = [*PAIRING, "method_parameters", "instances", "failures", *COSTS, "error"]
    names += [name for name in costs if name not in (*COSTS, "final error")]
    note = "The chosen ones are marked. Error: the geometric mean of the final ones."
    table = listing("candidates", "All candidates", ranked, names, note)
    column = names.index("method_parameters")
    table.best = {(int(i), column) for i in np.flatnonzero(ranked["chosen"])}
    return timed(table, tuning)


def rounds(study: Study) -> Table | None:
    """What each round of widening tried, spent and found."""
    if study.tuning is None or not study.tuning["round"].any():
        return None
    (ranked, costs), lines = _with_costs(rank_candidates(study.tuning)), []
    for _, group in ranked.groupby(TUNING, sort=False):
        for number in np.unique(group["round"]) if group["round"].any() else ():
            best, new = group[group["round"] <= number].iloc[0], group[group["round"] == number]
            is_last = number == group["round"].max()
            ending = study.widening.get((best["family"], best["stored_method"], best["setup"]), "")
            facts = {"round": number, "candidates": len(new), "spent": new["work"].sum()}
            lines.append(dict(best) | facts | {"ended_as": ending if is_last else ""})
    rows = pd.DataFrame(lines)
    rows["spent"] = _spent(rows, rows["spent"])
    names = [*PAIRING, "round", "candidates", "spent", "method_parameters", "failures"]
    note = "Round 0 is the grid as it was given. The parameters are the best up to that round."
    names += [*costs, "ended_as"]
    return listing("widening", "Widening the grid", rows, names, note)


def procedure(study: Study) -> str:
    """Describe each family's tuning: its tolerance, its instances, and which are compared too."""
    if study.tuning is None:
        return ""
    compared = set() if study.main is None else set(study.main[_SAME].itertuples(index=False))
    sentences, apart = [], 0
    for family, rows in study.tuning.groupby("family"):
        goals = rows.drop_duplicates(["tol", "rtol"]).itertuples()
        goal = " or ".join(f"{k} {v:g}" for row in goals for k, v in tolerances(row).items())
        used = list(rows[_SAME].drop_duplicates().itertuples(index=False))
        apart += sum(instance not in compared for instance in used)
        names = []
        for instance, row in zip(used, rows.drop_duplicates(_SAME).itertuples(), strict=True):
            name = instance_name(row, _SAME).removeprefix(f"{family}, ")
            names.append(name if instance in compared else f"{name} (not compared)")
        listed = "; ".join(names[:NAMED])
        if len(names) > NAMED:
            listed += f"; and {len(names) - NAMED} more"
        how = "over the whole budget" if goal == "tol 0" else f"to {goal}"
        sentences.append(f"{family} was tuned {how}, on {listed}.")
    if compared:
        which = "Unless it says otherwise, each" if apart else "Each"
        sentences.append(
            f"{which} of these is also in the comparison, which favours the tuned methods there."
        )
    return " ".join(sentences)
