"""Projected semismooth Newton steps. Near a solution they find its face, and all its digits."""

from collections.abc import Iterator
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from pipeline.vi.algebra.linear import Solver, Systems
from pipeline.vi.algebra.scaling import equilibrate
from pipeline.vi.auto.budget import Ledger
from pipeline.vi.auto.jacobians.sources import Jacobians
from pipeline.vi.checks import Vector
from pipeline.vi.kernels.support import Indices
from pipeline.vi.layout import Layout
from pipeline.vi.oracle import NotFiniteError

ITERATIONS = 50  #: enough for a multiple root or an exponential, where each gains a fixed factor
#: The share of the residual that a step may leave and count at all; count as not slow; and let its
#: Jacobian serve again.
ACCEPTED, SLOW, FAST = 0.99, 0.5, 0.05
#: Added to the scaled Jacobian's diagonal, one after the other until a step succeeds. The first
#: only keeps a singular system solvable, and the second outweighs the noise of differences.
DAMPINGS = (1e-12, 1e-6, 1e-2)
#: The shares of Newton's step that are tried with each.
LENGTHS = (1, 1 / 3, 1 / 9)
#: Steps that change the face count as slow after this many. On a grid each moves a free boundary
#: by one cell, and an interior-point run is far quicker.
FACE_CHANGES = 8
#: The scaled Jacobian's entries are at most one, so this damping outweighs a slope of the wrong
#: sign. Each step then gains about a factor of e^½ on an exponential tail, and so many are taken.
FLOW_DAMPING, FLOW_STEPS = 3.0, 60


class Iterate(NamedTuple):
    x: Vector
    Fx: Vector
    left: float = 1.0  #: the share of the residual that the step to it left


def movable(layout: Layout, x: Vector, Fx: Vector) -> Indices:
    """The coordinates that F doesn't press against a bound."""
    force = layout.reduced(Fx, layout.anchors(x))
    pressed = (x <= layout.lower) & (force >= 0) | (x >= layout.upper) & (force <= 0)
    return np.flatnonzero(~pressed)


class Linearisation:
    """The scaled Jacobian at a point, on its movable coordinates."""

    def __init__(self, jacobians: Jacobians, ledger: Ledger, at: Iterate, index: Indices) -> None:
        self.jacobians, self.ledger, self.layout = jacobians, ledger, jacobians.layout
        self.index, self.simplex = index, self.layout.simplex[index]
        self.anchors = self.layout.anchors(at.x)
        matrix = jacobians.at(at.x, at.Fx, index)
        self.scaling = equilibrate(matrix, self.simplex, jacobians.from_diagonal)
        self.matrix = self.scaling.of(matrix)
        self._factored: tuple[Indices, float, Solver] | None = None

    def step(self, start: Iterate, is_patient: bool) -> Iterate | None:
        """A point with a smaller residual. Unless patient, only Newton's own point is tried."""
        oracle, tries = self.jacobians.oracle, None if is_patient else 1
        before = np.linalg.norm(self._terms(start.x, start.Fx)[1])
        for damping in DAMPINGS[:tries] if before else ():
            target = self.target(start.x, start.Fx, damping)
            for length in LENGTHS[:tries]:
                oracle.count_prox()
                x = self.layout.restored(target + (1 - length) * (start.x - target))
                with suppress(NotFiniteError):
                    Fx = oracle.trial(x)
                    left = float(np.linalg.norm(self._terms(x, Fx)[1]) / before)
                    if left < ACCEPTED:
                        return Iterate(x, Fx, left)
        return None

    def _terms(self, x: Vector, Fx: Vector) -> tuple[Vector, Vector]:
        """F and the natural residual, both scaled."""
        (rows, columns), index, layout = self.scaling, self.index, self.layout
        force = rows * layout.reduced(Fx, self.anchors)[index]
        least, most = (x - layout.upper)[index] / columns, (x - layout.lower)[index] / columns
        return force, np.minimum(np.maximum(force, least), most)

    def target(self, x: Vector, Fx: Vector, damping: float) -> Vector:
        """Newton's point: each coordinate goes to a bound, or its equation is solved."""
        force, residual = self._terms(x, Fx)
        is_free, index = force == residual, self.index
        free, move = np.flatnonzero(is_free), np.where(is_free, 0.0, -residual)
        if self.anchors.size:  # each takes the weight that the others of its simplex give up
            on = self.simplex >= 0
            given = np.bincount(self.simplex[on], move[on], self.layout.totals.size)
            is_anchor = np.isin(index, self.anchors)
            move[is_anchor] -= given[self.simplex[is_anchor]]
        if free.size:
            move[free] -= self._solver(free, damping)((force + self.matrix @ move)[free])
        point, pressed = x.copy(), index[~is_free]
        point[index] += self.scaling.columns * move
        point[pressed] = np.where(
            force[~is_free] > 0, self.layout.lower[pressed], self.layout.upper[pressed]
        )
        return point

    def _solver(self, free: Indices, damping: float) -> Solver:
        known = self._factored
        if known is None or known[1] != damping or not np.array_equal(known[0], free):
            known = self._factored = None  # frees the old factors first
            cost, matrix = self.jacobians.cost(free.size), self.matrix[free][:, free]
            solve = self.ledger.factorise(cost, Systems(matrix, self.simplex[free], 1.0), damping)
            known = self._factored = free, damping, solve
        return known[2]


def semismooth_points(
    jacobians: Jacobians, ledger: Ledger, x: Vector, Fx: Vector, patience: int = 0
) -> Iterator[Vector]:
    """Each iterate, until a step fails or over `patience` of them have been slow."""
    at, model, faces = Iterate(x, Fx), None, 0
    with suppress(NotFiniteError, np.linalg.LinAlgError):
        for _ in range(ITERATIONS):
            index = movable(jacobians.layout, at.x, at.Fx)
            if not index.size or patience < 0:
                return
            is_same_face = model is not None and np.array_equal(index, model.index)
            found = model.step(at, False) if model and is_same_face and at.left < FAST else None
            if found is None:
                model = Linearisation(jacobians, ledger, at, index)
                if (found := model.step(at, patience > 0)) is None:
                    return
                faces += not is_same_face
                patience -= found.left > SLOW or faces > FACE_CHANGES
            at = found
            yield at.x


def flow_points(jacobians: Jacobians, ledger: Ledger, x: Vector) -> Iterator[Iterate]:
    """Heavily damped steps, which follow the flow x' = −F(x) whether or not the residual falls.

    This is pseudo-transient continuation, as in Kelley and Keyes (1998). Where an equation fades
    with distance, Newton's own steps run off after it, while the flow leads to the solution.
    """
    at, longest = Iterate(x, jacobians.oracle.trial(x)), np.zeros(x.size)
    for _ in range(FLOW_STEPS):
        if not (index := movable(jacobians.layout, at.x, at.Fx)).size:
            return
        move = Linearisation(jacobians, ledger, at, index).target(at.x, at.Fx, FLOW_DAMPING) - at.x
        # Where a slope passes through zero, the damping that is relative to it vanishes too.
        move = np.where(longest > 0, np.clip(move, -2 * longest, 2 * longest), move)
        longest = np.maximum(longest, np.abs(move))
        jacobians.oracle.count_prox()
        x = jacobians.layout.restored(at.x + move)
        yield (at := Iterate(x, jacobians.oracle.trial(x)))
