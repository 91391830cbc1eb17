"""Checks that no player gains by leaving a tie, where a kink bends the wrong way for it.

A kink bends the right way if its weight in the player's Lagrangian is at least 0, as in a convex
cost. The optimality conditions then show that no move pays to first order. With a negative weight
they hold at a tie that is a worst point too. The directional derivative of the player's cost is
piecewise linear there, and a mixed-integer programme minimises it over the feasible directions,
with a binary for each tie.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from pipeline.modelling.convexity import ZERO, Player, Point
from pipeline.modelling.intermediates import Intermediates
from pipeline.modelling.symbols import Compiled, by_length, casadi, differentiate
from pipeline.vi.checks import Vector

#: A share this far inside [0, 1] marks a tie, even if a loose solve has left the sides apart.
BETWEEN = 1e-3
#: The seconds that a player's programme may take. Thousands of ties usually take under one.
MOST_SECONDS = 10.0


class Gain(NamedTuple):
    """A move off a tie by which a player gains."""

    player: str
    entry: int  #: the position in x of the variable that moves most, or −1 if the search gave up
    sides: dict[int, float]  #: the share that each of its wrong-way kinks has after the move


class _Slopes(NamedTuple):
    """The slopes of a model's parts, by the inputs that they are written in."""

    costs: sp.csr_array
    limits: sp.csr_array
    first: sp.csr_array
    second: sp.csr_array


class Ties:
    """The kinks of a model at a point where its conditions hold.

    Attributes:
        places: The position of each share in x.
        is_tied: Whether the sides of each share's kink are equal.
    """

    def __init__(self, point: Point, intermediates: Intermediates, player_count: int) -> None:
        self.point, self.intermediates, x = point, intermediates, point.x
        self.places = at = np.arange(x.size - intermediates.with_share.size, x.size)
        noise = abs(point.slopes[at]) @ point.near + point.noise[at]
        self.is_tied = (np.abs(point.value[at]) <= noise) | (np.abs(x[at] - 0.5) < 0.5 - BETWEEN)
        self._weights, (self._owners, self._shares) = (
            intermediates.weights(x),
            intermediates.weight_places,
        )
        self._is_shared = self._owners >= player_count

    def bends(self, number: int, player: Player) -> tuple[np.ndarray, np.ndarray]:
        """The shares in this player's conditions, and the sign of each kink's least weight."""
        shares = self.point.columns_of(player.variables, self.places) - self.places[:1]
        is_own = ((self._owners == number) | self._is_shared) & (self._weights != 0)
        least = np.full(self.places.size, np.inf)
        np.fmin.at(least, self._shares[is_own], self._weights[is_own])
        return shares, np.where(least[shares] == np.inf, 0, np.sign(least[shares]))

    def gain(self, number: int, player: Player, wrong_way: np.ndarray) -> Gain | None:
        """Look for a move by which the player gains. `wrong_way` lists shares, as `bends` does."""
        if not self.is_tied[wrong_way].any():
            return None
        point, slopes = self.point, self._slopes
        own = player.variables[(point.layout.lower < point.layout.upper)[player.variables]]
        active = point.columns_of(player.variables, player.multipliers)
        active = active[point.is_free[active]]
        cost, limits = slopes.costs[[number]], slopes.limits[active]
        # Each variable may move so far that it changes no part by more than 1, whatever its unit.
        steepest = abs(sp.vstack([cost, limits, slopes.first, slopes.second], "csc")[:, own])
        steepest = np.maximum(steepest.max(axis=0).toarray().ravel(), point.noise[own] / ZERO)
        reach = 1 / np.where(steepest > 0, steepest, np.inf)
        low, high = np.zeros((2, cost.shape[1]))
        low[own], high[own] = -reach * (point.inward[own] <= 0), reach * (point.inward[own] >= 0)
        # An active constraint's condition may only move as its multiplier's bounds allow.
        least = np.where(np.isfinite(point.layout.upper[active]), -np.inf, 0)
        most = np.where(np.isfinite(point.layout.lower[active]), np.inf, 0)
        found, is_decided = self._steepest(cost, (limits, least, most), *self._spread(low, high))

        # The programme is solved to a tolerance, so its move is followed again exactly.
        move = np.zeros(found.size)
        move[own] = np.clip(found[own], low[own], high[own])
        move, _ = self._spread(move, move)
        violations = np.abs(limits @ move - np.clip(limits @ move, least, most))
        excuses = ZERO * (abs(cost) @ np.abs(move))[0] + np.abs(point.x[active]) @ violations
        excuses += (np.abs(point.value * point.is_free) + point.noise)[own] @ np.abs(move[own])
        if (cost @ move)[0] >= -excuses:
            return None if is_decided else Gain(player.name, -1, {})
        kinks, at = self.intermediates.with_share[wrong_way], self.places[wrong_way]
        lead = (slopes.first @ move - slopes.second @ move)[kinks]
        sides = np.where(lead == 0, point.x[at].round(), lead > 0)
        entry = own[np.abs(move[own] * np.abs(point.slopes[own][:, at]).sum(axis=1)).argmax()]
        return Gain(player.name, int(entry), dict(zip(at.tolist(), sides.tolist(), strict=True)))

    @cached_property
    def _slopes(self) -> _Slopes:
        """The parts' slopes at the point. Off a tie, both sides of a kink are the larger one."""
        numbers, parts = self.intermediates.inputs(self.point.x), self.intermediates.parts
        inputs = casadi.SX.sym("inputs", numbers.size)
        formulas = casadi.vertcat(*parts(inputs))
        rows, columns, entries = differentiate(by_length(formulas, inputs), inputs)
        # An infinite slope counts as none, as it does in the check of curvature.
        values = np.nan_to_num(Compiled(inputs, entries)(numbers), posinf=0, neginf=0)
        matrix = sp.csr_array((values, (rows, columns)), (formulas.numel(), numbers.size))
        ends = np.cumsum([parts.numel_out(k) for k in range(parts.n_out())])
        costs, limits, firsts, seconds = np.split(np.arange(formulas.numel()), ends[:-1])
        sides = Compiled(inputs, formulas)(numbers)
        is_definition = self.intermediates.at < self.point.x.size - self.places.size
        larger = np.where((sides[seconds] > sides[firsts]) & ~is_definition, seconds, firsts)
        firsts, seconds = (np.where(self._has_tie, own, larger) for own in (firsts, seconds))
        return _Slopes(*(matrix[own] for own in (costs, limits, firsts, seconds)))

    @cached_property
    def _has_tie(self) -> np.ndarray:
        """Whether each intermediate is a tied kink."""
        count, with_share = self.intermediates.at.size, self.intermediates.with_share
        return np.isin(np.arange(count), with_share[self.is_tied])

    def _spread(self, low: Vector, high: Vector) -> tuple[Vector, Vector]:
        """Extend bounds on the moves of the variables to those of the intermediates."""
        at, low, high = self.intermediates.at, low.copy(), high.copy()
        while True:
            sides = (_range(side, low, high) for side in (self._slopes.first, self._slopes.second))
            bounds = np.maximum(*sides)
            if np.array_equal(bounds, [low[at], high[at]], equal_nan=True):
                return low, high
            low[at], high[at] = bounds

    def _steepest(
        self, cost: sp.csr_array, limits: tuple[sp.csr_array, Vector, Vector], *box: Vector
    ) -> tuple[Vector, bool]:
        """The move of the inputs in `box` that lowers the cost most, and whether that is proved."""
        from scipy.optimize import milp

        (low, high), at = box, self.intermediates.at
        sizes = np.maximum(-low, high)
        moved, nodes = np.flatnonzero(sizes), np.flatnonzero(sizes[at] + self._has_tie)
        if not moved.size:
            return np.zeros(low.size), True
        a, b = self._slopes.first[nodes], self._slopes.second[nodes]
        own = sp.eye_array(low.size, format="csr")[at[nodes]]
        # An intermediate moves by at least each side's move. Its binary says which side it equals,
        # and lets it exceed the other by as much as the sides can differ.
        least_lead, most_lead = _range(a - b, low, high)
        over_a, over_b = np.maximum(-least_lead, 0), np.maximum(most_lead, 0)
        zeros = np.zeros(nodes.size)
        rows = [
            (own - a, zeros, zeros, zeros + np.inf),
            (own - b, zeros, zeros, zeros + np.inf),
            (own - a, over_a, zeros - np.inf, over_a),
            (own - b, -over_b, zeros - np.inf, zeros),
        ]
        blocks = [[moves, sp.diags_array(binaries)] for moves, binaries, *_ in rows]
        scales = np.append(sizes[moved], zeros + 1)
        kept = np.append(moved, low.size + np.arange(nodes.size))
        matrix = sp.block_array([*blocks, [limits[0], None]], format="csc")[:, kept] * scales
        largest = abs(matrix).max(axis=1).toarray().ravel()
        largest[largest == 0] = 1
        ends = (np.concatenate([row[k] for row in (*rows, limits)]) / largest for k in (-2, -1))
        objective = np.append(cost.toarray()[0, moved], zeros) * scales
        found = milp(
            objective / (np.abs(objective).max() or 1),
            integrality=np.append(np.zeros(moved.size), (over_a > 0) & (over_b > 0)),
            bounds=(
                np.append(low[moved], zeros) / scales,
                np.append(high[moved], zeros + 1) / scales,
            ),
            constraints=(sp.csr_array(matrix / largest[:, None]), *ends),
            options={"time_limit": MOST_SECONDS},
        )
        move = np.zeros(low.size)
        if found.x is not None:
            move[moved] = (found.x * scales)[: moved.size]
        return move, found.success


def _range(matrix: sp.csr_array, low: Vector, high: Vector) -> Vector:
    """The least and the greatest values of the matrix times a vector between low and high."""
    rising, falling = matrix.maximum(0), matrix.minimum(0)
    return np.array([rising @ low + falling @ high, rising @ high + falling @ low])
