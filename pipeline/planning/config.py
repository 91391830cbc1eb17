"""The types of the configs in `conf/`.

`Any` stands for a value or a list of values, a union that OmegaConf can't type; the planner checks
those. Counts are `Any` too, because a typed integer refuses 1e5.
"""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

from pipeline.vi.methods import METHODS


@dataclass
class ExperimentConfig:
    name: str = "compare"
    procedure: str = "compare"
    #: Values that the files in `conf/problem/` look up. Set under `problem`, they would keep their
    #: family in the sweep when `problem=` chooses another.
    axes: dict[str, Any] = field(default_factory=dict)


@dataclass
class GridConfig:
    n: Any = None
    seed: Any = 0
    method: Any = "neg_ls"
    setup: Any = "euclidean"
    gamma0: Any = None
    lam: Any = None
    pairs: Any = None
    tol: Any = 1e-3
    rtol: Any = None
    repeat: Any = None


@dataclass
class TuningConfig:
    tol: Any = 0.1
    instances: Any = 3
    widen: bool = False
    rounds: Any = 8


@dataclass
class TlsConfig:
    ca_file: str | None = None
    cert: str | None = None
    key: str | None = None


@dataclass
class ClusterConfig:
    """The settings of all kinds of cluster. Overriding one that the kind ignores gets a warning."""

    kind: str = "local"
    workers: Any = None
    memory: Any = None
    dashboard: str | None = None
    address: str | None = None
    timeout: Any = 5
    tls: TlsConfig = field(default_factory=TlsConfig)
    interface: str | None = None
    jobs: Any = 1
    queue: str | None = None
    account: str | None = None
    walltime: Any = "01:00:00"
    options: dict[str, Any] = field(default_factory=dict)


@dataclass
class SolveConfig:
    """The settings that a sweep and a single solve share."""

    problem: dict[str, Any] = field(default_factory=dict)
    method: dict[str, Any] = field(default_factory=dict)
    grid: GridConfig = field(default_factory=GridConfig)
    family_tol: dict[str, Any] = field(default_factory=dict)
    max_prox_calls: Any = None
    time_limit: Any = None
    stop: str = "auto"
    revision: Any = None
    max_iterations: Any = None
    max_operator_calls: Any = None
    accelerate: bool | None = None


def _parameters() -> dict[str, Any]:
    """An unset axis for each parameter of a built-in method, so that overriding one needs no +."""
    return {name: dict.fromkeys(m.defaults) for name, m in METHODS.items() if m.defaults}


@dataclass
class SweepConfig(SolveConfig):
    method: dict[str, Any] = field(default_factory=_parameters)
    experiment: ExperimentConfig = field(default_factory=ExperimentConfig)
    tuning: TuningConfig = field(default_factory=TuningConfig)
    cost: str = "prox_calls"
    cases: Any = None
    cases_key: str | None = None
    cases_decimal: str | None = None
    follow: Any = None
    derivatives: Any = None
    cluster: ClusterConfig = field(default_factory=ClusterConfig)
    store: str = "results/${experiment.name}.zarr"
    out: str | None = None
    report: bool = True
    dry_run: bool = False
    quiet: bool = False


@dataclass
class SingleConfig:
    problem: dict[str, Any] = field(default_factory=dict)
    grid: GridConfig = field(default_factory=lambda: GridConfig(method="auto", tol=None))
    n: Any = None
    seed: Any = None
    method: Any = None
    setup: Any = None
    gamma0: Any = None
    lam: Any = None
    tol: Any = None
    rtol: Any = None
    repeat: Any = None
    parameters: dict[str, Any] = field(default_factory=dict)
    max_prox_calls: Any = None
    time_limit: Any = None
    stop: str = "auto"
    max_iterations: Any = None
    max_operator_calls: Any = None
    accelerate: bool | None = None
    top: Any = 10
    out: str | None = None
    overwrite: bool = False


@dataclass
class ReportConfig:
    store: Any = "results/compare.zarr"
    out: str | None = None
    cost: str | None = None
    order: Any = None
    omit: Any = None
    rename: dict[str, str] = field(default_factory=dict)


@dataclass
class MergeConfig:
    stores: Any = None
    out: str | None = None
    superseded: bool = True
    keep: dict[str, Any] = field(default_factory=dict)
    drop: dict[str, Any] = field(default_factory=dict)


class Job(NamedTuple):
    """A composed config, with the overrides that made it."""

    config: Any
    overrides: list[str]
    client: Any = None  #: a user's `distributed.Client`, in place of a cluster of ours
