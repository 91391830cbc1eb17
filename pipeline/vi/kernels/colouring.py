"""Groups of a sparse matrix's columns that share no row."""

import numpy as np

from pipeline.vi.kernels import kernel
from pipeline.vi.kernels.support import Indices


@kernel
def colour_columns(
    column_starts: Indices, rows: Indices, row_starts: Indices, columns: Indices
) -> Indices:
    """Give each column the first colour that no column in any of its rows has.

    The matrix comes by columns and by rows, each as the `indptr` and `indices` of SciPy.
    """
    n = column_starts.size - 1
    colours = np.full(n, n)
    barred_for = np.full(n + 1, -1)
    for j in range(n):
        for i in rows[column_starts[j] : column_starts[j + 1]]:
            for other in columns[row_starts[i] : row_starts[i + 1]]:
                barred_for[colours[other]] = j
        colour = 0
        while barred_for[colour] == j:
            colour += 1
        colours[j] = colour
    return colours
