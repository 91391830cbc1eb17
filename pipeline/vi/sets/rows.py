"""Linear constraints and bounds, and how far a point is from meeting them."""

import numpy as np
import scipy.sparse as sp

from pipeline.vi.checks import Vector
from pipeline.vi.operators import Matrix

#: Up to so many entries, a dense product takes less than SciPy's call for a sparse one.
DENSE = 40_000
#: A limit below this share of the largest is a zero that was computed with rounding.
NEGLIGIBLE = 1e-12


class Rows:
    """lb ≤ Ax ≤ ub and lower ≤ x ≤ upper."""

    def __init__(
        self, A: sp.csr_array, lb: Vector, ub: Vector, lower: Vector, upper: Vector
    ) -> None:
        self.sparse, self.lb, self.ub, self.lower, self.upper = A, lb, ub, lower, upper
        self.m, self.n = A.shape
        self.A: Matrix = A.toarray() if self.m * self.n <= DENSE + A.nnz else A
        self.transposed: Matrix = self.A.T
        self.owners = np.repeat(np.arange(self.m), np.diff(A.indptr))  #: the row of each entry
        self.norms = np.sqrt(np.bincount(self.owners, A.data**2, self.m))

    def normalised(self) -> "Rows":
        """With rows of length one, or zero."""
        A, norms = self.sparse, np.where(self.norms > 0, self.norms, 1.0)
        unit = sp.csr_array((A.data / norms[self.owners], A.indices, A.indptr), A.shape)
        return Rows(unit, self.lb / norms, self.ub / norms, self.lower, self.upper)

    def residuals(self, x: Vector, g: Vector, y: Vector) -> tuple[Vector, Vector]:
        """x − clip(x − g − Aᵀy, lower, upper) and Ax − clip(Ax + y, lb, ub), without the sums
        in which a small term would be lost."""
        force, values = g + self.transposed @ y, self.A @ x
        return (
            np.minimum(np.maximum(force, x - self.upper), x - self.lower),
            np.minimum(np.maximum(-y, values - self.ub), values - self.lb),
        )

    def hold(self, x: Vector, tol: float) -> bool:
        """Row by row, each up to `tol` times its length times the largest entry of x."""
        values, room = self.A @ x, tol * np.abs(x).max()
        is_within = (np.maximum(self.lower - x, x - self.upper) <= room).all()
        return bool(
            is_within
            and (np.maximum(self.lb - values, values - self.ub) <= room * self.norms).all()
        )

    def size(self) -> float:
        """About that of x, as far as the limits show; else 0."""
        used = self.norms > 0
        limits = np.abs([self.lb[used], self.ub[used]]) / self.norms[used]
        both = limits.ravel(), np.abs([self.lower, self.upper]).ravel()
        largest = max(given.max(initial=0, where=given < np.inf) for given in both)
        for given in both:
            if (telling := given[(given > NEGLIGIBLE * largest) & (given < np.inf)]).size:
                return float(np.median(telling))
        return 0.0
