"""Tables, profiles, figures and the report, all from a store alone. Nothing here solves.

Each function takes a dataset from `pipeline.open_runs`, `pipeline.open_results` or
`pipeline.run_sweep`, or any selection of one, or results of `solve`.
"""

from importlib import import_module
from typing import Any

_HOMES = {
    "frame": "pipeline.store.reader",
    "history": "pipeline.store.answers",
    "multipliers": "pipeline.store.answers",
    "records": "pipeline.store.reader",
    "solution": "pipeline.store.answers",
    "comparison_table": "pipeline.analysis.comparison",
    "seed_table": "pipeline.analysis.comparison",
    "summary_table": "pipeline.analysis.comparison",
    "tuning_table": "pipeline.analysis.tuning",
    "paper_table": "pipeline.analysis.published",
    "data_profile": "pipeline.analysis.profiles",
    "performance_profile": "pipeline.analysis.profiles",
    "plot_convergence": "pipeline.reporting.convergence",
    "plot_profiles": "pipeline.reporting.figures",
    "plot_scaling": "pipeline.reporting.figures",
    "plot_tuning": "pipeline.reporting.tuning_figure",
    "table": "pipeline.reporting.tables",
    "write_report": "pipeline.reporting.report",
}

__all__ = sorted(_HOMES)


def __getattr__(name: str) -> Any:
    """Matplotlib is loaded only when a figure is asked for."""
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(_HOMES[name]), name)
