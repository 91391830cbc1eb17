"""Scaling and profiles. Where a grid tried several parameters, they show each method's best."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from xarray import DataArray

from pipeline.analysis.comparison import best_parameters, common, on_shared_seeds, spread, standings
from pipeline.analysis.costs import MARK, cost_of, is_aside, is_final, marked_names
from pipeline.analysis.curves import Curve
from pipeline.analysis.instances import LIMITS, Runs, instance_name, labelled, telling_columns
from pipeline.analysis.profiles import data_profile, performance_profile
from pipeline.analysis.timing import RESOLUTION, caption_on_times
from pipeline.reporting.layout import NothingToPlotError, add_legend, finish, literal, panels
from pipeline.reporting.styles import Style, line_styles, marker_places, stacked
from pipeline.reporting.tables import title_of

MOST_CURVES = 12
MOST_STEPS = 1500  #: the most steps of a profile to draw; more than a panel has pixels
AXES = {
    "iterations": "iterations",
    "prox_calls": "prox calls",
    "operator_calls": "operator calls",
    "samples": "samples",
    "seconds": "time (s)",
}
_CROSS = Line2D([], [], color="#555555", marker="x", linestyle="")  #: for legends, which copy it


def leaders(rows: pd.DataFrame, most: int = MOST_CURVES) -> pd.DataFrame:
    """If there are over `most` solvers, the runs of each method in its best setup."""
    if rows["solver"].nunique() <= most:
        return rows
    methods = rows.drop_duplicates("solver").set_index("solver")["method"][standings(rows).index]
    return rows[rows["solver"].isin(methods.drop_duplicates().index[:MOST_CURVES])]


def note_on_leaders(rows: pd.DataFrame, shown: pd.DataFrame) -> str:
    """Return a sentence on the solvers that `leaders` left out, or "" if it left out none."""
    if shown["method"].nunique() < rows["method"].nunique():
        return f"The best {shown['method'].nunique()} methods are shown, each in its best setup. "
    is_cut = shown["solver"].nunique() < rows["solver"].nunique()
    return "Each method is shown in its best setup. " if is_cut else ""


def plot_scaling(runs: Runs) -> Figure:
    """Plot the calls and the time against the dimension n, for the problem with the most sizes.

    Each method is drawn with its best parameters. Over several seeds, a curve is the median and
    the quartiles are shaded. A cross at the top marks a size on which a solver mostly failed.

    Args:
        runs: A dataset from `open_runs`, `open_results` or `run_sweep`, or a selection of one.
            Results of `solve` will do too: one, a list, or a dict of either by the names to show.

    Returns:
        A Matplotlib figure with two panels.

    Raises:
        ValueError: If no problem has several sizes and a converged run, or the runs are ranked by
            a final value, as with a fixed budget.
        TypeError: If `runs` is neither such a dataset nor results of `solve`.

    Example:
        >>> from pipeline import analysis, problems, solve
        >>> results = [solve(problems.sun(n), method=method, tol=1e-3)
        ...            for n in (5, 10) for method in ("adaptive", "neg_ls")]
        >>> analysis.plot_scaling(results).savefig("scaling.pdf")
    """
    every = _longest_series(rows := best_parameters(labelled(runs)))
    named = ["problem_parameters", "tol", "rtol", *set(LIMITS) & set(telling_columns(rows))]
    rows = on_shared_seeds(leaders(every))
    figure, both = panels(2, f"Scaling on {instance_name(next(rows.itertuples()), named)}")
    styles, names = line_styles(rows), marked_names(rows)
    lines = {names[solver]: Line2D([], [], **style) for solver, style in styles.items()}
    calls = "prox_calls" if cost_of(rows) == "seconds" else cost_of(rows)
    for axes, cost in zip(both, (calls, "seconds"), strict=True):
        if _draw_scaling(axes, rows, cost, styles):
            lines["mostly unsolved"] = _CROSS
    note = _note_on_medians(rows) + note_on_leaders(every, rows) + caption_on_times(rows)
    add_legend(figure, lines, note)
    return figure


def _longest_series(rows: pd.DataFrame) -> pd.DataFrame:
    """The runs on the problem, with its parameters and limits, that has the most sizes."""
    if is_final(cost_of(rows)):
        raise NothingToPlotError("runs with a fixed budget all take the same work")
    rows = rows[rows["n"] > 0]
    series = [part for _, part in rows.groupby(["problem", "problem_parameters", *LIMITS])]
    every = max(series, key=lambda part: part["n"].nunique(), default=rows)
    if every["n"].nunique() < 2 or not every["solved"].any():
        raise NothingToPlotError("no problem has several sizes and a converged run")
    return every


def plot_growth(main: pd.DataFrame) -> Figure:
    """Plot the cost against n with a panel for each family. Each must have several sizes."""
    every, cost = best_parameters(main), cost_of(main)
    shown = leaders(every)
    parts = [on_shared_seeds(_longest_series(rows)) for _, rows in shown.groupby("family")]
    figure, each = panels(len(parts), f"{title_of(every)}, as n grows")
    styles, names = line_styles(shown), marked_names(shown)
    lines = {names[solver]: Line2D([], [], **style) for solver, style in styles.items()}
    for axes, rows in zip(each, parts, strict=True):
        axes.set_title(literal(instance_name(next(rows.itertuples()), ["problem_parameters"]), 40))
        if _draw_scaling(axes, rows, cost, styles):
            lines["mostly unsolved"] = _CROSS
    note = _note_on_medians(pd.concat(parts)) + note_on_leaders(every, shown)
    add_legend(figure, lines, note + (caption_on_times(shown) if cost == "seconds" else ""))
    return figure


def _note_on_medians(rows: pd.DataFrame) -> str:
    count = rows.groupby(["family", "solver", "n"]).size().max()
    return f"Medians of {count:,} runs, with the quartiles shaded. " if count > 1 else ""


def _draw_scaling(axes: Axes, rows: pd.DataFrame, cost: str, styles: dict[str, Style]) -> bool:
    """Draw one panel. Returns whether it has crosses, for sizes that a solver mostly failed on."""
    axes.set(xscale="log", yscale="log")
    quartiles = spread(rows, ["solver", "n"], cost).clip(lower=1e-6 if cost == "seconds" else 1)
    parts = {
        s: quartiles.loc[s].sort_index().replace(np.inf, np.nan) for s in standings(rows).index
    }
    curves = [Curve(part.index.to_numpy(), part["median"].to_numpy()) for part in parts.values()]
    looks = stacked(curves, [styles[solver] for solver in parts], is_log=True)
    for part, look in zip(parts.values(), looks, strict=True):
        n, failed = part.index, part["median"].isna()
        axes.plot(n, part["median"], **look)
        if part["seeds"].max() > 1:
            band = part["lower_quartile"], part["upper_quartile"]
            axes.fill_between(n, *band, color=look["color"], alpha=0.12, linewidth=0)
        if failed.any():
            at_the_top: Style = {"transform": axes.get_xaxis_transform(), "clip_on": False}
            axes.plot(n[failed], np.ones(failed.sum()), "x", color=look["color"], **at_the_top)
    finish(axes, "dimension n", AXES[cost])
    sizes = np.unique(rows["n"])
    # The sizes themselves are the ticks, if no two are nearer than a fifth of the axis.
    if np.diff(np.log(sizes)).min() > np.log(sizes[-1] / sizes[0]) / 5:
        axes.set_xticks(sizes, [f"{n:,}" for n in sizes])
    return bool(np.isinf(quartiles["median"]).any())


def plot_profiles(runs: Runs, measure: str | None = None) -> Figure:
    """Plot the performance profile and the data profile of one cost.

    Each method is drawn with its best parameters. A method whose work the measure understates, as
    calls do for `auto`, is left out if two other solvers remain. In a profile of time, a run of
    under a millisecond counts as a millisecond.

    Args:
        runs: A dataset from `open_runs`, `open_results` or `run_sweep`, or a selection of one.
            Results of `solve` will do too: one, a list, or a dict of either by the names to show.
        measure: "prox_calls", "operator_calls", "samples", "iterations" or "seconds". By default
            it is the cost of the sweep.

    Returns:
        A Matplotlib figure with two panels.

    Raises:
        ValueError: If there aren't two solvers, two instances and a converged run; if `measure` is
            unknown; or if the runs are ranked by a final value, as with a fixed budget.
        TypeError: If `runs` is neither such a dataset nor results of `solve`.

    Example:
        >>> from pipeline import analysis, problems, solve
        >>> results = [solve(problems.sun(n), method=method, tol=1e-3)
        ...            for n in (5, 10) for method in ("adaptive", "neg_ls")]
        >>> analysis.plot_profiles(results).get_suptitle()
        'Profiles by prox calls, on 2 instances'
    """
    rows = best_parameters(labelled(runs))
    measure = measure or cost_of(rows)
    if is_final(cost_of(rows)):
        raise NothingToPlotError("profiles need runs to a tolerance, ranked by their work")
    aside = is_aside(rows, measure)
    left_out = rows[aside] if rows["solver"][~aside].nunique() > 1 else rows[:0]
    every = common(rows.drop(index=left_out.index))
    rows = leaders(every)
    if rows["solver"].nunique() < 2 or rows["instance"].nunique() < 2 or not rows["solved"].any():
        raise NothingToPlotError("profiles need two solvers, two instances and a converged run")
    name, note = AXES.get(measure, measure), note_on_leaders(every, rows)
    if measure == "seconds":
        if (rows["seconds"] < RESOLUTION).any():
            note += "Each run was timed once, so times under a millisecond count as equal. "
        note += caption_on_times(rows)
        rows = rows.assign(seconds=rows["seconds"].clip(lower=RESOLUTION))
    title = f"Profiles by {name.removesuffix(' (s)')}, on {rows['instance'].nunique():,} instances"
    if len(left_out):
        marked = left_out["method"] + np.where(left_out["second_order"], MARK, "")
        title += f", without {', '.join(marked.unique())}"
        note += "A method is left out if this count understates its work."
    figure, (left, right) = panels(2, title, share=True)
    styles, names = line_styles(rows), marked_names(rows)
    _draw_profile(left, performance_profile(rows, measure), styles)
    _draw_profile(right, data_profile(rows, measure), styles)
    left.set_title("Performance profile")
    right.set_title("Data profile")
    finish(left, "multiple of the best solver's cost", "share of instances solved")
    finish(right, f"budget of {name}")
    add_legend(figure, {names[s]: Line2D([], [], **style) for s, style in styles.items()}, note)
    return figure


def _draw_profile(axes: Axes, profile: DataArray, styles: dict[str, Style]) -> None:
    steps = profile[profile.dims[1]].values
    kept = np.flatnonzero(steps > 0) if steps[-1] > 0 else np.zeros(1, int)
    kept = kept[np.unique(np.linspace(0, len(kept) - 1, MOST_STEPS).astype(int))]
    x = np.maximum(steps[kept], 1e-9)
    x = np.append(x, 1.5 * x[-1])
    axes.set(xscale="log", ylim=(-0.02, 1.03))
    profile = profile.sortby(-profile.mean(profile.dims[1:]))  # the best is drawn on top
    curves = [Curve(x, np.append(shares[kept], shares[-1])) for shares in profile.values]
    looks: list[Any] = stacked(curves, [styles[s] for s in profile["solver"].values], is_log=False)
    for k, (curve, look) in enumerate(zip(curves, looks, strict=True)):
        axes.step(x, curve.y, where="post", **look | {"marker": ""})
        at = marker_places(x, k, len(curves))
        marks = {"linestyle": "", "alpha": 1, "zorder": 4}
        axes.plot(at, curve.y[np.searchsorted(x, at, "right") - 1], **look | marks)
