"""The (γ0, λ) heat maps of a tuning."""

import math

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle

from pipeline.analysis.studies import PAIRING, SETUP_ORDER, Runs
from pipeline.analysis.tuning import rank_candidates
from pipeline.reporting.figures import WIDTH, NothingToPlotError
from pipeline.reporting.styles import literal, place_labels, set_margins
from pipeline.store.reader import own_frame

MOST_PANELS = 15


def plot_tuning(runs: Runs) -> Figure:
    """A (γ0, λ) heat map of total prox calls for each family, method and setup."""
    jobs = runs.get("job", 0) if isinstance(runs, pd.DataFrame) else 0  # as a `Study` has them
    rows = own_frame(runs).assign(job=jobs)
    ranked = rank_candidates(rows).dropna(subset=["gamma0", "lam"])
    ranked = ranked[ranked["job"] == ranked.groupby(PAIRING)["job"].transform("max")]
    ranked = ranked.drop_duplicates([*PAIRING, "gamma0", "lam"])  # the best of other parameters
    maps = [(names, part) for names, part in ranked.groupby(PAIRING) if len(part) > 1]
    if not maps:
        raise NothingToPlotError("no method was run with several (gamma0, lam)")
    maps = sorted(maps, key=lambda m: (*m[0][:2], SETUP_ORDER.get(m[0][2], m[0][2])))[:MOST_PANELS]
    families = ranked["family"].unique()
    columns, lines = min(len(maps), 3), math.ceil(len(maps) / 3)
    figure = Figure(figsize=(max(WIDTH / 3 * columns, 4.6), 3))
    title = f"Total prox calls on {families[0]}" if len(families) == 1 else "Total prox calls"
    figure.suptitle(literal(title))
    set_margins(figure, 2.45 * lines - 0.85, 0.62, 0.8, wspace=0.38, hspace=0.53)
    figure.supxlabel("darker: more calls; framed: chosen; hatched: with failures", fontsize=9)
    for k, (names, part) in enumerate(maps, 1):
        axes = figure.add_subplot(lines, columns, k)
        axes.set_title(literal(" / ".join(names[len(families) == 1 :]), 40), fontsize=10)
        _heat_map(axes, part)
        place_labels(axes)
    return figure


def _heat_map(axes: Axes, part: pd.DataFrame) -> None:
    gammas, lams = np.unique(part["gamma0"]), np.unique(part["lam"])
    i, j = np.searchsorted(gammas, part["gamma0"]), np.searchsorted(lams, part["lam"])
    cost, clean = (
        np.log(np.maximum(part["prox_calls"].to_numpy(float), 1)),
        part["failures"].to_numpy() == 0,
    )
    low, high = (cost[clean].min(), cost[clean].max()) if clean.any() else (0, 1)
    shades = np.where(clean, 0.08 + 0.8 * (cost - low) / max(high - low, 0.7), np.nan)
    grid = np.full((len(gammas), len(lams)), np.nan)
    grid[i, j] = shades
    edges = np.arange(len(lams) + 1) - 0.5, np.arange(len(gammas) + 1) - 0.5
    axes.pcolormesh(
        *edges, grid, cmap=colormaps["Blues"], vmin=0, vmax=1, rasterized=grid.size > 400
    )
    if grid.size > 400:  # too many cells for a patch each
        axes.plot(j[~clean], i[~clean], "x", color="#D55E00", markersize=2)
    for row, y, x, shade in zip(part.itertuples(), i, j, shades, strict=True):
        corner = (x - 0.5, y - 0.5)
        if row.failures and grid.size <= 400:
            axes.add_patch(Rectangle(corner, 1, 1, hatch="///", fc="#fdf0e6", ec="#efb98f", lw=0))
        if row.chosen:
            axes.add_patch(
                Rectangle(corner, 1, 1, fill=False, ec="black", lw=2.5, clip_on=False, zorder=5)
            )
        if len(lams) <= 5 and len(gammas) <= 7:
            text = f"{int(row.prox_calls):,}" + (f"\n{row.failures} failed" if row.failures else "")
            colour, size = "white" if shade > 0.6 else "black", 9 if len(lams) <= 3 else 7
            axes.text(x, y, text, ha="center", va="center", color=colour, fontsize=size)
    for axis, values, name in ((axes.xaxis, lams, "λ"), (axes.yaxis, gammas, "γ0")):
        ticks = range(0, len(values), math.ceil(len(values) / 6))
        axis.set_ticks(ticks, [f"{values[tick]:.3g}" for tick in ticks], fontsize=9)
        axis.set_label_text(name)
