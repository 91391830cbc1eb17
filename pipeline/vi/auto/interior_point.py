"""Mehrotra's primal-dual interior-point iteration, on F itself.

Each finite bound has a slack s > 0 and a multiplier z > 0. The iteration drives
F(x) − z_lower + z_upper and all the products s·z to zero together, so it never has to guess a face.
It works in the units of `scaling`, with x measured by its distance from a solution as first seen.
"""

import math
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from pipeline.vi.algebra.linear import Solver, Systems
from pipeline.vi.algebra.scaling import Scaling, equilibrate
from pipeline.vi.auto.budget import Ledger
from pipeline.vi.auto.jacobians.sources import Jacobians
from pipeline.vi.checks import Vector
from pipeline.vi.kernels import barrier
from pipeline.vi.oracle import NotFiniteError

TO_BOUNDARY = 0.995  #: the share of the way to the nearest bound that a step may take
LEAST_SLACK = 1e-12  #: of the start, whose push can be lost in rounding
REMEMBERED = 5  #: a step must beat the worst of so many merits, which lets it follow curved valleys
BACKTRACKS = 6  #: halvings of a step before its direction is given up
CENTRING = 0.5  #: the share of the mean product at which the fallback direction aims
TINY, MOST_TINY = 0.02, 5  #: so many steps shorter than this are a run stuck against a bound
DECREASE = 1e-4  #: Armijo's usual share of the step, by which the merit must fall

#: With so many bounds a solve costs far less than a factorisation, and up to so many of Gondzio's
#: correctors save a quarter of the iterations on a grid.
MANY_BOUNDS, CORRECTORS = 4000, 3
#: Each aims at a step this much longer, with all products within this factor of their goal.
FURTHER, SPREAD = 0.3, 10

#: The unit of x is at least this share of x itself, or a start near a bound would stay there.
LEAST_UNIT = 1e-2
#: It is cut tenfold while F is far from linear over it, at most so often.
SHORTENINGS = 8
#: A bound that is far away starts with at most this multiple of the typical product s·z,
FAR_PRODUCT = 100
#: which is taken as no more than this: most bounds may be as good as infinite.
MOST_TYPICAL = 1e4
#: F presses hard on a bound with over this multiple of the push, far more than an ordinary cost.
HARD = 1e3


class Manner(NamedTuple):
    iterations: int
    push: float  #: the least slack and multiplier of the start, in the run's units
    regularisation: float  #: keeps a singular system solvable, and is too small to slow the others
    searches: bool  #: each step must lower the merit


#: A run that is going to succeed takes 5 to 30 iterations. With a larger push, one on a problem
#: that isn't monotone forgets the point that it was given.
WARY = Manner(60, 0.1, 1e-12, searches=True)
#: As for a linear programme, whose runs may creep for dozens of steps, and whose rows are often
#: redundant. Of 42 hard quadratic programmes, a wary run solves 32 and this all.
BOLD = Manner(150, 1.0, 1e-9, searches=False)
#: A bold run is stuck when so many iterations haven't halved its merit.
CREEPING = 30


class State(NamedTuple):
    x: Vector
    Fx: Vector
    slacks: Vector
    duals: Vector
    residual: Vector  #: of the equations
    merit: float

    @classmethod
    def of(cls, x: Vector, Fx: Vector, slacks: Vector, duals: Vector, residual: Vector) -> "State":
        products = slacks * duals
        return cls(x, Fx, slacks, duals, residual, float(residual @ residual + products @ products))


class Direction(NamedTuple):
    x: Vector
    slacks: Vector
    duals: Vector
    longest: float  #: the step at which a slack or a multiplier reaches zero


class InteriorRun:
    """One run, from a point that it first pushes inside the domain."""

    def __init__(
        self, jacobians: Jacobians, ledger: Ledger, x: Vector, Fx: Vector, manner: Manner = WARY
    ) -> None:
        self.manner = manner
        self.jacobians, self.ledger, self.oracle = jacobians, ledger, jacobians.oracle
        layout = self.layout = jacobians.layout
        index = self.index = np.flatnonzero(layout.lower < layout.upper)
        self.simplex = layout.simplex[index]
        lower, upper = layout.lower[index], layout.upper[index]
        below, above = np.flatnonzero(np.isfinite(lower)), np.flatnonzero(np.isfinite(upper))
        # The finite bounds: the unknown of each, its value, and the side on which x lies.
        self.bounded = np.concatenate([below, above])
        self.bounds = np.concatenate([lower[below], upper[above]])
        self.sides = np.repeat([1.0, -1.0], [below.size, above.size])

        self.scaling, x, Fx = self._pushed(x, Fx)
        self.state = self._first_state(x, Fx)

    def _pushed(self, x: Vector, Fx: Vector) -> tuple[Scaling, Vector, Vector]:
        """The units, a point inside the domain, and its F.

        The unit of x is its distance from a solution, unless F is far from linear over that length.
        """
        layout, index = self.layout, self.index
        matrix = self._first = self.jacobians.at(x, Fx, index)
        rows, columns = equilibrate(matrix, self.simplex, self.jacobians.from_diagonal)
        force = rows * layout.reduced(Fx, layout.anchors(x))[index]
        least, most = (x - layout.upper)[index] / columns, (x - layout.lower)[index] / columns
        away = np.abs(np.clip(force, least, most)).max()
        size = max(away, LEAST_UNIT * np.abs(x[index] / columns).max()) or 1.0
        reaches = np.abs([least, most])
        if (
            not self.manner.searches
            and (reaches := reaches[(reaches > 0) & (reaches < np.inf)]).size
        ):
            size = max(size, float(np.median(reaches)))  # a bold run starts well inside its box
        for _ in range(SHORTENINGS):
            margins = np.zeros(x.size)
            margins[index] = self.manner.push * size * columns
            inner = layout.inside(x, margins)
            with suppress(NotFiniteError):
                value = self.oracle.trial(inner)
                bend = rows * ((value - Fx)[index] - matrix @ (inner - x)[index])
                if np.abs(bend).max() <= size:
                    return Scaling(rows / size, columns * size), inner, value
            size /= 10
        raise NotFiniteError

    def _first_state(self, x: Vector, Fx: Vector) -> State:
        units = self.scaling.columns[self.bounded]
        slacks = self.sides * (x[self.index][self.bounded] - self.bounds) / units
        slacks = np.maximum(slacks, LEAST_SLACK)
        force = self._residual(x, Fx, np.zeros(slacks.size))[self.bounded]
        duals = np.maximum(self.sides * force, 0) + (push := self.manner.push)
        typical = np.median(slacks * duals) if slacks.size else 0.0
        most = FAR_PRODUCT * np.clip(typical, push**2, MOST_TYPICAL)
        # Where F presses hard, as on the multiplier of a row whose limit is far away, the product
        # is cut by starting nearer to the bound. A smaller dual would leave a huge residual.
        if (is_pressed := (duals > HARD * push) & (slacks * duals > most)).any():
            slacks = np.where(is_pressed, most / duals, slacks)
            x, nearer = x.copy(), self.bounds + self.sides * slacks * units
            x[self.index[self.bounded[is_pressed]]] = nearer[is_pressed]
            Fx = self.oracle.trial(x := self.layout.restored(x))
        duals = np.minimum(duals, most / slacks)
        return State.of(x, Fx, slacks, duals, self._residual(x, Fx, duals))

    def _gathered(self, of_bounds: Vector) -> Vector:
        """For each unknown, the sum over its bounds."""
        return np.bincount(self.bounded, of_bounds, self.index.size).astype(float, copy=False)

    def _residual(self, x: Vector, Fx: Vector, duals: Vector) -> Vector:
        """On a simplex, with the multiplier that makes it least."""
        residual = self.scaling.rows * Fx[self.index] - self._gathered(self.sides * duals)
        if self.layout.members.size:
            owner = self.simplex[on := self.simplex >= 0]
            residual[on] -= (np.bincount(owner, residual[on]) / np.bincount(owner).clip(1))[owner]
        return residual

    def states(self) -> Iterator[State]:
        """The state after each iteration, until the run is stuck."""
        merits, tiny = deque([self.state.merit], REMEMBERED), 0
        cost = self.jacobians.cost(self.index.size)
        manner, systems, halved = self.manner, None, (0, self.state.merit)
        for k in range(manner.iterations):
            x, Fx, slacks, duals, *_ = self.state
            if systems is None or not self.jacobians.affine:
                matrix = (
                    self._first if self.jacobians.affine else self.jacobians.at(x, Fx, self.index)
                )
                systems = Systems(self.scaling.of(matrix), self.simplex, 1.0)
            diagonal = self._gathered(duals / slacks) + manner.regularisation
            solve = self.ledger.factorise(cost, systems, diagonal)
            for direction in self._directions(solve):
                if length := self._search(direction, max(merits) if manner.searches else math.inf):
                    break
            else:
                return
            yield self.state
            merits.append(self.state.merit)
            tiny += length < TINY
            halved = (k, merits[-1]) if merits[-1] < halved[1] / 2 else halved
            if tiny >= MOST_TINY if manner.searches else k - halved[0] >= CREEPING:
                return

    def _directions(self, solve: Solver) -> Iterator[Direction]:
        """Mehrotra's predictor and corrector; then a centred direction, which is one of descent."""
        _, _, slacks, duals, residual, _ = self.state

        def towards(products: Vector | float) -> Direction:
            known = np.full(slacks.size, products), (slacks, duals), self.bounded, self.sides
            move = solve(barrier.right_side(*known, residual))
            of_slacks, of_duals, fastest = barrier.bound_moves(*known, move)
            return Direction(move, of_slacks, of_duals, 1 / fastest if fastest else math.inf)

        predictor = towards(0.0)
        if not slacks.size:
            yield predictor
            return
        length, mean = min(predictor.longest, 1.0), np.float64(slacks @ duals / slacks.size)
        reached = (slacks + length * predictor.slacks) @ (duals + length * predictor.duals)
        centring = min(float(reached / slacks.size / mean), 1.0) ** 3
        goal = centring * mean
        yield self._corrected(towards, goal - predictor.slacks * predictor.duals, goal)
        yield towards(CENTRING * mean)

    def _corrected(
        self, towards: Callable[[Vector], Direction], products: Vector, goal: float
    ) -> Direction:
        """The direction to these products, mended where a few outliers would cut its step short."""
        slacks, duals, direction = self.state.slacks, self.state.duals, towards(products)
        for _ in range(CORRECTORS if slacks.size > MANY_BOUNDS else 0):
            if (length := direction.longest) >= 1:
                break
            aim, high = min(length + FURTHER, 1.0), goal * SPREAD
            reached = (slacks + aim * direction.slacks) * (duals + aim * direction.duals)
            products = products + np.maximum(np.clip(reached, goal / SPREAD, high) - reached, -high)
            if (corrected := towards(products)).longest <= length:
                break
            direction = corrected
        return direction

    def _search(self, direction: Direction, merit: float) -> float:
        """Move along the direction to below this merit. Returns the step, or 0."""
        state, length = self.state, min(1.0, TO_BOUNDARY * direction.longest)
        move = np.zeros(state.x.size)
        move[self.index] = -self.scaling.columns * direction.x
        for _ in range(BACKTRACKS):
            x = self.oracle.project(state.x, move, length)
            slacks = state.slacks + length * direction.slacks
            duals = state.duals + length * direction.duals
            try:
                Fx = self.oracle.trial(x)
                trial = State.of(x, Fx, slacks, duals, self._residual(x, Fx, duals))
                if trial.merit < (1 - DECREASE * length) * merit:
                    self.state = trial
                    return length
            except NotFiniteError:
                pass
            length /= 2
        return 0.0
