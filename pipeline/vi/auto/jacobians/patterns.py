"""Which entries of a Jacobian may be nonzero, and which of its columns one difference can give."""

import math
from collections.abc import Callable, Iterator
from itertools import count, islice

import numpy as np
import scipy.sparse as sp

from pipeline.vi.checks import Vector
from pipeline.vi.kernels.colouring import colour_columns
from pipeline.vi.kernels.support import Indices
from pipeline.vi.layout import Layout

#: A pattern is of use only up to this many entries a row, on average, among the candidates that
#: two primes leave. A row of k entries leaves k², so this admits a stencil of 27 points.
MOST_CANDIDATES = 1000


def _primes_from(least: int) -> Iterator[int]:
    return (p for p in count(max(least, 2)) if all(p % d for d in range(2, math.isqrt(p) + 1)))


def detection_calls(n: int) -> int:
    """The operator calls that `detect` takes, about."""
    return 3 * math.isqrt(n)


def detect(change: Callable[[Indices], Vector], n: int) -> sp.csr_array | None:
    """A pattern that holds the Jacobian's, or None if it is dense.

    `change(columns)` is what moving those variables does to F. They are moved by residue classes
    modulo three primes above √n. Entry (i, j) can be nonzero only if row i answers to j's class
    each time. Two classes name one j, and the third strikes out most chance pairs.
    """
    p, q, r = islice(_primes_from(math.isqrt(n) + 1), 3)
    answers = []
    for prime in (p, q, r):
        rows, most = [], min(n * prime / 2, n * math.sqrt(MOST_CANDIDATES))
        for residue in range(prime):
            rows.append(np.flatnonzero(change(np.arange(residue, n, prime)) != 0))
            most -= rows[-1].size
            if most < 0:
                return None
        starts = np.cumsum([0, *map(len, rows)])
        answered = (np.ones(starts[-1], bool), np.concatenate(rows), starts)
        answers.append(sp.csc_array(answered, (n, prime)).tocsr())
    first, second, third = answers
    if np.diff(first.indptr).astype(float) @ np.diff(second.indptr) > MOST_CANDIDATES * n:
        return None
    pairs = second[first.tocoo().row].tocoo()  # each answer to p, beside each of its row's to q
    i, a, b = first.tocoo().row[pairs.row], first.indices[pairs.row].astype(np.int64), pairs.col
    j = a + p * ((b - a) * pow(p, -1, q) % q)  # the Chinese remainder theorem
    kept = (j < n) & third[i, j % r] if i.size else np.zeros(0, bool)
    return sp.csr_array((np.ones(kept.sum(), bool), (i[kept], j[kept])), (n, n))


def of_moves(pattern: sp.csr_array, layout: Layout) -> sp.csr_array | None:
    """The pattern of the moves that stay in the domain, or None if it is dense.

    A coordinate of a simplex moves against the anchor, which may be any other of that simplex.
    """
    if not layout.members.size:
        return pattern
    blocks = np.where(layout.simplex >= 0, layout.n + layout.simplex, np.arange(layout.n))
    belongs = sp.csr_array((np.ones(layout.n, bool), (np.arange(layout.n), blocks)))
    by_block = pattern @ belongs
    if np.bincount(blocks)[by_block.indices].sum() > layout.n**2 / 10:
        return None
    return sp.csr_array(by_block @ belongs.T)


def colours(pattern: sp.csr_array) -> Indices:
    """A number for each column, the same only for columns that share no row."""
    by_columns = pattern.tocsc()
    arrays = (by_columns.indptr, by_columns.indices, pattern.indptr, pattern.indices)
    return colour_columns(*(array.astype(np.int64) for array in arrays))
