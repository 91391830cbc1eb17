"""Many iterations of the extragradient methods on an affine operator, in one compiled call.

`methods/neg.py` and `methods/neg_ls.py` define these methods. Numba can't compile those
generators, which end a solve by raising from within F, so `advance` states their recurrence a
second time. It calls the same kernels in the same order, and so reaches the same iterates.

Numba drops a branch on an argument that is None before it compiles. That is why the helpers take
the fields of `Operator` and `Blocks` one by one: a solve compiles only the kinds that it has.
"""

import math
from typing import NamedTuple

from pipeline.vi.checks import Vector
from pipeline.vi.kernels import (
    entropy,
    euclidean,
    helper,
    in_place,
    pnorm,
    products,
    reductions,
)
from pipeline.vi.kernels.caching import on_request
from pipeline.vi.kernels.support import Indices


class Operator(NamedTuple):
    """F(x) = Ax + b. One of the last five fields is given, and it holds A."""

    b: Vector
    widest: int = 0  #: for a dense A, the most columns that a product may read
    padded: tuple[Vector, Indices] | None = None  #: see `products.by_padded_columns`
    columns: tuple[Vector, Indices] | None = None  #: see `products.by_columns`
    cached: tuple[Vector, Vector, Indices] | None = None  #: see `products.by_cached_columns`
    sparse: tuple[Indices, Indices, Vector] | None = None  #: the arrays of a CSR matrix
    payoff: Vector | None = None  #: the payoff matrix of a zero-sum game, which has no b


class Blocks(NamedTuple):
    """A domain's blocks, in a table for each kind of prox map. An absent kind is None."""

    simplices: Vector | None  #: in the Euclidean setup
    boxes: tuple[Vector, Vector] | None  #: the table, and the bounds
    entropies: Vector | None
    pnorms: Vector | None


class Steps(NamedTuple):
    """How a method chooses its step."""

    first: float
    #: For the line search (5.1), its factor λ and its modulus α. None for a constant step.
    search: tuple[float, float] | None = None
    #: The step of a further prox call in each iteration, whose result isn't used; or 0 for none.
    unused: float = 0.0


class Test(NamedTuple):
    """The stopping test, and the limits beyond which an iteration is left to Python."""

    tol: float
    #: Scratch space for the natural residual, or None if the error is the gap.
    moved: Vector | None
    simplices: Vector | None  #: the table of all simplices, whatever their setup
    boxes: tuple[Vector, Vector] | None
    smallest_step: float
    largest_entry: float


@helper
def _evaluate(
    x: Vector,
    out: Vector,
    b: Vector,
    widest: int,
    padded: tuple[Vector, Indices] | None,
    columns: tuple[Vector, Indices] | None,
    cached: tuple[Vector, Vector, Indices] | None,
    sparse: tuple[Indices, Indices, Vector] | None,
    payoff: Vector | None,
) -> bool:
    """out = F(x). False if that isn't finite, or if the product would read too many columns."""
    is_done = True
    if padded is not None:
        products.by_padded_columns(padded[0], padded[1], x, out)
    if columns is not None:
        is_done = products.by_columns(columns[0], columns[1], b, widest, x, out)
    if cached is not None:
        is_done = products.by_cached_columns(cached[0], cached[1], cached[2], b, widest, x, out)
    if sparse is not None:
        products.by_sparse_rows(sparse[0], sparse[1], sparse[2], b, x, out)
    if payoff is not None:
        rows = len(payoff)
        products.saddle(payoff, x[:rows], x[rows:], out[:rows], out[rows:])
    return is_done and reductions.all_finite(out)


@helper
def _prepare(x: Vector, slope: Vector, pnorms: Vector | None) -> None:
    """slope = ∇ω(x) on the p-norm blocks, for all the prox calls that start from x."""
    if pnorms is not None:
        pnorm.gradient(x, pnorms, slope)


@helper
def _prox(
    x: Vector,
    slope: Vector,
    g: Vector,
    step: float,
    out: Vector,
    simplices: Vector | None,
    boxes: tuple[Vector, Vector] | None,
    entropies: Vector | None,
    pnorms: Vector | None,
) -> None:
    """out = P_x(step·g)."""
    if simplices is not None:
        euclidean.simplex_step(x, g, step, simplices, out)
    if boxes is not None:
        euclidean.box_step(x, g, step, boxes[0], boxes[1], out)
    if entropies is not None:
        entropy.prox(x, g, step, entropies, out)
    if pnorms is not None:
        pnorm.simplex_prox(x, slope, g, step, pnorms, out)


@helper
def _shortened(
    step: float,
    search: tuple[float, float] | None,
    x: Vector,
    slope: Vector,
    y: Vector,
    Fx: Vector,
    Fy: Vector,
    simplices: Vector | None,
    boxes: tuple[Vector, Vector] | None,
    entropies: Vector | None,
    pnorms: Vector | None,
) -> float:
    """Return `step` if it passes the test (5.1), and otherwise the next step to try."""
    if search is not None:
        lam, alpha = search
        change = distance = 0.0  # ‖F(x) − F(y)‖_*², and V(x, y)
        if simplices is not None:
            change += reductions.squared_l2(Fx, Fy, simplices)
            distance += reductions.squared_l2(x, y, simplices) / 2
        if boxes is not None:
            change += reductions.squared_l2(Fx, Fy, boxes[0])
            distance += reductions.squared_l2(x, y, boxes[0]) / 2
        if entropies is not None:
            change += reductions.squared_max(Fx, Fy, entropies)
            distance += entropy.distance(x, y, entropies)
        if pnorms is not None:
            change += reductions.squared_max(Fx, Fy, pnorms)
            distance += pnorm.distance(x, slope, y, pnorms)
        if not step * math.sqrt(change) <= math.sqrt(alpha * distance):
            return step * lam
    return step


@helper
def _error(
    x: Vector,
    g: Vector,
    moved: Vector | None,
    simplices: Vector | None,
    boxes: tuple[Vector, Vector] | None,
) -> float:
    """The gap or the natural residual of x, where g = F(x)."""
    total = 0.0
    if moved is not None:
        if simplices is not None:
            euclidean.simplex_step(x, g, 1.0, simplices, moved)
            total += reductions.squared_l2(x, moved, simplices)
        if boxes is not None:
            total += euclidean.box_squared_residual(x, g, boxes[0], boxes[1])
        return math.sqrt(total)
    if simplices is not None:
        total += euclidean.simplex_gap(x, g, simplices)
    if boxes is not None:
        total += euclidean.box_gap(x, g, boxes[0], boxes[1])
    return total


@helper
def _is_ordinary(x: Vector, following: Vector, largest_entry: float) -> bool:
    """Whether the following iterate differs from x, and hasn't diverged."""
    moved = bounded = 0
    for i in range(x.size):
        moved += following[i] != x[i]
        bounded += abs(following[i]) < largest_entry
    return moved > 0 and bounded == x.size


@helper
def _copy(source: Vector, target: Vector) -> None:
    """Copy by a loop, as `target[:] = source` takes Numba seconds to compile."""
    for i in range(source.size):
        target[i] = source[i]


@on_request
@in_place
def advance(
    x: Vector,
    Fx: Vector,
    operator: Operator,
    blocks: Blocks,
    steps: Steps,
    test: Test,
    most_iterations: int,
    most_prox_calls: int,
    due: Indices,
    rows: Vector,
    points: Vector,
    scratch: Vector,
) -> tuple[int, int, int, float, int]:
    """Iterate from x, and overwrite x and Fx = F(x) with the last iterate and its value.

    The loop ends at an iterate that passes the test, or after `most_iterations`. It also ends
    before an iteration that would exceed `most_prox_calls`, or in which the step vanishes, x stands
    still or diverges, or `_evaluate` fails. That iteration isn't counted.

    The iterates whose numbers from 1 are `due` are recorded: in `rows` the prox calls, the
    operator calls and the error, and in `points` x and F(x). `scratch` has three vectors.

    Returns the iterations, the prox calls, the operator calls, the last step and the rows filled.
    """
    forms, kinds = operator[:], blocks[:]  # Numba unpacks only plain tuples into arguments
    y, Fy, slope = scratch[0], scratch[1], scratch[2]
    iterations = prox_calls = operator_calls = filled = 0
    last_step = 0.0
    while iterations < most_iterations:
        _prepare(x, slope, blocks.pnorms)
        extra, trials, step, tried = 1, 0, steps.first, 0.0
        if steps.unused:
            _prox(x, slope, Fx, steps.unused, y, *kinds)
            extra += 1
        while step != tried:
            trials += 1
            if prox_calls + trials + extra > most_prox_calls or not step > test.smallest_step:
                return iterations, prox_calls, operator_calls, last_step, filled
            _prox(x, slope, Fx, step, y, *kinds)
            if not _evaluate(y, Fy, *forms):
                return iterations, prox_calls, operator_calls, last_step, filled
            tried, step = step, _shortened(step, steps.search, x, slope, y, Fx, Fy, *kinds)
        _prox(x, slope, Fy, step, y, *kinds)
        if not (_is_ordinary(x, y, test.largest_entry) and _evaluate(y, Fy, *forms)):
            break
        _copy(y, x)
        _copy(Fy, Fx)
        iterations, last_step = iterations + 1, step
        prox_calls, operator_calls = prox_calls + trials + extra, operator_calls + trials + 1
        error = _error(x, Fx, test.moved, test.simplices, test.boxes)
        if filled < due.size and iterations == due[filled]:
            rows[filled, 0], rows[filled, 1], rows[filled, 2] = prox_calls, operator_calls, error
            _copy(x, points[filled, 0])
            _copy(Fx, points[filled, 1])
            filled += 1
        if error < test.tol:
            break
    return iterations, prox_calls, operator_calls, last_step, filled
