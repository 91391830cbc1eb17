"""Curves of runs. Where a grid tried several parameters, they show each method's best."""

import math
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from pipeline.analysis.comparison import best_parameters, common, on_shared_seeds, spread, standings
from pipeline.analysis.profiles import data_profile, performance_profile
from pipeline.analysis.studies import (
    COSTS,
    Runs,
    instance_name,
    labelled,
    telling_columns,
    tolerances,
)
from pipeline.reporting.styles import add_legend, finish, line_style, literal
from pipeline.store.reader import as_runs

WIDTH = 9.0
MOST_CURVES = 12
_AXES = {"prox_calls": "prox calls", "operator_calls": "operator calls", "seconds": "time (s)"}


class NothingToPlotError(ValueError):
    """The runs don't have what a figure needs."""


def _panels(count: int, title: str, **options: Any) -> tuple[Figure, Any]:
    figure = Figure(figsize=(WIDTH, 3.3))
    figure.suptitle(literal(title))
    return figure, figure.subplots(1, count, **options)


def _leaders(rows: pd.DataFrame) -> pd.DataFrame:
    """With too many solvers for one figure, each method in its best setup."""
    if rows["solver"].nunique() <= MOST_CURVES:
        return rows
    ranking = pd.Series(standings(rows).index)
    best = ranking[~ranking.str.partition(" / ")[0].duplicated()].head(MOST_CURVES)
    return rows[rows["solver"].isin(best)]


def plot_convergence(dataset: xr.Dataset) -> Figure:
    """The error against prox calls, operator calls and time, on the largest instance."""
    runs = as_runs(dataset)
    rows = best_parameters(labelled(runs))
    rows = rows[(rows["solution_start"] >= 0) & (rows["iterations"] > 0)]
    if rows.empty:
        raise NothingToPlotError("no run has a history")
    columns = telling_columns(rows)
    rows = rows[rows["instance"] == rows["instance"].iloc[rows["n"].argmax()]]
    rows, first = _leaders(rows), next(rows.itertuples())
    samples = runs[[f"history_{name}" for name in (*COSTS, "error")]].sel(run=rows.index.to_numpy())
    errors = samples["history_error"].values
    # An error of zero is drawn at the floor, which keeps the decades above tol readable.
    least = np.min(errors, where=errors > 0, initial=min(first.tol, 1))
    floor = max(least / 10, tolerances(first).get("tol", 0) * 1e-3)
    figure, panels = _panels(3, f"Convergence on {instance_name(first, columns)}", sharey=True)
    name = "gap" if not math.isnan(first.gap) and first.stop in ("auto", "gap") else "residual"
    lines, level = {}, {}
    for axes, cost in zip(panels, COSTS, strict=True):
        axes.set(xscale="log", yscale="log")
        if first.tol < math.inf:
            level = {"tol": axes.axhline(first.tol, color="#888888", linewidth=0.8)}
        for solver, x, y in zip(
            rows["solver"], samples[f"history_{cost}"].values, errors, strict=True
        ):
            x, y = np.maximum(x, 1e-6 if cost == "seconds" else 1), np.maximum(y, floor)
            x, y = x[np.isfinite(y)], y[np.isfinite(y)]
            marks = (
                np.unique(np.linspace(0, len(x) - 1, 5).astype(int))[1:].tolist() if len(x) else []
            )
            (lines[solver],) = axes.plot(x, y, markevery=marks, **line_style(solver))
    for axes, cost in zip(panels, COSTS, strict=True):
        finish(axes, _AXES[cost], name if axes is panels[0] else "")
    add_legend(figure, lines | level, 0.1)
    return figure


def plot_scaling(runs: Runs) -> Figure:
    """Prox calls and time against n, for the problem with the most sizes: medians over seeds."""
    rows = best_parameters(labelled(runs))
    rows = rows[rows["n"] > 0]
    series = [part for _, part in rows.groupby(["problem", "problem_parameters", "tol", "rtol"])]
    rows = max(series, key=lambda part: part["n"].nunique(), default=rows)
    if rows["n"].nunique() < 2 or not rows["solved"].any():
        raise NothingToPlotError("no problem has several sizes and a converged run")
    title = instance_name(next(rows.itertuples()), ["problem_parameters", "tol", "rtol"])
    rows = on_shared_seeds(_leaders(rows))
    figure, panels = _panels(2, f"Scaling on {title}")
    lines: dict[str, Any] = {}
    unsolved = False
    for axes, cost in zip(panels, ("prox_calls", "seconds"), strict=True):
        axes.set(xscale="log", yscale="log")
        quartiles = spread(rows, ["solver", "n"], cost).clip(lower=1e-6 if cost == "seconds" else 1)
        for solver, part in quartiles.groupby("solver", sort=False):
            part, style = part.droplevel("solver").sort_index(), line_style(solver)
            failed, n = np.isinf(part["median"]), part.index
            part = part.replace(np.inf, np.nan)
            (lines[solver],) = axes.plot(n, part["median"], **style)
            band = part["lower_quartile"], part["upper_quartile"]
            axes.fill_between(n, *band, color=style["color"], alpha=0.12, linewidth=0)
            if failed.any():
                unsolved, top = True, axes.get_xaxis_transform()
                crosses = {"color": style["color"], "transform": top, "clip_on": False}
                axes.plot(n[failed], np.ones(failed.sum()), "x", **crosses)
        finish(axes, "dimension n", _AXES[cost])
        sizes = np.unique(rows["n"])
        if len(sizes) <= 6 and np.diff(np.log(sizes)).min() > np.log(sizes[-1] / sizes[0]) / 7:
            axes.set_xticks(sizes, [f"{n:,}" for n in sizes])
    cross = Line2D([], [], color="#555555", marker="x", linestyle="")
    add_legend(figure, lines | ({"median unsolved": cross} if unsolved else {}), 0.28)
    return figure


def plot_profiles(runs: Runs, measure: str = "prox_calls") -> Figure:
    """The performance profile and the data profile of one cost."""
    rows = _leaders(common(best_parameters(labelled(runs))))
    if rows["solver"].nunique() < 2 or rows["instance"].nunique() < 2 or not rows["solved"].any():
        raise NothingToPlotError("profiles need two solvers, two instances and a converged run")
    profiles = performance_profile(rows, measure), data_profile(rows, measure)
    name = _AXES.get(measure, measure)
    count = f"the {rows['instance'].nunique():,} instances that these solvers share"
    figure, panels = _panels(2, f"Profiles by {name.removesuffix(' (s)')}, on {count}", sharey=True)
    lines = {}
    for axes, profile in zip(panels, profiles, strict=True):
        steps = profile[profile.dims[1]].values
        kept = np.flatnonzero(steps > 0) if steps[-1] > 0 else np.zeros(1, int)
        kept = kept[np.unique(np.linspace(0, len(kept) - 1, 1500).astype(int))]
        x = np.maximum(steps[kept], 1e-9)
        x = np.append(x, 1.5 * x[-1])
        axes.set(xscale="log", ylim=(-0.02, 1.03))
        for k, (solver, shares) in enumerate(
            zip(profile["solver"].values, profile.values, strict=True)
        ):
            y, style = np.append(shares[kept], shares[-1]), line_style(solver)
            axes.step(x, y, where="post", **style | {"marker": ""})
            at = np.geomspace(x[0], x[-1], 4 * len(profile) + 2)[1 + k : -1 : len(profile)]
            axes.plot(at, y[np.searchsorted(x, at, "right") - 1], **style | {"linestyle": ""})
            lines[solver] = Line2D([], [], **style)
    finish(panels[0], "multiple of the best solver's cost", "share of instances solved")
    finish(panels[1], f"budget of {name}")
    panels[0].set_title("Performance profile", y=1, fontsize=10)
    panels[1].set_title("Data profile", y=1, fontsize=10)
    add_legend(figure, lines, 0.08, top=0.62)
    return figure
