"""How curves look. A method has its own colour and marker, and a setup its own dash."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from pipeline.analysis.curves import Curve

Style = dict[str, Any]

LINE_WIDTH = 1.1  #: in points
#: Okabe and Ito's colours, and five more. No two are nearer than 25 units in CIELAB, which is a
#: plain difference even in a thin line. The markers alone tell the methods apart in grey.
LOOKS = (
    ("#000000", "o"),
    ("#D55E00", "s"),
    ("#0072B2", "^"),
    ("#56B4E9", ">"),
    ("#009E73", "D"),
    ("#7B3FE4", "v"),
    ("#E69F00", "P"),
    ("#CC79A7", "X"),
    ("#6B3E00", "<"),
    ("#A0004B", "*"),
    ("#8A9A1B", "h"),
    ("#8C8C8C", "d"),
)
#: The methods of the default sweep and of the paper look the same in every report.
_USUAL = {"auto": 0, "adaptive": 1, "neg_ls": 2, "neg": 3}
_SETUPS: dict[str, Any] = {"euclidean": "-", "pnorm": (0, (5, 2)), "entropy": (0, (1, 1.5))}
#: Where a store has only one method, colours and markers are free to tell its setups apart.
_SETUP_LOOKS = {"euclidean": 2, "pnorm": 4, "entropy": 1}
#: For setups with one name for each block, and for methods beyond the number of `LOOKS`.
_FURTHER_DASHES = ((6, 1.5, 1, 1.5), (10, 3), (2.5, 2.5), (6, 1.5, 1, 1.5, 1, 1.5), (1, 4))

#: Two curves coincide where they are nearer than this share of the panel's height.
NEAR = 0.01
#: A curve is hidden if more than this share of it coincides with one that is drawn above it.
HIDDEN = 0.85
#: A curve that lies under another is drawn so many points wider, and so shows on both sides.
RIM = 2.0


def _places(rows: pd.DataFrame) -> dict[str, int]:
    """Return each method's index in `LOOKS`.

    A method has the same index in all figures of a store, unless the store has more methods than
    there are looks.
    """
    methods = list(rows["stored_method"].cat.categories)
    if len(methods) > len(LOOKS):
        methods = sorted(set(rows["stored_method"]))
    places = {name: _USUAL[name] for name in methods if name in _USUAL}
    order = [*range(len(_USUAL), len(LOOKS)), *_USUAL.values(), *range(len(LOOKS), len(methods))]
    free = [k for k in order if k not in places.values()]
    return places | dict(zip((name for name in methods if name not in places), free, strict=False))


def line_styles(rows: pd.DataFrame) -> dict[str, Style]:
    """The keyword arguments of `plot` for each solver of `labelled` runs. No two are alike."""
    places = _places(rows)
    styles, further = {}, dict[tuple[int, str], int]()
    for run in rows.drop_duplicates("solver").itertuples():
        lap, place = divmod(places[run.stored_method], len(LOOKS))
        colour, marker = LOOKS[place]
        if len(places) == 1 and run.setup in _SETUP_LOOKS:
            colour, marker = LOOKS[_SETUP_LOOKS[run.setup]]
        if run.setup in _SETUPS and not lap:
            dashes = _SETUPS[run.setup]
        else:
            k = further.setdefault((lap, run.setup), len(further))
            stretch, pattern = divmod(k, len(_FURTHER_DASHES))
            dashes = 0, tuple((1 + stretch) * length for length in _FURTHER_DASHES[pattern])
        styles[run.solver] = {
            "color": colour,
            "linestyle": dashes,
            "linewidth": LINE_WIDTH,
            "marker": marker,
            "markersize": 6 if marker == "*" else 4.5,
            "markeredgewidth": 0.8,
            "markerfacecolor": {"euclidean": colour, "pnorm": "white"}.get(run.setup, "#cccccc"),
        }
    return styles


def stacked(curves: Sequence[Curve], styles: Sequence[Style], is_log: bool) -> list[Style]:
    """The styles of one panel's curves, of which the first is drawn on top.

    A curve that would be hidden by an earlier one is made wider and paler, so that both show.

    Args:
        curves: With positive x, for a logarithmic axis.
        styles: One for each curve.
        is_log: Whether the vertical axis is logarithmic too.
    """
    heights = [np.log(curve.y) if is_log else curve.y for curve in curves]
    finite = np.concatenate([y[np.isfinite(y)] for y in heights])
    near = NEAR * np.ptp(finite) if finite.size else 0

    def covers(i: int, j: int) -> bool:
        """Whether nearly all of curve j lies on curve i."""
        above, below = np.log(curves[i].x), np.log(curves[j].x)
        x = np.union1d(below, np.linspace(below[0], below[-1]))
        apart = np.interp(x, below, heights[j]) - np.interp(x, above, heights[i], np.inf, np.inf)
        return bool(np.mean(np.abs(apart) <= near) > HIDDEN)

    depths: list[int] = []
    for j, curve in enumerate(curves):
        above = [i for i in range(j) if curve.x.size and curves[i].x.size and covers(i, j)]
        depths.append(max((depths[i] + 1 for i in above), default=0))
    return [
        _widened(style, depth) | {"zorder": 3 - k / len(styles)}
        for k, (style, depth) in enumerate(zip(styles, depths, strict=True))
    ]


def _widened(style: Style, depth: int) -> Style:
    """Return the wider, paler style of a curve that lies under `depth` others.

    Matplotlib stretches dashes with the width, so they are shortened to keep their length.
    """
    if not depth:
        return style
    width, dashes = LINE_WIDTH + RIM * min(depth, 3), style["linestyle"]
    if dashes != "-":
        dashes = 0, tuple(length * LINE_WIDTH / width for length in dashes[1])
    return style | {"linewidth": width, "linestyle": dashes, "alpha": 0.5}


def marker_places(x: np.ndarray, k: int, curves: int) -> np.ndarray:
    """Return three x values for the markers of curve k, staggered among the `curves` curves."""
    return np.geomspace(x[0], x[-1], 3 * curves + 2)[1 + k : -1 : curves]
