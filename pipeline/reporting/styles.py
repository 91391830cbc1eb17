"""How solvers and axes look. A method has one colour and dash, and a setup one marker."""

import io
from typing import Any

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter, NullLocator
from matplotlib.transforms import ScaledTranslation

from pipeline.reporting.exports import shown

Style = dict[str, Any]

LETTERS = 15.5  #: of a legend, to the inch

# Okabe and Ito's colours, and two of Tol's. The dashes alone tell methods apart in grey.
_METHODS: dict[str, tuple[str, Any]] = {
    "auto": ("#000000", "-"),
    "adaptive": ("#808080", (0, (3, 1))),
    "neg_ls": ("#0072B2", (0, (5, 1.5))),
    "neg_ls_published": ("#D55E00", (0, (6, 1.2, 1.2, 1.2))),
    "neg": ("#009E73", (0, (1.2, 1.2))),
    "sun_c": ("#CC79A7", (0, (2.5, 1.5))),
    "agraal": ("#E69F00", (0, (9, 1.5))),
    "frb": ("#56B4E9", (0, (4, 1, 1, 1, 1, 1))),
    "fbf": ("#882255", (0, (1, 2.6))),
    "smp": ("#C1272D", (0, (3, 1, 1, 1))),
    "popov": ("#999933", (0, (7, 1.5, 3, 1.5))),
}
_OWN_COLOURS = ("#332288", "#44AA99", "#AA4499", "#117733", "#CC6677", "#8B6B00", "#661100")
_OWN_DASHES = ((3, 3), (8, 3, 1, 3), (2, 1, 2, 3), (1, 1, 1, 4), (12, 3))
_MARKERS = {"euclidean": "o", "pnorm": "s", "entropy": "^"}
_PRODUCTS = "DvP*X<>hpd8H"  #: the markers of setups with one name for each block


class ShownFigure(Figure):
    """A notebook shows it whether or not pyplot has been loaded."""

    def _repr_png_(self) -> bytes:
        buffer = io.BytesIO()
        self.savefig(buffer, format="png", dpi=110)
        return buffer.getvalue()


def line_styles(rows: pd.DataFrame) -> dict[str, Style]:
    """The keyword arguments of `plot` for each solver of `labelled` runs. No two are alike."""
    own = [name for name in rows["stored_method"].cat.categories if name not in _METHODS]
    products = sorted(set(rows["setup"]) - set(_MARKERS))
    styles = {}
    for run in rows.drop_duplicates("solver").itertuples():
        k = own.index(run.stored_method) if run.stored_method in own else 0
        # The two lengths share no factor, so that 35 methods get a pair each.
        spare = _OWN_COLOURS[k % len(_OWN_COLOURS)], (0, _OWN_DASHES[k % len(_OWN_DASHES)])
        colour, dashes = _METHODS.get(run.stored_method, spare)
        marker = _MARKERS.get(run.setup) or _PRODUCTS[products.index(run.setup) % len(_PRODUCTS)]
        styles[run.solver] = {
            "color": colour,
            "linestyle": dashes,
            "linewidth": 1.3,
            "marker": marker,
            "markersize": 5.5,
            "markerfacecolor": {"o": colour, "s": "white"}.get(marker, "#bbbbbb"),
        }
    return styles


def literal(text: str, most: int = 90) -> str:
    """Text that Matplotlib won't read as mathematics, short enough for a figure."""
    text = shown(text)
    return (text if len(text) <= most else text[: most - 1] + "…").replace("$", r"\$")


def _tick(value: float, _: Any) -> str:
    if 0.001 <= value < 1e4:
        return f"{value:,g}"
    mantissa, exponent = f"{value:.0e}".split("e")
    return f"{mantissa}e{int(exponent)}"


def _log_ticks(axis: Axis) -> None:
    low, high = sorted(axis.get_view_interval())
    steps = (1, 2, 3, 4, 6, 8) if high < 4 * low else (1, 2, 5) if high < 100 * low else (1,)
    axis.set_major_locator(
        LogLocator(
            subs=steps,
            numticks=7 if axis.axes.get_position().width > 0.2 or axis is axis.axes.yaxis else 5,
        )
    )
    axis.set_major_formatter(FuncFormatter(_tick))
    axis.set_minor_locator(NullLocator())
    axis.set_minor_formatter(NullFormatter())


def place_labels(axes: Axes) -> None:
    """Fixed places for the labels and the title, which spares measuring every tick."""
    axes.xaxis.set_label_coords(0.5, 0, axes.transAxes + _shift(axes, 0, -0.3))
    axes.yaxis.set_label_coords(0, 0.5, axes.transAxes + _shift(axes, -0.55, 0))
    axes.set_title(axes.get_title(), y=1, fontsize=10)


def _shift(axes: Axes, right: float, up: float) -> ScaledTranslation:
    return ScaledTranslation(right, up, axes.figure.dpi_scale_trans)


def finish(axes: Axes, xlabel: str, ylabel: str = "") -> None:
    """Label a panel once its lines are drawn."""
    for axis in (axes.xaxis, axes.yaxis):
        if axis.get_scale() == "log":
            _log_ticks(axis)
    axes.set_xlabel(xlabel)
    axes.set_ylabel(ylabel)
    axes.tick_params(labelsize=9)
    place_labels(axes)
    axes.grid(color="#e4e4e4", linewidth=0.6)
    axes.spines[["top", "right"]].set_visible(False)


def set_margins(figure: Figure, height: float, top: float, bottom: float, **spaces: float) -> None:
    """Fixed margins in inches. A layout engine would take as long as drawing the figure."""
    figure.set_figheight(height + top + bottom)
    width, total = figure.get_size_inches()
    figure.subplots_adjust(
        0.85 / width, bottom / total, 1 - 0.25 / width, 1 - top / total, **spaces
    )
    figure.suptitle(figure.get_suptitle(), y=1 - 0.08 / total, fontsize=11)


def add_legend(figure: Figure, lines: dict[str, Any], wspace: float, top: float = 0.4) -> None:
    """One legend below the panels, which ends the figure."""
    columns = max(min(3, int(figure.get_figwidth() * LETTERS / (8 + max(map(len, lines))))), 1)
    set_margins(figure, 2.5, top, 0.68 + 0.2 * -(-len(lines) // columns), wspace=wspace)
    figure.legend(
        lines.values(),
        [literal(name, 55) for name in lines],
        loc="lower center",
        ncols=columns,
        frameon=False,
        fontsize=9,
        handlelength=4,
    )
