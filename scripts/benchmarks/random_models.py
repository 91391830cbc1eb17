"""Random small convex games with kinks, constraints and definitions, judged by SciPy.

A formula is a function of a `World`, which holds either a model's variables or plain numbers. So
SciPy searches for a better reply on the very objective that the model was given.
"""

import operator
import warnings
from collections import Counter
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from benchmarks import random_expressions
from scipy.optimize import minimize

from pipeline import Model, solve

#: A reply is better if it gains this share of 1 + |cost|, and feasible within `FEASIBLE`.
GAIN, FEASIBLE = 1e-6, 1e-9
PROX_CALLS = 20_000  #: a fifth of the default, so that a failure takes under a second


class World:
    """Values or variables q, and the formulas so far, which players may have in common."""

    def __init__(self, q: Any, model: Model | None = None) -> None:
        self.q, self.model, self.known = q, model, {}

    def define(self, value: Any) -> Any:
        return self.model.define(f"d{len(self.known)}", value) if self.model else value


class Formula:
    def __init__(self, function: Callable[..., Any], *parts: "Formula") -> None:
        self.function, self.parts = function, parts

    def __call__(self, world: World) -> Any:
        if self not in world.known:
            world.known[self] = self.function(world, *(part(world) for part in self.parts))
        return world.known[self]


def _of(function: Callable[..., Any], *parts: Formula) -> Formula:
    return Formula(lambda _, *values: function(*values), *parts)


class Limit(NamedTuple):
    formula: Formula
    lb: float
    ub: float
    player: int | None


class Game:
    """One to three players, with one to three variables each. Small whole numbers make ties."""

    def __init__(self, seed: int) -> None:
        self.rng = rng = np.random.default_rng(seed)
        self.owner = np.repeat(np.arange(count := rng.integers(1, 4)), rng.integers(1, 4, count))
        self.n, self.seen = self.owner.size, []
        self.lower = rng.choice([-np.inf, -3, 0, 0], self.n)
        self.upper = rng.choice([np.inf, np.inf, 2, 5], self.n)
        self.costs = [self._cost(self.owner == player) for player in range(count)]
        self.inside = np.clip(rng.integers(-1, 3, self.n), self.lower, self.upper)
        self.limits = [self._limit(count) for _ in range(rng.integers(3))]

    def _one_of(self, *options: Any) -> Any:
        return options[self.rng.integers(len(options))]

    def _affine(self, own: np.ndarray) -> Formula:
        weights = self.rng.integers(-2, 3, self.n) * own * 1.0
        weights[self.rng.choice(np.flatnonzero(own))] = self._one_of(-1, 1, 2)
        offset = self._one_of(0, 0, -2, -1, 1, 3)
        formula = Formula(lambda world: world.q @ weights + offset)
        return Formula(World.define, formula) if self.rng.random() < 0.2 else formula

    def _convex(self, own: np.ndarray, depth: int) -> Formula:
        """A convex function of the variables `own`."""
        if not depth:
            return self._affine(own)
        if own.all() and self.seen and self.rng.random() < 0.2:
            return self._one_of(*self.seen)
        points, weights = self.rng.integers(-2, 4, self.n), self.rng.integers(1, 4, self.n) * own
        bounded = own & (self.lower == 0)

        def outer(function: Callable[..., Any], count: int = 1) -> Callable[[], Formula]:
            return lambda: _of(function, *(self._convex(own, depth - 1) for _ in range(count)))

        formula = self._one_of(
            outer(np.maximum, 2),
            outer(operator.add, 2),
            outer(lambda a, b: -np.minimum(-a, 1 - b), 2),
            outer(lambda a: a.clip(-1, np.inf)),
            outer(lambda a: np.fmax(a, 0) ** 2 / 4),
            outer(lambda a: np.hypot(np.maximum(0, a), 1)),
            lambda: Formula(World.define, self._convex(own, depth - 1)),
            lambda: _of(abs, self._affine(own)),
            lambda: _of(lambda a: np.sqrt(a**2), self._affine(own)),
            lambda: Formula(lambda world: abs(world.q - points) @ weights),
            lambda: Formula(lambda world: ((world.q - points) * weights).max()),
            lambda: Formula(lambda world: world.define(np.maximum(world.q, points)) @ weights),
            # These two are convex, though a kink in them bends the wrong way.
            lambda: _of(lambda a: 3 * abs(a) - 2 * np.maximum(a, 0), self._affine(own)),
            lambda: Formula(lambda world: -world.q.clip(0, 1) @ (weights * bounded) + world.q[0]),
        )()
        if own.all():
            self.seen.append(formula)
        return formula

    def _scope(self, own: np.ndarray) -> np.ndarray:
        return own if self.rng.random() < 0.5 else np.ones(self.n, bool)

    def _cost(self, own: np.ndarray) -> Formula:
        """A variable without two bounds gets a square, so that a best reply exists."""
        is_loose = np.isinf(self.upper - self.lower)
        squares = own * np.where(is_loose, self.rng.choice([0.5, 2], self.n), self._one_of(0, 1))
        slopes = own * self.rng.integers(-8, 9, self.n)
        rivals = ~own * self.rng.integers(-1, 2, self.n) / 2
        terms = [self._convex(self._scope(own), self.rng.integers(1, 4)) for _ in range(2)]

        def cost(world: World, first: Any, second: Any) -> Any:
            q = world.q
            return q**2 @ squares + q @ slopes + (q @ rivals) * (q @ (own * 0.5)) + first + second

        return Formula(cost, *terms)

    def _limit(self, players: int) -> Limit:
        """A limit that holds at `inside`: an equation, or a convex one with room to spare."""
        player = self._one_of(None, *range(players))
        own = np.ones(self.n, bool) if player is None else self.owner == player
        is_equation = self.rng.random() < 0.2
        formula = self._convex(own, 0 if is_equation else self.rng.integers(1, 3))
        formula = _of(operator.add, formula, self._affine(own))
        value, room = float(formula(World(self.inside))), self._one_of(0.5, 1, 3)
        if is_equation:
            return Limit(formula, value, value, player)
        if self.rng.random() < 0.3:
            return Limit(_of(operator.neg, formula), -value - room, np.inf, player)
        return Limit(formula, -np.inf, value + room, player)

    def model(self) -> Model:
        m = Model()
        world = World(m.variable("q", k=self.n, lower=self.lower, upper=self.upper), m)
        for player, cost in enumerate(self.costs):
            sense = {"maximize": -cost(world)} if player % 2 else {"minimize": cost(world)}
            m.player(player, world.q[np.flatnonzero(self.owner == player)], **sense)
        for k, (formula, lb, ub, player) in enumerate(self.limits):
            if player is None:
                m.shared(f"c{k}", formula(world), lb, ub, on=world.q if k else None)
            else:
                m.constraint(f"c{k}", formula(world), lb, ub, player)
        return m

    def fault(self, q: np.ndarray) -> str:
        """Why q is no equilibrium, or "" if SciPy finds no player a better reply."""
        for player in range(len(self.costs)):
            if found := self._better_reply(player, q):
                return f"player {player} {found}"
        return ""

    def _better_reply(self, player: int, q: np.ndarray) -> str:
        own = self.owner == player
        limits = [limit for limit in self.limits if limit.player in (player, None)]

        def world(reply: np.ndarray) -> World:
            point = q.copy()
            point[own] = reply
            return World(point)

        def cost(reply: np.ndarray) -> float:
            return float(self.costs[player](world(reply)))

        def slacks(reply: np.ndarray) -> np.ndarray:
            values = [(limit, limit.formula(world(reply))) for limit in limits]
            found = [slack for (_, lb, ub, _), v in values for slack in (v - lb, ub - v)]
            return np.minimum([1.0, *found], 1e3)

        if slacks(q[own]).min() < -10 * FEASIBLE:
            return f"breaks a constraint by {-slacks(q[own]).min():.3g}"
        bounds, given = np.c_[self.lower[own], self.upper[own]], cost(q[own])
        for start in (q[own], self.inside[own] + 0.37):
            constraints = {"type": "ineq", "fun": slacks}
            found = minimize(cost, start, method="SLSQP", bounds=bounds, constraints=constraints).x
            # SLSQP may end just outside a kinked constraint, and a shorter move then stays inside.
            for share in (1, 0.99, 0.5, 0.01):
                reply = np.clip(q[own] + share * (found - q[own]), *bounds.T)
                gain = given - cost(reply)
                if gain > GAIN * (1 + abs(given)) and slacks(reply).min() >= -FEASIBLE:
                    return f"gains {gain:.3g} at {reply}, from {q[own]}"
        return ""


def verdict(seed: int) -> str:
    """Judge this seed's game as "right", "refused" or "wrong: " and why, or give its failure."""
    game = Game(seed)
    try:
        problem = game.model().problem()
    except ValueError as error:
        if "has no variable that" in str(error) or "has none of the variables" in str(error):
            return "refused"  # a constraint's terms have cancelled
        raise
    if not (result := solve(problem, max_prox_calls=PROX_CALLS)).converged:
        return str(result.status)
    with warnings.catch_warnings(action="ignore"):
        fault = game.fault(problem.outcome(result).q.values)
    return f"wrong: {fault}" if fault else "right"


def model_law(seeds: int = 5000) -> None:
    """A `Model` against xarray on random expressions, and against SciPy on random games."""
    for name, judge in (("expressions", random_expressions.verdict), ("games", verdict)):
        counts = Counter[str]()
        for seed in range(seeds):
            if (found := judge(seed)).startswith("wrong"):
                print(f"  seed {seed} is {found}")
            counts[found.partition(":")[0]] += 1
        print(f"  {name}: {', '.join(f'{n:,} {kind}' for kind, n in counts.most_common())}")
