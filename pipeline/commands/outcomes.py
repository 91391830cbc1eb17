"""What a solution means for each kind of problem: its parts, and the figures worth printing."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from pipeline.problems.games import MatrixGame
from pipeline.problems.nash import NashGame
from pipeline.problems.roads import Traffic
from pipeline.vi.problem import Problem
from pipeline.vi.result import Result
from pipeline.vi.sets.polyhedron import polyhedra_of

#: A row binds if it is within this share of its terms of a limit, or else nearer than the residual.
BINDING = 1e-8


@dataclass
class Meaning:
    parts: dict[str, slice]  #: of x, by player, or else the one part "x"
    lines: dict[str, str] = field(default_factory=dict)  #: to print, by their first word
    listing: list[str] = field(default_factory=list)  #: to print after the parts
    saved: dict[str, Any] = field(default_factory=dict)  #: for a JSON file
    rows: list[tuple[str, float, float]] = field(default_factory=list)  #: name, value, multiplier
    table: list[Any] = field(default_factory=list)  #: for a CSV file, in place of x


def meaning_of(problem: Problem, result: Result, top: int) -> Meaning:
    whole = Meaning({"x": slice(0, result.stated.size)})
    if not np.isfinite(result.x).all():
        return Meaning({})
    if isinstance(problem, MatrixGame):
        rows, value = problem.payoff.shape[0], problem.outcome(result).value
        parts = {"row": slice(0, rows), "column": slice(rows, problem.n)}
        saved = {"value": value} | {name: result.x[at].tolist() for name, at in parts.items()}
        return Meaning(parts, {"value": f"{value:.8g}, to the row player"}, saved=saved)
    if isinstance(problem, NashGame):
        return _of_game(problem, result)
    if isinstance(problem, Traffic):
        return _of_traffic(problem, result, top)
    return whole if result.multipliers is None else _with_rows(whole, problem, result, top)


def _of_game(game: NashGame, result: Result) -> Meaning:
    found, ends = game.outcome(result), [*game.domain.starts[1:], game.n]
    payoffs = (
        f"{payoff:.8g} to {name}" for name, payoff in zip(game.players, found.payoffs, strict=True)
    )
    lines = {"payoffs": ", ".join(payoffs), "regret": f"{found.regret:.3g}, the most of any player"}
    if result.converged:
        lines["note"] = "this is one equilibrium; the game may have others"
    parts = dict(zip(game.players, map(slice, game.domain.starts, ends), strict=True))
    return Meaning(parts, lines, saved={"players": game.players, **found._asdict()})


def _of_traffic(problem: Traffic, result: Result, top: int) -> Meaning:
    found, network = problem.outcome(result, paths=False), problem.network
    ends = [[network.nodes[k] for k in part] for part in (network.tails, network.heads)]
    names = ("from", "to", "flow", "cost", "time", "volume_over_capacity")
    figures = found.flows, found.costs, found.times, found.volume_over_capacity
    links = list(zip(*ends, *(part.tolist() for part in figures), strict=True))
    # The capacity of a link with a constant time is often a mere 1.
    ratios = np.where(network.compiled.terms[:, 1] > 0, found.volume_over_capacity, -1)
    worst = [links[k] for k in np.argsort(-ratios, kind="stable")[:top] if ratios[k] > 0]
    lines = [("link", "flow", "time", "volume/capacity")]
    lines += [
        (f"{a}→{b}", f"{x:.6g}", f"{time:.6g}", f"{ratio:.3g}") for a, b, x, _, time, ratio in worst
    ]
    width = max(len(line[0]) for line in lines)
    listing = [
        f"  {name:<{width}} {x:>10} {time:>10} {ratio:>16}" for name, x, time, ratio in lines
    ]
    saved = [
        {n: v for n, v in zip(names, link, strict=True) if isinstance(v, str) or np.isfinite(v)}
        for link in links
    ]
    return Meaning(
        {},
        {"total cost": f"{found.flows @ np.nan_to_num(found.costs, posinf=0):.10g}"},
        [f"the {len(worst)} most congested of {len(links):,} links", *listing] * bool(worst),
        {"links": saved},
        table=[names, *links],
    )


def _with_rows(meaning: Meaning, problem: Problem, result: Result, top: int) -> Meaning:
    binding: list[tuple[float, str]] = []
    multipliers = iter(np.asarray(result.multipliers).tolist())
    for at, leaf in polyhedra_of(problem.domain):
        values, terms = leaf.A @ result.x[at], abs(leaf.A) @ np.abs(result.x[at])
        near = np.maximum(BINDING * terms, result.residual)
        for k, (value, y) in enumerate(zip(values.tolist(), multipliers, strict=False)):
            name = leaf.names[k] if leaf.names else f"row {len(meaning.rows)}"
            meaning.rows.append((name, value, y))
            at_lb, at_ub = value - leaf.lb[k] <= near[k], leaf.ub[k] - value <= near[k]
            if at_lb or at_ub:
                side = "" if at_lb and at_ub else ", its lb" if at_lb else ", its ub"
                binding.append((abs(y), f"{name}: {value:.6g}{side}; multiplier {y:.6g}"))
    shown = [line for _, line in sorted(binding, key=lambda pair: -pair[0])[:top]]
    more = f", the {top} with the largest multipliers" * (0 < top < len(binding))
    meaning.listing = [
        f"rows: {len(binding):,} of {len(meaning.rows):,} bind{more}",
        *(f"  {line}" for line in shown),
    ]
    meaning.saved["rows"] = [
        dict(zip(("name", "value", "multiplier"), row, strict=True)) for row in meaning.rows
    ]
    return meaning
