"""The relative error, which means the same in any units.

It is the largest residual of any equation, as a share of how much that equation changes when the
variables change by their own sizes. Those changes are found by probing F near the point.
"""

import numpy as np

from pipeline.vi.checks import Vector
from pipeline.vi.layout import Layout
from pipeline.vi.lifting import Lifted
from pipeline.vi.oracle import Oracle

#: The share of its own size by which a probe moves each variable: far above the noise of float32.
PROBE = 1e-2
#: A variable's size is at least this share of the largest, or a zero would need infinite digits.
FLOOR = 1e-5
#: The share of that floor by which it is probed, as F may be steep in a variable that is so small.
FLOOR_PROBE = 1e-5
#: An equation's scale is at least this share of its value. Where F presses on a simplex or a ball,
#: its rounding then stays below 1e-11 of the scale.
PRESSURE = 1e-4
#: A residual below this share of its equation's terms is rounding error, with room for long sums,
ROUNDING = 1e-12
#: provided that it is below this share of the constant terms too.
RESOLVED = 1e-4
#: Scales hold while no variable has changed by over this share of its size.
NEARBY = PROBE
#: A multiplier counts as at most this multiple of x. Redundant rows may have huge ones.
LARGEST_MULTIPLIER = 1e3
FURTHEST = 1e20  #: times its own size, the point that a block's projection is tested from
EPSILON, TINY = float(np.finfo(float).eps), float(np.finfo(float).tiny)


class Scales:
    """The size of each variable and the scale of each equation, around one point."""

    def __init__(
        self, oracle: Oracle, layout: Layout, x: Vector, Fx: Vector, start: tuple[Vector, Vector]
    ) -> None:
        self.layout, self.x, self.anchors = layout, x, layout.anchors(x)
        off_simplices = layout.simplex < 0
        problem = oracle.problem
        is_primal = np.arange(x.size) < (problem.size if isinstance(problem, Lifted) else x.size)
        largest, first = (
            np.abs(v[off_simplices & is_primal]).max(initial=0) for v in (x, start[0])
        )
        self._has_grown = largest > 10 * first
        # The size of a variable's kind: that of the largest, or on a simplex the mean.
        self._kinds = np.full(x.size, max(largest, first) or 1.0)
        self._kinds[layout.members] = (layout.totals / layout.sizes)[layout.owner]
        widths = np.where(layout.upper > layout.lower, layout.upper - layout.lower, np.inf)
        own, floors = np.minimum(np.abs(x), widths), FLOOR * np.minimum(self._kinds, widths)
        own = np.where(is_primal, own, np.minimum(own, LARGEST_MULTIPLIER * self._kinds))
        self.sizes = np.maximum(own, floors)
        self._zeros = layout.lower.copy()  # a projection on a simplex leaves rounding in its zeros
        self._zeros[layout.members] = EPSILON * layout.totals[layout.owner]

        def change(moves: Vector, share: float) -> Vector:
            if not moves.any():
                return np.zeros(x.size)
            probed = oracle.probe(layout.restored(x + layout.inward(x, share * moves)))
            return np.nan_to_num((probed - Fx) / share, posinf=0, neginf=0)

        # Random weights of either sign, so that no equation's terms cancel in every probe.
        rng = np.random.default_rng(0)
        weights = rng.uniform(0.5, 1, (3, x.size)) * rng.choice([-1, 1], (3, x.size))
        outward = np.where(off_simplices, x - np.clip(0, layout.lower, layout.upper), 0)
        radial = change(-outward, PROBE)
        changes = [change(own * w, PROBE) for w in weights[:2]]
        terms = np.abs([radial, *changes, change(floors * weights[2], FLOOR_PROBE)]).max(axis=0)

        # What is left of F without its slopes. Far out along a direction in which F is flat, huge
        # terms cancel and any residual is small beside them, but not beside these constants.
        constants = np.maximum(np.abs(Fx + radial), FLOOR * np.abs(start[1]))
        for at in layout.others:  # F may be balanced there by a penalty
            constants[at] = np.maximum(constants[at], np.abs(Fx[at]))
        shares = constants[terms > 0] / terms[terms > 0]
        self.are_flat = not (terms.any() or Fx.any())  #: F is zero all around x
        can_run_off = shares.size and off_simplices.any()
        self.constant_share = float(np.clip(shares.max(), TINY, 1)) if can_run_off else 1.0

        scales = np.maximum(terms, PRESSURE * np.abs(Fx))
        scales[layout.members] += scales[self.anchors]
        for at, _ in layout.projected():  # a projection needs one step for the whole block
            self.sizes[at], scales[at] = self.sizes[at].max(), scales[at].max()
        self._scales = np.maximum(scales, TINY)

    def hold_at(self, x: Vector) -> bool:
        return bool((np.abs(x - self.x) <= NEARBY * self.sizes).all())

    def backward_error(self, x: Vector, Fx: Vector, coarse: bool = False) -> float:
        """The natural residual in these scales.

        If `coarse`, a variable is near its bound when it is so beside the others of its kind.
        """
        layout = self.layout
        force = layout.reduced(Fx, self.anchors) / self._scales
        sizes = np.maximum(self.sizes, self._kinds) if coarse else self.sizes
        least, most = (x - layout.upper) / sizes, np.maximum(x - self._zeros, 0) / sizes
        residual = np.minimum(np.maximum(force, least), most)
        for at, leaf in layout.projected():
            size, scale = self.sizes[at.start], self._scales[at.start]
            pull = force[at] * scale
            step = size / max(scale, np.abs(pull).max() / FURTHEST, size / FURTHEST**5)
            residual[at] = (x[at] - leaf.step(x[at], pull, step)) / size
        return float(np.abs(residual).max())

    def error(self, x: Vector, Fx: Vector, coarse: bool = False) -> float:
        """The relative error: the backward error, enlarged by how far the terms of F cancel."""
        backward = self.backward_error(x, Fx, coarse)
        enlarged = max(backward, EPSILON) / self.constant_share  # a zero may be rounding's gift
        is_rounding = backward < ROUNDING and (enlarged < RESOLVED or not self._has_grown)
        return backward if is_rounding else enlarged

    @property
    def are_lost_in_rounding(self) -> bool:
        """Whether x has run so far out that the rounding of F's terms hides its constants."""
        return self._has_grown and RESOLVED * self.constant_share < EPSILON
