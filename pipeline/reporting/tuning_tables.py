"""The tables of a tuning, and the sentences that say how it was done."""

import numpy as np
import pandas as pd

from pipeline.analysis.costs import COSTS, NAMES
from pipeline.analysis.instances import PAIRING, instance_name, tolerances
from pipeline.analysis.studies import Study
from pipeline.analysis.tuning import TUNING, rank_candidates, with_edges
from pipeline.reporting.exports import Table
from pipeline.reporting.tables import listing

NAMED = 6  #: instances of one family that a sentence names
_SAME = ["family", "problem", "n", "seed", "problem_parameters"]


def _shown_costs(ranked: pd.DataFrame) -> list[str]:
    return [name for name in COSTS if name in set(ranked["cost"])]


def _in_units(ranked: pd.DataFrame, amounts: pd.Series) -> pd.Series:
    """Of each row's own cost: whole numbers, but for seconds."""
    pairs = zip(amounts, ranked["cost"], strict=True)
    return pd.Series(
        [a if cost == "seconds" else int(a) for a, cost in pairs], ranked.index, object
    )


def chosen_parameters(tuning: pd.DataFrame) -> Table:
    ranked = with_edges(rank_candidates(tuning))
    groups, costs = ranked.groupby(TUNING), _shown_costs(ranked)
    ranked["candidates"] = groups["chosen"].transform("size")
    ranked["spent"] = _in_units(ranked, groups["total"].transform("sum"))
    ranked = ranked[ranked["chosen"]].assign(tuned_by=ranked["cost"].map(NAMES))
    names = [*PAIRING, "method_parameters", "failures", *costs, *["tuned_by"] * (len(costs) > 1)]
    names += ["error"] if (ranked["failures"] == ranked["instances"]).any() else []
    names += ["candidates", "spent", *["edge"] * bool(ranked["edge"].any())]
    note = (
        "The candidate with the fewest failures on the tuning instances, then the least cost, then "
        "the least final error. Spent: the cost of all candidates."
    )
    if ranked["edge"].any():
        note += " Edge: no candidate lies beyond the choice there, so a better one may."
    return listing("tuning", "Tuned parameters", ranked, names, note)


def candidates(tuning: pd.DataFrame) -> Table:
    ranked = rank_candidates(tuning)
    names = [*PAIRING, "method_parameters", "instances", "failures", *COSTS, "error"]
    note = "The chosen ones are marked. Error: the geometric mean of the final ones."
    table = listing("candidates", "All candidates", ranked, names, note)
    table.best = {(int(i), 3) for i in np.flatnonzero(ranked["chosen"])}
    return table


def rounds(study: Study) -> Table | None:
    """What each round of widening tried, spent and found."""
    if study.tuning is None or not study.tuning["round"].any():
        return None
    ranked, lines = rank_candidates(study.tuning), []
    for _, group in ranked.groupby(TUNING, sort=False):
        for number in np.unique(group["round"]) if group["round"].any() else ():
            best, new = group[group["round"] <= number].iloc[0], group[group["round"] == number]
            is_last = number == group["round"].max()
            ending = study.widening.get((best["family"], best["stored_method"], best["setup"]), "")
            facts = {"round": number, "candidates": len(new), "spent": new["total"].sum()}
            lines.append(dict(best) | facts | {"ended_as": ending if is_last else ""})
    rows = pd.DataFrame(lines)
    rows["spent"] = _in_units(rows, rows["spent"])
    names = [*PAIRING, "round", "candidates", "spent", "method_parameters", "failures"]
    note = "Round 0 is the grid as it was given. The parameters are the best up to that round."
    names += [*_shown_costs(ranked), "ended_as"]
    return listing("widening", "Widening the grid", rows, names, note)


def procedure(study: Study) -> str:
    """The tolerance and the instances of each family's tuning, and which are compared too."""
    if study.tuning is None:
        return ""
    compared = set() if study.main is None else set(study.main[_SAME].itertuples(index=False))
    sentences, apart = [], 0
    for family, rows in study.tuning.groupby("family"):
        goals = rows.drop_duplicates(["tol", "rtol"]).itertuples()
        goal = " or ".join(f"{k} {v:g}" for row in goals for k, v in tolerances(row).items())
        used = list(rows[_SAME].drop_duplicates().itertuples(index=False))
        apart += sum(instance not in compared for instance in used)
        names = [
            instance_name(row, _SAME).removeprefix(f"{family}, ")
            + " (not compared)" * (instance not in compared)
            for instance, row in zip(used, rows.drop_duplicates(_SAME).itertuples(), strict=True)
        ]
        listed = "; ".join(names[:NAMED]) + f"; and {len(names) - NAMED} more" * (
            len(names) > NAMED
        )
        sentences.append(f"{family} was tuned to {goal}, on {listed}.")
    which = "Unless it says otherwise, each" if apart else "Each"
    both = f"{which} of these is also in the comparison, which favours the tuned methods there."
    return " ".join([*sentences, *[both] * bool(compared)])
