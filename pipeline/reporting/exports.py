"""A table as text, CSV, Markdown and LaTeX. Users' text stays text in each."""

import html
import math
import re
import textwrap
import unicodedata
from dataclasses import dataclass, field, replace
from itertools import groupby
from typing import Any

from pipeline.spreadsheet import csv_text


@dataclass(repr=False)
class Table:
    name: str  #: of its files
    title: str
    columns: list[tuple[str, str]]  #: (group, label); the group may be empty
    rows: list[list[Any]]
    note: str = ""
    best: set[tuple[int, int]] = field(default_factory=set)  #: the marked (row, column) cells
    remarks: dict[tuple[int, int], str] = field(default_factory=dict)  #: shown after a cell

    @property
    def groups(self) -> list[tuple[str, int]]:
        """The upper header as (name, span), or nothing if there is none."""
        spans = [(name, len(list(cells))) for name, cells in groupby(g for g, _ in self.columns)]
        return spans if any(name for name, _ in spans) else []

    @property
    def headers(self) -> list[str]:
        return [f"{group}: {label}" if group else label for group, label in self.columns]

    @property
    def numeric(self) -> list[bool]:
        """Which columns are aligned to the right."""
        return [
            any(isinstance(row[j], int | float) for row in self.rows) or bool(group)
            for j, (group, _) in enumerate(self.columns)
        ]

    def to_latex(self) -> str:
        return to_latex(self)

    def to_markdown(self) -> str:
        return to_markdown(self)

    def to_csv(self) -> str:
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
        return shown(self.rows[i][j]) + self.remarks.get((i, j), "")

    def marked(self, escape: Any, mark: str) -> list[list[str]]:
        """The cells as escaped text, the best ones put into the format string `mark`."""
        return [
            [
                (mark if (i, j) in self.best else "{}").format(escape(self.text(i, j)))
                for j in range(len(row))
            ]
            for i, row in enumerate(self.rows)
        ]


def shown(cell: Any) -> str:
    if cell is None or (isinstance(cell, float) and math.isnan(cell)):
        return ""
    if isinstance(cell, float):
        return f"{cell:,.0f}" if 1000 <= abs(cell) < 1e12 else f"{cell:.3g}"
    if isinstance(cell, int):
        return f"{cell:,}"
    return "".join(c if c.isprintable() else " " for c in str(cell))


def to_text(table: Table, most_rows: int = 60) -> str:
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
        top.append(
            f" {shown(name)} ".center(room, "-")
            if name and room > len(name) + 3
            else shown(name).rjust(room)
        )
        start += span
    align = [str.rjust if right else str.ljust for right in head.numeric]
    body = [
        "  ".join(f(c, w) for f, c, w in zip(align, line, widths, strict=True)) for line in lines
    ]
    more = len(table.rows) - most_rows
    end = [f"… and {more:,} more rows"] * (more > 0) + textwrap.wrap(table.note, 100)
    parts = [shown(table.title), *(["  ".join(top)] if top else []), *body, *end]
    return "\n".join(line.rstrip() for line in parts)


def to_csv(table: Table) -> str:
    """Numbers keep their precision. Further columns have the remarks, and name the best entries."""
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


_LATEX = {
    **{c: f"\\{c}" for c in "&%$#_{}"},
    **{c: f"{{{c}}}" for c in "[]*"},  # after \\ these would start an argument
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "γ": r"$\gamma$",
    "λ": r"$\lambda$",
    "×": r"$\times$",
    "∞": r"$\infty$",
    "†": r"$^\dagger$",
    "…": r"\dots{}",
    "−": "$-$",
}


def _latex(text: str) -> str:
    def escaped(c: str) -> str:
        # pdfLaTeX knows ASCII and the usual accented letters; others are shown by their number.
        parts = unicodedata.normalize("NFD", c)
        known = c in "ßøØæÆ" or (parts[0].isascii() and ord(c) < 0x180 and "\u0328" not in parts)
        return _LATEX.get(c) or (c if known else f"(U+{ord(c):04X})")

    return "".join(map(escaped, text))


def to_latex(table: Table) -> str:
    """A `tabular` for the booktabs package, with the title and the note as comments."""
    lines = [f"% {shown(text)}" for text in (table.title, table.note) if text]
    lines += [rf"\begin{{tabular}}{{{''.join('lr'[r] for r in table.numeric)}}}", r"\toprule"]
    if table.groups:
        spans = (rf"\multicolumn{{{n}}}{{c}}{{{_latex(shown(name))}}}" for name, n in table.groups)
        lines.append(" & ".join(spans) + r" \\")
        start = 1
        for name, span in table.groups:
            lines += [rf"\cmidrule(lr){{{start}-{start + span - 1}}}"] if name else []
            start += span
    lines += [" & ".join(_latex(shown(label)) for _, label in table.columns) + r" \\", r"\midrule"]
    lines += ["{}" + " & ".join(row) + r" \\" for row in table.marked(_latex, r"\textbf{{{}}}")]
    return "\n".join([*lines, r"\bottomrule", r"\end{tabular}", ""])
