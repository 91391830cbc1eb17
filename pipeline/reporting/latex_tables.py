"""A table as LaTeX that fits across a page."""

import math
import textwrap
from dataclasses import replace
from typing import Any

from pipeline.reporting import latex
from pipeline.reporting.exports import Ratio, Table, shown, to_text

#: The letters that fit across 6.5 inches at 10 points, and at the smaller size.
NORMAL_WIDTH, SMALL_WIDTH = 85, 108


def tabular(table: Table) -> str:
    """A `tabular` for the booktabs package, with the title and the note as comments.

    If the table has a `for_print`, that is written instead, with its note below the last rule. A
    wide table is set smaller. If it is still too wide, it is split into parts, one below the other.
    """
    comments = [table.title] if table.for_print else [table.title, table.note]
    printed = table.for_print or replace(table, note="")
    parts = _parts(printed)
    if len(parts) == 1:
        lines = _lines(printed)
    else:
        lines = [r"\begin{tabular}{@{}l@{}}"]
        for part in parts:
            note = printed.note if part is parts[-1] else ""
            lines += [*_lines(replace(part, note=note)), r"\\ \addlinespace"]
        lines.append(r"\end{tabular}")
    if _width(printed) > NORMAL_WIDTH:
        lines = [r"{\footnotesize\setlength{\tabcolsep}{3pt}%", *lines, "}"]
    return "\n".join([*(f"% {shown(text)}" for text in comments if text), *lines, ""])


def _width(table: Table) -> int:
    """Return the table's width as plain text, in letters."""
    return max(map(len, to_text(replace(table, title="", note=""), len(table.rows)).splitlines()))


def _parts(table: Table) -> list[Table]:
    """Split a table into parts that fit across a page. Each repeats the ungrouped columns."""
    stubs = [j for j, (group, _) in enumerate(table.columns) if not group]
    parts, start = [list(stubs)], 0
    for name, span in table.groups:
        own = list(range(start, start + span)) if name else []
        is_full = _width(_with_columns(table, sorted(parts[-1] + own))) > SMALL_WIDTH
        if own and is_full and parts[-1] != stubs:
            parts.append(list(stubs))
        parts[-1] += own
        start += span
    return [_with_columns(table, sorted(columns)) for columns in parts]


def _with_columns(table: Table, columns: list[int]) -> Table:
    place = {j: k for k, j in enumerate(columns)}
    return replace(
        table,
        columns=[table.columns[j] for j in columns],
        rows=[[row[j] for j in columns] for row in table.rows],
        best={(i, place[j]) for i, j in table.best if j in place},
        remarks={(i, place[j]): text for (i, j), text in table.remarks.items() if j in place},
    )


def _lines(table: Table) -> list[str]:
    alignment = "".join("r" if is_numeric else "l" for is_numeric in table.numeric)
    lines = [rf"\begin{{tabular}}{{{alignment}}}", r"\toprule"]
    lines += [*_header(table), r"\midrule"]
    lines += ["{}" + " & ".join(row) + r" \\" for row in _cells(table)]
    lines.append(r"\bottomrule")
    for line in textwrap.wrap(shown(table.note), max(_width(table) - 5, 60)):
        text = rf"\footnotesize {latex.escaped(line)}"
        lines.append(rf"\multicolumn{{{len(table.columns)}}}{{l}}{{{text}}} \\")
    return [*lines, r"\end{tabular}"]


def _header(table: Table) -> list[str]:
    if not any(label for group, label in table.columns if group):  # one line is enough
        is_wide = _width(table) > SMALL_WIDTH
        labels = [shown(group or label) for group, label in table.columns]
        return [" & ".join(_stacked(t) if is_wide else latex.heading(t) for t in labels) + r" \\"]
    names, rules, start = [], [], 1
    for name, span in table.groups:
        names.append(rf"\multicolumn{{{span}}}{{c}}{{{latex.escaped(shown(name))}}}")
        if name:
            rules.append(rf"\cmidrule(lr){{{start}-{start + span - 1}}}")
        start += span
    labels = [latex.heading(shown(label)) for _, label in table.columns]
    return [" & ".join(names) + r" \\", *rules, " & ".join(labels) + r" \\"]


def _stacked(label: str) -> str:
    """A heading with a line for each word."""
    return r"\shortstack{" + r"\\".join(map(latex.heading, label.split())) + "}"


def _cells(table: Table) -> list[list[str]]:
    """Return each cell as LaTeX.

    An ungrouped column has a number format of its own. The solvers' columns share two formats: one
    for times, and one for all other numbers.
    """
    kinds: list[Any] = [
        ("solvers", label.endswith("(s)")) if group else j
        for j, (group, label) in enumerate(table.columns)
    ]
    numbers: dict[Any, list[float]] = {kind: [] for kind in kinds}
    for row in table.rows:
        for kind, cell in zip(kinds, row, strict=True):
            if isinstance(cell, float):
                numbers[kind].append(cell)
    formats = {kind: latex.number_format(found, table.digits) for kind, found in numbers.items()}

    def written(i: int, j: int, cell: Any) -> str:
        is_number = isinstance(cell, float) and not (math.isnan(cell) or isinstance(cell, Ratio))
        text = formats[kinds[j]](cell) if is_number else latex.escaped(shown(cell))
        text += latex.escaped(table.remarks.get((i, j), ""))
        return rf"\textbf{{{text}}}" if (i, j) in table.best else text

    return [[written(i, j, cell) for j, cell in enumerate(row)] for i, row in enumerate(table.rows)]
