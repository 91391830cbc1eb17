"""Says in a model's own names why it has no solution, or seems to have none."""

from collections.abc import Sequence

import numpy as np

from pipeline.modelling.convexity import Player
from pipeline.modelling.data import listed
from pipeline.vi.acceptance.infeasibility import ROUNDING, refutes
from pipeline.vi.checks import Vector
from pipeline.vi.layout import Layout
from pipeline.vi.operators import Affine
from pipeline.vi.problem import Problem

#: An entry ran away with the largest one if it is at least this share of it.
RUNAWAY = 0.1

_LOOSEN = "loosen a limit or a bound among them, or look for a wrong sign"
_BOUND = "add a bound or a constraint, or check whether the player should maximize or minimize"
_PAIRS = "look for a wrong sign or a missing bound in those conditions"


def explained(
    problem: Problem,
    players: Sequence[Player],
    definitions: np.ndarray,
    direction: Vector,
    is_proved: bool,
) -> tuple[str, str] | None:
    """What a direction without end shows, and the advice. See `Problem.explain_direction`."""
    labels, places = np.array(problem.labels), np.arange(problem.n)
    is_defined = np.isin(places, definitions)
    is_named = ~is_defined & (places < problem.n - problem.auxiliary_count())
    is_multiplier, is_chosen = (
        np.isin(places, np.concatenate([places[:0], *(getattr(own, part) for own in players)]))
        for part in ("multipliers", "variables")
    )
    if not (direction * is_named).any():
        return None

    def named(entries: Vector, least: float = 0.0) -> str:
        """The labels of the largest entries."""
        sizes = np.abs(entries) * is_named
        order = np.argsort(-sizes, kind="stable")
        return listed(labels[order[sizes[order] > least * sizes.max()]].tolist())

    if not is_proved:
        far = np.abs(direction * is_named).argmax()
        if is_multiplier[far]:
            names = named(direction * is_multiplier, RUNAWAY)
            return f"the multipliers of {names} kept growing, as when constraints conflict", _LOOSEN
        return (
            f"{named(direction * ~is_multiplier, RUNAWAY)} kept growing, as when nothing limits it",
            _BOUND if is_chosen[far] else _PAIRS,
        )

    # A certificate may mix a conflict with an endless gain, so each is tested alone.
    assert isinstance(problem.operator, Affine)
    A, b, layout = problem.operator.A, problem.operator(0 * direction), Layout(problem.domain)

    def proving(is_kept: np.ndarray) -> Vector | None:
        parts = (direction * is_kept, direction * (is_kept | is_defined))
        return next((part for part in parts if refutes(part, A, b, layout)), None)

    if (part := proving(is_multiplier)) is not None:
        is_held = (np.abs(A.T @ part) > ROUNDING * (abs(A).T @ np.abs(part))) & is_named
        within = f" within the bounds of {named(is_held * 1.0)}" if is_held.any() else ""
        return f"there is no solution, as nothing meets {named(part)}{within}", _LOOSEN
    if (part := proving(is_chosen)) is not None:
        name = next(player.name for player in players if part[player.variables].any())
        gain = f"the player {name!r} gains without limit by changing {named(part)}"
        return f"there is no solution, as {gain}", _BOUND
    conflict = f"the conditions of {named(direction)} can't hold within the bounds"
    return f"there is no solution, as {conflict}", _PAIRS
