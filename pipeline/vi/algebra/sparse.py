"""Sparse systems that differ in their diagonal alone."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import scipy.sparse as sp

from pipeline.vi.checks import Vector
from pipeline.vi.kernels import elimination
from pipeline.vi.kernels.support import Indices

Solver = Callable[[Vector], Vector]

#: Solving again for the residual mends what pivots on the diagonal lose, in this many rounds,
REFINEMENTS = 3
#: down to this share of the right-hand side. Newton's method needs no more.
ACCURATE = 1e-8
#: After refinement, a residual above this share means that the pivots were too small.
USABLE = 1e-4
#: The columns that SuperLU updates together. On grids and bands, its own 20 take a third longer.
PANEL = 4
#: A row with fewer entries never slows the ordering by over a millisecond or so.
FULL = 1000
#: With more entries of the factors for each unknown, SuperLU's dense blocks beat our own kernel.
LOW_FILL = 50


class SparseSystems:
    """Finding an order of low fill takes as long as the factorisation, so the first is kept."""

    def __init__(self, data: Vector, i: Indices, j: Indices, n: int) -> None:
        self._entries = data, i, j
        self._known: tuple[Indices, bool] | None = None  # the places, and whether the fill is low
        self._tree: tuple[Indices, Indices, Indices] | None = None
        self._arrange(np.arange(n), is_mirrored=False)

    def _arrange(self, places: Indices, is_mirrored: bool) -> None:
        """With each unknown at its place, the whole diagonal, and perhaps a symmetric pattern."""
        (data, i, j), n = self._entries, places.size
        i, j = (
            np.concatenate([places[a], *[places[b]] * is_mirrored, places])
            for a, b in ((i, j), (j, i))
        )
        matrix = sp.csc_array((np.append(data, np.zeros(i.size - data.size)), (i, j)), (n, n))
        columns = np.repeat(np.arange(n), np.diff(matrix.indptr))
        self._matrix, self._places, self._order = matrix, places, np.argsort(places)
        self._diagonal = np.flatnonzero(matrix.indices == columns)
        self._own, self._tree = matrix.data[self._diagonal], None
        if is_mirrored:
            self._pattern = matrix.indptr.astype(np.int64), matrix.indices.astype(np.int64)
            mirror = np.argsort(matrix.indices, kind="stable")
            self._tree = mirror, *elimination.analysed(*self._pattern)

    def factorise(self, diagonal: Vector) -> Solver:
        """Pivots on the diagonal keep a symmetric ordering's low fill. Where they fail, any."""
        if self._known and self._known[0] is not self._places:
            self._arrange(*self._known)
        matrix, order, places = self._matrix, self._order, self._places
        matrix.data[self._diagonal] = self._own + diagonal[order]
        try:
            refined = _Refined(matrix, self._on_diagonal())
        except np.linalg.LinAlgError:
            refined = _Refined(matrix, None)
        return lambda right: refined.solve(right[order])[places]

    def _on_diagonal(self) -> Solver:
        matrix, n = self._matrix, self._places.size
        if self._tree:
            found = elimination.factors(*self._pattern, matrix.data, *self._tree)
            return partial(elimination.solved, self._tree[2], *found)
        if self._known:
            return _superlu(matrix, "NATURAL", 0.0).solve
        # Minimum degree takes quadratic time on a row as full as that of a large simplex.
        has_full_row = np.diff(matrix.indptr).max() > max(10 * math.sqrt(n), FULL)
        factors = _superlu(matrix, "COLAMD" if has_full_row else "MMD_AT_PLUS_A", 0.0)
        self._known = factors.perm_c.copy(), factors.nnz < LOW_FILL * n and not has_full_row
        return factors.solve


def _superlu(system: sp.csc_array, ordering: str, threshold: float) -> Any:
    from scipy.sparse.linalg import splu

    try:
        return splu(
            system, ordering, threshold, panel_size=PANEL, options={"SymmetricMode": not threshold}
        )
    except RuntimeError as error:
        raise np.linalg.LinAlgError(str(error)) from None


class _Refined:
    """Solves by some factors, or where there are none or they fail, by careful ones."""

    def __init__(self, system: sp.csc_array, rough: Solver | None) -> None:
        self.system, self.is_careful = system, rough is None
        self.rough = rough or _superlu(system, "COLAMD", 0.1).solve

    def solve(self, right: Vector) -> Vector:
        found, left, size = np.zeros(right.size), right, np.abs(right).max()
        for _ in range(1 + REFINEMENTS):
            found += self.rough(left)
            left = right - self.system @ found
            if np.abs(left).max() <= ACCURATE * size:
                return found
        if self.is_careful or np.abs(left).max() <= USABLE * size:
            return found
        del self.rough  # frees the old factors first
        self.is_careful, self.rough = True, _superlu(self.system, "COLAMD", 0.1).solve
        return self.solve(right)
