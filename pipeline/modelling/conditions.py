"""Derives the optimality conditions of what a model has stated."""

import warnings
from collections.abc import Iterable
from typing import Any

import numpy as np

from pipeline.modelling import data
from pipeline.modelling.convexity import Player
from pipeline.modelling.intermediates import Chain, Intermediates, Lagrangian
from pipeline.modelling.kinks import JUMPING
from pipeline.modelling.problem import Jacobian, KinkedJacobian, ModelProblem
from pipeline.modelling.statement import (
    CONSTRAINT,
    DEFINITION,
    PAIR,
    Condition,
    Constraint,
    Statement,
    Unknowns,
    joined,
)
from pipeline.modelling.symbols import (
    Block,
    Compiled,
    Slopes,
    by_length,
    casadi,
    chosen,
    column,
    occurring,
    picked,
)
from pipeline.vi.sets import Box

_KINK = "a side of the kink"
#: The sources of the conditions that belong to no variable. They bear no price, and one that isn't
#: finite spoils the conditions that it enters, so they are checked first.
_OF_NO_VARIABLE = (DEFINITION, _KINK, CONSTRAINT)


def derive(statement: Statement, name: str) -> ModelProblem:
    """The model's conditions, as a variational inequality on a box."""
    if not statement.size:
        raise ValueError("the model has no variable; add some with variable()")
    statement.check_complete()
    system = _System(statement)
    system.check_prices()
    if (system.x.lower == system.x.upper).any() and not system.is_finite().all():
        # A fixed entry needs no slope, and shouldn't spoil others', as y = 0 does that of √(x·y).
        system = _System(statement.with_fixed_values())
        system.clear_fixed_conditions()
    system.check_finite()
    x = system.x
    outputs = casadi.vertcat(*(output.column() for output in statement.outputs.values()))
    return ModelProblem(
        system.operator,
        (KinkedJacobian if system.chain.kinks.size else Jacobian)(x.symbols, system.blocks),
        Box(x.lower, x.upper),
        Compiled(x.symbols, casadi.densify(system.chain.exactly(outputs))),
        {name: output.places for name, output in statement.outputs.items()},
        system.players(),
        system.intermediates,
        x0=x.start,
        name=name,
        labels=x.labels,
    )


class _System:
    """The unknowns x and the conditions F of a model.

    Attributes:
        conditions: The parts of F without the shared prices, each with its source.
        blocks: F in blocks of rows, as it is to be differentiated.
    """

    def __init__(self, statement: Statement) -> None:
        self.statement, self.x = statement, joined(statement.unknowns)
        self.owned = owned = statement.constraints_by_owner()
        self.chain = Chain(self.x.symbols, statement.intermediates)
        self.costs = column(own.cost for own in statement.objectives.values())
        self.intermediates: Intermediates | None = None

        # Each player has a Lagrangian. So has each shared constraint with an on=, and the other
        # shared constraints have one together.
        players = [
            Lagrangian(own.cost + sum(constraint.term for constraint in owned[name]), own.places)
            for name, own in statement.objectives.items()
        ]
        groups = [[own] for own in owned[None] if own.on is not None and own.on.size]
        if on_all := [own for own in owned[None] if own.on is None]:
            groups.append(on_all)
        shared = [
            Lagrangian(
                sum(own.term for own in group),
                np.arange(statement.size) if group[0].on is None else group[0].on,
            )
            for group in groups
        ]
        gradients, weights = self.chain.gradients(players + shared)
        self.gradients = dict(zip(statement.objectives, gradients, strict=False))
        self.prices = list(zip(groups, gradients[len(players) :], strict=True))

        self.conditions = statement.conditions + [
            Condition(own.places, self.gradients[name], f"for the player {name!r}, the slope by")
            for name, own in statement.objectives.items()
        ]
        prices = casadi.SX.zeros(statement.size)
        for (_, places), (_, gradient) in zip(shared, self.prices, strict=True):
            prices += self._assembled([(places, gradient)])
        self.blocks: list[Block] = [
            (at, formulas if source in _OF_NO_VARIABLE else formulas + picked(prices, at))
            for at, formulas, source in self.conditions
        ]
        self.F = self._assembled(self.blocks)
        if statement.intermediates:
            self._add_shares(weights)
        self.operator = Compiled(self.x.symbols, self.F)

    def _assembled(self, blocks: Iterable[Block]) -> Any:
        """A column as long as the stated unknowns with these blocks in it, and zeros elsewhere."""
        F = casadi.SX.zeros(self.statement.size)
        for places, formulas in blocks:
            F.nz[places.tolist()] = formulas
        return F

    def _add_shares(self, weights: Slopes) -> None:
        """Add the kinks' shares to x and F, and start the intermediates at their values."""
        limits = self._assembled(own[:2] for own in self.conditions if own.source == CONSTRAINT)
        self.F, shares, labels, self.intermediates = self.chain.closed(
            self.F, weights, self.costs, limits
        )
        if any(label.startswith(JUMPING) for label in labels):
            raise ValueError(
                f"np.{JUMPING} in an objective or a constraint makes a jump where its second "
                "argument is negative, which optimality conditions can't see. Let that argument be "
                "a variable with lower=0, or use np.arctan of the ratio"
            )
        zeros, start = np.zeros(len(labels)), self.intermediates.completed(self.x.start)
        self.x = joined([self.x, Unknowns(shares, labels, zeros, zeros + 1, zeros)])._replace(
            start=start
        )
        self.conditions.append(Condition(np.arange(self.statement.size, start.size), None, _KINK))
        self.blocks = by_length(self.F, self.x.symbols)

    def players(self) -> list[Player]:
        """Each player's variables and multipliers, for the review of an answer."""
        owned = self.owned
        return [
            Player(
                name,
                own.places,
                np.concatenate([own.places[:0], *(c.places for c in owned[name] + owned[None])]),
            )
            for name, own in self.statement.objectives.items()
        ]

    def check_prices(self) -> None:
        """Check that each constraint's price is borne, and warn if paired conditions do unasked."""
        for name, gradient in self.gradients.items():
            if idle := self._without_effect(self.owned[name], gradient):
                raise ValueError(
                    f"the constraint {idle.name} has no variable that its player {name!r} chooses; "
                    "give it to the right player"
                )
        for group, gradient in self.prices:
            if group[0].on is None:
                self._warn_of_pairs(group, gradient)
            elif self._without_effect(group, gradient):
                raise ValueError(
                    f"the constraint {group[0].name} has none of the variables of its on=. If it "
                    "has a variable that is paired with their sum, state that with define()"
                )

    def _without_effect(self, constraints: list[Constraint], gradient: Any) -> Constraint | None:
        """The first of these constraints whose multipliers aren't in the gradient, if any is."""
        if not constraints:
            return None
        places = np.concatenate([constraint.places for constraint in constraints])
        found = set(places[occurring(picked(self.x.symbols, places), gradient)].tolist())
        return next((own for own in constraints if found.isdisjoint(own.places.tolist())), None)

    def _warn_of_pairs(self, shared: list[Constraint], prices: Any) -> None:
        x, pairs = self.x, [own.places for own in self.conditions if own.source == PAIR]
        paired = np.concatenate([np.empty(0, int), *pairs])
        paired = paired[(x.lower < x.upper)[paired]]
        for constraint in shared if paired.size else ():
            multipliers = picked(x.symbols, constraint.places)
            bears = casadi.which_depends(picked(prices, paired), multipliers, 1, True)
            if changed := [x.labels[place] for place in paired[np.array(bears, bool)]]:
                warnings.warn(
                    f"the price of the shared constraint {constraint.name} is added to the "
                    f"conditions paired with {data.listed(changed)}. If that is meant, say so with "
                    "on=. If such a variable stands for a sum, state it with define() instead",
                    stacklevel=5,
                )

    def is_finite(self) -> np.ndarray:
        """Whether each entry of F is finite at the start."""
        return np.isfinite(self.operator(self.x.start))

    def clear_fixed_conditions(self) -> None:
        """Put 0 for each condition of a fixed entry that isn't finite, as nothing needs it."""
        is_idle = (self.x.lower == self.x.upper) & ~self.is_finite()
        self.F = chosen(is_idle, casadi.SX.zeros(is_idle.size), self.F)
        self.blocks = by_length(self.F, self.x.symbols)
        self.operator = Compiled(self.x.symbols, self.F)

    def check_finite(self) -> None:
        """Check that F is finite at the start, and warn of an objective that isn't."""
        values, labels = self.operator(self.x.start), self.x.labels
        order = {source: rank for rank, source in enumerate(_OF_NO_VARIABLE)}
        for condition in sorted(self.conditions, key=lambda own: order.get(own.source, len(order))):
            if (odd := condition.places[~np.isfinite(values[condition.places])]).size:
                raise ValueError(
                    f"{condition.source} {labels[odd[0]]} is {values[odd[0]]} at the start. Give "
                    "the variables a start= at which it is finite, as above 0 for a logarithm, a "
                    "root or a divisor; after shift(), give a fill_value"
                )
        # A slope may be finite where its function isn't defined, as that of log(q) is at q < 0.
        costs = Compiled(self.x.symbols, self.chain.exactly(self.costs))(self.x.start)
        for name, cost in zip(self.statement.objectives, costs, strict=True):
            if np.isfinite(cost):
                continue
            warnings.warn(
                f"the objective of the player {name!r} isn't finite at the start, and may not be "
                "at the answer. Give the variables a start= and bounds within which it is defined",
                stacklevel=4,
            )
            break
