"""Jacobians by forward differences that stay in the domain."""

import numpy as np
import scipy.sparse as sp

from pipeline.vi.auto.jacobians import patterns
from pipeline.vi.checks import Vector
from pipeline.vi.kernels.support import Indices
from pipeline.vi.layout import Layout
from pipeline.vi.operators import Evaluator, Matrix

#: A variable near zero is moved as if it had this share of the largest size that it has had,
MEMORY = 1e-2
#: and at least this share of the largest variable.
FLOOR = 1e-6
#: A difference is trusted if it is this many times the rounding error of some equation.
RESOLVED = 1e4
#: Otherwise its step is too short for the variable's units, and grows by this factor,
LONGER = 1e4
#: at most this often.
RETRIES = 3
#: A step is usually √ε times its variable, which is too long after a large offset, as that of a
#: date. A short one has this power of ε instead, and still gives slopes to five digits.
SHORT = 0.7
#: The relative moves that find the pattern: far above rounding, and far from the bounds.
DETECTING = 1e-3


class Differences:
    """On a simplex, column j is the slope along e_j − e_anchor, so the anchor's own is zero."""

    def __init__(self, F: Evaluator, layout: Layout) -> None:
        self.F, self.layout = F, layout
        self.pattern: sp.csr_array | None = None
        self.colours = np.arange(layout.n)
        self.are_short = False
        self.forget()

    def forget(self) -> None:
        """Drop what earlier points have shown of the variables' sizes."""
        self.sizes = np.zeros(self.layout.n)

    def use(self, pattern: sp.csr_array | None) -> None:
        """Take several columns from each call, as far as the pattern allows."""
        self.pattern = None if pattern is None else patterns.of_moves(pattern, self.layout)
        if self.pattern is not None:
            self.colours = patterns.colours(self.pattern)

    def detect(self, x: Vector) -> None:
        """Find the pattern at a random point near x, where no entry vanishes by accident."""
        layout, spread = self.layout, np.random.default_rng(0).uniform(1, 2, x.size)
        sizes = spread * np.maximum(np.abs(x), MEMORY * (np.abs(x).max() or 1.0))
        point = layout.restored(x + layout.inward(x, MEMORY * sizes))
        value, anchor = self.F(point), self._anchor_of(point)
        steps = self._steps(point, DETECTING * sizes, anchor)
        self.use(patterns.detect(lambda at: self._change(point, value, steps, anchor, at), x.size))

    def calls(self, size: int) -> int:
        """The operator calls for so many columns."""
        return min(size, int(self.colours.max()) + 1)

    def at(self, x: Vector, Fx: Vector, index: Indices) -> Matrix:
        """The rows and columns `index` of the Jacobian."""
        magnitude, anchor = np.abs(x), self._anchor_of(x)
        least = np.where(x == 0, MEMORY, FLOOR) * (magnitude.max() or 1.0)
        self.sizes = np.maximum(np.where(self.sizes > 0, self.sizes, least), MEMORY * magnitude)
        # Values that float32 can hold were probably computed in it.
        epsilon = float(np.finfo(np.float32 if (Fx == Fx.astype(np.float32)).all() else float).eps)
        sizes, todo, matrix = np.maximum(self.sizes, magnitude), index[anchor[index] != index], None
        for retry in range(1 + RETRIES):
            steps = self._steps(x, epsilon ** (SHORT if self.are_short else 0.5) * sizes, anchor)
            found = self._columns(x, Fx, steps, anchor, index, todo)
            matrix = found if matrix is None else matrix * ~np.isin(index, todo) + found
            slopes = abs(matrix)
            noise = epsilon * (np.abs(Fx[index]) + slopes @ magnitude[index])
            signal = np.zeros(x.size)
            signal[index] = np.abs(steps[index]) * (1 / np.maximum(noise, 1e-290) @ slopes)
            if retry:  # a column that is zero at any step says nothing of its variable's size
                self.sizes[todo] = np.where(signal > 0, sizes, self.sizes)[todo]
            todo = todo[signal[todo] < min(RESOLVED, epsilon**-0.25)]
            if not todo.size:
                break
            sizes[todo] *= LONGER
        return sp.csr_array(matrix) if sp.issparse(matrix) else matrix

    def _anchor_of(self, x: Vector) -> Indices:
        """The coordinate that pays for a move of each, or −1."""
        anchor = np.full(x.size, -1)
        anchor[self.layout.members] = self.layout.anchors(x)
        return anchor

    def _steps(self, x: Vector, lengths: Vector, anchor: Indices) -> Vector:
        """Signed steps that x can take, as they are after rounding."""
        layout = self.layout
        steps = layout.inward(x, lengths)
        room = np.minimum(x - layout.lower, layout.upper - x)
        spare = room[anchor[layout.members]] / layout.sizes[layout.owner]
        steps[layout.members] = np.clip(steps[layout.members], -spare, spare)
        return np.clip(x + steps, layout.lower, layout.upper) - x

    def _change(
        self, x: Vector, Fx: Vector, steps: Vector, anchor: Indices, columns: Indices
    ) -> Vector:
        point, layout = x.copy(), self.layout
        if layout.members.size:
            columns = columns[anchor[columns] != columns]
            paid = columns[anchor[columns] >= 0]
            np.subtract.at(point, anchor[paid], steps[paid])
        moved = np.maximum(point[columns] + steps[columns], layout.lower[columns])
        point[columns] = np.minimum(moved, layout.upper[columns])
        return self.F(point) - Fx

    def _columns(
        self, x: Vector, Fx: Vector, steps: Vector, anchor: Indices, index: Indices, todo: Indices
    ) -> Matrix:
        """The Jacobian on `index`, with only the columns `todo` filled in."""
        todo = todo[steps[todo] != 0]
        if self.pattern is None:
            transposed = np.zeros((index.size, index.size))
            for k, j in zip(np.searchsorted(index, todo), todo[:, None], strict=True):
                transposed[k] = self._change(x, Fx, steps, anchor, j)[index] / steps[j]
            return transposed.T
        colour = np.full(x.size, -1)
        colour[todo] = self.colours[todo]
        matrix = self.pattern[index][:, index].astype(float)
        rows, columns = np.repeat(index, np.diff(matrix.indptr)), index[matrix.indices]
        matrix.data[:], entry_colour = 0, colour[columns]
        for number in np.unique(colour[todo]):
            change = self._change(x, Fx, steps, anchor, np.flatnonzero(colour == number))
            at = np.flatnonzero(entry_colour == number)
            matrix.data[at] = change[rows[at]] / steps[columns[at]]
        return matrix
