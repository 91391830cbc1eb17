"""The linear algebra of every second-order step: what a factorisation costs, and making one."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.linalg.lapack import dgetrf, dgetrs

from pipeline.vi.checks import Vector
from pipeline.vi.kernels.support import Indices
from pipeline.vi.operators import Matrix

Solver = Callable[[Vector], Vector]

#: Work is counted in the multiplications of a matrix-vector product. A call from Python takes as
#: long as this many.
CALL = 20_000
#: A sparse matrix with at most this many rows is faster to treat as dense.
SMALL = 200
#: Solving again for the residual mends what pivots on the diagonal lose, in this many rounds,
REFINEMENTS = 3
#: down to this share of the right-hand side. Newton's method needs no more.
ACCURATE = 1e-8
#: After refinement, a residual above this share means that the pivots were too small.
USABLE = 1e-4
#: The columns that SuperLU updates together. On grids and bands, its own 20 take a third longer.
PANEL = 4


class Cost(NamedTuple):
    """The work of a factorisation, and its peak memory in bytes."""

    work: float
    memory: float


def dense_cost(size: int) -> Cost:
    """LAPACK multiplies several times faster than a product. The matrix stands in four copies."""
    return Cost(size**3 / 10 + 30 * size**2 + 10 * CALL, 4 * 8 * size**2)


def sparse_cost(entries: float, fill: float = 0.0, flops: float = 0.0) -> Cost:
    """SuperLU, timed on bands and grids: ordering and copying take most, if the fill is small."""
    return Cost(500 * entries + flops / 4 + 100 * CALL, 100 * entries + 2 * 12 * fill)


def envelope_cost(pattern: Matrix) -> Cost:
    """The cost of a sparse matrix, by its envelope after reverse Cuthill-McKee.

    That takes a few products to find. The ordering that is then used mostly fills in far less.
    """
    from scipy.sparse.csgraph import reverse_cuthill_mckee

    n = pattern.shape[0]
    graph = sp.csr_array(abs(pattern) + abs(pattern.T) + sp.eye_array(n))
    place = np.empty(n, graph.indices.dtype)
    place[reverse_cuthill_mckee(graph, symmetric_mode=True)] = np.arange(n)
    widths = (place - np.minimum.reduceat(place[graph.indices], graph.indptr[:-1])).astype(float)
    # A column takes part in the elimination of each row whose envelope reaches it.
    opened = np.bincount((place - widths).astype(int), minlength=n)
    fronts = np.cumsum(opened) - np.arange(1.0, n + 1)
    return sparse_cost(graph.nnz, widths.sum(), float(fronts @ fronts))


def factorise(matrix: Matrix, diagonal: Vector | float, simplex: Indices, scale: float) -> Solver:
    """The map from r to the move d with (matrix + diagonal)·d = r that keeps each simplex's sum.

    The equations hold up to a constant on each simplex. `simplex` numbers the simplex of each
    unknown, or is −1, and `scale` is about the size of the matrix's entries.
    Raises `LinAlgError` if the system is singular.
    """
    size, members = simplex.size, np.flatnonzero(simplex >= 0)
    owners = simplex[members]  # in order, but some simplices may have no unknown
    sums = np.cumsum(owners != np.concatenate([owners[:1], owners[:-1]]))
    count = int(sums.max(initial=-1)) + 1
    if sp.issparse(matrix) and size > SMALL and matrix.nnz < size * size / 10:
        border = sp.csr_array((np.full(members.size, scale), (sums, members)), (count, size))
        core = matrix + sp.diags_array(np.broadcast_to(diagonal, size))
        bordered = sp.block_array([[core, border.T], [border, None]]) if count else core
        solve: Solver = _SparseFactors(sp.csc_array(bordered)).solve
    else:
        system = np.zeros((size + count,) * 2)
        system[:size, :size] = matrix.toarray() if sp.issparse(matrix) else matrix
        np.einsum("ii->i", system)[:size] += diagonal
        system[size + sums, members] = system[members, size + sums] = scale
        solve = _dense_solver(system)

    def move(right: Vector) -> Vector:
        if count:  # a large constant on a simplex would cost the move its last digits
            right = np.append(right, np.zeros(count))
            right[members] -= (np.bincount(sums, right[members]) / np.bincount(sums))[sums]
        found = solve(right)[:size]
        if not np.isfinite(found).all():
            raise np.linalg.LinAlgError("the system is singular")
        return found

    return move


def _dense_solver(system: Vector) -> Solver:
    """LAPACK takes the rows for columns, so it factorises the transpose, without a copy."""
    factors, pivots, _ = dgetrf(system.T, overwrite_a=True)
    return lambda right: dgetrs(factors, pivots, right, trans=1)[0]


class _SparseFactors:
    """Pivots on the diagonal keep a symmetric ordering's low fill. Where they fail, any pivots."""

    def __init__(self, system: sp.csc_array) -> None:
        self.system, self.careful = system, False
        # Minimum degree takes quadratic time on a row as full as that of a large simplex.
        has_full_row = np.diff(system.indptr).max() > 10 * math.sqrt(system.shape[0])
        try:
            self._factorise("COLAMD" if has_full_row else "MMD_AT_PLUS_A", threshold=0.0)
        except np.linalg.LinAlgError:
            self._factorise_carefully()

    def _factorise(self, ordering: str, threshold: float) -> None:
        from scipy.sparse.linalg import splu

        options = {"SymmetricMode": not threshold}
        try:
            self.factors = splu(self.system, ordering, threshold, panel_size=PANEL, options=options)
        except RuntimeError as error:
            raise np.linalg.LinAlgError(str(error)) from None

    def _factorise_carefully(self) -> None:
        self.careful, self.factors = True, None
        self._factorise("COLAMD", threshold=0.1)

    def solve(self, right: Vector) -> Vector:
        found, left, size = np.zeros(right.size), right, np.abs(right).max()
        for _ in range(1 + REFINEMENTS):
            found += self.factors.solve(left)
            left = right - self.system @ found
            if np.abs(left).max() <= ACCURATE * size:
                break
        if self.careful or np.abs(left).max() <= USABLE * size:
            return found
        self._factorise_carefully()
        return self.solve(right)
