"""The three procedures, each of which turns a config into stages of runs."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from pipeline.analysis.published import published_cells
from pipeline.analysis.tuning import rank_candidates
from pipeline.planning.axes import axis, check_count, described
from pipeline.planning.config import SweepConfig
from pipeline.planning.families import BuiltInFamily
from pipeline.planning.planner import Planner, check_grid, find_families, product
from pipeline.planning.runs import Goal, Instance, Run
from pipeline.planning.settings import DEFAULT_BUDGET, Settings
from pipeline.planning.solvers import MethodGrid
from pipeline.rounding import rounded
from pipeline.vi import checks

#: Table 6.2's fixed-step runs take over a million prox calls, in the paper too.
TABLE_6_2_BUDGET = 5_000_000
LOOSER = 100  #: the paper tunes at this multiple of the tolerance of its comparison
LOOSEST_RTOL = 1e-2  #: beyond this many starts would pass, and every candidate would tie


@dataclass
class Plan:
    """Stages by name, which run together; then perhaps more, which depend on their results."""

    stages: dict[str, list[Run]]
    then: Callable[[pd.DataFrame], dict[str, list[Run]]] | None = None
    later: list[Instance] = field(default_factory=list)  #: the instance of each run of `then`
    skipped: dict[str, dict[str, None]] = field(default_factory=dict)


def grid(config: SweepConfig, settings: Settings) -> Plan:
    """Exactly the grid asked for."""
    planner = Planner(settings)
    return Plan({"grid": planner.runs()}, skipped=planner.skipped)


def _representatives(instances: list[Instance], few: int) -> list[Instance]:
    """Evenly spaced, from the first."""
    few = min(few, len(instances))
    return [instances[k * len(instances) // few] for k in range(few)]


def _tuning_goal(goals: Sequence[Goal], loose: float | None) -> Goal:
    """An absolute `tuning.tol` would mean nothing on a problem that needs a relative one."""
    tol, rtol = (max(values) for values in zip(*goals, strict=True))
    if rtol < math.inf:
        return Goal(rtol=max(rtol, min(rounded(LOOSER * rtol), LOOSEST_RTOL)))
    return Goal(loose or rounded(LOOSER * tol))


def compare(config: SweepConfig, settings: Settings) -> Plan:
    """Section 6.2: tune on a few instances at a loose tolerance, then run all with the best."""
    planner = Planner(settings)
    few = checks.whole("tuning.instances", config.tuning.instances)
    loose = config.tuning.tol
    loose = None if loose is None else checks.number("tuning.tol", loose)
    pairings, tuning = list(planner.pairings()), []
    for pairing in pairings:
        if pairing.method.count > 1:
            settings.use("tuning")
            goal = _tuning_goal(pairing.goals, loose)
            sample = _representatives(pairing.instances, few)
            tuning += product(sample, pairing.method.solvers(pairing.setup, [goal]))
    solvers = {run.key: run.solver for run in tuning}

    def comparison(results: pd.DataFrame) -> dict[str, list[Run]]:
        ranked = rank_candidates(results) if len(results) else results.assign(chosen=False)
        best = {
            (row.family, row.method, row.setup): solvers[row.key].arguments
            for row in ranked[ranked["chosen"]].itertuples()
        }
        runs: list[Run] = []
        for family, instances, method, setup, goals in pairings:
            arguments = best.get((family, method.name, setup)) or next(method.candidates())
            runs += product(instances, [method.solver(setup, arguments, goal) for goal in goals])
        return {"comparison": runs}

    if not tuning:
        return Plan(comparison(pd.DataFrame()), skipped=planner.skipped)
    later = [instance for p in pairings for instance in p.instances for _ in p.goals]
    return Plan({"tuning": tuning}, comparison, later, planner.skipped)


def paper(config: SweepConfig, settings: Settings) -> Plan:
    """Every published cell. `problem` and `grid.n` narrow them; `grid.seed` repeats them."""
    check_grid(settings)
    find_families(Settings(config))  # refuses bad settings, though the cells don't read them
    cells = published_cells()
    cells = cells[cells["family"].isin(list(config.problem))]
    sized = cells["family"].isin(["sun", "hp_hard", "random_affine"])
    if config.grid.n is not None and sized.any():
        cells = cells[~sized | cells["n"].isin(axis("grid.n", settings.grid("n")))]
    if cells.empty:
        raise ValueError(
            "problem and grid.n match no cell of the paper, whose families are "
            f"{', '.join(published_cells()['family'].unique())}"
        )
    stages: dict[str, list[Run]] = {}
    instances: dict[str, list[Instance]] = {}
    for cell in cells.itertuples():
        entry: dict[str, Any] = {} if cell.family == "kojima_shindo" else {"n": cell.n}
        if cell.family == "watson":
            entry = {"index": int(cell.problem.removeprefix("watson"))}
        name = cell.family + described(entry)
        if name not in instances:
            family = BuiltInFamily(cell.family, entry, settings)
            check_count(family.count * len(cells))
            instances[name] = [instance for instance, _ in family.instances()]
        arguments = {} if pd.isna(cell.gamma0) else {"gamma0": cell.gamma0, "lam": cell.lam}
        budget = TABLE_6_2_BUDGET if cell.table == "6.2" else DEFAULT_BUDGET
        method = MethodGrid(cell.method, settings, swept=False)
        solver = method.solver(cell.setup, arguments, Goal(cell.tol), budget)
        stages.setdefault(f"table {cell.table}", []).extend(product(instances[name], [solver]))
    settings.used = {name for name in settings.used if not name.startswith("problem.")}
    return Plan(stages)


PROCEDURES = {"grid": grid, "compare": compare, "paper": paper}
