"""A sweep, from Python or from the command line."""

import inspect
import os
import sys
import traceback
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import xarray as xr

from pipeline.commands.progress import Console
from pipeline.commands.summary import errors, summarise
from pipeline.experiments.command import Command
from pipeline.planning.code import name_of
from pipeline.planning.config import Job
from pipeline.planning.loading import USERS_MODULES
from pipeline.store.reader import open_sweep


def run_sweep(**settings: Any) -> xr.Dataset | None:
    """Run a sweep, and return its runs as `open_runs` would; None after a dry run.

    The settings are those of `python -m pipeline.sweep`, with a dict for each group. A problem or a
    method may be a function, and `cluster` a `distributed.Client`, which is left running. Bad
    settings raise. An interrupt commits what has finished.
    """
    from pipeline.commands.arguments import job_of  # loads Dask

    line = f"pipeline.run_sweep({', '.join(f'{k}={_written(v)}' for k, v in settings.items())})"
    with _process_as_it_was():
        command = run_jobs([job_of(settings)], line, Console(_warn_the_caller))
    if command.errors:
        warnings.warn(errors(command), stacklevel=2)
    (sweep,) = command.sweeps
    if sweep.config.dry_run:
        return None
    return open_sweep(sweep.config.store, sweep.id)


def _warn_the_caller(message: str) -> None:
    """A warning that points at the line which called `run_sweep`, and not into this package."""
    callers = [frame.f_code for frame, _ in traceback.walk_stack(inspect.currentframe())]
    warnings.warn(message, stacklevel=callers.index(run_sweep.__code__) + 2)


def run_jobs(jobs: list[Job], line: str, console: Console) -> Command:
    command = Command(jobs, line, console)
    command.run()
    summarise(command, console)
    return command


def _written(value: Any) -> str:
    """As it would be typed."""
    if isinstance(value, Mapping):
        return "{" + ", ".join(f"{_written(k)}: {_written(v)}" for k, v in value.items()) + "}"
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(_written, value))}]"
    if type(value).__name__ == "Client":
        return "client"
    if hasattr(value, "tolist"):
        return repr(value.tolist())
    return (
        name_of(value)
        if callable(value)
        else repr(os.fspath(value) if isinstance(value, os.PathLike) else value)
    )


@contextmanager
def _process_as_it_was() -> Iterator[None]:
    """Dask sets variables for the workers that it starts, and users' modules are imported anew."""
    environment, path, modules = dict(os.environ), list(sys.path), dict(sys.modules)
    try:
        yield
    finally:
        USERS_MODULES.forget()
        sys.meta_path[:] = [finder for finder in sys.meta_path if finder is not USERS_MODULES]
        sys.modules.update(modules)
        sys.path[:] = path
        for name in os.environ.keys() - environment.keys():
            del os.environ[name]
        os.environ.update(environment)
