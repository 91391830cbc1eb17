"""A config as the planner reads it, with a note of which settings had an effect."""

import inspect
from collections.abc import Collection, Iterable, Sequence
from functools import cache
from typing import Any

import yaml

from pipeline.planning.config import GridConfig, SolveConfig
from pipeline.resources import CONF
from pipeline.vi import checks
from pipeline.vi.acceptance.stopping import RULES
from pipeline.vi.limits import Limits
from pipeline.vi.problem import Problem

_WATCHED = ("grid", "problem", "method", "tuning", "cluster", "family_tol")


class Settings:
    """Wraps a config and records which settings are read, so that unused overrides get warnings."""

    def __init__(self, config: SolveConfig, is_single: bool = False) -> None:
        self.config = config
        #: For a single solve or a study of scenarios: a family without an n takes only its first
        #: default size, and no tolerance is needed.
        self.is_single = is_single
        self.used: set[str] = set()
        given: dict[str, Any] = {name: getattr(config, name, None) for name in Limits._fields}
        self.limits = Limits(**given).checked()  #: without the tolerances, which are axes
        self.stop = checks.choice("stop", config.stop, RULES)
        #: Whether runs may be compiled or share matrix products. A ranking by seconds needs all
        #: runs to be executed in the same way.
        self.accelerate = getattr(config, "cost", None) != "seconds" and config.accelerate
        #: A warning for each default of a user's function that an axis of the grid replaces.
        self._replacements: dict[str, str] = {}
        #: The names of the problems' metrics so far; None if a problem must be built to know them.
        self.metrics: set[str] | None = set()

    def note_metrics(self, problem: Problem | None) -> None:
        if problem is None:
            self.metrics = None
        elif self.metrics is not None:
            self.metrics.update(problem.given_metrics())

    def use(self, *names: str) -> None:
        """Record that these settings, and any below them, have an effect."""
        self.used.update(names)

    def grid(self, name: str) -> Any:
        self.use(f"grid.{name}")
        return getattr(self.config.grid, name)

    def lookup(
        self, prefix: str, entry: dict[str, Any], name: str, shared: Collection[str]
    ) -> tuple[str, Any]:
        """Return the full name and the value of a family's or a method's setting.

        If `entry` doesn't give the setting and it is one of the `shared` axes, the grid's is used.
        """
        self.use(f"{prefix}.{name}")
        if entry.get(name) is None and name in shared:
            return f"grid.{name}", self.grid(name)
        return f"{prefix}.{name}", entry.get(name)

    def note_replaced(self, own_setting: str, default: Any, values: Sequence[Any]) -> None:
        """Prepare a warning if the default grid's `values` replace a user's own `default`.

        This happens when a user's function has a parameter named like an axis of the grid, such as
        `lam` or `seed`. The override `+method.mine.lam=2` keeps the user's value.
        """
        _, function, name = own_setting.rsplit(".", 2)
        is_unchanged = getattr(self.config.grid, name) == _shipped_axes().get(name)
        if is_unchanged and default is not inspect.Parameter.empty and list(values) != [default]:
            self._replacements[own_setting] = (
                f"the default grid.{name}={getattr(self.config.grid, name)} replaces "
                f"{name}={default!r}, the default of your function. To keep yours, give "
                f"+{own_setting}={default}, or in run_sweep "
                f'{own_setting.partition(".")[0]}={{{function}: {{"{name}": {default!r}}}}}; '
                f"to use the grid's without this warning, give grid.{name} yourself"
            )

    def replacements(self, overrides: Iterable[str]) -> list[str]:
        """Return the warnings of `note_replaced`, except for axes that the user has overridden."""
        given = {override.partition("=")[0].lstrip("+") for override in overrides}
        return [
            warning
            for setting, warning in self._replacements.items()
            if f"grid.{setting.rpartition('.')[2]}" not in given
        ]

    def idle(self, overrides: Iterable[str]) -> set[str]:
        """The overrides that nothing has read."""
        idle = set()
        for override in overrides:
            name = override.partition("=")[0].lstrip("+")
            group, dot, _ = name.partition(".")
            related = (
                f"{name}.".startswith(f"{u}.") or u.startswith(f"{name}.") for u in self.used
            )
            if group in _WATCHED and dot and not any(related):
                idle.add(name)
        return idle


@cache
def _shipped_axes() -> dict[str, Any]:
    """The values that the package's own configs give to the grid's axes."""
    compare = yaml.safe_load((CONF / "experiment" / "compare.yaml").read_text("utf-8"))
    return vars(GridConfig()) | compare["grid"]


def parse_memory(setting: str, value: Any) -> float | None:
    """Bytes, from a number or from text such as 4GB."""
    if value is None:
        return None
    if not isinstance(value, str):
        return checks.number(setting, value)
    from dask.utils import parse_bytes

    try:
        return checks.number(setting, parse_bytes(value))
    except ValueError:
        raise ValueError(f"{setting} must be a size such as 4GB, not {value!r}") from None
