"""CSV, TSV and whitespace-separated text."""

import csv
import re
from collections.abc import Iterable

import numpy as np

from pipeline.problems.readers.decoding import decode_lines
from pipeline.problems.readers.layout import find_layout, read_rows, trimmed, without_counters
from pipeline.problems.readers.numbers import Row, is_value
from pipeline.problems.readers.source import FileError, Options, Source, Table

Line = tuple[int, str]

SAMPLE = 12  #: lines from which the separator, and the layout of a long file, are told
_COMMENT = re.compile(r"""\s*"?(#(?!N/A|[A-Z/0]+[!?])|%|//)""")
_QUOTED = re.compile(r'"[^"]*"')
_BLANK = re.compile(r'[\s,;"]*')
_ONE_NUMBER = re.compile(r"\s*[-+−]?\d+(,\d+)?([eEdD][-+−]?\d+)?\s*")


def read_text(source: Source, options: Options) -> Table:
    lines = list(enumerate(decode_lines(source, options.encoding), 1))
    declared = re.fullmatch(r'"?sep=(.)"?\s*', lines[0][1])
    lines = [line for line in lines[bool(declared) :] if not _BLANK.fullmatch(line[1])]
    comments = {number for number, text in lines if _COMMENT.match(text)}
    content = [line for line in lines if line[0] not in comments]
    if not content:
        raise FileError(f"{source.name} holds no numbers")
    separator = declared[1] if declared else _separator(source.name, content, options)
    if len(content) > SAMPLE and max(comments, default=0) < content[0][0]:
        table = _read_clean(source.name, content, separator, options, bool(comments))
        if table:
            return table
    rows = _split(content, separator)
    if comments and rows and not is_value(rows[-1].cells[0]):
        # In a table with labels, a full row of numbers after a label such as "#1" is no comment.
        marked = [_split([line], separator)[0] for line in lines if line[0] in comments]
        width = len(trimmed(rows)[-1].cells)
        rows += [r for r in trimmed(marked) if sum(map(is_value, r.cells)) == width - 1 > 0]
        rows.sort(key=lambda row: row.number)
    return read_rows(source.name, rows, options)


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


def _read_clean(
    name: str, lines: list[Line], separator: str, options: Options, commented: bool
) -> Table | None:
    """NumPy's parser for a long table of plain numbers. None if anything else turns up."""
    head = trimmed(_split(lines[:SAMPLE], separator))
    if options.decimal == "," or len(head) < SAMPLE or head[0].column > 1:
        return None
    try:
        layout = find_layout(name, head, options)
    except FileError:
        return None
    body = [text for _, text in lines[layout.start :]]
    delimiter = None if separator == " " else separator
    labels = None
    try:
        if layout.labelled:
            if commented or any('"' in text for text in body):
                return None
            labels, body = map(list, zip(*(text.split(delimiter, 1) for text in body), strict=True))
            labels = [label.strip() for label in labels]
            if len({is_value(label) for label in labels}) > 1:
                return None
        values = np.loadtxt(body, delimiter=delimiter, comments=None, quotechar='"', ndmin=2)
    except ValueError:
        return None
    if values.shape != (len(body), layout.width - layout.labelled) or not np.isfinite(values).all():
        return None
    return without_counters(Table(name, values, labels, layout.header), options)
