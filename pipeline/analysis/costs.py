"""What tuning and ranking go by, and where a count of calls doesn't measure the work."""

import numpy as np
import pandas as pd
import xarray as xr

from pipeline.store.reader import as_runs, records

DEFAULT_COST = "prox_calls"
COSTS = ["prox_calls", "operator_calls", "seconds"]
#: The work of second-order steps, which no count of calls includes.
SECOND_ORDER = ["linear_solves", "jacobian_calls"]
MARK = "†"
NAMES = {"prox_calls": "prox calls", "operator_calls": "operator calls", "seconds": "time"}
#: Extragradient makes one operator call for each prox call, and Tseng's method two. Beyond this
#: many, the prox calls are the small part of a method's work.
MOST_OPERATOR_CALLS = 3
#: The column of a prepared frame that names its cost. No user's parameter has a dot.
COST = "analysis.cost"


def recorded_cost(dataset: xr.Dataset) -> str:
    """The `cost=` of the latest sweep that asked for any of these runs."""
    runs = as_runs(dataset)
    last = runs["asked_at"].values.max(initial=-1) if "asked_at" in runs.coords else -1
    stages = records(runs, "stage").values() if "record_kind" in runs else ()
    latest = [stage for stage in stages if stage["start"] <= last][-1:]
    return str(latest[0].get("cost", DEFAULT_COST)) if latest else DEFAULT_COST


def cost_of(rows: pd.DataFrame) -> str:
    return str(rows[COST].iloc[0])


def is_unmeasured(rows: pd.DataFrame) -> pd.Series:
    """The runs of each candidate whose work on a family isn't measured by its prox calls."""
    asked = (rows["operator_calls"] - 1).where(rows["iterations"] > 0, 0)  # less the start's
    excess = (asked - MOST_OPERATOR_CALLS * rows["prox_calls"]).where(~rows["second_order"], 0)
    by = [rows[name] for name in ("family", "method", "setup", "candidate")]
    return excess.groupby(by).transform("sum") > 0


def fair_costs(rows: pd.DataFrame, within: list[str]) -> pd.Series:
    """The cost that was asked for, or operator calls in a group that prox calls would misjudge."""
    unmeasured = is_unmeasured(rows)
    groups = [rows[name] for name in within] or np.zeros(len(rows))
    is_unfair = unmeasured.groupby(groups).transform("any") & (rows[COST] == "prox_calls")
    return rows[COST].where(~is_unfair, "operator_calls")


def is_aside(rows: pd.DataFrame, measure: str) -> pd.Series:
    """The runs that can't win on this measure, as it leaves out part of their method's work."""
    return rows["second_order"] & (measure != "seconds")


def marked_names(rows: pd.DataFrame) -> dict[str, str]:
    """Each solver's name, marked and with its most second-order work in a run, if it has any."""
    most = rows.groupby("solver", sort=False)[["second_order", *SECOND_ORDER]].max()
    names = {}
    for solver, is_marked, solves, jacobians in most.itertuples():
        work = f"solves: {solves:,.0f}" + (f", Jacobians: {jacobians:,.0f}" if jacobians else "")
        names[solver] = f"{solver}{MARK} ({work})" if is_marked else solver
    return names
