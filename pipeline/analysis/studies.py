"""The runs of each experiment in a store, stage by stage, as the sweeps recorded them."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeAlias

import pandas as pd
import xarray as xr

from pipeline.store.reader import CELL, own_frame, records, replaced, stage_keys

Runs: TypeAlias = xr.Dataset | pd.DataFrame

#: What tells instances apart. Runs to different tolerances aren't comparable, so these count.
INSTANCE = ["family", "problem", "n", "seed", "problem_parameters", "tol", "rtol"]
PAIRING = ["family", "method", "setup"]
COSTS = ["prox_calls", "operator_calls", "seconds"]
#: Sort keys that put the setups in the paper's order, before any product of them.
SETUP_ORDER = {"euclidean": "0", "pnorm": "1", "entropy": "2"}
TUNING_STAGES = ("tuning", "table 6.1")


def labelled(runs: Runs) -> pd.DataFrame:
    """A frame of runs with `solved`, an `instance` number and the name of the `solver`.

    A solver's name has its parameters only where some instance was run with several.
    """
    if isinstance(runs, pd.DataFrame) and {"solved", "instance", "solver"} <= set(runs):
        return runs
    rows = own_frame(runs)
    if rows.empty:
        raise ValueError("the selection has no runs")
    rows["solved"] = rows["status"] == "converged"
    rows[COSTS] = rows[COSTS].clip(lower=0).fillna(0)  # an error has no counts
    # Numbers within names sort by value, so that watson2 comes before watson10.
    rows["order"] = rows["problem"].str.replace(r"\d+", lambda m: m[0].zfill(12), regex=True)
    rows["instance"] = rows.groupby(["family", "order", *INSTANCE[1:]], dropna=False).ngroup()
    repeated = rows.duplicated(["instance", "method", "setup"], keep=False)
    varied = repeated.groupby([rows[name] for name in PAIRING]).transform("any")
    name = rows["method"] + " / " + rows["setup"]
    rows["solver"] = name.where(~varied, name + " (" + rows["method_parameters"] + ")")
    rows = rows[~rows.duplicated(["instance", "solver"], keep="last")]
    setups = rows["setup"].map(SETUP_ORDER).fillna(rows["setup"])
    order = ["instance", "method", "order", "gamma0", "lam", "method_parameters"]
    return rows.assign(order=setups).sort_values(order).drop(columns="order")


@dataclass
class Study:
    """One experiment. Where several sweeps asked for a cell, the latest counts."""

    name: str
    procedure: str
    stages: dict[str, pd.DataFrame]
    sweeps: list[dict[str, Any]]
    unfinished: int  #: runs that its latest sweep asked for and the store doesn't have yet

    @cached_property
    def all_runs(self) -> pd.DataFrame:
        """The runs of every stage, each once."""
        return pd.concat(self.stages.values()).drop_duplicates("key")

    @cached_property
    def main(self) -> pd.DataFrame | None:
        """The runs that are compared."""
        parts = [rows for name, rows in self.stages.items() if name not in TUNING_STAGES]
        return labelled(pd.concat(parts).drop_duplicates("key")) if parts else None

    @cached_property
    def tuning(self) -> pd.DataFrame | None:
        """The runs from which parameters were chosen."""
        return next((self.stages[name] for name in TUNING_STAGES if name in self.stages), None)


def studies(runs: xr.Dataset, command_id: str | None = None) -> list[Study]:
    """The experiments of a store opened with `superseded=True`, or those of one command."""
    rows = own_frame(runs).reset_index().set_index("key", drop=False).rename_axis(index=None)
    sweeps, skipped = records(runs, "sweep"), list(records(runs, "skipped"))
    grouped: dict[tuple[str, str], list[dict[str, Any]]] = {}
    for stage in records(runs, "stage").values():
        if command_id in (None, stage["command_id"]):
            grouped.setdefault((stage["experiment"], stage["procedure"]), []).append(stage)
    found = []
    for (name, procedure), stages in grouped.items():
        asked: dict[str, list[pd.Series]] = {}
        jobs = {
            sweep: job for job, sweep in enumerate(dict.fromkeys(s["sweep_id"] for s in stages))
        }
        unfinished = 0
        for stage in stages:
            keys = pd.Index(stage_keys(runs, stage))
            stored = rows.index.get_indexer(keys) >= 0
            asked.setdefault(stage["stage"], []).append(
                pd.Series(jobs[stage["sweep_id"]], keys[stored])
            )
            if stage["sweep_id"] == stages[-1]["sweep_id"]:
                unfinished += int((~keys[~stored].isin(skipped)).sum())
        current = _current(rows, {stage: pd.concat(parts) for stage, parts in asked.items()})
        found.append(Study(name, procedure, current, [sweeps[s] for s in jobs], unfinished))
    return found


def _current(rows: pd.DataFrame, asked: dict[str, pd.Series]) -> dict[str, pd.DataFrame]:
    """`asked` has, for each stage, the number of the sweep (`job`) that asked for each key."""
    stages: dict[str, pd.DataFrame] = {}
    for name, jobs in sorted(asked.items()):
        jobs = jobs if name == "tuning" else jobs[~jobs.index.duplicated(keep="last")]
        part = rows.loc[jobs.index].assign(job=jobs.to_numpy()).set_index("run")
        if name == "tuning":
            # A tuning stays as long as it is the latest, or a compared run has its parameters.
            wanted = part["job"] == part.groupby(PAIRING)["job"].transform("max")
            if "comparison" in stages:
                sources = pd.MultiIndex.from_frame(stages["comparison"][[*PAIRING, "job"]])
                wanted |= pd.MultiIndex.from_frame(part[[*PAIRING, "job"]]).isin(sources)
            part = part[wanted.to_numpy()]
        else:
            tuned = name == "comparison"
            part = part[
                ~replaced(part, [c for c in CELL if not (tuned and c == "method_parameters")])
            ]
            part = part if tuned else part.assign(job=0)
        if len(part):
            stages[name] = part
    return stages


def instance_name(row: Any, columns: list[str]) -> str:
    """Such as "hp_hard, n=1000, seed=3", from the given ones of an instance's columns."""
    parts = [row.problem]
    parts += [
        f"{c}={getattr(row, c)}" for c in ("n", "seed") if c in columns and getattr(row, c) >= 0
    ]
    parts += [row.problem_parameters] if "problem_parameters" in columns else []
    parts += [f"{name}={value:g}" for name, value in tolerances(row).items() if name in columns]
    return ", ".join(filter(None, parts))


def tolerances(row: Any) -> dict[str, float]:
    """Those of tol and rtol that a run was given."""
    return {name: value for name in ("tol", "rtol") if (value := getattr(row, name)) < math.inf}


def telling_columns(rows: pd.DataFrame) -> list[str]:
    """The columns that name an instance: problem, n, and the others where they vary."""
    within = rows.groupby("family")
    return ["problem", "n", *(c for c in INSTANCE[3:] if (within[c].nunique() > 1).any())]
