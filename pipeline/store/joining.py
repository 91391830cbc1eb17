"""Several stores' tables as one, in memory, with their logs in the order of time."""

import heapq
import json
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pipeline.rounding import spelled
from pipeline.store.layout import COLUMNS
from pipeline.store.opening import text, values

Log = dict[tuple[str, str], Any]
_ABSENT = {"O": "", "i": -1, "f": np.nan}


def joined(tables: Sequence[xr.Dataset]) -> xr.Dataset:
    """A key recurs as it does in one store, and its last row counts: never an error's, or a
    timeout's, where another store has a result."""
    along_run = {n: v for table in tables for n, v in table.variables.items() if "run" in v.dims}
    columns = {name: _column(tables, str(name)) for name in along_run}
    lengths = [table.sizes["entry"] for table in tables]
    offsets = np.repeat(np.cumsum([0, *lengths[:-1]]), [table.sizes["run"] for table in tables])
    columns["solution_start"] += np.where(columns["solution_start"] >= 0, offsets, 0)
    rank = pd.Series(columns["status"]).map({"error": 0, "timeout": 1}).fillna(2)
    is_kept = (rank == rank.groupby(columns["key"]).transform("max")).to_numpy()
    variables = {n: (v.dims, columns[n][is_kept], v.attrs) for n, v in along_run.items()}

    log, asked = _log(tables)
    others = {
        "solution": np.concatenate([table["solution"].values for table in tables]),
        "record_kind": np.array([kind for kind, _ in log], object),
        "record_id": np.array([name for _, name in log], object),
        "record_json": np.array([json.dumps(content) for content in log.values()], object),
        "asked_key": np.array(asked, object),
    }
    variables |= {
        name: (COLUMNS[name].dims, held, tables[0][name].attrs) for name, held in others.items()
    }
    coordinates = {name for table in tables for name in table.coords}
    return xr.Dataset(variables, attrs=tables[0].attrs).set_coords(coordinates)


def _column(tables: Sequence[xr.Dataset], name: str) -> np.ndarray:
    """A parameter that is text in one store is text in all."""
    held = {k: values(table[name]) for k, table in enumerate(tables) if name in table.variables}
    if any(part.dtype == object for part in held.values()):
        for k in [k for k, part in held.items() if part.dtype != object]:
            held[k] = np.array(["" if np.isnan(x) else spelled(x) for x in held[k]], object)
    like = next(iter(held.values()))
    absent = _ABSENT[like.dtype.kind], like.dtype
    return np.concatenate(
        [
            held[k] if k in held else np.full((table.sizes["run"], *like.shape[1:]), *absent)
            for k, table in enumerate(tables)
        ]
    )


def read_log(table: xr.Dataset) -> Log:
    names = zip(text(table["record_kind"]), text(table["record_id"]), strict=True)
    return dict(zip(names, map(json.loads, text(table["record_json"])), strict=True))


def _log(tables: Sequence[xr.Dataset]) -> tuple[Log, list[str]]:
    logs = [read_log(table) for table in tables]
    log = {name: content for one in logs for name, content in one.items() if name[0] != "stage"}
    keys: dict[tuple[str, str], dict[str, None]] = {}
    for _, name, stage, own in heapq.merge(*map(_stages, tables, logs), key=lambda entry: entry[0]):
        log[name] = stage
        keys.setdefault(name, {}).update(dict.fromkeys(own))
    asked: list[str] = []
    for name, own in keys.items():
        log[name] = log[name] | {"start": len(asked), "count": len(own)}
        asked += own
    return log, asked


def _stages(table: xr.Dataset, log: Log) -> Iterator[tuple[str, tuple[str, str], Any, Any]]:
    asked = text(table["asked_key"])
    for name, stage in log.items():
        if name[0] == "stage":
            keys = asked[stage["start"] : stage["start"] + stage["count"]]
            yield log["sweep", stage["sweep_id"]]["started"], name, stage, keys
