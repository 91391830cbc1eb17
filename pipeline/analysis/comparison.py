"""Comparing solvers. A failure never wins or is averaged away, and instances are shared."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from pipeline.analysis.costs import (
    COSTS,
    SECOND_ORDER,
    WORK,
    column_of,
    cost_of,
    is_aside,
    is_final,
    logarithms,
    metrics_of,
)
from pipeline.analysis.instances import (
    INSTANCE,
    PAIRING,
    Runs,
    labelled,
    labelled_for,
    telling_columns,
    typical,
)
from pipeline.analysis.tuning import rank_candidates

MEASURES = ["iterations", *COSTS]
#: The cost of a failure in a quantile. pandas can't interpolate between a number and infinity.
_UNSOLVED = 1e300
_BLOCKS_TRIED = 20  #: the largest blocks, whose sets of solvers `common` considers


def blocks(rows: pd.DataFrame) -> Iterator[pd.DataFrame]:
    """Split runs into blocks, largest first. In a block, every solver ran on every instance."""
    rows = typical(rows)
    hashes = pd.util.hash_array(rows["solver"].to_numpy(object))
    # The sum is the same for instances that have the same set of solvers.
    solver_set = pd.Series(hashes, rows.index).groupby(rows["instance"]).transform("sum")
    groups = [group for _, group in rows.groupby(solver_set.to_numpy(), sort=False)]
    return iter(sorted(groups, key=len, reverse=True))


def common(rows: pd.DataFrame) -> pd.DataFrame:
    """The most runs that can be compared: some of the solvers, on instances that they all ran."""
    rows = typical(rows)
    best = rows.iloc[:0]
    for _, block in zip(range(_BLOCKS_TRIED), blocks(rows), strict=False):
        solvers = block["solver"].unique()
        part = rows[rows["solver"].isin(solvers)]
        part = part[part.groupby("instance")["solver"].transform("size") == len(solvers)]
        if (len(solvers) > 1, len(part)) > (best["solver"].nunique() > 1, len(best)):
            best = part
    return best


def standings(block: pd.DataFrame) -> pd.DataFrame:
    """Rank the solvers of a block, best first, with their total costs.

    The solver that solved more instances is better. Ties go to the least cost on the instances
    that all the tied solvers solved, and then to the least final errors. A solver whose work the
    cost understates comes last in a tie. The totals include failed runs.
    """
    block = typical(block)
    cost, solver = cost_of(block), block["solver"]
    totals = block.groupby("solver", sort=False).agg(
        instances=("solved", "size"),
        solved=("solved", "sum"),
        **{name: (name, "sum") for name in (*WORK, *SECOND_ORDER)},
        second_order=("second_order", "any"),
    )
    if is_final(cost):  # a mean over the solved instances: geometric, if no value is negative
        mean = block["score"].where(block["solved"]).groupby(solver).mean()
        totals[column_of(cost)] = np.exp(mean) if block["is_log"].all() else mean
    aside = is_aside(block, cost)
    tier = [solver.map(totals["solved"]), aside, block["instance"]]
    shared = block["solved"].groupby(tier).transform("all")
    keys = {
        "unsolved": ~block["solved"],
        "failed_repetitions": 1 - block["share"],
        "aside": aside,
        "shared_cost": block["score"].where(shared, 0),
        "shortfall": logarithms(block).where(~block["solved"], 0),
        "cost": block["score"],
    }
    order = pd.DataFrame(keys).groupby(solver, sort=False).sum().sort_values(list(keys))
    return totals.loc[order.index]


def count_wins(rows: pd.DataFrame, solver: str) -> int:
    """The instances that this solver solved, and on which none of these runs did better."""
    solved = rows[rows["solved"]]
    is_least = solved["score"] == solved.groupby("instance")["score"].transform("min")
    return int((is_least & (solved["solver"] == solver)).sum())


def best_parameters(rows: pd.DataFrame) -> pd.DataFrame:
    """Keep only the runs with each method's best parameters, for each family and setup.

    On an instance that the best candidate didn't run, the best candidate that did run is kept.
    """
    plain = rows["method"] + " / " + rows["setup"]
    varied = rows["solver"] != plain
    if not varied.any():
        return rows
    ranked = rank_candidates(rows[varied])[[*PAIRING, "method_parameters"]]
    own = pd.MultiIndex.from_frame(rows[[*PAIRING, "candidate"]])
    places = pd.Series(pd.MultiIndex.from_frame(ranked).get_indexer(own), rows.index)
    places = places.mask(places < 0, len(ranked) + rows.groupby("candidate").ngroup())
    is_best = places == places.groupby([rows["instance"], plain]).transform("min")
    return rows.assign(solver=plain)[is_best]


def comparison_table(runs: Runs) -> pd.DataFrame:
    """Return every solver's results side by side, with a row for each instance.

    A solver is a method in a setup, such as "neg_ls / entropy". Repetitions are reduced to their
    median.

    Args:
        runs: A dataset from `open_runs`, `open_results` or `run_sweep`, or a selection of one.
            Results of `solve` will do too: one, a list, or a dict of either by the names to show.

    Returns:
        A DataFrame indexed by `problem`, `n`, and whatever else tells the instances apart, such as
        `seed`. Its columns are pairs of a solver and a result: `status`, `iterations`,
        `prox_calls`, `operator_calls`, `seconds` and each metric. Where they apply, there are also
        `samples`, the final `error`, `linear_solves` and `jacobian_calls`.

    Raises:
        ValueError: If there are no runs, or every run started from a neighbour's answer.
        TypeError: If `runs` is neither such a dataset nor results of `solve`.

    Example:
        >>> from pipeline import analysis, problems, solve
        >>> results = [solve(problems.sun(n), method=method, tol=1e-3)
        ...            for n in (5, 10) for method in ("adaptive", "neg_ls")]
        >>> analysis.comparison_table(results)["neg_ls / euclidean", "prox_calls"].to_dict()
        {('sun', 5): 13, ('sun', 10): 22}
    """
    rows = typical(labelled(runs))
    usual = ["status", *MEASURES]
    if rows["samples"].any():
        usual.append("samples")
    if is_final(cost_of(rows)):
        usual.append("error")
    usual += map(column_of, metrics_of(rows))
    wide = rows.pivot(index="instance", columns="solver", values=usual + SECOND_ORDER)
    columns = pd.MultiIndex.from_tuples(
        (run.solver, name)
        for run in rows.drop_duplicates("solver").itertuples()
        for name in (usual + SECOND_ORDER if run.second_order else usual)
    )
    wide = wide.swaplevel(axis=1).reindex(columns=columns).infer_objects()
    wide = wide.rename(columns=_short_names(rows), level=1)
    names = rows.drop_duplicates("instance").set_index("instance")[telling_columns(rows)]
    return wide.set_axis(pd.MultiIndex.from_frame(names.loc[wide.index]))


def _short_names(rows: pd.DataFrame) -> dict[str, str]:
    """Map each metric's column to the metric's plain name, unless another column has that."""
    return {column_of(name): name for name in metrics_of(rows) if name not in rows}


def summary_table(runs: Runs, cost: str | None = None) -> pd.DataFrame:
    """Rank the solvers on each family of problems, best first.

    The best solver solves the most instances. Ties go to the least cost on the instances that all
    the tied solvers solved, and then to the least final error.

    Args:
        runs: A dataset from `open_runs`, `open_results` or `run_sweep`, or a selection of one.
            Results of `solve` will do too: one, a list, or a dict of either by the names to show.
        cost: What to rank by: "prox_calls", "operator_calls", "samples", "seconds", the final
            "error", or a metric's name. By default it is the cost of the sweep.

    Returns:
        A DataFrame indexed by `family`, `group` and `solver`. Solvers compare only within a group,
        where all ran on the same instances. `instances` and `solved` are counts. `prox_calls`,
        `operator_calls`, `seconds`, `samples`, `linear_solves` and `jacobian_calls` are totals,
        failed runs included. `second_order` marks methods that took linear solves or Jacobians.
        If the cost is a final value, one more column has its mean over the solved instances,
        which is geometric if no value is negative.

    Raises:
        ValueError: If `cost` is unknown, there are no runs, or every run started from a
            neighbour's answer.
        TypeError: If `runs` is neither such a dataset nor results of `solve`.

    Example:
        >>> from pipeline import analysis, problems, solve
        >>> results = [solve(problems.sun(n), method=method, tol=1e-3)
        ...            for n in (5, 10) for method in ("adaptive", "neg_ls")]
        >>> analysis.summary_table(results)[["solved", "prox_calls"]]
                                           solved  prox_calls
        family group solver
        sun    1     adaptive / euclidean       2          10
                     neg_ls / euclidean         2          35
    """
    runs = labelled(runs, cost)
    parts = [
        standings(block).reset_index().assign(family=family, group=number)
        for family, rows in runs.groupby("family")
        for number, block in enumerate(blocks(rows), 1)
    ]
    return (
        pd.concat(parts).set_index(["family", "group", "solver"]).rename(columns=_short_names(runs))
    )


def spread(rows: pd.DataFrame, by: list[str], measure: str) -> pd.DataFrame:
    """The share solved and the quartiles of a cost, in which a failure counts as infinite."""
    cost = rows[column_of(measure)].astype(float).where(rows["solved"], _UNSOLVED)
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
    shared = rows.groupby("instance")["solver"].transform("nunique") == solvers
    return rows[shared | ~shared.groupby([rows[name] for name in size]).transform("any")]


def seed_table(runs: Runs, measure: str | None = None) -> pd.DataFrame:
    """Summarise each solver's cost over the seeds and repetitions of each problem and size.

    Only seeds that all the solvers ran are used, if there are any. A failed run counts as
    infinitely costly, so the median is infinite if half of the runs failed.

    Args:
        runs: A dataset from `open_runs`, `open_results` or `run_sweep`, or a selection of one.
            Results of `solve` will do too: one, a list, or a dict of either by the names to show.
        measure: "prox_calls", "operator_calls", "samples", "iterations", "seconds", the final
            "error", or a metric's name. By default it is the cost of the sweep.

    Returns:
        A DataFrame indexed by `problem`, `n`, any other setting of the instances that varies, and
        `solver`. Its columns are `seeds` (the number of runs), `solved` (their share that
        succeeded), `lower_quartile`, `median` and `upper_quartile`.

    Raises:
        ValueError: If `measure` is unknown, there are no runs, or every run started from a
            neighbour's answer.
        TypeError: If `runs` is neither such a dataset nor results of `solve`.
    """
    rows = labelled(runs, measure) if measure and is_final(measure) else labelled_for(runs, measure)
    rows = on_shared_seeds(rows)
    by = [*(name for name in telling_columns(rows) if name != "seed"), "solver"]
    return spread(rows, by, measure or cost_of(rows))
