"""Performance profiles (Dolan and Moré) and data profiles. A failure is never solved."""

import numpy as np
import pandas as pd
import xarray as xr

from pipeline.analysis.comparison import MEASURES, common
from pipeline.analysis.studies import Runs, labelled
from pipeline.store.layout import COLUMNS
from pipeline.vi import checks


def _costs(runs: Runs, measure: str) -> pd.DataFrame:
    """Instances by solvers, infinite where a run failed."""
    checks.choice("measure", measure, MEASURES)
    rows = common(labelled(runs))
    cost = rows[measure].astype(float).where(rows["solved"], np.inf)
    wide = rows.assign(cost=cost).pivot(index="instance", columns="solver", values="cost")
    return wide[rows["solver"].unique()]


def _shares(
    values: pd.DataFrame, axis: str, start: float, attributes: dict[str, str]
) -> xr.DataArray:
    """The share of each column that is at most t, at every t where one of the shares changes."""
    ordered = np.sort(values.to_numpy(), axis=0)
    steps = np.union1d([start], ordered[np.isfinite(ordered)])
    shares = [np.searchsorted(column, steps, "right") / len(ordered) for column in ordered.T]
    return xr.DataArray(
        shares,
        {"solver": values.columns.to_numpy(object), axis: (axis, steps, attributes)},
        ("solver", axis),
        "share",
        {"long_name": "share of instances solved", "units": "1", "instances": len(ordered)},
    )


def performance_profile(runs: Runs, measure: str = "prox_calls") -> xr.DataArray:
    """For each solver, the share of instances solved within `ratio` times the best solver's cost.

    It is a step function, taken over the instances that all the solvers in it ran. A count of zero
    is taken as one.
    """
    costs = _costs(runs, measure).clip(lower=1e-9 if measure == "seconds" else 1)
    ratios = costs.div(costs.min(axis=1), axis=0).fillna(np.inf)
    name = f"{COLUMNS[measure].long_name}, as a multiple of the best solver's"
    return _shares(ratios, "ratio", 1.0, {"long_name": name, "units": "1"})


def data_profile(runs: Runs, measure: str = "operator_calls") -> xr.DataArray:
    """For each solver, the share of instances solved within a `budget`."""
    costs, column = _costs(runs, measure), COLUMNS[measure]
    attributes = {"long_name": f"budget of {column.long_name}", "units": column.units}
    return _shares(costs, "budget", 0.0, attributes)
