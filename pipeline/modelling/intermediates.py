"""Kinks and definitions: the values that a model's formulas refer to by a symbol of their own.

A kink is max(a, b), to which `minimum`, `abs` and `clip` reduce. Its slope is θ·a′ + (1 − θ)·b′,
where the *share* θ is a further unknown in [0, 1] that is paired with b − a. So θ is 1 where a is
larger and 0 where b is, and at a tie it picks whichever subgradient makes the conditions hold. That
is the chain rule of Clarke, "Optimization and nonsmooth analysis" (1983).

A definition is an unknown d that is paired with d − expression. Its slope is the expression's.

In both cases a player's slope is summed over the intermediates, each with its *weight*, which is
the slope of the player's Lagrangian by that intermediate. So a long formula behind a symbol is
differentiated once, however many players use it.
"""

from collections.abc import Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp
import xarray as xr

from pipeline.modelling import data
from pipeline.modelling.symbols import (
    Compiled,
    Slopes,
    by_length,
    casadi,
    chosen,
    column,
    constants,
    differentiate,
    occurring,
    picked,
    times,
)

#: The least value of max(0, b) in the conditions. At 0 itself the curvature of its power 1.5 would
#: be ∞·0, and Newton's method would have no Jacobian wherever b < 0.
JUST_ABOVE_ZERO = 1e-200


class Intermediate(NamedTuple):
    """The entries of one definition, or the kinks of one call of a function such as `maximum`."""

    name: str  #: of the definition or the function
    like: xr.DataArray  #: the array that the entries belong to, for their labels
    entries: np.ndarray  #: their positions in that array
    symbols: Any
    values: Any  #: what the symbols stand for, in terms of x and of earlier intermediates
    first: Any  #: a kink's side a, or a definition's values
    second: Any  #: a kink's side b, or zeros
    start: int = -1  #: the position in x at which a definition begins, or −1 for kinks


class Lagrangian(NamedTuple):
    """A formula whose slopes are the conditions of some entries of x, or are added to them."""

    formula: Any
    places: np.ndarray


class Intermediates(NamedTuple):
    """What a problem keeps of its model's intermediates, as functions of numbers."""

    #: From the stated unknowns to all of x, with the definitions and the shares that they imply.
    completed: Compiled
    definitions: np.ndarray  #: the definitions' positions in x
    at: np.ndarray  #: as in `Chain`
    with_share: np.ndarray  #: the intermediate that each share belongs to
    weights: Compiled  #: from x to the weights on kinks that have a share
    weight_places: tuple[np.ndarray, np.ndarray]  #: the Lagrangian and the share of each weight
    inputs: Compiled  #: from x to the inputs of `Chain`
    #: A function of CasADi's from the inputs to each player's cost, the conditions of the
    #: constraints in their places in x, all first sides, and all second sides.
    parts: Any


class Chain:
    """The chain rule through a model's intermediates, which are numbered in the order of their use.

    Attributes:
        inputs: The symbols that formulas are written in: the stated unknowns, and then the kinks.
        at: The position of each intermediate among the inputs.
        shares: A symbol θ for each intermediate. Only those that a slope needs become unknowns.
    """

    def __init__(self, x: Any, blocks: Sequence[Intermediate]) -> None:
        self.x, self.blocks = x, blocks
        self.symbols, self.values, self.first, self.second = (
            column(getattr(block, part) for block in blocks)
            for part in ("symbols", "values", "first", "second")
        )
        at = [b.start + b.entries if b.start >= 0 else np.full(b.entries.size, -1) for b in blocks]
        self.at = np.concatenate([np.empty(0, int), *at])
        self.is_kink = self.at < 0
        self.kinks, self.definitions = np.flatnonzero(self.is_kink), np.flatnonzero(~self.is_kink)
        self.at[self.kinks] = x.numel() + np.arange(self.kinks.size)
        self.inputs = casadi.vertcat(x, picked(self.symbols, self.kinks))
        self.shares = casadi.SX.sym("share", self.at.size)
        blends = self.shares * self.first + (1 - self.shares) * self.second
        self._blends = chosen(self.is_kink, blends, self.values)

    @cached_property
    def _slopes(self) -> Slopes:
        """The slopes of each intermediate by the inputs that it is written in."""
        return differentiate(by_length(self._blends, self.inputs), self.inputs)

    def gradients(self, lagrangians: Sequence[Lagrangian]) -> tuple[list[Any], Slopes]:
        """The slopes of each Lagrangian at its places, and its weights in a row of their own."""
        gradients = [
            casadi.densify(casadi.gradient(formula, picked(self.x, places)))
            for formula, places in lagrangians
        ]
        if not (self.blocks and lagrangians):
            return gradients, Slopes(self.at[:0], self.at[:0], column([]))
        weights = self._weights(column(formula for formula, _ in lagrangians))
        through = self._through(weights, [places for _, places in lagrangians])
        return [direct + more for direct, more in zip(gradients, through, strict=True)], weights

    def _weights(self, formulas: Any) -> Slopes:
        """The slope of each formula by each intermediate, directly and through later ones."""
        count, slopes = self.at.size, self._slopes
        direct = differentiate(by_length(formulas, self.symbols), self.symbols)
        weights = direct.matrix(formulas.numel(), count)
        numbers = np.full(self.inputs.numel(), -1)
        numbers[self.at] = np.arange(count)
        links = Slopes(slopes.rows, numbers[slopes.columns], slopes.formulas)
        links = links.where(links.columns >= 0)
        depths = np.zeros(count, int)
        while (depths[links.rows] <= depths[links.columns]).any():
            np.maximum.at(depths, links.rows, depths[links.columns] + 1)
        for depth in range(depths.max(), 0, -1):
            level = links.where(depths[links.rows] == depth)
            weights += casadi.mtimes(weights, level.matrix(count, count))
        rows, columns = (np.array(own, int) for own in weights.sparsity().get_triplet())
        return Slopes(rows, columns, casadi.vec(weights.nz[:]))

    def _through(self, weights: Slopes, places: list[np.ndarray]) -> list[Any]:
        """The weights of each Lagrangian times the intermediates' slopes, at its own places only.

        The whole product would be dense, as when each of many players has a weight on one total.
        """
        slopes, sizes, count = self._slopes, [own.size for own in places], len(places)
        numbered = np.arange(1, slopes.rows.size + 1), (slopes.columns, slopes.rows)
        terms = sp.csr_array(numbered, (self.inputs.numel(), self.at.size))
        terms = terms[np.concatenate(places)].tocoo()
        wanted = terms.col.astype(int) * count + np.repeat(np.arange(count), sizes)[terms.row]
        known = weights.columns * count + weights.rows  # in ascending order
        kept = np.flatnonzero(np.isin(wanted, known))
        products = picked(weights.formulas, np.searchsorted(known, wanted[kept]))
        products *= picked(slopes.formulas, terms.data[kept] - 1)
        sums = sp.csc_array(
            (np.ones(kept.size), (terms.row[kept], np.arange(kept.size))), (sum(sizes), kept.size)
        )
        return casadi.vertsplit(times(sums, products), np.cumsum([0, *sizes]).tolist())

    def closed(
        self, F: Any, weights: Slopes, costs: Any, limits: Any
    ) -> tuple[Any, Any, list[str], Intermediates]:
        """Add the conditions of the shares that F needs, and write F in x and those shares.

        `costs` and `limits` are the players' costs and the constraints' conditions.

        Returns the longer F, the shares, their labels, and what a problem keeps of the chain.
        """
        has_share = occurring(self.shares, F)
        kinks = np.flatnonzero(has_share)
        x = casadi.vertcat(self.x, picked(self.shares, kinks))
        all_F = casadi.vertcat(F, picked(self.second - self.first, kinks))
        has_zero = np.array([side.is_zero() for side in self.first.nonzeros()]) & has_share
        values = self.values + constants(JUST_ABOVE_ZERO * has_zero)
        values = picked(
            chosen(self._is_blended(all_F, has_share), self._blends, values), self.kinks
        )
        sides = (1 + casadi.sign(self.first - self.second)) / 2

        def in_x(formulas: Any, values: Any = values) -> Any:
            return _replaced(formulas, picked(self.symbols, self.kinks), values)

        weights = weights.where(has_share[weights.columns])
        known = casadi.substitute(
            weights.formulas, self.shares, chosen(has_share, self.shares, sides)
        )
        kept = Intermediates(
            Compiled(self.x, self.exactly(casadi.vertcat(self.x, picked(sides, kinks)))),
            self.at[self.definitions],
            self.at,
            kinks,
            Compiled(x, in_x(known)),
            (weights.rows, np.searchsorted(kinks, weights.columns)),
            Compiled(x, in_x(self.inputs, picked(self.values, self.kinks))),
            casadi.Function("f", [self.inputs], [costs, limits, self.first, self.second]),
        )
        return in_x(all_F), picked(self.shares, kinks), self._labels(kinks), kept

    def _labels(self, kinks: np.ndarray) -> list[str]:
        """Names for the shares of these kinks, such as "maximum#2[jan]" for the second call."""
        labels, calls = [], 0
        ends = np.cumsum([block.entries.size for block in self.blocks], dtype=int)
        own_kinks = np.split(kinks, np.searchsorted(kinks, ends))
        for block, end, own in zip(self.blocks, ends, own_kinks, strict=False):
            if own.size:
                names = data.entry_names(f"{block.name}#{(calls := calls + 1)}", block.like)
                labels += [names[k] for k in block.entries[own - end]]
        return labels

    def exactly(self, formulas: Any) -> Any:
        """The formulas in terms of variables and multipliers alone."""
        return _replaced(formulas, self.symbols, self.values)

    def _is_blended(self, F: Any, has_share: np.ndarray) -> np.ndarray:
        """Whether each intermediate is to have the value θ·a + (1 − θ)·b in the conditions F.

        That value is exact at a solution, and is smooth, which Newton's method does better with.
        But a kink that F isn't linear in keeps the value max(a, b), and so do the kinks within it,
        so that a logarithm or a root of it is defined wherever the user's is.
        """
        is_exact = occurring(self.symbols, F) & ~has_share
        is_exact = (is_exact | occurring(self.symbols, F, order=2)) & self.is_kink
        found = is_exact
        while found.any():
            inner = occurring(self.symbols, picked(self.values, np.flatnonzero(found)))
            found = inner & self.is_kink & ~is_exact
            is_exact = is_exact | found
        return has_share & ~is_exact


def _replaced(formulas: Any, symbols: Any, values: Any) -> Any:
    """The formulas with values in place of symbols. A value may have earlier symbols in it."""
    if not symbols.numel():
        return formulas
    return casadi.substitute_inplace([symbols], [values], [formulas], False)[1][0]
