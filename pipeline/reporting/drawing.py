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
import numpy as np
import pandas as pd
import xarray as xr
from matplotlib import font_manager
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from PIL import Image

from pipeline.reporting import convergence, figures, plane
from pipeline.reporting.layout import NothingToPlotError, literal, set_title
from pipeline.reporting.tuning_figure import plot_tuning

DPI, PAGE_DPI = 200, 135
COMPRESSION = 3  #: zlib's level, of 9. The usual 6 takes twice as long, to save a tenth of the size
FONT = "DejaVu Sans"
#: The small font's letters: ASCII, Latin-1, Greek and a few signs. Others come from the whole font.
LETTERS = [
    *range(0x20, 0x7F),
    *range(0xA0, 0x100),
    *range(0x391, 0x3CA),
    *map(ord, "†…−→⁻⁰⁴⁵⁶⁷⁸⁹₁₂"),
]


@contextmanager
def style() -> Iterator[None]:
    """Set Matplotlib to write TrueType fonts, as journals refuse its default Type 3 fonts."""
    settings: Any = {"pdf.fonttype": 42, "font.family": [_small_font()[0], FONT]}
    with matplotlib.rc_context(settings), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        yield


@cache
def _small_font() -> tuple[str, Any]:
    """Register a subset of the font, and return its name and the temporary folder that holds it.

    Cutting the whole font down for each PDF would take as long as drawing the figure.
    """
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
    histories: xr.Dataset,
    kind: str,
    rows: pd.DataFrame,
    of: str,
    experiment: str,
    formats: Sequence[str],
) -> tuple[dict[str, Any], dict[str, bytes]]:
    """Draw a figure, and return it as `rendered` does, or two empty dicts if it has no content.

    `kind`, `rows`, `of` and `experiment` are the fields of a `FigureRequest`.
    """
    plots = {
        "tuning": lambda: plot_tuning(rows),
        "convergence": lambda: convergence.for_report(histories, rows, of),
        "paths": lambda: plane.draw(rows),
        "scaling": lambda: figures.plot_scaling(rows),
        "growth": lambda: figures.plot_growth(rows),
        "profiles": lambda: figures.plot_profiles(rows, of),
    }
    try:
        figure = plots[kind]()
    except NothingToPlotError:
        return {}, {}
    if experiment:
        set_title(figure, f"{figure.get_suptitle()} ({literal(experiment, 20)})")
    return rendered(figure, formats)


def rendered(figure: Figure, formats: Sequence[str]) -> tuple[dict[str, Any], dict[str, bytes]]:
    """Return a figure's image, title and width for the page, and its file in each format."""
    figure.set_dpi(DPI)
    (canvas := FigureCanvasAgg(figure)).draw()
    image = Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB")
    files = {"png": _png(image)}
    for suffix in set(formats) - {"png"}:
        figure.savefig(buffer := io.BytesIO(), format=suffix, dpi=DPI)
        files[suffix] = buffer.getvalue()
    return {
        "image": base64.b64encode(_png(_with_few_colours(image))).decode(),
        "title": figure.get_suptitle().replace("\\$", "$"),
        "width": round(figure.get_figwidth() * PAGE_DPI),
    }, files


def _with_few_colours(image: Image.Image) -> Image.Image:
    """Reduce an image to 256 colours for the page, which takes a third of the bytes."""
    small = image.quantize(256, Image.Quantize.FASTOCTREE, dither=Image.Dither.NONE)
    # The background is averaged with the colours nearest to it, and would be a little grey.
    palette, background = np.reshape(small.getpalette() or [], (-1, 3)), np.asarray(small)[0, 0]
    palette[background] = image.getpixel((0, 0))
    small.putpalette(palette.ravel().tolist())
    return small


def _png(image: Image.Image) -> bytes:
    image.save(buffer := io.BytesIO(), "png", dpi=(DPI, DPI), compress_level=COMPRESSION)
    return buffer.getvalue()
