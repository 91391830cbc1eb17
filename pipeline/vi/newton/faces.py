"""Candidate solutions from linear systems on a face, for affine operators on simplices and boxes.

On the right face a VI is a linear system. To stay well posed while the face is still wrong, or the
matrix singular, the system is that of an implicit step from an anchor a: the VI of
F(w) + (w − a)/η. An active-set iteration looks for its face. Each time it finds it, the anchor
moves there and η grows, so that the systems approach that of the VI itself.
"""

import math
from collections.abc import Iterator

import numpy as np

from pipeline.vi.checks import Vector
from pipeline.vi.domains import Box, Simplex
from pipeline.vi.kernels.support import Indices
from pipeline.vi.operators import AffineOperator
from pipeline.vi.oracle import NotFiniteError, Oracle

LARGEST = 3000  #: unknowns in the largest system tried
ROUNDS = 8  #: systems tried for one implicit step
STRETCH = 4.0  #: the factor by which η changes
MOST_REACH = 1e13  #: η·‖A‖ beyond which the implicit step is the VI itself, to rounding
CALL = 20_000  #: the overhead of a call from Python, in multiplications


class FaceSolver:
    """Proposes points, spending on linear algebra about what the method has spent on F."""

    def __init__(self, oracle: Oracle) -> None:
        self.oracle = oracle
        self.operator = oracle.problem.operator
        self.leaves = oracle.domain.leaves()
        self.applies = isinstance(self.operator, AffineOperator) and all(
            isinstance(leaf, Simplex | Box) for _, leaf in self.leaves
        )
        self.credit = 0.0
        self.credited_calls = 0
        self.failures = 0
        self.reach = 1e3  # η·‖A‖
        if self.applies:
            n = oracle.domain.n
            self.lower, self.upper = np.zeros(n), np.full(n, np.inf)
            self.simplex = np.full(n, -1)  # the simplex that each coordinate belongs to
            for number, (start, leaf) in enumerate(self.leaves):
                at = slice(start, start + leaf.n)
                if isinstance(leaf, Box):
                    self.lower[at], self.upper[at] = leaf.bounds
                else:
                    self.simplex[at] = number

    def candidates(self, x: Vector, Fx: Vector) -> Iterator[tuple[Vector, float]]:
        """Feasible points near x with their errors; none until the work is affordable."""
        if not self.applies:
            return
        assert isinstance(self.operator, AffineOperator)
        oracle = self.oracle
        calls = oracle.operator_calls - self.credited_calls
        self.credit += calls * (self.operator.work(x) + 20 * x.size + CALL)
        free = self._free(x, 1e-9)
        # Each failure in a row doubles the wait, so that hopeless attempts cost little.
        needed = ROUNDS * self._cost(free.size) * 2**self.failures
        if 0 < free.size <= LARGEST and self.credit >= needed:
            self.credit, self.failures = 0.0, self.failures + 1
            try:
                yield from self._implicit_steps(x, Fx, free)
            except (NotFiniteError, np.linalg.LinAlgError):
                self.reach = max(self.reach / STRETCH, STRETCH)
        self.credited_calls = oracle.operator_calls

    def _implicit_steps(
        self, anchor: Vector, value: Vector, free: Indices
    ) -> Iterator[tuple[Vector, float]]:
        scale = self._scale(free)
        retries = 2 + self.failures**2  # a later attempt has waited longer, and may try harder
        while scale > 0:
            found = self._implicit_step(anchor, value, scale)
            if found is None:
                self.reach = max(self.reach / STRETCH**1.5, STRETCH)
                retries -= 1
                if retries < 0:
                    return
                continue
            anchor, value = found, self.oracle.F(found)
            yield anchor, self.oracle.error(anchor, value)
            if self.reach >= MOST_REACH:
                self.reach = 1e3
                return
            self.reach *= STRETCH

    def _implicit_step(self, anchor: Vector, value: Vector, scale: float) -> Vector | None:
        """The VI of F(w) + (w − anchor)/η, or None if its face isn't found in a few rounds."""
        oracle, stiffness = self.oracle, scale / self.reach
        z = oracle.project(anchor, value, 1 / scale)
        free, changes = self._free(z), math.inf
        for _ in range(ROUNDS):
            if free.size > LARGEST:
                return None
            w = z.copy()
            if free.size:
                pull = (oracle.F(z) + stiffness * (z - anchor))[free]
                w[free] += self._solve(free, stiffness, scale, pull)
            moved = oracle.project(w, oracle.F(w) + stiffness * (w - anchor), 1 / scale)
            face = self._free(moved)
            noise = 1e-9 * np.abs(w - anchor).max() + 1e-14 * np.abs(w).max()
            same = np.array_equal(face, free) and (np.delete(moved - z, free) == 0).all()
            if same or np.abs(moved - w).max() <= noise:
                return moved
            before, changes = changes, np.setxor1d(face, free, assume_unique=True).size
            if changes > max(before, 20):
                return None  # the faces aren't closing in
            z, free = moved, face
        return None

    def _solve(self, free: Indices, stiffness: float, scale: float, pull: Vector) -> Vector:
        """The move within the face that cancels `pull`, up to a constant on each simplex."""
        assert isinstance(self.operator, AffineOperator)
        self.oracle.linear_solves += 1
        self.credit -= self._cost(free.size)
        owner, size = self.simplex[free], free.size
        sums = (owner == np.unique(owner[owner >= 0])[:, None]).astype(float)
        pull = pull - (sums @ pull / sums.sum(axis=1)) @ sums
        system = np.zeros((size + len(sums),) * 2)
        system[:size, :size] = self.operator.submatrix(free)
        system[range(size), range(size)] += stiffness
        system[size:, :size], system[:size, size:] = scale * sums, scale * sums.T
        move = np.linalg.solve(system, np.append(-pull, np.zeros(len(sums))))
        return np.asarray(move[:size], np.float64)

    def _scale(self, free: Indices) -> float:
        """About ‖A‖₂ within the face, by a few power iterations."""
        assert isinstance(self.operator, AffineOperator)
        matrix, owner = self.operator.submatrix(free), self.simplex[free] + 1
        sizes = np.maximum(np.bincount(owner), 1)
        v, scale = np.cos(np.arange(free.size) ** 2.0), 0.0
        for factor in (None, matrix, matrix.T, matrix, matrix.T):
            v = v if factor is None else factor @ v
            v -= np.where(owner > 0, (np.bincount(owner, v) / sizes)[owner], 0)
            scale = float(np.linalg.norm(v))
            if scale == 0:
                return float(np.abs(matrix).max())
            v /= scale
        return scale

    def _free(self, x: Vector, tol: float = 0.0) -> Indices:
        margin = tol * np.abs(x).max()
        return np.flatnonzero((x > self.lower + margin) & (x < self.upper - margin))

    @staticmethod
    def _cost(size: int) -> float:
        """A solve, in multiplications of a matrix-vector product: LAPACK does them faster."""
        return size**3 / 10 + 30 * size**2 + 10 * CALL
