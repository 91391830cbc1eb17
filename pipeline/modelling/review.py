"""Reviews an answer of a model's conditions: is each player at a best point, and if not, why?"""

import copy
from collections.abc import Iterable, Sequence

import numpy as np

from pipeline.modelling.convexity import Player, Point
from pipeline.modelling.data import listed
from pipeline.modelling.intermediates import Intermediates
from pipeline.modelling.ties import Gain, Ties
from pipeline.vi.checks import Vector
from pipeline.vi.problem import Problem, Review
from pipeline.vi.sets import Box


def of_players(
    problem: Problem, players: Sequence[Player], intermediates: Intermediates | None, x: Vector
) -> Review:
    """Check each player's ties to first order, and then its curvature."""
    if not players:
        return Review()
    point = Point(problem, x, intermediates)
    if not (intermediates and problem.auxiliary_count()):
        return Review(_at_saddles(problem, ((p.name, point.improving(p)) for p in players)))

    ties = Ties(point, intermediates, len(players))
    bends = [ties.bends(number, player) for number, player in enumerate(players)]
    wrong_way = [shares[signs < 0] for shares, signs in bends]
    gains = []
    for number, player in enumerate(players):
        if gain := ties.gain(number, player, wrong_way[number]):
            gains.append(gain)
            if gain.entry < 0:
                break
    if gains:
        return _at_ties(point, gains)

    # A tie that bends the right way holds the player as a constraint does. The curvature at any
    # other depends on the side, so both are tried.
    loose = np.concatenate([shares[ties.is_tied[shares] & (signs <= 0)] for shares, signs in bends])
    is_loose = np.isin(np.arange(x.size), ties.places[loose])
    sides = [np.where(is_loose, side, x) for side in (0.0, 1.0) if loose.size]
    moves = []
    for variant in [Point(problem, side, intermediates) for side in sides] or [point]:
        for player, (shares, signs) in zip(players, bends, strict=True):
            is_tied = ties.is_tied[shares]
            holding = np.append(player.multipliers, ties.places[shares[is_tied & (signs > 0)]])
            move = variant.improving(player._replace(multipliers=holding), is_tied.any())
            moves.append((player.name, move))
    names = [player.name for player, own in zip(players, wrong_way, strict=True) if own.size]
    caveat = (
        f"A kink bends the wrong way for the player{'s' * (len(names) > 1)} {_listed(names)}, so "
        "the answer may be best only among those near it"
    )
    return Review(_at_saddles(problem, moves), caveat=caveat if names else "")


def _at_saddles(problem: Problem, moves: Iterable[tuple[str, int | None]]) -> str:
    """The objection, if any player has an entry of x to move."""
    if not (found := {name: entry for name, entry in moves if entry is not None}):
        return ""
    (name, *others), labels = found, problem.labels or ()
    as_are = f", as are {_listed(others)}" if others else ""
    return (
        f"the optimality conditions hold, but the player {name!r} is at a worst point or a saddle"
        f"{as_are}: it would gain by changing {labels[found[name]]}. Its problem isn't convex "
        "there. Check whether it should maximize or minimize, or give its variables another start"
    )


def _at_ties(point: Point, gains: list[Gain]) -> Review:
    """The objection, and a detour in which the kinks are held on the sides that the players prefer.

    That is a step of the convex-concave procedure of Yuille and Rangarajan, "The concave-convex
    procedure" (2003).
    """
    (name, entry, _), labels = gains[0], point.problem.labels or ()
    finding = (
        "there are too many such ties to tell whether leaving them pays"
        if entry < 0
        else f"it would gain by changing {labels[entry]}"
    )
    objection = (
        f"the optimality conditions hold, but the player {name!r} is on a kink that bends the "
        f"wrong way for it, and {finding}. Its problem isn't convex there. Check the sign of that "
        "term, or give its variables another start"
    )
    if entry < 0:
        return Review(objection)
    lower, upper = point.layout.lower.copy(), point.layout.upper.copy()
    for gain in reversed(gains):
        lower[list(gain.sides)] = upper[list(gain.sides)] = list(gain.sides.values())
    detour = copy.copy(point.problem)
    detour.domain = Box(lower, upper)
    detour.x0 = detour.domain.project(point.x)
    return Review(objection, detour)


def _listed(names: Sequence[str]) -> str:
    return listed(list(map(repr, names)))
