"""Solve and benchmark variational inequalities.

A variational inequality asks for x in a convex set X with ⟨F(x), z − x⟩ ≥ 0 for all z in X.

To solve one, state it as a `Problem` or as a `Model`, and call `solve`. `run_scenarios` solves it
over a range of parameters. To compare methods, call `run_sweep`, and pass the runs to the functions
of `pipeline.analysis`. `pipeline.problems` has test problems, and readers for games and networks.

Each name is imported on first use. Calling `solve` loads neither Dask, Hydra, xarray, Matplotlib
nor CasADi.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from pipeline import problems
    from pipeline.commands.scenarios import run_scenarios
    from pipeline.commands.sweeping import run_sweep
    from pipeline.modelling.model import Model
    from pipeline.store.cube import open_results
    from pipeline.store.merging import merge_stores
    from pipeline.store.reader import open_runs
    from pipeline.vi.conformance import check_method
    from pipeline.vi.methods.declaration import declare
    from pipeline.vi.operators import Affine
    from pipeline.vi.problem import Problem
    from pipeline.vi.result import Result, Status
    from pipeline.vi.sets import (
        Ball,
        Box,
        ConvexSet,
        L1Ball,
        Orthant,
        Polyhedron,
        Product,
        Proximal,
        Reals,
        Simplex,
    )
    from pipeline.vi.solve import solve
    from pipeline.vi.theory.bounds import Guarantee, constants
    from pipeline.vi.theory.certificates import certify

__version__ = "0.2.0"

__all__ = [
    "Affine",
    "Ball",
    "Box",
    "ConvexSet",
    "Guarantee",
    "L1Ball",
    "Model",
    "Orthant",
    "Polyhedron",
    "Problem",
    "Product",
    "Proximal",
    "Reals",
    "Result",
    "Simplex",
    "Status",
    "certify",
    "check_method",
    "constants",
    "declare",
    "merge_stores",
    "open_results",
    "open_runs",
    "problems",
    "run_scenarios",
    "run_sweep",
    "solve",
]

#: The public names, by the module that has them.
_HOMES = {
    "commands.scenarios": "run_scenarios",
    "commands.sweeping": "run_sweep",
    "modelling.model": "Model",
    "store.cube": "open_results",
    "store.merging": "merge_stores",
    "store.reader": "open_runs",
    "vi.conformance": "check_method",
    "vi.methods.declaration": "declare",
    "vi.operators": "Affine",
    "vi.problem": "Problem",
    "vi.result": "Result Status",
    "vi.sets": "Ball Box ConvexSet L1Ball Orthant Polyhedron Product Proximal Reals Simplex",
    "vi.solve": "solve",
    "vi.theory.bounds": "Guarantee constants",
    "vi.theory.certificates": "certify",
}
_LAZY = {name: module for module, names in _HOMES.items() for name in names.split()}
#: The subpackages that can be reached as attributes, without an import of their own.
_PACKAGES = ("analysis", "problems", "readers", "vi")


def __dir__() -> list[str]:
    """With the names that are imported on first use, for `help` and for tab completion."""
    return sorted({*globals(), *__all__, "analysis"})


def __getattr__(name: str) -> Any:
    if name in _PACKAGES:
        for module in ("problems", *(home for home in _HOMES if home.startswith("vi."))):
            import_module(f"pipeline.{module}")  # so that `pipeline.vi.solve` is there too
        return import_module(f"pipeline.{name}")
    if name not in _LAZY:
        raise AttributeError(f"module 'pipeline' has no attribute {name!r}")
    globals()[name] = found = getattr(import_module(f"pipeline.{_LAZY[name]}"), name)
    return found
