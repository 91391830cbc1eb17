"""Checks that no player could gain by a small move from a point where its conditions hold.

Optimality conditions hold at a worst point and at a saddle too. At a best point, the Hessian of the
player's Lagrangian also has no negative curvature along the moves that cost nothing to first order:
Theorem 12.5 of Nocedal and Wright, "Numerical optimization" (2006). The check is local. It passes a
point that is best only nearby, which a convex problem doesn't have.
"""

import warnings
from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.linalg
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator, aslinearoperator, lobpcg, splu

from pipeline.modelling.intermediates import Intermediates
from pipeline.vi.checks import Vector
from pipeline.vi.layout import Layout
from pipeline.vi.operators import Affine
from pipeline.vi.problem import Problem

#: An entry of F or a curvature below this share of its terms counts as zero. That is a hundred
#: times the error of a default solve.
ZERO = 1e-8
#: The most free variables of a player that are checked. Their eigenvalues take about a second.
MOST_DENSE = 1500
#: Along a direction with no curvature, as for x³ at 0, the slope is compared with the slope at a
#: point this share of x away.
FLAT_STEP = 1e-2
#: The eigenvectors of least curvature that are tried, beside the sum of all without positive
#: curvature.
FLAT_MOVES = 3
#: The steps of a search for negative curvature by products alone. They find one that is over about
#: a thousandth of the greatest curvature.
EIGENVALUE_STEPS = 100


class Player(NamedTuple):
    """The entries of x that concern one player."""

    name: str
    variables: np.ndarray  #: the positions of the variables that the player chooses
    multipliers: np.ndarray  #: the positions of its own and of the shared constraints' multipliers


class Point:
    """A point at which the first-order conditions hold, with its Jacobian and its active bounds."""

    def __init__(self, problem: Problem, x: Vector, intermediates: Intermediates | None) -> None:
        jacobian, layout = problem.given_derivatives().jacobian, Layout(problem.domain)
        assert jacobian is not None
        self.problem, self.layout, self.x, self.F = problem, layout, x, problem.evaluator()
        self.value, self.slopes = self.F(x), jacobian(x)
        self.intermediates, self.stated = intermediates, x.size - problem.auxiliary_count()
        self._definitions = intermediates.definitions if intermediates else np.empty(0, int)
        # An infinite slope, as that of √q at 0, counts as none. Such a q then stays at 0.
        self.slopes.data[~np.isfinite(self.slopes.data)] = 0
        self.noise = ZERO * (abs(self.slopes) @ np.abs(x) + ZERO * np.abs(self.F(problem.start())))
        #: The distance within which each entry of x counts as equal to another number.
        self.near = ZERO * np.maximum(np.abs(x), ZERO**0.5 * np.abs(x[: self.stated]).max())
        self.near[self.stated :] = ZERO
        #: +1 at a lower bound, −1 at an upper one, and 0 between them or at both.
        self.inward = (x - layout.lower <= self.near) * 1.0 - (layout.upper - x <= self.near)
        is_pressed = self.inward * self.value > self.noise
        self.is_free = ~is_pressed & (layout.lower < layout.upper)

    @cached_property
    def _responses(self) -> sp.csc_array:
        """The slopes of the definitions by the other entries of x, through earlier ones too."""
        direct = sp.eye_array(self.x.size, format="csr")[self._definitions]
        direct = direct - self.slopes[self._definitions]
        total, term, links = direct, direct, direct[:, self._definitions]
        while (term := links @ term).nnz:
            total = total + term
        return sp.csc_array(total)

    def columns_of(self, rows: np.ndarray, among: np.ndarray) -> np.ndarray:
        """Those of the entries `among` that are in the formulas of these conditions."""
        return np.intersect1d(self.slopes[rows].indices, among)

    def improving(self, player: Player, has_ties: bool = False) -> int | None:
        """Look for a move by which the player gains. Returns the variable that moves most in it.

        At a tie the Hessian may be that of the other side, so a move must be seen to pay.
        """
        free = player.variables[self.is_free[player.variables]]
        if not free.size:
            return None
        own = self.slopes[free]
        hessian = own[:, free]
        if self._definitions.size:
            outer, inner = own[:, self._definitions], self._responses[:, free]
            if free.size > MOST_DENSE and _product_size(outer, inner) > MOST_DENSE**2:
                whole = aslinearoperator(hessian) + aslinearoperator(outer) @ aslinearoperator(
                    inner
                )
                if _has_negative_curvature(whole):
                    _warn_of_size(player, free.size)
                return None
            hessian = hessian + outer @ inner
        if _is_plainly_convex(hessian, isinstance(self.problem.operator, Affine)):
            return None
        if free.size > MOST_DENSE:
            if not _is_semidefinite(hessian):
                _warn_of_size(player, free.size)
            return None
        # A multiplier's column is its constraint's gradient. A weakly active constraint, which
        # binds with a zero multiplier, still allows moves to one side, and so does a bound at which
        # F is zero. Each of those is a row of `walls`, and a move d must have walls·d ≥ 0.
        binding = player.multipliers[self.is_free[player.multipliers]]
        gradients, sides = own[:, binding].toarray().T, -self.inward[binding]
        walls = np.vstack([np.diag(self.inward[free]), sides[:, None] * gradients])
        walls = walls[walls.any(axis=1)]
        for move, curvature in _moves(hessian.toarray(), gradients[sides == 0], walls):
            if (curvature < -ZERO and not has_ties) or self._falls_along(free, move):
                return int(free[np.abs(move).argmax()])
        return None

    def _falls_along(self, free: np.ndarray, move: Vector) -> bool:
        """Whether the cost's slope falls along the move, which it never does if it is convex."""
        sizes = np.maximum(np.abs(self.x[free]), np.abs(self.x[free]).max() or 1.0)
        point = self.x.copy()
        point[free] += FLAT_STEP * move / np.abs(move / sizes).max()
        if not self.problem.domain.holds(point, 0.0):
            return False
        if self.intermediates:
            point = self.intermediates.completed(point[: self.stated])
        change = (self.F(point)[free] - self.value[free]) @ move
        return bool(change < -(self.noise[free] + np.abs(self.value[free])) @ np.abs(move))


def _warn_of_size(player: Player, size: int) -> None:
    warnings.warn(
        f"the problem of the player {player.name!r} isn't convex in its {size:,} free variables, "
        "which are too many to check that it is at a best point",
        RuntimeWarning,
        stacklevel=3,
    )


def _product_size(outer: sp.csr_array, inner: sp.csc_array) -> float:
    """A bound on the number of entries in the product of two sparse matrices."""
    return float(np.diff(outer.tocsc().indptr).astype(float) @ np.diff(inner.tocsr().indptr))


def _has_negative_curvature(hessian: LinearOperator) -> bool:
    """Whether some steps of LOBPCG find one, in a Hessian that is too dense to be formed."""
    start = np.random.default_rng(0).standard_normal((hessian.shape[0], 1))
    size = float(np.linalg.norm(hessian @ start) / np.linalg.norm(start)) or 1.0
    with warnings.catch_warnings(action="ignore"):  # that it hasn't converged
        least = lobpcg(hessian / size, start, largest=False, maxiter=EIGENVALUE_STEPS)[0]
    return bool(least[0] < -ZERO)


def _is_plainly_convex(hessian: sp.csr_array, is_constant: bool) -> bool:
    """Whether Gershgorin's circles show the Hessian to be positive semidefinite.

    A Hessian that isn't constant must be positive definite.
    """
    margins = 2 * hessian.diagonal() - abs(hessian).sum(axis=1)
    return bool((margins >= 0).all() if is_constant else (margins > 0).all())


def _is_semidefinite(hessian: sp.csr_array) -> bool:
    """Whether the Hessian is positive semidefinite, by the pivots of a symmetric factorisation."""
    shifted = hessian + sp.diags_array(ZERO * abs(hessian).sum(axis=1) + np.finfo(float).tiny)
    try:
        factors = splu(sp.csc_array(shifted), "MMD_AT_PLUS_A", 0, options={"SymmetricMode": True})
    except RuntimeError:
        return False
    return bool((factors.U.diagonal() > 0).all())


def _moves(hessian: Vector, equations: Vector, walls: Vector) -> Iterator[tuple[Vector, float]]:
    """Yield feasible directions without positive curvature, each with its curvature.

    A direction d is feasible if equations·d = 0 and walls·d ≥ 0. The direction of least curvature
    may violate some of those inequalities with either sign. The ones that it violates with the
    better sign then become equations, and the search repeats. This may miss a direction, as the
    exact problem is NP-hard.
    """
    scales = np.sqrt(np.abs(hessian).max(axis=1))  # so that no variable's unit matters
    scales[scales == 0] = scales.max() or 1.0
    hessian = (hessian + hessian.T) / 2 / np.outer(scales, scales)
    equations, walls = _unit_rows(equations / scales), _unit_rows(walls / scales)
    while (
        basis := scipy.linalg.null_space(equations) if len(equations) else np.eye(scales.size)
    ).size:
        curvatures, vectors = np.linalg.eigh(basis.T @ hessian @ basis)
        if not (count := int((curvatures <= ZERO).sum())):
            return
        least = (basis @ vectors[:, :count]).T
        tried = [*least[:FLAT_MOVES], least.sum(axis=0) / count**0.5]
        crossings = []
        for move in (*tried, *(-move for move in tried)):
            crossings.append(walls @ move < -ZERO)
            if not crossings[-1].any():
                yield move / scales, float(move @ hessian @ move)
        is_crossed = min(crossings[0], crossings[len(tried)], key=np.count_nonzero)
        if not is_crossed.any():
            return
        equations, walls = np.vstack([equations, walls[is_crossed]]), walls[~is_crossed]


def _unit_rows(rows: Vector) -> Vector:
    lengths = np.linalg.norm(rows, axis=1)
    return rows[lengths > 0] / lengths[lengths > 0, None]
