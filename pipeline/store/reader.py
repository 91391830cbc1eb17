"""A store as a table of runs, with its log, solutions and histories."""

import json
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pipeline.rounding import rounded, spelled
from pipeline.store import layout, versions
from pipeline.store.layout import COLUMNS, FILL, OPTIONAL, StorePath
from pipeline.store.selection import Results

#: What makes a cell. Runs that agree in these differ only in a budget, a file or a revision.
CELL = [
    "family",
    "problem",
    "n",
    "seed",
    "problem_parameters",
    "method",
    "setup",
    "method_parameters",
    "tol",
    "rtol",
]
_OUTDATED = "result.outdated"  #: not stored, but worked out from the log
#: The names under which the optional columns are read, if they are free.
_SHORT = {name: name.partition(".")[2] for name in (*OPTIONAL, _OUTDATED)}
#: What an optional column holds for a run without it. A tolerance that isn't given is infinite.
_UNSET = {name: FILL[column.dtype] for name, column in OPTIONAL.items()}
_UNSET |= {"grid.rtol": np.inf, _OUTDATED: False}


def open_runs(path: StorePath, *, superseded: bool = False, **filters: Any) -> xr.Dataset:
    """The runs of a store along the dimension `run`, read lazily, as of its last commit.

    Of runs that share a cell, only the one that the latest sweep asked for is kept, unless
    `superseded`. A filter is a value or a list for any coordinate, `status`, `experiment` or
    `stage`; a run that lacks the axis passes it. A run is `outdated` if its method or problem has
    since been swept in another version.
    """
    path = Path(path).expanduser()
    layout.read_root(path)
    table = xr.open_zarr(path, chunks=None, consolidated=True, decode_timedelta=False)
    aliases = {n: v.attrs["read_as"] for n, v in table.coords.items() if "read_as" in v.attrs}
    table = table.rename_vars(aliases)
    table = _with_text_merged(table.assign_coords(run=np.arange(table.sizes["run"])))
    table = _with_optional_columns(table)
    table.attrs["store"] = str(path.resolve())

    keys, asked = pd.Index(text(table["key"])), text(table["asked_key"])
    keep = ~keys.duplicated(keep="last")
    table = _with_outdated(table, keep, _last_places(asked, keys, np.ones(asked.size, bool)))
    by_stage: dict[str, Any] = {
        name: filters.pop(name) for name in ("experiment", "stage") if name in filters
    }
    wanted = np.full(asked.size, not by_stage)
    for stage in _matching_stages(table, by_stage) if by_stage else ():
        wanted[stage["start"] : stage["start"] + stage["count"]] = True
    priority = _last_places(asked, keys, wanted)
    if by_stage:
        keep &= priority >= 0
    status = {"status": filters.pop("status")} if "status" in filters else {}
    keep = _filtered(table, keep, filters)
    rows = np.flatnonzero(keep)
    rows = rows[np.argsort(priority[rows], kind="stable")]
    if not superseded:
        rows = rows[~replaced(_some_columns(table, CELL, rows))]
    if status:
        rows = rows[np.isin(text(table["status"])[rows], np.atleast_1d(status["status"]))]
    rows.sort()
    runs = table.isel(run=rows).assign_coords(asked_at=("run", priority[rows]))
    return Results(runs.data_vars, runs.coords, runs.attrs)


def _last_places(asked: np.ndarray, keys: pd.Index, wanted: np.ndarray) -> np.ndarray:
    """Where each key last stands among the wanted ones of `asked`, or −1."""
    latest = pd.Series(np.flatnonzero(wanted), asked[wanted])
    return latest[~latest.index.duplicated(keep="last")].reindex(keys, fill_value=-1).to_numpy()


def _some_columns(table: xr.Dataset, names: list[str], rows: np.ndarray) -> pd.DataFrame:
    present = [name for name in (*names, *OPTIONAL) if name in table.variables]
    return own_frame(table[present].isel(run=rows))


def _with_outdated(table: xr.Dataset, keep: np.ndarray, priority: np.ndarray) -> xr.Dataset:
    rows = np.flatnonzero(keep)[np.argsort(priority[keep], kind="stable")]
    found, log = np.zeros(keep.size, bool), (records(table, "stage"), records(table, "sweep"))
    found[rows] = versions.outdated(
        *log, lambda: _some_columns(table, [*CELL, "sweep_id"], rows), CELL
    )
    name = _OUTDATED if _SHORT[_OUTDATED] in table.variables else _SHORT[_OUTDATED]
    return table.assign({name: ("run", found, {"long_name": "of older code or data"})})


def replaced(runs: pd.DataFrame, cell: list[str] = CELL) -> np.ndarray:
    """The rows whose cell a later row fills.

    n doesn't tell cells apart where it is no setting: for a file, or an instance never built.
    """
    unsized = (runs["n"] < 0) | runs["family"].isin(["from_files", "matrix_game"])
    again = runs.duplicated([name for name in cell if name != "n"], keep="last")
    return np.asarray(runs.duplicated(cell, keep="last") | (unsized & again))


def _with_text_merged(table: xr.Dataset) -> xr.Dataset:
    """A parameter that has had both numbers and text becomes text."""
    for spill in [str(name) for name in table.coords if str(name).endswith(layout.TEXT_SUFFIX)]:
        name = spill.removesuffix(layout.TEXT_SUFFIX)
        pairs = zip(table[name].values, text(table[spill]), strict=True)
        merged = [word if np.isnan(number) else spelled(number) for number, word in pairs]
        column = ("run", np.array(merged, object), table[name].attrs)
        table = table.drop_vars(spill).assign_coords({name: column})
    return table


def _with_optional_columns(table: xr.Dataset) -> xr.Dataset:
    """Each under its short name, or beside a user's column of that name under its long one."""
    for name, column in OPTIONAL.items():
        is_taken = _SHORT[name] in table.variables
        if name in table.variables or is_taken or column.role == "variable":
            held = table[name].values if name in table.variables else np.nan
            held = np.where(np.isnan(held), np.full(table.sizes["run"], _UNSET[name]), held)
            attributes = column.attributes(name)
            attributes.pop("coordinates", None)
            found = {
                name if is_taken else _SHORT[name]: ("run", held.astype(column.dtype), attributes)
            }
            table = table.drop_vars(name, errors="ignore")
            table = table.assign(found) if column.role == "variable" else table.assign_coords(found)
    return table


def _matching_stages(table: xr.Dataset, filters: dict[str, Any]) -> list[dict[str, Any]]:
    stages = list(records(table, "stage").values())
    for name, value in filters.items():
        known = sorted({stage[name] for stage in stages})
        stages = [stage for stage in stages if stage[name] in np.atleast_1d(value)]
        if not stages:
            raise ValueError(f"no run has {name}={value!r}; the store has {', '.join(known)}")
    return stages


def _filtered(table: xr.Dataset, keep: np.ndarray, filters: dict[str, Any]) -> np.ndarray:
    for name, value in filters.items():
        if name not in table.coords:
            names = [*(str(c) for c in table.coords if c != "run"), "status", "experiment", "stage"]
            raise ValueError(f"{name} is no filter; use one of {', '.join(sorted(names))}")
        column = values(table[name])
        lacking, wanted = absent(name, column), filter_values(value, column)
        matching = pd.Index(column).isin(wanted)
        if not (keep & (matching | lacking)).any() or not (matching.any() or lacking.all()):
            known = [str(v) for v in np.unique(column[keep & ~lacking])]
            listed = ", ".join(known[:20]) + (", …" if len(known) > 20 else "")
            raise ValueError(f"no run has {name}={value!r}; the runs have {listed or 'none'}")
        keep = keep & (matching | lacking)
    return keep


def filter_values(value: Any, column: np.ndarray) -> list[Any]:
    """A filter as a list, rounded as grid values are."""
    given = np.atleast_1d(np.asarray(value, object)).tolist()
    given = [rounded(v) if isinstance(v, float) else v for v in given]
    if column.dtype != object:
        return given
    return [spelled(v) if isinstance(v, float) else str(v) for v in given]


def absent(name: str, column: np.ndarray) -> np.ndarray:
    """Where a coordinate holds the mark of a run that lacks it. Every run has an n."""
    if name == "n":
        return np.zeros(column.size, bool)
    if column.dtype == object:
        return np.asarray(column == "")
    return np.isnan(column) if column.dtype.kind == "f" else column < 0


def text(variable: xr.DataArray) -> np.ndarray:
    """A string variable as an array of Python strings."""
    return np.asarray(variable.values).astype(object)


def values(variable: xr.DataArray) -> np.ndarray:
    return variable.values if variable.dtype.kind in "fib" else text(variable)


def axes(runs: xr.Dataset) -> list[str]:
    """The parameters of the runs: those that every store has, then the others."""
    names = [str(name) for name in runs.coords if runs[name].attrs.get("role") == "axis"]
    return [n for n in COLUMNS if n in names] + sorted(n for n in names if n not in COLUMNS)


def as_runs(dataset: xr.Dataset) -> xr.Dataset:
    """The table of the runs in a selection from `open_runs` or from `open_results`."""
    if "run" in dataset.dims:
        return dataset
    if "run" not in dataset.variables or "store" not in dataset.attrs:
        raise TypeError("expected a dataset from pipeline.open_runs or pipeline.open_results")
    rows = np.ravel(dataset["run"].values).astype(float)
    runs = open_runs(dataset.attrs["store"], superseded=True)
    return runs.isel(run=np.isin(runs["run"].values, rows))


def frame(dataset: xr.Dataset) -> pd.DataFrame:
    """One row for each run, with every coordinate and variable that has one value a run."""
    runs = as_runs(dataset)
    names = [str(n) for n, v in runs.variables.items() if v.dims == ("run",) and n != "run"]
    return pd.DataFrame({name: values(runs[name]) for name in names}, runs["run"].to_index())


def own_frame(runs: xr.Dataset | pd.DataFrame) -> pd.DataFrame:
    """A new `frame` without users' parameters, so that each name has our meaning."""
    rows = runs if isinstance(runs, pd.DataFrame) else frame(runs)
    optional = {
        short: rows.get(name, rows.get(short, _UNSET[name])) for name, short in _SHORT.items()
    }
    return rows[[name for name in rows if name in COLUMNS]].assign(**optional)


def records(dataset: xr.Dataset, kind: str) -> dict[str, Any]:
    """The log's records of a kind by id, oldest first: "sweep", "stage", "machine" or "labels"."""
    runs = as_runs(dataset)
    at = np.flatnonzero(text(runs["record_kind"]) == kind)
    ids, contents = (text(runs[name])[at] for name in ("record_id", "record_json"))
    return dict(zip(ids, map(json.loads, contents), strict=True))


def stage_keys(runs: xr.Dataset, stage: dict[str, Any]) -> np.ndarray:
    """The keys that a stage asked for, reused ones included."""
    return text(runs["asked_key"][stage["start"] : stage["start"] + stage["count"]])


def _one_run(dataset: xr.Dataset, filters: dict[str, Any]) -> xr.Dataset:
    runs = as_runs(dataset)
    runs = runs.isel(run=_filtered(runs, np.ones(runs.sizes["run"], bool), filters))
    if runs.sizes["run"] != 1:
        differing = [name for name in axes(runs) if len(pd.unique(values(runs[name]))) > 1]
        advice = f"; also give {', '.join(differing or ['key'])}" if runs.sizes["run"] else ""
        raise ValueError(f"the selection has {runs.sizes['run']} runs, not one{advice}")
    run = runs.isel(run=0)
    if run["solution_start"] < 0:
        raise ValueError(f"the run has no answer: {run['message'].item()}")
    return run


def solution(dataset: xr.Dataset, **filters: Any) -> xr.DataArray:
    """The x of the one run that the filters leave, by label if the problem has labels."""
    run = _one_run(dataset, filters)
    start, n = int(run["solution_start"]), int(run["n"])
    ids = text(run["record_id"])
    named = np.flatnonzero(ids == run["labels_id"].item())
    entries = json.loads(run["record_json"][named[0]].item()) if named.size else np.arange(n)
    x = run["solution"][start : start + n].values
    return xr.DataArray(x, {"entry": entries}, name="x", attrs={"long_name": "solution"})


def history(dataset: xr.Dataset, **filters: Any) -> xr.Dataset:
    """The sampled error of the one run that the filters leave, against each kind of cost."""
    run = _one_run(dataset, filters)
    samples = xr.Dataset({name: run[f"history_{name}"].variable for name in layout.HISTORY_FIELDS})
    samples = samples.load().isel(sample=samples["iterations"].notnull().values)
    return samples.set_coords([name for name in layout.HISTORY_FIELDS if name != "error"])
