"""Comparing solvers. A failure never wins or is averaged away, and instances are shared."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from pipeline.analysis.studies import COSTS, INSTANCE, PAIRING, Runs, labelled, telling_columns
from pipeline.analysis.tuning import rank_candidates

MEASURES = ["iterations", *COSTS]
_UNSOLVED = 1e300  #: stands for infinity, between which and a number pandas can't interpolate


def blocks(rows: pd.DataFrame) -> Iterator[pd.DataFrame]:
    """The runs in groups, largest first, within which every solver ran on every instance."""
    mark = pd.util.hash_array(rows["solver"].to_numpy(object))
    company = pd.Series(mark, rows.index).groupby(rows["instance"]).transform("sum")
    groups = [group for _, group in rows.groupby(company.to_numpy(), sort=False)]
    return iter(sorted(groups, key=len, reverse=True))


def common(rows: pd.DataFrame) -> pd.DataFrame:
    """The most runs that can be compared: some of the solvers, on instances that they all ran."""
    best = rows.iloc[:0]
    for _, block in zip(range(20), blocks(rows), strict=False):
        solvers = block["solver"].unique()
        part = rows[rows["solver"].isin(solvers)]
        part = part[part.groupby("instance")["solver"].transform("size") == len(solvers)]
        if (len(solvers) > 1, len(part)) > (best["solver"].nunique() > 1, len(best)):
            best = part
    return best


def standings(block: pd.DataFrame) -> pd.DataFrame:
    """The solvers of a block, best first.

    More instances solved is better. Among equals, it is fewer prox calls on the instances that all
    of them solved. The costs shown are totals over every run, failed ones too.
    """
    totals = block.groupby("solver", sort=False).agg(
        instances=("solved", "size"),
        solved=("solved", "sum"),
        **{name: (name, "sum") for name in COSTS},
        linear_solves=("linear_solves", lambda counts: counts.clip(lower=0).sum()),
    )
    tier = block["solver"].map(totals["solved"])
    shared = block["solved"].groupby([tier, block["instance"]]).transform("all")
    totals["tie"] = block["prox_calls"].where(shared, 0).groupby(block["solver"]).sum()
    order = totals.sort_values(["solved", "tie", "prox_calls"], ascending=[False, True, True])
    return order.drop(columns="tie")


def best_parameters(rows: pd.DataFrame) -> pd.DataFrame:
    """Where a grid tried several parameters, the runs with the best for each family and setup."""
    plain = rows["method"] + " / " + rows["setup"]
    varied = rows["solver"] != plain
    if not varied.any():
        return rows
    ranked, columns = rank_candidates(rows[varied]), [*PAIRING, "method_parameters"]
    chosen = pd.MultiIndex.from_frame(ranked.loc[ranked["chosen"], columns])
    return rows.assign(solver=plain)[~varied | pd.MultiIndex.from_frame(rows[columns]).isin(chosen)]


def comparison_table(runs: Runs) -> pd.DataFrame:
    """A row for each instance; for each solver its status, iterations, calls and seconds."""
    rows = labelled(runs)
    wide = rows.pivot(index="instance", columns="solver", values=["status", *MEASURES])
    columns = pd.MultiIndex.from_product([rows["solver"].unique(), ["status", *MEASURES]])
    wide = wide.swaplevel(axis=1).reindex(columns=columns).infer_objects()
    names = rows.drop_duplicates("instance").set_index("instance")[telling_columns(rows)]
    return wide.set_axis(pd.MultiIndex.from_frame(names.loc[wide.index]))


def summary_table(runs: Runs) -> pd.DataFrame:
    """For each family and solver, best first: the instances solved and the total costs.

    Where a family's solvers ran on different instances, `group` numbers the sets that compare.
    """
    parts = [
        standings(block).reset_index().assign(family=family, group=number)
        for family, rows in labelled(runs).groupby("family")
        for number, block in enumerate(blocks(rows), 1)
    ]
    return pd.concat(parts).set_index(["family", "group", "solver"])


def spread(rows: pd.DataFrame, by: list[str], measure: str) -> pd.DataFrame:
    """The share solved and the quartiles of a cost, in which a failure counts as infinite."""
    cost = rows[measure].astype(float).where(rows["solved"], _UNSOLVED)
    groups = rows.assign(cost=cost).groupby(by, sort=False)
    table = groups["solved"].agg(seeds="size", solved="mean")
    for name, level in (("lower_quartile", 0.25), ("median", 0.5), ("upper_quartile", 0.75)):
        value = groups["cost"].quantile(level)
        table[name] = value.where(value < _UNSOLVED**0.5, np.inf)
    return table


def on_shared_seeds(rows: pd.DataFrame) -> pd.DataFrame:
    """Only the seeds that every solver of a problem and size ran, if there are any."""
    size = [name for name in INSTANCE if name != "seed"]
    solvers = rows.groupby(size)["solver"].transform("nunique")
    shared = rows.groupby("instance")["solver"].transform("size") == solvers
    return rows[shared | ~shared.groupby([rows[name] for name in size]).transform("any")]


def seed_table(runs: Runs, measure: str = "prox_calls") -> pd.DataFrame:
    """Over the seeds of each instance: the share solved, and the quartiles of a cost.

    A failed run counts as infinitely costly, so the median is infinite if half the seeds failed.
    """
    rows = on_shared_seeds(labelled(runs))
    return spread(rows, [*(c for c in telling_columns(rows) if c != "seed"), "solver"], measure)
