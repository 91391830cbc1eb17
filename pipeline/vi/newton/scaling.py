"""Units for the equations and the variables, in which a Jacobian's entries are about one."""

from functools import partial
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from pipeline.vi.checks import Vector
from pipeline.vi.kernels import ruiz
from pipeline.vi.kernels.support import Indices
from pipeline.vi.operators import Matrix

#: Each sweep takes the square root of what is left to mend, so six bring 1e16 within a factor of 2.
SWEEPS = 6


class Scaling(NamedTuple):
    """Equation i is multiplied by rows[i], and variable j is measured in units of columns[j]."""

    rows: Vector
    columns: Vector

    def of(self, matrix: Matrix) -> Matrix:
        """The matrix in these units."""
        if not sp.issparse(matrix):
            return self.rows[:, None] * matrix * self.columns
        factors = np.repeat(self.rows, np.diff(matrix.indptr)) * self.columns[matrix.indices]
        return sp.csr_array((matrix.data * factors, matrix.indices, matrix.indptr), matrix.shape)


def equilibrate(matrix: Matrix, simplex: Indices) -> Scaling:
    """Ruiz's iteration: divide each row and column by the square root of its largest entry.

    The coordinates of one simplex, as `simplex` numbers them, have one unit.
    """
    if sp.issparse(matrix):
        columns, starts = (np.asarray(part, np.int64) for part in (matrix.indices, matrix.indptr))
        largest_in = partial(ruiz.of_sparse, matrix.data, columns, starts)
    else:
        largest_in = partial(ruiz.of_dense, np.ascontiguousarray(matrix))
    members = np.flatnonzero(simplex >= 0)
    units, owner = np.ones((2, simplex.size)), simplex[members]
    for _ in range(SWEEPS):
        largest = largest_in(units)
        for side in largest if members.size else ():
            shared = np.zeros(owner.max() + 1)
            np.maximum.at(shared, owner, side[members])
            side[members] = shared[owner]
        units /= np.sqrt(np.where(largest > 0, largest, 1.0))
    return Scaling(*units)
