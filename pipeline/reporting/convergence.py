"""The error of runs, or a metric, against each kind of work."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from pipeline.analysis.comparison import best_parameters, on_shared_seeds
from pipeline.analysis.costs import COSTS, column_of, marked_names, metrics_of
from pipeline.analysis.curves import Curve, summarised
from pipeline.analysis.instances import INSTANCE, instance_name, labelled, telling_columns
from pipeline.reporting.figures import AXES, NothingToPlotError, leaders, panels
from pipeline.reporting.styles import Style, add_legend, finish, line_styles, literal
from pipeline.store.layout import TRACE
from pipeline.store.opening import with_role
from pipeline.store.reader import as_runs
from pipeline.vi import checks
from pipeline.vi.checks import Vector

#: An error is drawn down to this share of tol. A smaller one, or zero, is drawn at the bottom.
BELOW_TOL = 1e-3


def plot_convergence(
    dataset: Any, metric: str = "error", against: str | Sequence[str] | None = None
) -> Figure:
    """The error or a metric, on the largest instance. Over several seeds or repeats it is the
    median, with the quartiles shaded.

    There is a panel for each of `against`: by default iterations, prox calls, operator calls (or
    samples) and seconds.
    """
    runs = as_runs(dataset)
    return draw(runs, labelled(runs), metric, against)


def draw(
    runs: xr.Dataset, rows: pd.DataFrame, metric: str, against: str | Sequence[str] | None = None
) -> Figure:
    """Of these `labelled` rows, whose histories are in `runs`."""
    checks.choice("metric", metric, ["error", *metrics_of(rows)])
    rows, title = _largest(best_parameters(rows), metric)
    if against is None:
        calls = "samples" if rows["samples"].all() else "operator_calls"
        against = ["iterations", *(calls if name == "operator_calls" else name for name in COSTS)]
    works = [checks.choice("against", w, AXES) for w in np.atleast_1d(against).tolist()]
    figure, all_axes = panels(len(works), title, sharey=True, squeeze=False)
    arrays = {name: f"history_{name}" for name in (*AXES, "error")} | with_role(runs, TRACE)

    def sampled(name: str) -> Vector:
        if arrays[name] not in runs:
            raise NothingToPlotError(f"no run has {name}")
        return np.asarray(runs[arrays[name]].sel(run=rows.index.to_numpy()).values)

    first, heights = next(rows.itertuples()), sampled(metric)
    tol = first.tol if metric == "error" and first.tol < math.inf else 0
    is_log = metric == "error" or not (heights < 0).any()
    if is_log:
        least = np.min(heights, where=heights > 0, initial=min(tol or 1, 1))
        heights = np.maximum(heights, max(least / 10, BELOW_TOL * tol))
    is_gap = not math.isnan(first.gap) and first.stop in ("auto", "gap")
    label = literal(metric, 30) if metric != "error" else "gap" if is_gap else "residual"
    lines, level, names = {}, {}, marked_names(rows)
    for axes, work in zip(all_axes[0], works, strict=True):
        axes.set(xscale="log", yscale="log" if is_log else "linear")
        spent = sampled(work)
        for solver, style in line_styles(rows).items():
            own = (rows["solver"] == solver).to_numpy()
            # A logarithmic axis has no place for the start, at which no work has been done.
            known = np.isfinite(spent[own] + heights[own]) & (spent[own] > 0)
            curves = [
                Curve(x[k], y[k]) for x, y, k in zip(spent[own], heights[own], known, strict=True)
            ]
            lines[names[solver]] = _plot(axes, summarised(curves, is_log), style)
        if tol:
            level = {"tol": axes.axhline(tol, color="#bbbbbb", linewidth=0.8)}
        finish(axes, AXES[work], label if axes is all_axes[0, 0] else "")
    add_legend(figure, lines | level, 0.12)
    return figure


def _largest(rows: pd.DataFrame, metric: str) -> tuple[pd.DataFrame, str]:
    """The runs on the largest problem, with all its seeds, and their title."""
    rows = rows[(rows["solution_start"] >= 0) & rows[column_of(metric)].notna()]
    if not (rows["iterations"] > 0).any():
        raise NothingToPlotError(f"no run has a history of the {metric}")
    like = rows.groupby([name for name in INSTANCE if name != "seed"], dropna=False).ngroup()
    solvers = rows["solver"].groupby(like).transform("nunique")
    moved = rows.assign(solvers=solvers)[rows["iterations"] > 0]
    # Of a tuning's instance and the comparison's, the latter has the tighter tolerance.
    order = moved.sort_values(
        ["n", "solvers", "tol"], ascending=[False, False, True], kind="stable"
    )
    named = telling_columns(rows)
    rows = on_shared_seeds(leaders(rows[like == like[order.index[0]]]))
    named = [name for name in named if name != "seed" or rows["seed"].nunique() == 1]
    count = rows.groupby("solver").size().max()
    over = f": medians of {count:,} runs, with quartiles" if count > 1 else ""
    return rows, f"Convergence on {instance_name(next(rows.itertuples()), named)}{over}"


def _plot(axes: Axes, curve: Curve, style: Style) -> object:
    marks = np.unique(np.linspace(0, curve.x.size - 1, 5).astype(int))[-4:].tolist()
    if curve.band:
        axes.fill_between(curve.x, *curve.band, color=style["color"], alpha=0.18, linewidth=0)
    return axes.plot(curve.x, curve.y, markevery=marks if curve.x.size else [], **style)[0]
