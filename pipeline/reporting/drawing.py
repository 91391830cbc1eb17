"""One figure of a report, as files and as an image for the page."""

import base64
import io
import tempfile
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import Any

import matplotlib
import pandas as pd
import xarray as xr
from matplotlib import font_manager
from PIL import Image

from pipeline.reporting import convergence, figures
from pipeline.reporting.tuning_figure import plot_tuning

DPI, PAGE_DPI = 150, 104
FONT = "DejaVu Sans"
#: ASCII, Latin-1, Greek, and our own signs. Others come from the whole font.
LETTERS = [*range(0x20, 0x7F), *range(0xA0, 0x100), *range(0x391, 0x3CA), *map(ord, "†…−→")]


@contextmanager
def style() -> Iterator[None]:
    """Journals refuse the Type 3 fonts that Matplotlib would write."""
    settings: Any = {"pdf.fonttype": 42, "font.family": [_small_font()[0], FONT]}
    with matplotlib.rc_context(settings), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        yield


@cache
def _small_font() -> tuple[str, Any]:
    """Its name, and the folder that holds it. Cutting the whole font down for each PDF would take
    as long as drawing the figure."""
    from fontTools import subset

    options = subset.Options(notdef_outline=True, glyph_names=True, layout_features=["kern"])
    options.drop_tables += ["FFTM", "MATH"]
    options.legacy_kern = True
    font, cutter = (
        subset.load_font(font_manager.findfont(FONT), options, dontLoadGlyphNames=False),
        subset.Subsetter(options),
    )
    cutter.populate(unicodes=LETTERS)
    cutter.subset(font)
    folder, name = tempfile.TemporaryDirectory(prefix="vi-pipeline-"), f"{FONT}, in part"
    font.save(file := str(Path(folder.name, "font.ttf")))
    font_manager.fontManager.ttflist.append(
        font_manager.FontEntry(file, name=name, size="scalable")
    )
    return name, folder


def drawn(
    histories: xr.Dataset, kind: str, rows: pd.DataFrame, of: str, formats: Sequence[str]
) -> tuple[dict[str, Any], dict[str, bytes]]:
    """What the page needs, and the file of each format. Nothing, if there is nothing to plot."""
    plots = {
        "tuning": lambda: plot_tuning(rows),
        "convergence": lambda: convergence.draw(histories, rows, of),
        "scaling": lambda: figures.plot_scaling(rows),
        "profiles": lambda: figures.plot_profiles(rows, of),
    }
    try:
        figure = plots[kind]()
    except figures.NothingToPlotError:
        return {}, {}
    files = {}
    for suffix in formats:
        figure.savefig(buffer := io.BytesIO(), format=suffix, dpi=DPI)
        files[suffix] = buffer.getvalue()
    return {
        "image": base64.b64encode(_with_few_colours(files["png"])).decode(),
        "title": figure.get_suptitle().replace("\\$", "$"),
        "width": round(figure.get_figwidth() * PAGE_DPI),
    }, files


def _with_few_colours(png: bytes) -> bytes:
    """The page's copy of a figure, at a third of the size."""
    buffer = io.BytesIO()
    image = Image.open(io.BytesIO(png)).convert("RGB")
    image.quantize(256, Image.Quantize.MAXCOVERAGE, dither=Image.Dither.NONE).save(buffer, "png")
    return buffer.getvalue()
