"""What a model has stated, and the optimality conditions that follow from that."""

import warnings
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from pipeline.modelling import data
from pipeline.modelling.convexity import Player
from pipeline.modelling.dimensions import Dimensions
from pipeline.modelling.expression import Expression
from pipeline.modelling.intermediates import Chain, Intermediate, Lagrangian
from pipeline.modelling.kinks import JUMPING
from pipeline.modelling.problem import Jacobian, ModelProblem
from pipeline.modelling.symbols import (
    Block,
    Compiled,
    Slopes,
    by_length,
    casadi,
    column,
    occurring,
    picked,
)
from pipeline.vi.checks import Vector
from pipeline.vi.sets import Box

PAIR = "the expression paired with"
DEFINITION, _KINK, CONSTRAINT = "the definition", "a side of the kink", "the constraint"
#: The sources of the conditions that belong to no variable. They bear no price, and one that isn't
#: finite spoils the conditions that it enters, so they are checked first.
_OF_NO_VARIABLE = (DEFINITION, _KINK, CONSTRAINT)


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

    def problem(self, name: str) -> ModelProblem:
        """Derive the conditions, as a variational inequality on a box."""
        if not self.size:
            raise ValueError("the model has no variable; add some with variable()")
        x = _joined(self.unknowns)
        self._check_complete(x.labels, x.lower < x.upper)
        chain = Chain(x.symbols, self.intermediates)
        conditions, blocks, weights = self._derived(chain)
        F, intermediates = self._assembled(blocks), None
        if self.intermediates:
            costs = column(own.cost for own in self.objectives.values())
            limits = self._assembled(own[:2] for own in conditions if own.source == CONSTRAINT)
            F, shares, names, intermediates = chain.closed(F, weights, costs, limits)
            _check_no_jump(names)
            zeros = np.zeros(len(names))
            start = intermediates.completed(x.start)
            x = _joined([x, Unknowns(shares, names, zeros, zeros + 1, zeros)])._replace(start=start)
            conditions.append(Condition(np.arange(self.size, start.size), None, _KINK))
            blocks = by_length(F, x.symbols)
        operator = Compiled(x.symbols, F)
        _check_finite(operator(x.start), conditions, x.labels)
        outputs = casadi.vertcat(*(output.column() for output in self.outputs.values()))
        return ModelProblem(
            operator,
            Jacobian(x.symbols, blocks),
            Box(x.lower, x.upper),
            Compiled(x.symbols, casadi.densify(chain.exactly(outputs))),
            {name: output.places for name, output in self.outputs.items()},
            self._players(),
            intermediates,
            x0=x.start,
            name=name,
            labels=x.labels,
        )

    def _assembled(self, blocks: Iterable[Block]) -> Any:
        """A column as long as x with these blocks in it, and zeros elsewhere."""
        F = casadi.SX.zeros(self.size)
        for places, formulas in blocks:
            F.nz[places.tolist()] = formulas
        return F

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

    def _derived(self, chain: Chain) -> tuple[list[Condition], list[Block], Slopes]:
        """All conditions, F in blocks with the shared prices added, and the Lagrangians' weights.

        The Lagrangians are each player's, and then those of the shared constraints.
        """
        owned = self._constraints_by_owner()
        lagrangians = [
            Lagrangian(own.cost + sum(constraint.term for constraint in owned[name]), own.places)
            for name, own in self.objectives.items()
        ]
        groups = [[own] for own in owned[None] if own.on is not None and own.on.size]
        if on_all := [own for own in owned[None] if own.on is None]:
            groups.append(on_all)
        for group in groups:
            places = np.arange(self.size) if group[0].on is None else group[0].on
            lagrangians.append(Lagrangian(sum(own.term for own in group), places))
        gradients, weights = chain.gradients(lagrangians)
        conditions = list(self.conditions)
        for (name, own), gradient in zip(self.objectives.items(), gradients, strict=False):
            if idle := _without_effect(owned[name], gradient, chain.x):
                raise ValueError(
                    f"the constraint {idle.name} has no variable that its player {name!r} chooses; "
                    "give it to the right player"
                )
            conditions.append(
                Condition(own.places, gradient, f"for the player {name!r}, the slope by")
            )
        prices, players = casadi.SX.zeros(self.size), len(self.objectives)
        for group, (_, places), gradient in zip(
            groups, lagrangians[players:], gradients[players:], strict=True
        ):
            self._check_bearers(group, gradient, chain.x)
            prices += self._assembled([(places, gradient)])
        blocks = [
            (at, formulas if source in _OF_NO_VARIABLE else formulas + picked(prices, at))
            for at, formulas, source in conditions
        ]
        return conditions, blocks, weights

    def _check_bearers(self, shared: list[Constraint], prices: Any, x: Any) -> None:
        """Check that `on=` bears the price, and without `on=` warn if paired conditions do."""
        if shared[0].on is not None:
            if _without_effect(shared, prices, x):
                raise ValueError(
                    f"the constraint {shared[0].name} has none of the variables of its on=. If it "
                    "has a variable that is paired with their sum, state that with define()"
                )
            return
        unknowns = _joined(self.unknowns)
        pairs = [own.places for own in self.conditions if own.source == PAIR]
        paired = np.concatenate([np.empty(0, int), *pairs])
        paired = paired[(unknowns.lower < unknowns.upper)[paired]]
        for constraint in shared if paired.size else ():
            bears = casadi.which_depends(
                picked(prices, paired), picked(x, constraint.places), 1, True
            )
            if changed := [unknowns.labels[place] for place in paired[np.array(bears, bool)]]:
                warnings.warn(
                    f"the price of the shared constraint {constraint.name} is added to the "
                    f"conditions paired with {data.listed(changed)}. If that is meant, say so with "
                    "on=. If such a variable stands for a sum, state it with define() instead",
                    stacklevel=5,
                )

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


def _joined(blocks: list[Unknowns]) -> Unknowns:
    symbols, names, *numbers = zip(*blocks, strict=True)
    labels = [label for own in names for label in own]
    return Unknowns(casadi.vertcat(*symbols), labels, *map(np.concatenate, numbers))


def _without_effect(constraints: list[Constraint], gradient: Any, x: Any) -> Constraint | None:
    """The first of these constraints whose multipliers aren't in the gradient, if there is one."""
    if not constraints:
        return None
    places = np.concatenate([constraint.places for constraint in constraints])
    found = set(places[occurring(picked(x, places), gradient)].tolist())
    return next((own for own in constraints if found.isdisjoint(own.places.tolist())), None)


def _check_no_jump(shares: list[str]) -> None:
    if any(label.startswith(JUMPING) for label in shares):
        raise ValueError(
            f"np.{JUMPING} in an objective or a constraint makes a jump where its second argument "
            "is negative, which optimality conditions can't see. Let that argument be a variable "
            "with lower=0, or use np.arctan of the ratio"
        )


def _check_finite(values: Vector, conditions: list[Condition], labels: list[str]) -> None:
    """Check that F's `values` at the start are finite."""
    order = {source: rank for rank, source in enumerate(_OF_NO_VARIABLE)}
    for condition in sorted(conditions, key=lambda own: order.get(own.source, len(order))):
        if (odd := condition.places[~np.isfinite(values[condition.places])]).size:
            raise ValueError(
                f"{condition.source} {labels[odd[0]]} is {values[odd[0]]} at the start. Give the "
                "variables a start= at which it is finite, as above 0 for a logarithm, a root or a "
                "divisor; after shift(), give a fill_value"
            )
