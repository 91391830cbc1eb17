"""A domain coordinate by coordinate: the bounds of each, and the simplex that it belongs to."""

import numpy as np

from pipeline.vi.checks import Vector
from pipeline.vi.kernels.support import Indices, off_bounds
from pipeline.vi.sets import Box, Domain, Simplex


class Layout:
    """Boxes and simplices as bounds and sums. Other blocks have infinite bounds, and are listed.

    On a simplex, F matters only up to a constant, and x can move only by trading one coordinate
    against another. Both are measured against the simplex's *anchor*, its largest coordinate.
    """

    def __init__(self, domain: Domain) -> None:
        self.domain, self.n = domain, domain.n
        self.lower, self.upper = np.full(self.n, -np.inf), np.full(self.n, np.inf)
        self.simplex = np.full(self.n, -1)  #: the number of each coordinate's simplex, or −1
        self.others: list[slice] = []  #: the blocks that are neither boxes nor simplices
        totals: list[float] = []
        for start, leaf in domain.leaves():
            at = slice(start, start + leaf.n)
            if isinstance(leaf, Box):
                self.lower[at], self.upper[at] = leaf.bounds
            elif isinstance(leaf, Simplex):
                self.lower[at], self.simplex[at] = 0, len(totals)
                totals.append(leaf.total)
            else:
                self.others.append(at)
        self.totals = np.array(totals)
        self.members = np.flatnonzero(self.simplex >= 0)  #: the coordinates of all simplices
        self.owner = self.simplex[self.members]
        self.sizes = np.bincount(self.owner)

    def anchors(self, x: Vector) -> Indices:
        """For each of `members`, the largest coordinate of its simplex."""
        if not self.members.size:
            return self.members
        weights, starts = x[self.members], np.cumsum(self.sizes) - self.sizes
        is_largest = weights == np.maximum.reduceat(weights, starts)[self.owner]
        return np.maximum.reduceat(np.where(is_largest, self.members, 0), starts)[self.owner]

    def reduced(self, g: Vector, anchors: Indices) -> Vector:
        """g, less its value at the anchor on each simplex. At a solution it complements x."""
        if not anchors.size:
            return g
        out = g.copy()
        out[self.members] -= g[anchors]
        return out

    def free(self, x: Vector, share: float = 0.0) -> Indices:
        """The coordinates that are over this share of the largest from their bounds."""
        return off_bounds(x, self.lower, self.upper, share)

    def inward(self, x: Vector, moves: Vector) -> Vector:
        """These moves, each reversed if it would cross a bound and there is more room behind."""
        ahead = np.where(moves > 0, self.upper - x, x - self.lower)
        behind = np.where(moves > 0, x - self.lower, self.upper - x)
        turned = np.where((np.abs(moves) > ahead) & (behind > ahead), -moves, moves)
        return np.clip(turned, self.lower - x, self.upper - x)

    def restored(self, x: Vector) -> Vector:
        """A point of the domain near x. Simplices are rescaled, which keeps zeros and ratios."""
        point = np.clip(x, self.lower, self.upper)
        if self.members.size:
            sums = np.bincount(self.owner, point[self.members])
            point[self.members] *= (self.totals / sums)[self.owner]
        if self.others:
            projected = self.domain.step(point, point, 0.0)
            for at in self.others:
                point[at] = projected[at]
        return point

    def inside(self, x: Vector, margins: Vector | float) -> Vector:
        """x, moved at least `margins` from its bounds, or half way where there is no such room."""
        room = (self.upper - self.lower) / 2
        room[self.members] = (self.totals / self.sizes)[self.owner]
        margins = np.minimum(margins, room)
        return self.restored(np.clip(x, self.lower + margins, self.upper - margins))
