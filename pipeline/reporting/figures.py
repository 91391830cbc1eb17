"""Scaling and profiles. Where a grid tried several parameters, they show each method's best."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from pipeline.analysis.comparison import best_parameters, common, on_shared_seeds, spread, standings
from pipeline.analysis.costs import MARK, cost_of, is_aside, is_final, marked_names
from pipeline.analysis.instances import LIMITS, Runs, instance_name, labelled, telling_columns
from pipeline.analysis.profiles import data_profile, performance_profile
from pipeline.reporting.styles import ShownFigure, add_legend, finish, line_styles, literal

WIDTH = 9.0
MOST_CURVES = 12
AXES = {
    "iterations": "iterations",
    "prox_calls": "prox calls",
    "operator_calls": "operator calls",
    "samples": "samples",
    "seconds": "time (s)",
}


class NothingToPlotError(ValueError):
    """The runs don't have what a figure needs."""


def panels(count: int, title: str, **options: Any) -> tuple[Figure, Any]:
    figure = ShownFigure(figsize=(WIDTH if count > 1 else 0.65 * WIDTH, 3.3))
    figure.suptitle(literal(title))
    return figure, figure.subplots(1, count, **options)


def leaders(rows: pd.DataFrame) -> pd.DataFrame:
    """With too many solvers for one figure, each method in its best setup."""
    if rows["solver"].nunique() <= MOST_CURVES:
        return rows
    methods = rows.drop_duplicates("solver").set_index("solver")["method"][standings(rows).index]
    return rows[rows["solver"].isin(methods.drop_duplicates().index[:MOST_CURVES])]


def plot_scaling(runs: Runs) -> Figure:
    """Calls and time against n, for the problem with the most sizes: medians over seeds."""
    rows = best_parameters(labelled(runs))
    if is_final(cost_of(rows)):
        raise NothingToPlotError("runs with a fixed budget all take the same work")
    rows = rows[rows["n"] > 0]
    series = [part for _, part in rows.groupby(["problem", "problem_parameters", *LIMITS])]
    named = ["problem_parameters", "tol", "rtol", *set(LIMITS) & set(telling_columns(rows))]
    rows = max(series, key=lambda part: part["n"].nunique(), default=rows)
    if rows["n"].nunique() < 2 or not rows["solved"].any():
        raise NothingToPlotError("no problem has several sizes and a converged run")
    title = instance_name(next(rows.itertuples()), named)
    rows = on_shared_seeds(leaders(rows))
    figure, both = panels(2, f"Scaling on {title}")
    lines: dict[str, Any] = {}
    unsolved, styles, names = False, line_styles(rows), marked_names(rows)
    calls = "prox_calls" if cost_of(rows) == "seconds" else cost_of(rows)
    for axes, cost in zip(both, (calls, "seconds"), strict=True):
        axes.set(xscale="log", yscale="log")
        quartiles = spread(rows, ["solver", "n"], cost).clip(lower=1e-6 if cost == "seconds" else 1)
        for solver, part in quartiles.groupby("solver", sort=False):
            part, style = part.droplevel("solver").sort_index(), styles[solver]
            failed, n = np.isinf(part["median"]), part.index
            part = part.replace(np.inf, np.nan)
            (lines[names[solver]],) = axes.plot(n, part["median"], **style)
            band = part["lower_quartile"], part["upper_quartile"]
            axes.fill_between(n, *band, color=style["color"], alpha=0.12, linewidth=0)
            if failed.any():
                unsolved, top = True, axes.get_xaxis_transform()
                crosses = {"color": style["color"], "transform": top, "clip_on": False}
                axes.plot(n[failed], np.ones(failed.sum()), "x", **crosses)
        finish(axes, "dimension n", AXES[cost])
        sizes = np.unique(rows["n"])
        if len(sizes) <= 6 and np.diff(np.log(sizes)).min() > np.log(sizes[-1] / sizes[0]) / 7:
            axes.set_xticks(sizes, [f"{n:,}" for n in sizes])
    cross = Line2D([], [], color="#555555", marker="x", linestyle="")
    add_legend(figure, lines | ({"median unsolved": cross} if unsolved else {}), 0.28)
    return figure


def plot_profiles(runs: Runs, measure: str | None = None) -> Figure:
    """The performance profile and the data profile of one cost.

    Those of calls leave out second-order methods, if two other solvers remain.
    """
    rows = best_parameters(labelled(runs))
    measure = measure or cost_of(rows)
    if is_final(cost_of(rows)):
        raise NothingToPlotError("profiles need runs to a tolerance, ranked by their work")
    aside = is_aside(rows, measure)
    left_out = rows.loc[aside, "method"].unique() if rows["solver"][~aside].nunique() > 1 else []
    rows = leaders(common(rows[~rows["method"].isin(left_out)]))
    if rows["solver"].nunique() < 2 or rows["instance"].nunique() < 2 or not rows["solved"].any():
        raise NothingToPlotError("profiles need two solvers, two instances and a converged run")
    profiles = performance_profile(rows, measure), data_profile(rows, measure)
    name = AXES.get(measure, measure)
    count = f"the {rows['instance'].nunique():,} instances that these solvers share"
    count += f"; without {', '.join(left_out)}{MARK}" if len(left_out) else ""
    figure, both = panels(2, f"Profiles by {name.removesuffix(' (s)')}, on {count}", sharey=True)
    lines, styles, names = {}, line_styles(rows), marked_names(rows)
    for axes, profile in zip(both, profiles, strict=True):
        steps = profile[profile.dims[1]].values
        kept = np.flatnonzero(steps > 0) if steps[-1] > 0 else np.zeros(1, int)
        kept = kept[np.unique(np.linspace(0, len(kept) - 1, 1500).astype(int))]
        x = np.maximum(steps[kept], 1e-9)
        x = np.append(x, 1.5 * x[-1])
        axes.set(xscale="log", ylim=(-0.02, 1.03))
        for k, (solver, shares) in enumerate(
            zip(profile["solver"].values, profile.values, strict=True)
        ):
            y, style = np.append(shares[kept], shares[-1]), styles[solver]
            axes.step(x, y, where="post", **style | {"marker": ""})
            at = np.geomspace(x[0], x[-1], 4 * len(profile) + 2)[1 + k : -1 : len(profile)]
            axes.plot(at, y[np.searchsorted(x, at, "right") - 1], **style | {"linestyle": ""})
            lines[names[solver]] = Line2D([], [], **style)
    finish(both[0], "multiple of the best solver's cost", "share of instances solved")
    finish(both[1], f"budget of {name}")
    both[0].set_title("Performance profile", y=1, fontsize=10)
    both[1].set_title("Data profile", y=1, fontsize=10)
    add_legend(figure, lines, 0.08, top=0.62)
    return figure
