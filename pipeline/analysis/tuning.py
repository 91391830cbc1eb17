"""Choosing parameters as in the paper's Section 6.2: the fewest failures, then the least cost."""

import warnings

import numpy as np
import pandas as pd

from pipeline.analysis.costs import COST, COSTS, WORK, logarithms, scored
from pipeline.analysis.instances import INSTANCE, PAIRING, Runs, prepared
from pipeline.analysis.parameters import parameter_values
from pipeline.analysis.stages import for_tuning

#: One tuning: a family, method and setup, in the sweep that did it.
TUNING = [*PAIRING, "job"]


def rank_candidates(runs: pd.DataFrame) -> pd.DataFrame:
    """Return the totals of each tuning's candidates, best first, with the best marked `chosen`.

    A case is an instance with one repetition. Candidates are compared only on the cases that they
    all ran. A failure is charged the most that any candidate spent on that case, so candidates
    that all fail are ranked by their final errors.
    """
    runs = runs.reset_index(drop=True)
    if "key" not in runs:  # results of `solve` have none
        runs["key"] = ""
    runs = scored(runs[_is_comparable(runs)], TUNING)
    case = _cases(runs)
    worst = runs["score"].groupby(case).transform("max").fillna(0)
    runs = runs.assign(
        cost=runs[COST],
        instances=case.groupby([runs[name] for name in TUNING]).transform("nunique"),
        charged=runs["score"].where(runs["solved"], worst),
        error=logarithms(runs),
        shortfall=logarithms(runs).where(~runs["solved"], 0),
    )
    sums = [*WORK, "solved", "charged", "shortfall"]
    firsts = [
        "gamma0",
        "lam",
        "instances",
        "key",
        "cost",
        "is_log",
        "round",
        "stored_method",
        "place",
    ]
    how = dict.fromkeys(firsts, "first") | dict.fromkeys(sums, "sum")
    how |= {"error": "mean", "score": "mean", "value": "sum"}
    ranked = runs.groupby([*TUNING, "candidate"]).agg(how).reset_index()
    ranked = ranked.rename(columns={"candidate": "method_parameters"})
    ranked["failures"] = ranked["instances"] - ranked.pop("solved")
    ranked["error"], is_work = np.exp(ranked["error"]), ranked["cost"].isin(WORK)
    # A total of work, or else a mean of final values: the geometric one, if none is negative.
    mean = ranked["score"].mask(ranked["is_log"], np.exp(ranked["score"].where(ranked["is_log"])))
    ranked["value"] = ranked["value"].where(is_work, mean)
    order = ["family", "place", *TUNING[1:], "failures", "charged", "shortfall", "gamma0", "lam"]
    ranked = ranked.sort_values(order, kind="stable").reset_index(drop=True)
    ranked["chosen"] = ~ranked.duplicated(TUNING)
    return ranked


def _cases(runs: pd.DataFrame) -> pd.Series:
    """A number for each instance, with its limits and its repetition, within each tuning."""
    return runs.groupby([*TUNING, *INSTANCE[1:], "repetition"], dropna=False).ngroup()


def _is_comparable(runs: pd.DataFrame) -> pd.Series:
    """Mark the runs on the cases that every candidate of their tuning ran.

    If there is no such case, the cases that the largest set of candidates ran are used.
    """
    case, tuning = _cases(runs), [runs[name] for name in TUNING]
    hashes = pd.Series(pd.util.hash_array(runs["candidate"].to_numpy(object)), runs.index)
    entrants = hashes.groupby(case).transform("sum")  # the same for the same set of candidates
    sizes = pd.DataFrame(
        {
            "candidates": runs["candidate"].groupby(case).transform("nunique"),
            "runs": case.groupby([*tuning, entrants]).transform("size"),
        }
    )
    largest_first = sizes.sort_values(["candidates", "runs"], ascending=False, kind="stable").index
    return entrants == entrants[largest_first].groupby(tuning).transform("first")[runs.index]


def tuning_runs(runs: Runs, cost: str | None) -> pd.DataFrame:
    """The `prepared` runs of a user's selection, with a warning if some of them can't count."""
    rows = prepared(runs, cost, for_tuning)
    if count := int((~_is_comparable(rows.reset_index(drop=True))).sum()):
        warnings.warn(
            f"{count:,} of {len(rows):,} runs are left out, as candidates are compared only on the "
            "instances and limits that they all ran; sweep the missing runs, or select fewer",
            stacklevel=3,
        )
    return rows


def with_edges(ranked: pd.DataFrame) -> pd.DataFrame:
    """Add the column `edge`, such as "lowest gamma0", for a choice on the edge of its grid.

    An edge doesn't count if a candidate off that edge did just as well, as nothing then suggests
    that the cost falls beyond it.
    """
    edges = pd.Series("", ranked.index, object)
    for _, group in ranked.groupby(TUNING):
        values = parameter_values(group["method_parameters"]).select_dtypes("number")
        ends = {"lowest": values.min(), "highest": values.max()}
        results = group[["failures", "charged", "shortfall"]]
        best = values[(results == results.iloc[0]).all(axis=1).to_numpy()]
        edges[group.index[0]] = ", ".join(
            f"{side} {name}"
            for name in values
            for side, end in ends.items()
            if len(best) and (best[name] == end[name]).all()
        )
    return ranked.assign(edge=edges)


def tuning_table(runs: Runs, cost: str | None = None) -> pd.DataFrame:
    """Rank the candidates of a tuning: the sets of parameters that were tried for each method.

    For each family, method and setup, the best candidate has the fewest failures, then the least
    cost, then the least final error. Candidates are compared only on the instances that they all
    ran, and a warning counts the runs left out.

    Args:
        runs: A dataset from `open_runs`, `open_results` or `run_sweep`, or results of `solve`. If
            a dataset holds both a tuning and its comparison, only the tuning counts.
        cost: What to rank by: "prox_calls", "operator_calls", "samples", "seconds", the final
            "error", or a metric's name. By default it is the cost of the sweep.

    Returns:
        A DataFrame with a row for each candidate, best first. `family`, `method`, `setup`,
        `method_parameters`, `gamma0` and `lam` name the candidate. `instances` and `failures` are
        counts, `prox_calls`, `operator_calls` and `seconds` are totals, and `error` is the
        geometric mean of the final errors. `cost` names what was ranked by, and `value` is its
        total, or its mean if it is a final value. `chosen` marks the best candidate, and `edge`
        says on which edge of the grid that candidate lies, if any.

    Raises:
        ValueError: If `cost` is unknown, there are no runs, or every run started from a
            neighbour's answer.
        TypeError: If `runs` is not such a dataset.

    Example:
        >>> from pipeline import analysis, run_sweep
        >>> grid = {"n": [5, 10], "method": "neg_ls", "setup": "euclidean",
        ...         "gamma0": [0.2, 0.4], "lam": 0.4}
        >>> runs = run_sweep(experiment="grid", problem="sun", grid=grid, store="s.zarr",
        ...                  cluster="serial", report=False, quiet=True)
        >>> analysis.tuning_table(runs)[["gamma0", "prox_calls", "chosen", "edge"]]
           gamma0  prox_calls  chosen           edge
        0     0.2          31    True  lowest gamma0
        1     0.4          35   False
    """
    ranked = with_edges(rank_candidates(tuning_runs(runs, cost)))
    names = [*PAIRING, "method_parameters", "gamma0", "lam", "instances", *COSTS]
    return ranked[[*names, "failures", "chosen", "error", "cost", "value", "edge"]]
