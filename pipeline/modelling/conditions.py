"""What a model has stated, and the optimality conditions that follow from that."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from pipeline.modelling.convexity import Player
from pipeline.modelling.dimensions import Dimensions
from pipeline.modelling.expression import Expression
from pipeline.modelling.problem import Jacobian, ModelProblem
from pipeline.modelling.symbols import Compiled, casadi, picked
from pipeline.vi.checks import Vector
from pipeline.vi.sets import Box


class Unknowns(NamedTuple):
    """A block of entries of x: one variable, or the multipliers of one constraint."""

    symbols: Any
    labels: list[str]
    lower: Vector
    upper: Vector
    start: Vector


class Condition(NamedTuple):
    """The entries of F at the positions `places`. `source` names their origin in messages."""

    places: np.ndarray
    formulas: Any
    source: str


@dataclass
class Objective:
    """A player's objective, as a cost to minimise."""

    places: np.ndarray  #: the positions in x of the variables that the player chooses
    cost: Any


class Constraint(NamedTuple):
    """A constraint, by the term that it adds to a Lagrangian."""

    name: str
    player: str | None  #: None for a shared constraint, and "" if no player was named
    places: np.ndarray  #: the positions in x of the constraint's multipliers
    term: Any  #: the multipliers times the constraint's expression


class Statement:
    """A model's unknowns, conditions, objectives, constraints and named outputs, as formulas."""

    def __init__(self) -> None:
        self.dimensions = Dimensions()
        self.unknowns: list[Unknowns] = []
        self.size = 0
        self.conditions: list[Condition] = []
        self.objectives: dict[str, Objective] = {}
        self.constraints: list[Constraint] = []
        self.outputs: dict[str, Expression] = {}
        self._sources: dict[int, str] = {}  # where the condition of each entry of x comes from

    def problem(self, name: str) -> ModelProblem:
        """Derive the conditions, as a variational inequality on a box."""
        if not self.size:
            raise ValueError("the model has no variable; add some with variable()")
        symbols, names, *numbers = zip(*self.unknowns, strict=True)
        x, labels = casadi.vertcat(*symbols), [label for own in names for label in own]
        lower, upper, start = map(np.concatenate, numbers)
        self._check_complete(labels, lower < upper)
        players = self._players()
        conditions = [*self.conditions, *self._conditions_of_players(x)]
        blocks = self._with_shared_prices(x, [(c.places, c.formulas) for c in conditions])
        F = casadi.SX.zeros(self.size)
        for places, formulas in blocks:
            F.nz[places.tolist()] = formulas
        operator = Compiled(x, F)
        _check_finite(operator(start), conditions, labels)
        outputs = casadi.vertcat(*(output.column() for output in self.outputs.values()))
        return ModelProblem(
            operator,
            Jacobian(x, blocks),
            Box(lower, upper),
            Compiled(x, casadi.densify(outputs)),
            {name: output.places for name, output in self.outputs.items()},
            players,
            x0=start,
            name=name,
            labels=labels,
        )

    def _owner(self, constraint: Constraint) -> str | None:
        """The name of the constraint's player, or None if the constraint is shared."""
        name, known = constraint.player, list(self.objectives)
        if name is None or name in known:
            return name
        if not name and len(known) == 1:
            return known[0]
        fault = f"names {name!r}, who is no player" if name else "doesn't say whose it is"
        raise ValueError(
            f"the constraint {constraint.name} {fault}; give player= as one of "
            f"{', '.join(known) or 'the players, once there are any'}, or add it with shared()"
        )

    def _constraints_by_owner(self) -> dict[str | None, list[Constraint]]:
        found: dict[str | None, list[Constraint]] = {name: [] for name in (None, *self.objectives)}
        for constraint in self.constraints:
            found[self._owner(constraint)].append(constraint)
        return found

    def _players(self) -> list[Player]:
        """Each player's variables and multipliers, for the check of second-order conditions."""
        owned = self._constraints_by_owner()
        return [
            Player(
                name,
                own.places,
                np.concatenate([own.places[:0], *(c.places for c in owned[name] + owned[None])]),
            )
            for name, own in self.objectives.items()
        ]

    def _conditions_of_players(self, x: Any) -> list[Condition]:
        """The gradient of each player's Lagrangian by its own variables."""
        owned, conditions = self._constraints_by_owner(), []
        for name, own in self.objectives.items():
            chosen = picked(x, own.places)
            for constraint in owned[name]:
                if not casadi.depends_on(constraint.term, chosen):
                    raise ValueError(
                        f"the constraint {constraint.name} has no variable that its player "
                        f"{name!r} chooses; give it to the right player"
                    )
            lagrangian = own.cost + sum(constraint.term for constraint in owned[name])
            gradient = casadi.densify(casadi.gradient(lagrangian, chosen))
            conditions.append(
                Condition(own.places, gradient, f"for the player {name!r}, the slope by")
            )
        return conditions

    def _with_shared_prices(
        self, x: Any, blocks: list[tuple[np.ndarray, Any]]
    ) -> list[tuple[np.ndarray, Any]]:
        """Add the shared constraints' gradients, times their multipliers, to the variables' F."""
        if not (shared := self._constraints_by_owner()[None]):
            return blocks
        prices = casadi.densify(casadi.gradient(sum(constraint.term for constraint in shared), x))
        multipliers = {int(constraint.places[0]) for constraint in self.constraints}
        priced = []
        for at, formulas in blocks:
            if at[0] not in multipliers:
                formulas = formulas + picked(prices, at)
            priced.append((at, formulas))
        return priced

    def add_unknowns(self, labels: list[str], lower: Vector, upper: Vector, start: Vector) -> Any:
        symbols = casadi.SX.sym(f"x{len(self.unknowns)}", len(labels))
        self.unknowns.append(Unknowns(symbols, labels, lower, upper, start))
        self.size += len(labels)
        return symbols

    def label(self, place: int) -> str:
        for unknowns in self.unknowns:
            if place < len(unknowns.labels):
                break
            place -= len(unknowns.labels)
        return unknowns.labels[place]

    def claim(self, places: np.ndarray, source: str) -> None:
        """Record `source` as the origin of these entries' conditions, and refuse a second one."""
        new: dict[int, str] = {}
        for place in places.tolist():
            if earlier := self._sources.get(place) or new.get(place):
                raise ValueError(
                    f"{self.label(place)} has two conditions, from {earlier} and from {source}; "
                    "each entry of a variable is paired once, or chosen by one player"
                )
            new[place] = source
        self._sources |= new

    def _check_complete(self, labels: list[str], may_move: np.ndarray) -> None:
        """Check that each entry of x has a condition.

        A variable that its bounds fix, such as a numeraire, needs no condition.
        """
        may_move[list(self._sources)] = False
        if lacking := [labels[k] for k in np.flatnonzero(may_move)]:
            more = f", nor have {len(lacking) - 1:,} more" if len(lacking) > 1 else ""
            raise ValueError(
                f"{lacking[0]} has no condition{more}; pair it with an expression, or let a player "
                "choose it"
            )


def _check_finite(values: Vector, conditions: list[Condition], labels: list[str]) -> None:
    """Check that F's `values` at the start are finite.

    Constraints are checked first, as a constraint that isn't finite spoils every condition that it
    enters.
    """
    for condition in sorted(conditions, key=lambda condition: condition.source != "the constraint"):
        if (odd := condition.places[~np.isfinite(values[condition.places])]).size:
            raise ValueError(
                f"{condition.source} {labels[odd[0]]} is {values[odd[0]]} at the start. Give the "
                "variables a start= at which it is finite, as above 0 for a logarithm, a root or a "
                "divisor; after shift(), give a fill_value"
            )
