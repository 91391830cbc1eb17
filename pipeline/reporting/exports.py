"""A table as text, CSV, Markdown and LaTeX. Users' text stays text in each."""

import html
import math
import re
import textwrap
from dataclasses import dataclass, field, replace
from itertools import groupby
from typing import Any

from pipeline.spreadsheet import csv_text


class Ratio(float):
    """A cell that is shown as a multiple, such as 1.7×. In CSV it is a plain number."""


@dataclass(repr=False)
class Table:
    """A table laid out for reading, with its best entries marked.

    It prints as text, and shows as HTML in a notebook. `to_latex`, `to_markdown` and `to_csv`
    return the content of a file.
    """

    name: str  #: the stem of the names of its files
    title: str
    columns: list[tuple[str, str]]  #: (group, label); the group may be empty
    rows: list[list[Any]]
    note: str = ""
    best: set[tuple[int, int]] = field(default_factory=set)  #: the marked (row, column) cells
    remarks: dict[tuple[int, int], str] = field(default_factory=dict)  #: shown after a cell
    digits: int = 3  #: the significant digits that a number is shown with
    #: The same results laid out for a paper. If it is given, `to_latex` writes that table instead.
    for_print: "Table | None" = None

    @property
    def groups(self) -> list[tuple[str, int]]:
        """The upper header as (name, span), or nothing if there is none."""
        spans = [(name, len(list(cells))) for name, cells in groupby(g for g, _ in self.columns)]
        return spans if any(name for name, _ in spans) else []

    @property
    def headers(self) -> list[str]:
        """One heading for each column, as "group: label"."""
        return [f"{group}: {label}" if group else label for group, label in self.columns]

    @property
    def numeric(self) -> list[bool]:
        """Which columns are aligned to the right."""
        return [
            any(isinstance(row[j], int | float) for row in self.rows) or bool(group)
            for j, (group, _) in enumerate(self.columns)
        ]

    def to_latex(self) -> str:
        """Return the table as a LaTeX `tabular`, which needs the package `booktabs`.

        A comparison is laid out for a paper, with medians over the seeds and a column for each
        parameter of the problems. The best entries are bold. A wide table is set smaller, and
        split if it still doesn't fit. A letter that pdfLaTeX lacks is shown by its code point.
        """
        return to_latex(self)

    def to_markdown(self) -> str:
        """Return the title, the table and its note as Markdown. The best entries are bold."""
        return to_markdown(self)

    def to_csv(self) -> str:
        """Return the table as CSV, with numbers at full precision.

        The further columns `remarks` and `best` hold any remarks on cells, and name each row's
        best entries. Text that a spreadsheet would take for a formula gets an apostrophe first.
        """
        return to_csv(self)

    def __repr__(self) -> str:
        return to_text(self)

    def _repr_html_(self) -> str:
        """For a notebook."""
        spans = "".join(f"<th colspan='{n}'>{html.escape(name)}</th>" for name, n in self.groups)
        lines = [spans, "".join(f"<th>{html.escape(label)}</th>" for _, label in self.columns)]
        lines += [
            "".join(f"<td>{c}</td>" for c in row) for row in self.marked(html.escape, "<b>{}</b>")
        ]
        body = "".join(f"<tr>{line}</tr>" for line in lines if line)
        title, note = html.escape(self.title), html.escape(self.note)
        return f"<b>{title}</b><table>{body}</table><small>{note}</small>"

    def text(self, i: int, j: int) -> str:
        """Return the cell in row i and column j as text, followed by its remark."""
        return shown(self.rows[i][j], self.digits) + self.remarks.get((i, j), "")

    def marked(self, escape: Any, mark: str) -> list[list[str]]:
        """The cells as escaped text, the best ones put into the format string `mark`."""
        return [
            [
                (mark if (i, j) in self.best else "{}").format(escape(self.text(i, j)))
                for j in range(len(row))
            ]
            for i, row in enumerate(self.rows)
        ]


def shown(cell: Any, digits: int = 3) -> str:
    """Return a cell as text on one line. None and NaN are empty."""
    if cell is None or (isinstance(cell, float) and math.isnan(cell)):
        return ""
    if isinstance(cell, Ratio):
        return f"{shown(float(cell), digits)}×"
    if isinstance(cell, float):
        return f"{cell:,.0f}" if 10**digits <= abs(cell) < 1e12 else f"{cell:,.{digits}g}"
    if isinstance(cell, int):
        return f"{cell:,}"
    return "".join(c if c.isprintable() else " " for c in str(cell))


def to_text(table: Table, most_rows: int = 60) -> str:
    """Return a table as aligned plain text, with a star after each best entry."""
    head = replace(table, rows=table.rows[:most_rows])
    starred = {j for _, j in table.best}
    lines = [[shown(label) for _, label in table.columns], *head.marked(str, "{}*")]
    for i, line in enumerate(lines):
        for j in starred:
            line[j] += "" if (i - 1, j) in table.best else " "
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    top, start = [], 0
    for name, span in table.groups:
        room = sum(widths[start : start + span]) + 2 * (span - 1)
        widths[start] += max(len(name) - room, 0)
        if name and room > len(name) + 3:
            top.append(f" {shown(name)} ".center(room, "-"))
        else:
            top.append(shown(name).rjust(room))
        start += span
    align = [str.rjust if right else str.ljust for right in head.numeric]
    body = [
        "  ".join(f(c, w) for f, c, w in zip(align, line, widths, strict=True)) for line in lines
    ]
    parts = [shown(table.title)]
    if top:
        parts.append("  ".join(top))
    parts += body
    if (more := len(table.rows) - most_rows) > 0:
        parts.append(f"… and {more:,} more rows")
    parts += textwrap.wrap(table.note, 100)
    return "\n".join(line.rstrip() for line in parts)


def to_csv(table: Table) -> str:
    """Return a table as CSV; see `Table.to_csv`."""
    headers, rows = table.headers, table.rows
    for title, said in {"remarks": table.remarks, "best": dict.fromkeys(table.best, "")}.items():
        if said:
            named = [
                "; ".join(headers[j] + said[i, j] for j in range(len(row)) if (i, j) in said)
                for i, row in enumerate(rows)
            ]
            rows = [[*row, names] for row, names in zip(rows, named, strict=True)]
            headers = [*headers, title]
    return csv_text([headers, *rows])


def _markdown(text: str) -> str:
    # An underscore inside a word is no emphasis, and stays readable in the source.
    return re.sub(r"[\\`*\[\]<>|$&~#]|(?<![^\W_])_|_(?![^\W_])", r"\\\g<0>", text)


def to_markdown(table: Table) -> str:
    rules = ["--:" if right else ":--" for right in table.numeric]
    lines = [
        [_markdown(shown(h)) for h in table.headers],
        rules,
        *table.marked(_markdown, "**{}**"),
    ]
    body = "\n".join(f"| {' | '.join(line)} |" for line in lines)
    return (
        f"### {_markdown(shown(table.title))}\n\n{body}\n\n{_markdown(table.note)}".strip() + "\n"
    )


def to_latex(table: Table) -> str:
    """A `tabular` for the booktabs package; see `latex_tables.tabular`."""
    from pipeline.reporting.latex_tables import tabular  # which imports this module

    return tabular(table)
