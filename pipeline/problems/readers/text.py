"""CSV, TSV and whitespace-separated text."""

import csv
import io
import re
import warnings
from collections.abc import Iterable

import numpy as np

from pipeline.problems.readers.decoding import as_utf8, numbered_lines
from pipeline.problems.readers.layout import find_layout, read_rows, trimmed, without_counters
from pipeline.problems.readers.numbers import Row, is_value, to_numbers
from pipeline.problems.readers.source import FileError, Options, Source, Table

Line = tuple[int, str]

SAMPLE = 12  #: lines from which the separator, and the layout of a long file, are told
LONG = 50_000  #: bytes from which a file is worth loading pandas for
_COMMENT = re.compile(r"""\s*"?(#(?!N/A|[A-Z/0]+[!?])|%|//)""")
_QUOTED = re.compile(r'"[^"]*"')
_BLANK = re.compile(r'[\s,;"]*')
_ONE_NUMBER = re.compile(r"\s*[-+−]?\d+(,\d+)?([eEdD][-+−]?\d+)?\s*")


def read_text(source: Source, options: Options) -> Table:
    data = as_utf8(source, options.encoding)
    # What a comma means in a vector depends on all its lines, and the fast path sees only a few.
    fast = len(data) > LONG and not (options.length and b"," in data)
    table = _read_clean(source.name, data, options) if fast else None
    if table:
        return table
    content, comments, separator = _sort_lines(source.name, numbered_lines(data), options)
    rows = _split(content, separator)
    if comments and rows and not is_value(rows[-1].cells[0]):
        # In a table with labels, a full row of numbers after a label such as "#1" is no comment.
        marked = [_split([line], separator)[0] for line in comments]
        width = len(trimmed(rows)[-1].cells)
        rows += [r for r in trimmed(marked) if sum(map(is_value, r.cells)) == width - 1 > 0]
        rows.sort(key=lambda row: row.number)
    return read_rows(source.name, rows, options)


def _sort_lines(
    name: str, lines: list[Line], options: Options
) -> tuple[list[Line], list[Line], str]:
    """The lines with content, the comments, and the separator."""
    declared = re.fullmatch(r'"?sep=(.)"?\s*', lines[0][1]) if lines else None
    lines = [line for line in lines[bool(declared) :] if not _BLANK.fullmatch(line[1])]
    content = [line for line in lines if not _COMMENT.match(line[1])]
    if not content:
        raise FileError(f"{name} holds no numbers")
    comments = [line for line in lines if _COMMENT.match(line[1])]
    return content, comments, declared[1] if declared else _separator(name, content, options)


def _separator(name: str, lines: list[Line], options: Options) -> str:
    """The separator of the last lines, where titles don't mislead. A space means any whitespace."""
    sample = [_QUOTED.sub("0", text)[:2000] for _, text in lines[-SAMPLE:]]
    sample = [text for text in sample if re.search(r"\d", text)] or sample
    last = sample[-1].strip(" ")

    def usual(mark: str) -> bool:
        return 2 * sum(mark in text for text in sample) > len(sample) or mark in last

    if usual(";") and ";" in last:
        return ";"
    if usual("\t") and "\t" in last.strip() and not re.search(r",\t|\t,", last):
        cells = [cell.split() for cell in last.split("\t")]
        spaced = any(len(words) > 1 and all(map(is_value, words)) for words in cells)
        return " " if spaced else "\t"
    if usual("|") and "|" in last:
        return "|"
    words = last.split()
    spaced = len(words) > 1 and all(is_value(w) and w.strip(",") == w for w in words[1:-1] or words)
    if not usual(",") or (spaced and not re.search(r",\s|\s,", last) and is_value(words[-1])):
        lone = options.length and len(lines) > 2 and not any(map(is_value, words[:-1]))
        return ";" if lone and len(words) == 1 else " "
    return ";" if _is_column_with_commas(name, lines, options) else ","


def _is_column_with_commas(name: str, lines: list[Line], options: Options) -> bool:
    """Whether lines such as "1,5" are one number each. They can be only in a vector."""
    length = options.length or 0
    body = [text for _, text in lines[-length:]]
    if options.decimal == ",":
        return all('"' not in text and text.count(",") <= 1 for _, text in lines[-SAMPLE:])
    if not length or len(lines) < length or not all(map(_ONE_NUMBER.fullmatch, body)):
        return False
    if options.decimal or (len(lines) > length and "," in lines[-length - 1][1]):
        return False
    if [text.partition(",")[0].strip() for text in body] == list(map(str, range(length))):
        raise FileError(
            f"{name}, row {lines[-length][0]}, column 1: {body[0]!r} could be one number, or an "
            'index and a number; say which with decimal="," or decimal="."'
        )
    return True


def _split(lines: Iterable[Line], separator: str) -> list[Row]:
    numbers, texts = zip(*lines, strict=True)
    if separator == " ":
        texts = tuple(" ".join(text.split()) for text in texts)
    reader = csv.reader((text + "\n" for text in texts), delimiter=separator, skipinitialspace=True)
    rows, position = [], 0
    for cells in reader:
        rows.append(Row(numbers[position], [cell.strip() for cell in cells]))
        position = reader.line_num
    return rows


def _read_clean(name: str, data: bytes, options: Options) -> Table | None:
    """pandas' parser for a long table of plain numbers. None if anything else turns up."""
    import pandas as pd

    try:
        lines, comments, separator = _sort_lines(name, numbered_lines(data, 2 * SAMPLE), options)
        head = trimmed(_split(lines[:SAMPLE], separator))
        if len(head) < SAMPLE or head[0].column > 1:
            return None
        layout = find_layout(name, head, options)
        # The first rows are read the careful way too, which settles the decimal mark.
        skip = int(layout.labelled)
        sample = [Row(row.number, row.cells[skip : skip + 50]) for row in head[layout.start :]]
        expected = to_numbers(name, sample, options.decimal)
    except (ValueError, IndexError):
        return None
    if layout.labelled and comments:
        return None
    comma = any("," in str(cell) for row in sample for cell in row.cells) or options.decimal == ","
    # Before 3.1, pandas' default parser could be off in the last digit.
    is_exact = tuple(map(int, pd.__version__.split(".")[:2])) >= (3, 1)
    try:
        with warnings.catch_warnings(action="ignore", category=pd.errors.DtypeWarning):
            cells = pd.read_csv(
                io.BytesIO(data),
                skiprows=head[layout.start].number - 1,
                sep=r"\s+" if separator == " " else separator,
                decimal="," if comma else ".",
                header=None,
                index_col=0 if layout.labelled else None,
                converters={0: str.strip} if layout.labelled else None,
                na_filter=False,
                **({} if is_exact else {"float_precision": "round_trip"}),
            )
    except ValueError:
        return None
    if cells.shape[1] != layout.width - skip or any(t.kind not in "fi" for t in set(cells.dtypes)):
        return None
    values = cells.to_numpy(float)
    labels = [str(label) for label in cells.index] if layout.labelled else None
    if not np.isfinite(values).all() or not np.array_equal(values[: len(sample), :50], expected):
        return None
    if labels and len({is_value(label) for label in labels}) > 1:
        return None
    return without_counters(Table(name, values, labels, layout.header), options)
