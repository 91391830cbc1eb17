"""Choosing parameters as in Section 6.2: the fewest failures, then the fewest prox calls."""

import pandas as pd

from pipeline.analysis.studies import COSTS, INSTANCE, PAIRING, Runs
from pipeline.store.reader import own_frame


def rank_candidates(runs: pd.DataFrame) -> pd.DataFrame:
    """Totals for each family, method, setup and set of parameters, best first, with `chosen`.

    An instance that a candidate has no result on counts as a failure.
    """
    runs = runs.reset_index(drop=True)
    runs = runs.assign(solved=runs["status"] == "converged", job=runs.get("job", 0))
    runs[COSTS] = runs[COSTS].clip(lower=0).fillna(0)
    group = [*PAIRING, "job"]
    runs["instance"] = runs.groupby(INSTANCE, dropna=False).ngroup()
    runs["instances"] = runs.groupby(group)["instance"].transform("nunique")
    totals = dict.fromkeys([*COSTS, "solved"], "sum")
    firsts = dict.fromkeys(["gamma0", "lam", "instances", "key"], "first")
    ranked = runs.groupby([*group, "method_parameters"]).agg(firsts | totals).reset_index()
    ranked["failures"] = ranked["instances"] - ranked.pop("solved")
    ranked = ranked.sort_values([*group, "failures", "prox_calls", "gamma0", "lam"], kind="stable")
    ranked["chosen"] = ~ranked.duplicated(group)
    return ranked.reset_index(drop=True)


def tuning_table(runs: Runs) -> pd.DataFrame:
    """One row for each candidate: its failures and total costs, and whether it is `chosen`.

    Give it the runs of a tuning, such as `open_runs(path, stage="tuning")`, or of any grid.
    """
    return rank_candidates(own_frame(runs)).drop(columns=["key", "job"])
