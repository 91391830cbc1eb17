"""The error of runs against each kind of work."""

import math

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from pipeline.analysis.comparison import best_parameters, on_shared_seeds
from pipeline.analysis.costs import COSTS, marked_names
from pipeline.analysis.curves import Curve, summarised
from pipeline.analysis.instances import INSTANCE, instance_name, labelled, telling_columns
from pipeline.reporting.figures import AXES, NothingToPlotError, leaders, panels
from pipeline.reporting.styles import Style, add_legend, finish, line_styles
from pipeline.store.reader import as_runs

WORK = ("iterations", *COSTS)
#: Decades below tol that are drawn. A smaller error, or zero, is drawn at the bottom.
BELOW_TOL = 1e-3


def plot_convergence(dataset: xr.Dataset) -> Figure:
    """The error against iterations, prox calls, operator calls and time, on the largest instance.

    Over several seeds or repetitions it is the median, with the quartiles shaded.
    """
    runs = as_runs(dataset)
    return draw(runs, labelled(runs))


def draw(runs: xr.Dataset, rows: pd.DataFrame) -> Figure:
    """Of these `labelled` rows, whose histories are in `runs`."""
    rows = best_parameters(rows)
    rows = rows[rows["solution_start"] >= 0]
    if not (rows["iterations"] > 0).any():
        raise NothingToPlotError("no run has a history")
    named = telling_columns(rows)
    like = rows.groupby([name for name in INSTANCE if name != "seed"], dropna=False).ngroup()
    moved = rows[rows["iterations"] > 0].assign(
        solvers=rows["solver"].groupby(like).transform("nunique")
    )
    largest = moved.sort_values(["n", "solvers"], ascending=False, kind="stable").index[0]
    rows = on_shared_seeds(leaders(rows[like == like[largest]]))
    first, count = next(rows.itertuples()), rows.groupby("solver").size().max()
    title = instance_name(first, [c for c in named if c != "seed" or rows["seed"].nunique() == 1])
    over = f": medians of {count:,} runs, with quartiles" if count > 1 else ""
    figure, all_axes = panels(len(WORK), f"Convergence on {title}{over}", sharey=True)

    samples = runs[[f"history_{name}" for name in (*WORK, "error")]].sel(run=rows.index.to_numpy())
    errors = samples["history_error"].values
    least = np.min(errors, where=errors > 0, initial=min(first.tol, 1))
    errors = np.maximum(
        errors, max(least / 10, BELOW_TOL * first.tol if first.tol < math.inf else 0)
    )
    name = "gap" if not math.isnan(first.gap) and first.stop in ("auto", "gap") else "residual"
    lines, level, names = {}, {}, marked_names(rows)
    for axes, work in zip(all_axes, WORK, strict=True):
        axes.set(xscale="log", yscale="log")
        spent = np.maximum(samples[f"history_{work}"].values, 1e-6 if work == "seconds" else 1)
        for solver, style in line_styles(rows).items():
            own = (rows["solver"] == solver).to_numpy()
            pairs = zip(spent[own], errors[own], strict=True)
            curves = [Curve(x[np.isfinite(y)], y[np.isfinite(y)]) for x, y in pairs]
            lines[names[solver]] = _plot(axes, summarised(curves), style)
        if first.tol < math.inf:
            level = {"tol": axes.axhline(first.tol, color="#bbbbbb", linewidth=0.8)}
        finish(axes, AXES[work], name if axes is all_axes[0] else "")
    add_legend(figure, lines | level, 0.12)
    return figure


def _plot(axes: Axes, curve: Curve, style: Style) -> object:
    marks = np.unique(np.linspace(0, curve.x.size - 1, 5).astype(int))[1:].tolist()
    if curve.band:
        axes.fill_between(curve.x, *curve.band, color=style["color"], alpha=0.13, linewidth=0)
    return axes.plot(curve.x, curve.y, markevery=marks if curve.x.size else [], **style)[0]
