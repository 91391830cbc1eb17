"""What a solve that failed has shown about its problem, and what to do about it.

An affine operator is always examined, since that only reads its matrix. A function is called again
only for a method declared with `explores`, so that other methods' counts of calls stay their own.
"""

from collections.abc import Iterator
from itertools import combinations
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from pipeline.vi.acceptance.backward_error import Point
from pipeline.vi.acceptance.infeasibility import refuting_direction
from pipeline.vi.algebra.linear import SMALL
from pipeline.vi.auto.jacobians.differences import Differences
from pipeline.vi.checks import Vector
from pipeline.vi.layout import Layout
from pipeline.vi.operators import AffineOperator, Matrix
from pipeline.vi.oracle import Oracle
from pipeline.vi.problem import Problem
from pipeline.vi.result import MOST_WRITTEN, written

#: A product ⟨F(x) − F(y), x − y⟩ below this share of its terms may be noise, as from float32.
NOISE = 1e-6
#: Slopes that differ by this factor cost a first-order method about as many times the iterations.
WIDE = 300
#: Random points that are tried beside the iterates, which may all lie along one line.
RANDOM_POINTS = 3
#: A dense matrix of more rows is not copied only to compare its rows.
LARGEST_EXAMINED = 1000
#: So many of the sampled points are from the first 16 iterations, in which x may still be growing
#: to its proper size.
EARLY = 4
#: x has run away if it grew by this factor after its fourth iteration. The first steps of `auto`
#: usually find a solution's size to within less. One or two far points may be wild Newton steps.
RUNAWAY, RUNAWAY_POINTS = 100, 3

Sample = tuple[Vector, Vector]


class Finding(NamedTuple):
    """A possible cause of a failure: what was seen, and what to do about it."""

    seen: str
    advice: str
    is_certain: bool = False  #: the cause is proved, so no other advice applies


def no_solution(oracle: Oracle, layout: Layout) -> Finding | None:
    """The finding that the problem has no solution, if a verified certificate proves that."""
    kkt = oracle.kkt
    if kkt and (conflict := kkt.conflict()):
        seen, _, advice = conflict.rpartition(": ")
        return Finding(seen, advice, is_certain=True)
    if (direction := refuting_direction(oracle, layout)) is None:
        return None
    if kkt and not (direction := direction[: kkt.size]).any():
        return None
    if not kkt and (own := oracle.problem.explain_direction(direction, is_proved=True)):
        return Finding(*own, is_certain=True)
    where = ""
    if direction.size > MOST_WRITTEN:
        where = f", which is largest at entry {np.abs(direction).argmax()},"
    return Finding(
        f"there is no solution, as the domain is unbounded along d = {written(direction)}{where} "
        "and ⟨F(x), d⟩ < 0 at all its points",
        "look for a wrong sign or a missing bound among the entries where d isn't zero",
        is_certain=True,
    )


def diagnose(oracle: Oracle, points: list[Point], explores: bool) -> list[Finding]:
    """Find the likely causes of a failure. `points` are the start and some iterates, in order."""
    layout, problem = Layout(oracle.domain), oracle.problem
    if proof := no_solution(oracle, layout):
        return [proof]
    samples = [(p.x, p.value) for p in points if oracle.domain.holds(p.x, NOISE)]
    matrix = None
    can_call = explores and oracle.calls_left > min(layout.n, SMALL) + 2 * RANDOM_POINTS
    if isinstance(problem.operator, AffineOperator) or can_call:
        x = points[0].x
        size = np.abs(x).max() or 1.0
        centre = layout.inside(x, size)
        matrix = _jacobian(oracle, layout, centre)
        moves = [np.zeros(x.size), *_telling_moves(layout, matrix)]
        room = min(size, *(centre - layout.lower)[layout.lower < layout.upper])
        tried = [
            layout.restored(centre + room * move / (np.abs(move).max() or 1)) for move in moves
        ]
        samples = [(x, F) for x in tried if np.isfinite(F := oracle.probe(x)).all()] + samples
    found = [*_runaway(problem, points), *_monotonicity(samples), *_units(matrix)]
    return found or list(_drift(points))


def _runaway(problem: Problem, points: list[Point]) -> Iterator[Finding]:
    """Yield the problem's own explanation, if the iterates went far beyond the first ones."""
    sizes = np.array([np.abs(point.x).max() for point in points])
    if (sizes > RUNAWAY * sizes[: EARLY - 1].max()).sum() < RUNAWAY_POINTS:
        return
    far = int(sizes.argmax())
    if own := problem.explain_direction(points[far].x - points[far - 1].x, is_proved=False):
        yield Finding(*own)


def _jacobian(oracle: Oracle, layout: Layout, x: Vector) -> Matrix | None:
    """F's Jacobian at x, or None if it is too costly or isn't finite."""
    operator, everything = oracle.problem.operator, np.arange(layout.n)
    if isinstance(operator, AffineOperator):
        is_cheap = operator.sparse_entries is not None or layout.n <= LARGEST_EXAMINED
        return operator.submatrix(everything, keep_sparse=layout.n > SMALL) if is_cheap else None
    if layout.n > SMALL or layout.others:
        return None
    matrix = Differences(oracle.probe, layout).at(x, oracle.probe(x), everything)
    return matrix if np.isfinite(matrix).all() else None


def _telling_moves(layout: Layout, matrix: Matrix | None) -> Iterator[Vector]:
    """The directions in which F is least and most monotone, or else random ones."""
    if matrix is None or layout.n > SMALL:
        yield from np.random.default_rng(0).standard_normal((RANDOM_POINTS, layout.n))
        return
    same = (layout.simplex[:, None] == layout.simplex) & (layout.simplex >= 0)
    within = np.diag(1.0 * (layout.lower < layout.upper)) - same / np.maximum(same.sum(axis=1), 1)
    vectors = np.linalg.eigh(within @ (matrix + matrix.T) @ within)[1]
    yield from (sign * within @ vectors[:, end] for end in (0, -1) for sign in (1, -1))


def _monotonicity(samples: list[Sample]) -> Iterator[Finding]:
    """Yield a finding if two of the samples (x, F(x)) show that F isn't monotone."""
    norm = np.linalg.norm
    pairs = [(a, b) for a, b in combinations(samples, 2) if norm(a[0] - b[0]) > NOISE * norm(a[0])]
    slopes = np.array([norm(Fx - Fy) / norm(x - y) for (x, Fx), (y, Fy) in pairs])
    sizes = np.array([norm(x) + norm(y) for (x, _), (y, _) in pairs])
    witness, rises = None, False
    for ((x, Fx), (y, Fy)), size in zip(pairs, sizes, strict=True):
        product = (Fx - Fy) @ (x - y)
        terms = size * slopes[sizes <= 10 * size].max() + norm(Fx) + norm(Fy)
        noise = NOISE * norm(x - y) * terms
        rises |= product > noise
        if witness is None and product < -noise:
            witness = f"⟨F(x) − F(y), x − y⟩ = {product:.3g} at x = {written(x)}, y = {written(y)}"
    if witness and rises:
        yield Finding(
            f"F isn't monotone, as {witness}",
            "no method is sure to converge unless Assumption A1 holds, so try other values of x0",
        )
    elif witness:
        yield Finding(
            f"F isn't monotone, as {witness}; −F is monotone wherever it was tried",
            "if F is a payoff to be maximised, give −F, since Assumption A1 is about costs",
        )


def _units(matrix: Matrix | None) -> Iterator[Finding]:
    """Yield a finding if the Jacobian's rows, or its columns, differ widely in size."""
    if matrix is None:
        return
    for axis, wording in (
        (1, "F[{}] is {} times as steep as F[{}]"),
        (0, "F is {1} times as steep in x[{0}] as in x[{2}]"),
    ):
        slopes = abs(matrix).max(axis=axis)
        slopes = slopes.toarray().ravel() if sp.issparse(slopes) else slopes
        steep, flat = slopes.argmax(), np.where(slopes > 0, slopes, np.inf).argmin()
        if slopes[steep] > WIDE * slopes[flat] > 0:
            ratio = f"{slopes[steep] / slopes[flat]:.2g}"
            yield Finding(
                f"the units differ widely, as {wording.format(steep, ratio, flat)}",
                "choose units in which the variables, and the entries of F, are of like sizes",
            )
            return


def _drift(points: list[Point]) -> Iterator[Finding]:
    """Yield a finding if x kept growing while the error didn't fall.

    The points are a factor of four apart in iterations, so the first few say little.
    """
    sizes = [np.abs(point.x).max() for point in points]
    far = int(np.argmax(sizes))
    if far < EARLY or not sizes[far] > 2 * sizes[far - 2]:
        return
    if points[far].error > 0.9 * points[far - 2].error:
        yield Finding(
            "x kept growing while the error stayed",
            "check that the problem has a solution, which Affine(A, b) can decide for an affine F",
        )
