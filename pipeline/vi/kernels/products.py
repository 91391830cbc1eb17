"""Matrix-vector products that read only what the support of x needs."""

import numpy as np

from pipeline.vi.checks import Vector
from pipeline.vi.kernels import kernel, summation
from pipeline.vi.kernels.support import Indices, support

TILE = 128


@kernel
def is_symmetric(matrix: Vector) -> bool:
    """Whether A = Aᵀ exactly. It compares tile by tile, and ends at the first that differs."""
    n, mirror = len(matrix), np.empty((TILE, TILE + 1))
    for top in range(0, n, TILE):
        for left in range(top, n, TILE):
            height, width = min(TILE, n - top), min(TILE, n - left)
            for j in range(width):  # both tiles are read along their rows
                row = matrix[left + j][top : top + height]
                for i in range(row.size):
                    mirror[i, j] = row[i]
            differences = 0
            for i in range(height):
                row, other = matrix[top + i][left : left + width], mirror[i]
                for j in range(row.size):
                    differences += row[j] != other[j]
            if differences:
                return False
    return True


@summation
def _add_rows(rows: Vector, which: Indices, weights: Vector, out: Vector) -> None:
    """out += Σ_k weights[k]·rows[which[k]], four rows to a pass over `out`."""
    whole = which.size - which.size % 4
    for k in range(0, whole, 4):
        a, b, c, d = rows[which[k]], rows[which[k + 1]], rows[which[k + 2]], rows[which[k + 3]]
        wa, wb, wc, wd = weights[k], weights[k + 1], weights[k + 2], weights[k + 3]
        for i in range(out.size):
            out[i] += wa * a[i] + wb * b[i] + wc * c[i] + wd * d[i]
    for k in range(whole, which.size):
        a, wa = rows[which[k]], weights[k]
        for i in range(out.size):
            out[i] += wa * a[i]


@kernel
def by_columns(columns: Vector, b: Vector, most: int, x: Vector, out: Vector) -> bool:
    """out = A·x + b, where `columns` is Aᵀ. False if x has over `most` non-zeros."""
    which = support(x, x)
    if which.size > most:
        return False
    for i in range(out.size):
        out[i] = b[i]
    _add_rows(columns, which, x[which], out)
    return True


@kernel
def by_cached_columns(
    matrix: Vector,
    cache: Vector,
    slots: Indices,
    b: Vector,
    most: int,
    x: Vector,
    out: Vector,
) -> bool:
    """out = A·x + b for a row-major A. False if x has over `most` non-zeros.

    Column j is copied to row slots[j] of `cache` when first needed; −1 marks one that isn't there,
    and the last slot counts the rows in use. A full cache starts afresh.
    """
    columns = support(x, x)
    if columns.size > most:
        return False
    missing = columns[slots[columns] < 0]
    if slots[-1] + missing.size > len(cache):
        slots[:] = -1
        slots[-1] = 0
        missing = columns.copy()
    first = slots[-1]
    if missing.size:
        for band in range(0, x.size, 8):  # eight rows fill a cache line of each copied column
            for k in range(missing.size):
                for i in range(band, min(band + 8, x.size)):
                    cache[first + k, i] = matrix[i, missing[k]]
        for k in range(missing.size):
            slots[missing[k]] = first + k
        slots[-1] += missing.size
    for i in range(out.size):
        out[i] = b[i]
    _add_rows(cache, slots[columns], x[columns], out)
    return True


@summation
def saddle(payoff: Vector, x: Vector, out: Vector) -> None:
    """out = (−P·column, Pᵀ·row) for x = (row, column), in one pass over P."""
    rows = len(payoff)
    column, sums = x[rows:], out[rows:]
    sums[:] = 0.0
    for i in range(rows):
        line, weight, total = payoff[i], x[i], 0.0
        if weight == 0:
            for j in range(line.size):
                total += line[j] * column[j]
        else:
            for j in range(line.size):
                total += line[j] * column[j]
                sums[j] += weight * line[j]
        out[i] = -total
