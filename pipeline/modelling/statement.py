"""What a model has stated, as formulas in its unknowns."""

import copy
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from pipeline.modelling.dimensions import Dimensions
from pipeline.modelling.intermediates import Intermediate
from pipeline.modelling.symbols import casadi, constants, picked
from pipeline.vi.checks import Vector

if TYPE_CHECKING:
    from pipeline.modelling.expression import Expression

#: The sources of stated conditions, as messages put them before the name of an entry.
PAIR, DEFINITION, CONSTRAINT = "the expression paired with", "the definition", "the constraint"


class Unknowns(NamedTuple):
    """A block of entries of x: a variable, a definition, or the multipliers of a constraint."""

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
    #: The positions in x whose conditions bear a shared constraint's price, if the user said.
    on: np.ndarray | None = None


class Statement:
    """A model's unknowns, conditions, objectives, constraints and named outputs, as formulas."""

    def __init__(self) -> None:
        self.dimensions = Dimensions()
        self.unknowns: list[Unknowns] = []
        self.size = 0
        self.conditions: list[Condition] = []
        self.objectives: dict[str, Objective] = {}
        self.constraints: list[Constraint] = []
        self.intermediates: list[Intermediate] = []
        self.outputs: dict[str, Expression] = {}
        self._sources: dict[int, str] = {}  # where the condition of each entry of x comes from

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

    def check_complete(self) -> None:
        """Check that each entry of x has a condition.

        A variable that its bounds fix, such as a numeraire, needs no condition.
        """
        x = joined(self.unknowns)
        may_move = x.lower < x.upper
        may_move[list(self._sources)] = False
        if lacking := [x.labels[k] for k in np.flatnonzero(may_move)]:
            more = f", nor have {len(lacking) - 1:,} more" if len(lacking) > 1 else ""
            raise ValueError(
                f"{lacking[0]} has no condition{more}; pair it with an expression, or let a player "
                "choose it"
            )

    def with_fixed_values(self) -> "Statement":
        """A copy whose formulas have the values of fixed entries in place of their symbols."""
        x, fixed = joined(self.unknowns), copy.copy(self)
        places = np.flatnonzero(x.lower == x.upper)
        formulas = [
            *(own.formulas for own in self.conditions),
            *(own.cost for own in self.objectives.values()),
            *(own.term for own in self.constraints),
            *(part for own in self.intermediates for part in (own.values, own.first, own.second)),
        ]
        symbols, values = picked(x.symbols, places), constants(x.lower[places])
        new = iter(casadi.substitute(formulas, [symbols], [values]))
        fixed.conditions = [own._replace(formulas=next(new)) for own in self.conditions]
        fixed.objectives = {
            k: Objective(own.places, next(new)) for k, own in self.objectives.items()
        }
        fixed.constraints = [own._replace(term=next(new)) for own in self.constraints]
        fixed.intermediates = [
            own._replace(values=next(new), first=next(new), second=next(new))
            for own in self.intermediates
        ]
        return fixed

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

    def constraints_by_owner(self) -> dict[str | None, list[Constraint]]:
        found: dict[str | None, list[Constraint]] = {name: [] for name in (None, *self.objectives)}
        for constraint in self.constraints:
            found[self._owner(constraint)].append(constraint)
        return found


def joined(blocks: list[Unknowns]) -> Unknowns:
    """Blocks of unknowns as one."""
    symbols, names, *numbers = zip(*blocks, strict=True)
    labels = [label for own in names for label in own]
    return Unknowns(casadi.vertcat(*symbols), labels, *map(np.concatenate, numbers))
