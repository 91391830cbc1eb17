"""Where the numbers are in a grid of cells: below a title and a header, beside the labels."""

import warnings
from dataclasses import dataclass
from itertools import product

import numpy as np

from pipeline.problems.readers.numbers import Cell, Row, cell_error, is_value, to_numbers
from pipeline.problems.readers.source import FileError, Options, Table

_INDEX_NAMES = ("", "index", "id", "unnamed: 0")


@dataclass
class Layout:
    start: int  #: the position of the first row of numbers
    width: int  #: the cells in such a row, its label included
    header: list[str] | None
    labelled: bool


def label(cell: Cell) -> str:
    return cell if isinstance(cell, str) else f"{cell:.15g}"


def trimmed(rows: list[Row]) -> list[Row]:
    """Without blank rows, trailing empty cells, and columns that are empty on the left."""
    kept = []
    for row in rows:
        end = len(row.cells)
        while end and row.cells[end - 1] == "":
            end -= 1
        if end:
            kept.append(row._replace(cells=row.cells[:end]))
    margin = min((next(j for j, c in enumerate(r.cells) if c != "") for r in kept), default=0)
    return [Row(row.number, row.cells[margin:], row.column + margin) for row in kept]


def find_layout(name: str, rows: list[Row], options: Options) -> Layout:
    """The layout of trimmed rows. The first rows of a long table are enough to tell it."""
    numeric = [row for row in rows if any(map(is_value, row.cells))]
    if not numeric:
        if not rows:
            raise FileError(f"{name} holds no numbers")
        last = rows[-1]
        raise cell_error(name, last, len(last.cells) - 1, f"{last.cells[-1]!r:.42} is not a number")
    widths = [len(row.cells) for row in numeric]
    width = max(set(widths), key=lambda w: (widths.count(w), w))
    has_labels = not is_value(numeric[-1].cells[0])
    start = 0
    while start < len(rows) - 1 and _is_preamble(rows[start].cells, width, has_labels):
        start += 1
    header = rows[start - 1].cells if start else None
    if header and not _heads(header, width, has_labels):
        header = None
    if header and start > 1 and len(set(header[1:])) == 1 and len(header) > 2:  # a row of units
        above = rows[start - 2].cells
        header = above if _heads(above, width, has_labels) else header
    first, below = rows[start].cells, [row.cells[0] for row in rows[start + 1 :]]
    if not header and below and (options.header or _is_numeric_header(first, below, options)):
        header, start = first, start + 1
    width = len(rows[start].cells) if widths.count(width) == 1 and not header else width

    firsts = [row.cells[0] for row in rows[start:]]
    labelled = options.index
    if labelled is None:
        unnamed = header is not None and (
            (len(header) == width - 1 and _counts(firsts))
            or (len(header) == width and label(header[0]).lower() in _INDEX_NAMES)
        )
        labelled = width > 1 and (unnamed or not any(c == "" or is_value(c) for c in firsts))
    names = [label(cell) for cell in header[-(width - labelled) :]] if header else []
    return Layout(start, width, names if len(names) == width - labelled else None, labelled)


def _is_preamble(cells: list[Cell], width: int, has_labels: bool) -> bool:
    """A title or a header in words. A row of numbers with a slip in it is neither."""
    if not any(map(is_value, cells)):
        return True
    if is_value(cells[0]) or len(cells) == width:
        return False
    return sum(cell != "" and not is_value(cell) for cell in cells) > has_labels


def _heads(cells: list[Cell], width: int, has_labels: bool) -> bool:
    """Whether the last row of the preamble names the columns."""
    if any(map(is_value, cells)):
        return False
    return len(cells) == width or (len(cells) == width - 1 and (len(cells) > 1 or has_labels))


def _is_numeric_header(cells: list[Cell], below: list[Cell], options: Options) -> bool:
    """Numbers after an empty corner, as pandas writes them, rather than a missing entry."""
    if options.header is False or len(cells) < 2 or label(cells[0]).lower() not in _INDEX_NAMES:
        return False
    from_zero = label(cells[1]) == "0" and _counts(cells[1:])
    whole = all(label(cell).isdigit() for cell in below)
    return (
        _counts(below) or (from_zero and whole) or not any(map(is_value, below))
    ) and "" not in below


def _counts(cells: list[Cell]) -> bool:
    """Whether the cells are 0, 1, 2, … or 1, 2, 3, …"""
    first = int(label(cells[0]) == "1")
    return all(label(cell) == str(first + k) for k, cell in enumerate(cells))


def read_rows(name: str, rows: list[Row], options: Options) -> Table:
    """The table in a grid of cells."""
    rows = trimmed(rows)
    layout = find_layout(name, rows, options)
    body = rows[layout.start :]
    for row in body:
        if len(row.cells) != layout.width:
            if len(row.cells) == 1 and not is_value(row.cells[0]):
                complaint = f"{row.cells[0]!r:.42} is not a number; remove it, or put # before it"
                raise cell_error(name, row, 0, complaint)
            complaint = (
                f"the row has {len(row.cells)} cells where others have {layout.width}; "
                "fill the empty cell, or remove the extra one"
            )
            raise cell_error(name, row, min(len(row.cells), layout.width), complaint)
    skip = int(layout.labelled)
    numbers = [Row(row.number, row.cells[skip:], row.column + skip) for row in body]
    labels = [label(row.cells[0]) for row in body] if skip else None
    table = Table(name, to_numbers(name, numbers, options.decimal), labels, layout.header)
    return without_counters(table, options)


def without_counters(table: Table, options: Options) -> Table:
    """Decide whether a first row or column 0, 1, 2, … is labels or data.

    The shape that the caller needs decides it. A game may have any shape, so there the user is
    asked, or warned where the table is square or small as it stands.
    """
    values, (rows, columns) = table.values, table.values.shape
    for kind, labels in (("row", table.row_labels), ("column", table.column_labels)):
        if labels and labels[-1].lower().rstrip(":s") in ("total", "sum", "grand total"):
            message = f"{table.name}: the last {kind}, {labels[-1]!r}, was read as data"
            warnings.warn(f"{message}; remove it if it only adds up the others", stacklevel=2)
    may_be_header = options.header is None and not table.column_labels and rows > 1
    may_be_index = options.index is None and not table.row_labels and columns > 1
    top = may_be_header and np.array_equal(values[0], np.arange(columns))
    origin = values[0, 0] if table.column_labels and values[0, 0] == 1 else 0
    side = may_be_index and np.array_equal(values[:, 0], origin + np.arange(rows))
    if not options.square and options.length is None:
        if top:
            _doubt(table, "first row", "header", columns)
        elif side:
            _doubt(table, "first column", "index", rows)
        return table
    for drop_row, drop_column in product(range(1 + top), range(1 + side)):
        shape = (rows - drop_row, columns - drop_column)
        if shape[0] == shape[1] if options.square else sorted(shape) == [1, options.length]:
            if drop_row and columns == 1:
                warnings.warn(
                    f"{table.name}: the first entry, 0, was read as a header", stacklevel=2
                )
            return Table(
                table.name,
                np.ascontiguousarray(values[drop_row:, drop_column:]),
                table.row_labels[drop_row:] if table.row_labels else None,
                table.column_labels[drop_column:] if table.column_labels else None,
            )
    return table


def _doubt(table: Table, where: str, option: str, length: int) -> None:
    square = table.values.shape[0] == table.values.shape[1]
    message = (
        f"{table.name}, row 1, column 1: the {where} counts up and could be labels or numbers; "
        f"say which with {option}=True or {option}=False"
    )
    if length > 2 and not square:
        raise FileError(message)
    if length > 2 or (length == 2 and not square):
        warnings.warn(f"{message}. It was read as numbers", stacklevel=2)
