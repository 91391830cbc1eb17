"""Whether the seconds of some runs compare.

A run that was compiled, or that shared its products, is several times as quick as the same run in
plain Python. Whatever ranks such runs by time says so, in the words of this module.
"""

import warnings

import pandas as pd

from pipeline.analysis.costs import first_few
from pipeline.vi.result import COMPILED, PYTHON, SHARED

_HOW = {COMPILED: "in compiled code", SHARED: "with shared products", PYTHON: "in plain Python"}
#: Seconds. A run is timed once, and below this the machine's other work decides the figure.
RESOLUTION = 1e-3
NAMED = 4  #: methods that a note names for each kind of execution


def executions(rows: pd.DataFrame) -> pd.Series:
    """How each run that took a step was executed. Where none is recorded, it was Python."""
    return rows.loc[rows["iterations"] > 0, "execution"].replace("", PYTHON)


def _unlike(rows: pd.DataFrame) -> pd.Series:
    """The `executions` on those families whose runs weren't all executed alike."""
    kinds = executions(rows)
    return kinds[kinds.groupby(rows["family"]).transform("nunique") > 1]


def caption_on_times(rows: pd.DataFrame) -> str:
    """A sentence on how the methods were executed, or nothing if their times compare."""
    kinds, parts = _unlike(rows), []
    names = rows.loc[kinds.index, "method"]
    names = names.where(kinds.groupby(names).transform("nunique") == 1, "some runs of " + names)
    for kind, how in _HOW.items():
        if methods := names[kinds == kind].unique().tolist():
            parts.append(f"{how} ({first_few(methods, NAMED)})")
    if not parts:
        return ""
    return f"The times aren't like for like, as runs were executed {' and '.join(parts)}."


def note_on_times(rows: pd.DataFrame) -> str:
    """The `caption_on_times` followed by its remedy, or nothing if the times compare."""
    caption = caption_on_times(rows)
    if not caption:
        return ""
    return f"{caption} To compare times, sweep into a new store with accelerate=false."


def warn_of_times(rows: pd.DataFrame) -> None:
    """Give the `note_on_times` as a warning, for a result that has no place for a note."""
    if note := note_on_times(rows):
        warnings.warn(note, stacklevel=4)


def contrast(rows: pd.DataFrame, others: pd.DataFrame) -> str:
    """Such as " (python against compiled)", to follow a ratio of times; or nothing."""
    ours, theirs = (" or ".join(sorted(set(executions(part)))) for part in (rows, others))
    return f" ({ours} against {theirs})" if ours and theirs and ours != theirs else ""
