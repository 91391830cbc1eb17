"""Simplices, with or without bounds on each weight."""

import math

import numpy as np
from numpy.typing import ArrayLike

from pipeline.vi.kernels import capped, euclidean
from pipeline.vi.sets import groups
from pipeline.vi.sets.boxes import checked_range, spread_bounds
from pipeline.vi.sets.domain import Domain, Leaves, SizedDomain, table_of

#: Ten caps of 0.1 add up to a little under 1, which is meant as enough.
_ROUNDING = 1e-12


class Simplex(SizedDomain):
    """{lower ≤ x ≤ upper : Σ x_i = total}. A bound is a number, or one for each coordinate."""

    _kernels = (euclidean.simplex_step, euclidean.simplex_gap)
    is_capped = False  #: it has other bounds than x ≥ 0

    def __init__(
        self, n: int, total: float = 1, lower: ArrayLike = 0, upper: ArrayLike = math.inf
    ) -> None:
        super().__init__(n, "total", total)
        self.total = self.size
        if np.ndim(lower) == np.ndim(upper) == 0 and (lower, upper) == (0, math.inf):
            return
        low, high = checked_range(("lower", "upper"), lower, upper, self.n, "coordinate")
        if not np.isfinite(low).all():
            raise ValueError("lower must be finite; without such bounds, use a Polyhedron")
        if not low.sum() - _ROUNDING * total <= total <= high.sum() + _ROUNDING * total:
            raise ValueError(
                f"the simplex is empty: its bounds sum to {low.sum():g} and {high.sum():g}, "
                f"and total is {total:g}; widen them"
            )
        self.is_capped = bool(low.any() or (high < total).any())
        #: Both are finite. A missing cap is replaced by one that is out of reach.
        self.bounds = np.array([low, np.minimum(high, low + 2 * max(total - low.sum(), 0))])

    @property
    def kind(self) -> type[Domain]:
        return _Capped if self.is_capped else Simplex

    def __repr__(self) -> str:
        plain = super().__repr__()
        return f"{plain[:-1]}, with bounds)" if self.is_capped else plain


class _Capped(Domain):
    @classmethod
    def group(cls, leaves: Leaves, n: int) -> groups.Group:
        bounds = spread_bounds(leaves, n)
        return groups.Compiled(
            table_of(leaves),
            lambda x, g, step, table, out: capped.step(x, g, step, table, bounds, out),
            lambda x, g, table: capped.gap(x, g, table, bounds),
        )
