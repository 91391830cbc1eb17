"""Results of plain solves, as the table of runs that a store would give."""

import json
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from pipeline.store.layout import COLUMNS, HISTORY_FIELDS, METRIC, OPTIONAL, TRACE, Column
from pipeline.store.opening import with_short_names
from pipeline.vi.result import Result

_EXPECTED = (
    "expected a dataset from pipeline.open_runs or pipeline.open_results, or results of solve: "
    "one, a list, or a dict of either by the names to show"
)


def table_of(given: Any) -> xr.Dataset:
    """Convert results of `solve` to a table of runs. Equal settings make repetitions."""
    groups = given if isinstance(given, Mapping) else {None: given}
    named = [
        (name, result)
        for name, group in groups.items()
        for result in (group if isinstance(group, list | tuple) else [group])
    ]
    if not named or not all(isinstance(result, Result) for _, result in named):
        raise TypeError(_EXPECTED)
    results, rows = [result for _, result in named], [_row(*pair) for pair in named]
    seen = [repr([row[name] for name in _settings(row)]) for row in rows]
    for k, row in enumerate(rows):
        row["grid.repeat"] = seen[:k].count(seen[k]) if seen.count(seen[k]) > 1 else -1
    answers = [r.x if r.multipliers is None else np.append(r.x, r.multipliers) for r in results]
    starts = np.cumsum([0, *(answer.size for answer in answers)])[:-1]
    columns: dict[str, Any] = {name: [row[name] for row in rows] for name in rows[0]}
    columns |= {"solution_start": starts, "solution": np.concatenate(answers)}
    columns |= {f"history_{n}": _padded([r.history[n] for r in results]) for n in HISTORY_FIELDS}
    columns |= _label_records(results)
    about = COLUMNS | OPTIONAL
    for name in dict.fromkeys(name for result in results for name in result.histories):
        traces = [r.histories.get(name, np.full(r.history.size, np.nan)) for r in results]
        about[f"{TRACE}.{name}"] = Column("float64", name, dims=("run", "sample"), role=TRACE)
        columns[f"{TRACE}.{name}"] = _padded(traces)
        if name != "samples":
            about[f"{METRIC}.{name}"] = Column("float64", name, role=METRIC)
            columns[f"{METRIC}.{name}"] = [trace[-1] for trace in traces]
    table = xr.Dataset({name: _variable(about[name], name, held) for name, held in columns.items()})
    return with_short_names(table.set_coords(_settings(rows[0])))


def _settings(row: dict[str, Any]) -> list[str]:
    return [name for name in row if (COLUMNS | OPTIONAL)[name].role != "variable"]


def _row(name: Any, result: Result) -> dict[str, Any]:
    """Return one result's columns. A `name` replaces the method's name and its parameters."""
    settings = result.settings
    parameters = sorted(settings["parameters"].items()) if name is None else ()
    row = {c: getattr(result, c) for c in ("status", "message", "gap", "residual", "linear_solves")}
    row |= {c: getattr(result, c) for c in HISTORY_FIELDS if c != "error"}
    optional = ("jacobian_calls", "samples", "terms", "execution")
    row |= {f"result.{c}": getattr(result, c) for c in optional}
    row |= {c: settings[c] for c in ("problem", "setup", "stop", "max_prox_calls")}
    row |= {f"limit.{c}": settings[c] or -1 for c in ("max_iterations", "max_operator_calls")}
    return row | {
        "family": settings["problem"],
        "n": result.x.size,
        "seed": -1,
        "method": settings["method"] if name is None else str(name),
        "problem_parameters": "",
        "method_parameters": ", ".join(f"{key}={value}" for key, value in parameters),
        "gamma0": settings["parameters"].get("gamma0", np.nan),
        "lam": settings["parameters"].get("lam", np.nan),
        "tol": np.inf if settings["tol"] is None else settings["tol"],
        "grid.rtol": settings["rtol"] or np.inf,
        "result.multipliers_count": -1 if result.multipliers is None else result.multipliers.size,
        "sweep_id": "",
    }


def _label_records(results: list[Result]) -> dict[str, list[str]]:
    """The columns of a log with the names of each result's entries and rows, under its number."""
    log: dict[tuple[str, str], Any] = {}
    for k, result in enumerate(results):
        if result.labels:
            log["labels", str(k)] = result.labels
        parts = {"rows": result.row_names, "auxiliary": result.auxiliary}
        if any(parts.values()):
            log["parts", str(k)] = {name: part for name, part in parts.items() if part}
    numbers = [str(k) for k in range(len(results))]
    return {
        "labels_id": numbers,
        "result.parts_id": numbers,
        "record_kind": [kind for kind, _ in log],
        "record_id": [name for _, name in log],
        "record_json": [json.dumps(content) for content in log.values()],
    }


def _padded(traces: list[np.ndarray]) -> np.ndarray:
    padded = np.full((len(traces), max(trace.size for trace in traces)), np.nan)
    for line, trace in zip(padded, traces, strict=True):
        line[: trace.size] = trace
    return padded


def _variable(column: Column, name: str, held: Any) -> xr.Variable:
    attributes = column.attributes(name)
    attributes.pop("coordinates", None)
    array = (
        np.array([*map(str, held)], object)
        if column.dtype == "string"
        else np.array(held, column.dtype)
    )
    return xr.Variable(column.dims, array, attributes)
