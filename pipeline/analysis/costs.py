"""The cost by which runs are tuned and ranked, and the cases where a count understates the work.

A cost is either work, such as prox calls or seconds, or a final value: the error or a metric.
"""

from collections.abc import Iterable, Sequence

import numpy as np
import pandas as pd
import xarray as xr

from pipeline.store.layout import METRIC
from pipeline.store.reader import START, as_runs, records
from pipeline.vi import checks

DEFAULT_COST = "prox_calls"
COSTS = ["prox_calls", "operator_calls", "seconds"]
#: What can be spent to reach a tolerance. Any other cost is a final value: the error, or a metric.
WORK = [*COSTS, "samples"]
#: The work of second-order steps, which no count of calls includes.
SECOND_ORDER = ["linear_solves", "jacobian_calls"]
MARK = "†"  #: follows the name of a method that takes second-order steps
#: Extragradient makes one operator call for each prox call, and Tseng's method two. Beyond this
#: many, the prox calls are the small part of a method's work.
MOST_OPERATOR_CALLS = 3
#: The column of a prepared frame that names its cost. No user's parameter has a dot.
COST = "analysis.cost"
#: A final value below this share of the start's is rounding error: a few times the machine's
#: epsilon. Whether it comes out as 1e-17 or as exactly 0 is chance, and mustn't decide a ranking.
ROUNDING_LEVEL = 1e-15
#: A run has ended worse than it began if its error grew by over this factor, which is more than
#: rounding does to a method that stands still.
WORSE = 1 + 1e-6
_EXTREME = 1e300  #: errors are kept within this and its inverse, for their logarithms


def metrics_of(columns: Iterable[str]) -> list[str]:
    """Return the names of the metrics among the columns of an `own_frame`."""
    return [name.partition(".")[2] for name in columns if name.startswith(f"{METRIC}.")]


def check_cost(cost: str, metrics: Iterable[str], setting: str = "cost") -> str:
    return checks.choice(setting, cost, [*WORK, "error", *metrics])


def column_of(cost: str) -> str:
    """Return the name of the column that holds a cost or a metric."""
    return cost if cost in (*WORK, "iterations", "error") else f"{METRIC}.{cost}"


def is_final(cost: str) -> bool:
    """Whether a cost is a final value, such as the error, rather than an amount of work."""
    return cost not in (*WORK, "iterations")


def named(cost: str) -> str:
    """Return a cost's name in prose, such as "prox calls" or "final error"."""
    return f"final {cost}" if is_final(cost) else cost.replace("_", " ").replace("seconds", "time")


def recorded_cost(dataset: xr.Dataset) -> str:
    """The `cost=` of the latest sweep that asked for any of these runs."""
    runs = as_runs(dataset)
    last = runs["asked_at"].values.max(initial=-1) if "asked_at" in runs.coords else -1
    stages = records(runs, "stage").values() if "record_kind" in runs else ()
    latest = [stage for stage in stages if stage["start"] <= last][-1:]
    return str(latest[0].get("cost", DEFAULT_COST)) if latest else DEFAULT_COST


def cost_of(rows: pd.DataFrame) -> str:
    """Return the cost by which the runs of a prepared frame are ranked."""
    return str(rows[COST].iloc[0])


def logarithms(rows: pd.DataFrame, cost: str = "error") -> pd.Series:
    """The logarithm of each run's final error or metric. A run without one counts as the worst.

    Values are floored at `ROUNDING_LEVEL` times the value at the start. Where the start's value is
    zero or unknown, the largest final value in the family takes its place.
    """
    values, start = rows[column_of(cost)].astype(float), _start_values(rows, cost)
    largest = values.where(np.isfinite(values)).groupby(rows["family"]).transform("max")
    floors = ROUNDING_LEVEL * start.where((start > 0) & np.isfinite(start), largest)
    return np.log(values.clip(lower=floors).fillna(_EXTREME).clip(1 / _EXTREME, _EXTREME))


def _start_values(rows: pd.DataFrame, cost: str) -> pd.Series:
    name = "start_error" if cost == "error" else f"{START}.{cost}"
    return rows[name].astype(float) if name in rows else pd.Series(np.nan, rows.index)


def has_worsened(rows: pd.DataFrame, cost: str = "error") -> pd.Series:
    """The runs that didn't converge, and ended with a larger error than they began with.

    A metric may rightly rise on the way to a solution, as the total time does in traffic. So by a
    metric, a run has worsened only if both its error and that metric have.
    """
    start = _start_values(rows, "error")
    is_worse = (rows["error"] > WORSE * start) & (start > 0) & (rows["status"] != "converged")
    if cost != "error":
        is_worse &= ~(rows[column_of(cost)] <= _start_values(rows, cost))
    return is_worse


def drawn_samples(rows: pd.DataFrame) -> pd.Series:
    """The samples that each run drew itself.

    On a finite sum, a full operator call also counts as `terms` samples. Those are subtracted.
    """
    return rows["samples"] - rows["terms"] * rows["operator_calls"]


def is_unmeasured(rows: pd.DataFrame) -> pd.Series:
    """Mark the runs of each candidate whose prox calls understate its work on a family.

    Such a candidate makes over `MOST_OPERATOR_CALLS` operator calls or samples for each prox call.
    """
    asked = rows["operator_calls"] + drawn_samples(rows) - 1  # less the start's
    excess = asked - MOST_OPERATOR_CALLS * rows["prox_calls"]
    excess = excess.where((rows["iterations"] > 0) & ~rows["second_order"], 0)
    by = [rows[name] for name in ("family", "method", "setup", "candidate")]
    return excess.groupby(by).transform("sum") > 0


def scored(rows: pd.DataFrame, within: list[str]) -> pd.DataFrame:
    """Choose a fair cost for each group of runs, and score each run by it.

    A group has equal values in the columns `within`. If most of a group ran on a fixed budget, the
    final error replaces a cost in work. Otherwise, if prox calls understate some run's work,
    samples or operator calls replace them.

    Returns:
        The rows with that cost in `COST`, and with these columns. `value` is the run's cost.
        `score` is what rankings add up: the value, or its logarithm where `is_log`. `is_worse`
        marks a final value that is worse than at the start. `solved` means converged; or, by a
        final value, that the value is finite and not worse, with no error, divergence or timeout.
    """
    groups = [rows[name] for name in within] or np.zeros(len(rows))

    def share(flags: pd.Series) -> pd.Series:
        return flags.groupby(groups).transform("mean")

    has_limit = (rows["max_iterations"] >= 0) | (rows["max_operator_calls"] >= 0)
    is_fixed = share((rows["tol"] == 0) | (has_limit & (rows["status"] == "budget"))) > 0.5
    is_unfair = (share(is_unmeasured(rows)) > 0) & (rows[COST] == "prox_calls")
    calls = np.where(share(rows["samples"] > 0) > 0.5, "samples", "operator_calls")
    cost = rows[COST].mask(is_unfair, calls).mask(is_fixed & rows[COST].isin(WORK), "error")
    value, logarithm = (pd.Series(np.nan, rows.index) for _ in range(2))
    is_worse = pd.Series(False, rows.index)
    for name in cost.unique():
        if column_of(name) in rows:
            value = value.mask(cost == name, rows[column_of(name)])
            if is_final(name):
                logarithm = logarithm.mask(cost == name, logarithms(rows, name))
                is_worse |= (cost == name) & has_worsened(rows, name)
    final = ~cost.isin(WORK)
    has_value = np.isfinite(value) & ~rows["status"].isin(["error", "diverged", "timeout"])
    is_log = final & (share(value < 0) == 0)
    return rows.assign(
        **{COST: cost},
        value=value,
        is_log=is_log,
        score=value.mask(is_log, logarithm.fillna(np.log(_EXTREME))),
        is_worse=is_worse & has_value,
        solved=(has_value & ~is_worse).where(final, rows["status"] == "converged"),
    )


def is_aside(rows: pd.DataFrame, measure: str) -> pd.Series:
    """Mark the runs that aren't ranked by this measure, as it omits part of their work."""
    aside = rows["second_order"] & (measure != "seconds")
    uncounted = {
        "operator_calls": drawn_samples(rows),
        "samples": rows["operator_calls"].where(rows["terms"] == 0, 0),
    }
    if measure in uncounted:  # the one call that scores the start is no work of the method's
        aside |= (uncounted[measure] > 1).groupby(rows["method"]).transform("any")
    return aside


def counted(count: int, noun: str) -> str:
    """Such as "1 run" or "2,000 runs"."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def first_few(names: Sequence[str], most: int) -> str:
    """Such as "sun, watson and others", if there are more than `most` names."""
    return ", ".join(names[:most]) + (" and others" if len(names) > most else "")


def marked_names(rows: pd.DataFrame) -> dict[str, str]:
    """Return each solver's name for a legend or a table.

    A second-order solver gets the `MARK`, and its most linear solves and Jacobians in any one run.
    """
    solvers = rows.groupby("solver", sort=False)
    most, least = solvers[["second_order", *SECOND_ORDER]].max(), solvers["linear_solves"].min()
    names = {}
    for solver, is_marked, solves, jacobians in most.itertuples():
        if not is_marked:
            names[solver] = solver
            continue
        counts = {"linear solve": solves, "Jacobian": jacobians}
        work = ", ".join(counted(int(count), noun) for noun, count in counts.items() if count)
        if least[solver] < solves:
            work = f"up to {work}"
        names[solver] = f"{solver}{MARK} ({work or 'no linear solve needed'})"
    return names
