"""Follows one branch of solutions along a parameter.

This is natural-parameter continuation with step halving, as in Allgower and Georg, "Numerical
continuation methods" (1990). Each solve starts from the answer before it. If an answer is far from
the secant prediction of the last two, it is approached again in smaller steps. If the answer
changes much over one of those steps however short that is made, the branch has ended, and the
answer has jumped to another.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from pipeline.vi.checks import Vector
from pipeline.vi.parametric import sizes_of
from pipeline.vi.result import Result, Status

#: An answer is as expected if its distance from the prediction is at most this share of the
#: predicted move. At a half, a parabola passes except near its vertex.
SURPRISE = 0.5
#: A smaller step is accepted if it makes at most this share of the whole step's change, so four
#: even steps pass. A jump that is less than that share is taken for a steep slope.
SMALL_SHARE = 0.3
#: The longest of the smaller steps, as a share of the whole step.
LONGEST = 0.25
#: The shortest step, as a share of the whole. Over it even a cube root changes by only a tenth.
SHORTEST = 2.0**-10
MOST_SOLVES = 60  #: the most solves in smaller steps, enough to close in on two jumps
#: A change by less than this share of each variable is rounding, or the tolerance of a solve.
UNCHANGED = 1e-7

#: A function that solves at a value of the parameter, from near a given point or else from the
#: problem's own start. It returns None if there is no problem at that value, as between two whole
#: numbers.
Solve = Callable[[Any, Vector | None], Result | None]


class Point(NamedTuple):
    """An answer on a branch."""

    value: Any  #: the parameter's value
    x: Vector


class Followed(NamedTuple):
    """The result at one value of the parameter."""

    result: Result
    has_jumped: bool  #: the answer doesn't continue the branch of the one before it


def follow(solve: Solve, value: Any, earlier: Sequence[Point]) -> Followed:
    """Solve at a value of the parameter, starting from the last of the `earlier` answers.

    The last two answers predict the new one. If the solve fails or its answer is unexpected,
    smaller steps are tried. If no solve converges, the problem's own start is tried.
    """
    direct = solve(value, earlier[-1].x if earlier else None)
    assert direct is not None
    if (
        not earlier
        or direct.status is Status.INFEASIBLE
        or direct.stated.size != earlier[-1].x.size
    ):
        return Followed(direct, False)
    is_number = all(
        type(v) in (int, float) and math.isfinite(v) for v in (value, *(p.value for p in earlier))
    )
    if direct.converged and (not is_number or _is_expected(earlier, Point(value, direct.stated))):
        return Followed(direct, False)
    if is_number and (walked := _in_smaller_steps(solve, earlier[-1], value, direct)):
        return walked if walked.result.converged else _afresh(solve, value, direct)
    return Followed(direct, False) if direct.converged else _afresh(solve, value, direct)


def _afresh(solve: Solve, value: Any, direct: Result) -> Followed:
    """Give up the branch: take the `direct` answer if it converged, or else start cold."""
    result = direct
    if not direct.converged:
        result = solve(value, None) or direct
    return Followed(result, result.converged)


def _distance(a: Vector, b: Vector, sizes: Vector) -> float:
    return float(np.abs((a - b) / sizes).max())


def _is_expected(earlier: Sequence[Point], new: Point) -> bool:
    """Whether the answer is unchanged, or near the line through the last two."""
    last = earlier[-1]
    if _distance(new.x, last.x, sizes := sizes_of(last.x, new.x)) < UNCHANGED:
        return True
    if len(earlier) < 2 or (before := earlier[-2]).x.size != last.x.size:
        return False
    step, last_step = new.value - last.value, last.value - before.value
    predicted = last.x + (last.x - before.x) * step / last_step
    return _distance(new.x, predicted, sizes) <= SURPRISE * _distance(predicted, last.x, sizes)


def _in_smaller_steps(solve: Solve, start: Point, value: float, direct: Result) -> Followed | None:
    """Go from `start` to `value` in steps that each change the answer little.

    `direct` is the result of the whole step. If even the shortest step fails, its failed result is
    returned. Returns None if a value on the way has no problem or one of another size, or if
    `MOST_SOLVES` aren't enough.
    """
    sizes = sizes_of(start.x, direct.stated) if direct.converged else sizes_of(start.x)
    # After a failure the whole change is unknown, and any step that succeeds is small enough.
    whole = _distance(direct.stated, start.x, sizes) if direct.converged else math.inf
    x, done, step, has_jumped = start.x, 0.0, LONGEST, False
    for _ in range(MOST_SOLVES):
        share = min(done + step, 1.0)
        result = solve(value if share == 1 else start.value + share * (value - start.value), x)
        if result is None or result.stated.size != x.size:
            return None
        change = _distance(result.stated, x, sizes) if result.converged else math.nan
        is_small = change <= SMALL_SHARE * whole
        if not is_small and step > SHORTEST:
            step /= 2
        elif not result.converged:
            return Followed(result, True)
        else:
            has_jumped |= not is_small
            if share == 1:
                if whole == math.inf:
                    # Now that the whole change is known, the way there is searched for a jump.
                    again = _in_smaller_steps(solve, start, value, result)
                    if again and again.result.converged:
                        return again
                return Followed(result, has_jumped)
            x, done, step = result.stated, share, min(2 * step, LONGEST)
    return None
