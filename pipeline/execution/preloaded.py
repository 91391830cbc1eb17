"""Imported by the nursery alone: the work that each worker would otherwise do first."""

import gc

gc.disable()

import distributed  # noqa: E402, F401
from numba.core.registry import cpu_target  # noqa: E402

import pipeline.execution.task  # noqa: E402, F401

cpu_target.target_context.refresh()  # as the first call of any kernel does
gc.freeze()  # a collection in a worker then neither reads nor copies these pages
gc.enable()
