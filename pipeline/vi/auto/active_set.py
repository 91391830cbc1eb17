"""Linear systems on a face, for affine operators. They are cheap where the solution is sparse.

On the right face a VI is a linear system. To stay well posed while the face is still wrong, or the
matrix singular, the system is that of an implicit step from an origin a: the VI of
F(w) + (w − a)/η. An active-set iteration looks for its face. Each time it finds it, the origin
moves there and η grows, so that the systems approach that of the VI itself.
"""

import math
from collections.abc import Iterator

import numpy as np

from pipeline.vi.algebra.linear import Systems
from pipeline.vi.auto.budget import Ledger
from pipeline.vi.auto.jacobians.sources import Jacobians
from pipeline.vi.checks import Vector
from pipeline.vi.kernels.support import Indices
from pipeline.vi.operators import Matrix

ROUNDS = 8  #: systems tried for one implicit step; a search that closes in takes three to six
#: The *reach* of a step is η·‖A‖, its length in first-order steps. It starts where the face is
#: mostly still found,
FIRST_REACH = 1e3
STRETCH = 4.0  #: grows by this factor after a success,
RETREAT = 8.0  #: and shrinks by more after a failure, so that it doesn't come back to fail again.
MOST_REACH = 1e13  #: Beyond this, the implicit step is the VI itself, to rounding.
#: A search is given up when more coordinates join or leave the face than in the round before,
#: unless they are as few as this: small numbers go up and down by chance.
FEW_CHANGES = 20
#: The failed steps that the first attempt may retry. A later one has waited, and may try harder.
RETRIES, MORE_RETRIES = 3, 3
#: An attempt ends when its face has come to cost this multiple of the price that it was tried at.
OUTGROWN = 8
#: A move below these shares of the step so far and of the point is rounding error.
STEP_NOISE, POINT_NOISE = 1e-9, 1e-14


class FaceSteps:
    """Implicit steps of growing reach. The reach is kept from one attempt to the next."""

    def __init__(self, jacobians: Jacobians, ledger: Ledger) -> None:
        self.jacobians, self.ledger = jacobians, ledger
        self.oracle, self.layout = jacobians.oracle, jacobians.layout
        self.reach = FIRST_REACH

    def face(self, x: Vector) -> Indices:
        """The free coordinates of an iterate, less those that are only fading towards a bound."""
        return self.layout.free(x, STEP_NOISE)

    def points(self, x: Vector, Fx: Vector, earlier_attempts: int) -> Iterator[Vector]:
        """The end of each implicit step from x."""
        free = self.face(x)
        norm = _norm_within(self.jacobians.at(x, Fx, free), self.layout.simplex[free])
        retries = RETRIES + MORE_RETRIES * earlier_attempts
        dearest = OUTGROWN * self.jacobians.cost(free.size).work
        while norm > 0 and retries >= 0:
            found = self._implicit_step(x, Fx, norm)
            if found is None:
                self.reach = max(self.reach / RETREAT, STRETCH)
                retries -= 1
                continue
            x, Fx = found, self.oracle.F(found)
            yield x
            if self.jacobians.cost(self.layout.free(x).size).work > dearest:
                return
            if self.reach >= MOST_REACH:
                self.reach = FIRST_REACH
                return
            self.reach *= STRETCH

    def _implicit_step(self, origin: Vector, value: Vector, norm: float) -> Vector | None:
        """The VI of F(w) + (w − origin)/η, or None if its face isn't found in a few rounds."""
        oracle, stiffness = self.oracle, norm / self.reach

        def pull(w: Vector) -> Vector:
            return oracle.F(w) + stiffness * (w - origin)

        z = oracle.project(origin, value, 1 / norm)
        free, changes = self.layout.free(z), math.inf
        for _ in range(ROUNDS):
            w = z.copy()
            if free.size:
                cost = self.jacobians.cost(free.size)
                if not self.ledger.allows(cost):
                    return None
                matrix, simplex = self.jacobians.at(z, value, free), self.layout.simplex[free]
                solve = self.ledger.factorise(cost, Systems(matrix, simplex, norm), stiffness)
                w[free] -= solve(pull(z)[free])
            moved = oracle.project(w, pull(w), 1 / norm)
            face = self.layout.free(moved)
            noise = STEP_NOISE * np.abs(w - origin).max() + POINT_NOISE * np.abs(w).max()
            same = np.array_equal(face, free) and (np.delete(moved - z, free) == 0).all()
            if same or np.abs(moved - w).max() <= noise:
                return moved
            before, changes = changes, np.setxor1d(face, free, assume_unique=True).size
            if changes > max(before, FEW_CHANGES):
                return None
            z, free = moved, face
        return None


def _norm_within(matrix: Matrix, simplex: Indices) -> float:
    """About ‖matrix‖₂ over the moves that keep each simplex's sum, by two power iterations."""
    group = simplex + 1
    sizes = np.maximum(np.bincount(group), 1)
    v, norm = np.cos(np.arange(group.size) ** 2.0), 0.0  # a start with no regular pattern
    for factor in (None, matrix, matrix.T, matrix, matrix.T):
        v = v if factor is None else factor @ v
        v -= np.where(group > 0, (np.bincount(group, v) / sizes)[group], 0)
        norm = float(np.linalg.norm(v))
        if norm == 0:
            return float(abs(matrix).max())
        v /= norm
    return norm
