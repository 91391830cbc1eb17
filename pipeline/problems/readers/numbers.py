"""Cells to numbers, however the numbers are spelled."""

import math
import re
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from pipeline.problems.readers.source import FileError
from pipeline.vi.checks import Vector

Cell = str | float

SIGNS = str.maketrans(dict.fromkeys("−–‐‑﹣－", "-"))
_SPACED = re.compile(r"[+-]?\d{1,3}([ \u00a0\u202f\u2009'’]\d{3})+([.,]\d+)?")
_DECIMAL = r"[+-]?(?:\d+[.,]?\d*|[.,]\d+)(?:e[+-]?\d+)?"
_GROUPED = r"[+-]?[1-9]\d{{0,2}}(?:[{0}]\d{{3}})+(?:[{1}]\d*)?"
_GROUPED_BY = {",": re.compile(_GROUPED.format(",", ".")), ".": re.compile(_GROUPED.format(*".,"))}
_NUMBER = re.compile(rf"{_DECIMAL}(?:/{_DECIMAL})?", re.ASCII)
_TWO_WAYS = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_COMPLEX = re.compile(rf"\(?(?:{_DECIMAL} ?(?=[+-]))?(?:[+-] ?)?{_DECIMAL}[ij]\)?")
_MISSING = re.compile(r"[+-]?(nan|inf|infinity|∞)|n/?a|null|none|#n/a|#[a-z/0]+[!?]")
_OTHER = {",": ".", ".": ","}


class Row(NamedTuple):
    """The cells of a row, and where in the file the first of them is, counted from 1."""

    number: int
    cells: list[Cell]
    column: int = 1


def _spelling(cell: str) -> str:
    text = cell.lower().replace("d", "e")
    if not text.isascii():
        text = text.translate(SIGNS)
    return re.sub(r"[^\d.,+-]", "", text) if _SPACED.fullmatch(text) else text


def is_value(cell: Cell) -> bool:
    """Whether the cell is meant as a number, even as one that will be refused."""
    if isinstance(cell, float):
        return True
    text = _spelling(cell)
    patterns = (_NUMBER, _COMPLEX, *_GROUPED_BY.values())
    return any(p.fullmatch(text) for p in patterns) or bool(_MISSING.fullmatch(cell.lower()))


def cell_error(name: str, row: Row, position: int, complaint: str) -> FileError:
    return FileError(f"{name}, row {row.number}, column {row.column + position}: {complaint}")


def to_numbers(name: str, rows: list[Row], decimal: str | None) -> Vector:
    """The matrix in rows of equal length. `decimal` is the decimal mark, if the user gave it."""
    texts = (_spelling(cell) for row in rows for cell in row.cells if isinstance(cell, str))
    mark, grouped = (decimal, True) if decimal else _convention(texts)
    values = np.empty((len(rows), len(rows[0].cells)))
    for i, row in enumerate(rows):
        for j, cell in enumerate(row.cells):
            try:
                values[i, j] = _number(cell, mark, grouped)
            except ValueError as error:
                raise cell_error(name, row, j, str(error)) from None
    return values


def _convention(texts: Iterable[str]) -> tuple[str, bool]:
    """The decimal mark that the cells prove, and whether they prove that digits are grouped."""
    mark = ""
    for text in texts:
        if ("," not in text and mark == ".") or _TWO_WAYS.fullmatch(text):
            continue
        for separator, pattern in _GROUPED_BY.items():
            if pattern.fullmatch(text) and mark != separator:
                return _OTHER[separator], True
        if not mark and _NUMBER.fullmatch(text):
            mark = "," if "," in text else "." if "." in text else ""
    return mark or ".", False


def _number(cell: Cell, mark: str, grouped: bool) -> float:
    value = cell if isinstance(cell, float) else _parse(cell, mark, grouped)
    if not math.isfinite(value):
        raise ValueError(f"{cell!r} is not a finite number; replace it with one")
    return value


def _parse(cell: str, mark: str, grouped: bool) -> float:
    text, other = _spelling(cell), _OTHER[mark]
    if other in text and is_value(cell):
        if grouped and _GROUPED_BY[other].fullmatch(text):
            text = text.replace(other, "")
        elif _TWO_WAYS.fullmatch(text):
            raise ValueError(
                f"{cell!r} could be {text.replace(other, '')} or {text.replace(other, '.')}; "
                'give the decimal mark with decimal="." or decimal=","'
            )
        elif not _COMPLEX.fullmatch(text):
            raise ValueError(f"{cell!r} doesn't fit the decimal mark {mark!r}; use one mark")
    if _NUMBER.fullmatch(text):
        above, _, below = text.replace(",", ".").partition("/")
        return float(above) / float(below or 1) if float(below or 1) else math.inf
    if not cell:
        raise ValueError("the cell is empty; write 0 if that is meant")
    if _COMPLEX.fullmatch(text):
        raise ValueError(f"{cell!r} is complex; the numbers must be real")
    if _MISSING.fullmatch(cell.lower()):
        return math.nan
    raise ValueError(f"{cell[:40]!r} is not a number; only the first row and column may hold text")
