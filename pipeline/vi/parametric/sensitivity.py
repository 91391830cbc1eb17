"""The derivative of an answer by a parameter, from precise solves just beside it.

Solving again serves every problem alike, whether the parameter moves F, a bound or a row, and
whatever the domain. The differences on the left and on the right check each other: they agree
only where the answer is smooth, and the solves are precise enough.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from pipeline.vi.checks import Vector
from pipeline.vi.parametric import sizes_of, start_near, stated_size
from pipeline.vi.problem import Problem
from pipeline.vi.result import Result

#: The first step, as a share of the parameter. A solve's error of 1e-10 then leaves seven digits,
#: and so does the curvature, whose effect on a one-sided difference goes with the step squared.
STEP = 1e-3
#: Near a kink the step is cut to these shares. A shorter one would leave under five digits.
SHORTER = (0.1, 0.01)
#: A parameter of zero may have a tiny scale. These steps count only if the answer moves enough.
SHORTER_AT_ZERO = (1e-4, 1e-6)
#: A step is lengthened a hundredfold, at most `MOST_LENGTHENINGS` times, while it changes the
#: answer by less than the share `TOO_LITTLE`. The parameter's size then says nothing of its scale,
#: as when it is zero.
MOST_LENGTHENINGS, TOO_LITTLE = 4, 1e-6
AGREEMENT = 1e-5  #: the share of a derivative to which its estimates must agree
#: A polished answer is off by `NOISE` of each entry, plus `ROUNDING` of the largest entry.
NOISE, ROUNDING = 1e-11, 1e-14
#: An answer is locally unique if solves that start `DISPLACEMENT` of its size away come back to
#: within `RETURN` of that distance.
DISPLACEMENT, RETURN = 1e-3, 1e-2

NOT_UNIQUE = "the answer isn't unique, as points beside it solve the problem too"
KINK = "the answer has a kink or a jump here, or is too ill-conditioned to give five digits"
IMPRECISE = "the answer is over 1 % from the solution that a precise solve finds from it"
UNSOLVED = "the problem wasn't solved at a value just beside this one"
UNDEFINED = "the problem can't be built at values just beside this one, or changes its size there"

#: The problem at a value of the parameter, or None if there is none.
Build = Callable[[float], Problem | None]
#: A precise solve, from a start or else from the problem's own.
Solve = Callable[[Problem, Vector | None], Result]


class NoDerivativeError(Exception):
    """The answer has no derivative that can be trusted. The message gives the reason."""


class _Estimate(NamedTuple):
    """A finite-difference estimate of the derivative, from one step length."""

    slopes: Vector
    is_confirmed: bool  #: other estimates from the same solves agree with it
    change: float  #: the answer's change over one step, as a share of its size


def precise_and_unique(problem: Problem, x: Vector, solve: Solve) -> Vector:
    """The answer near x to full precision. Raises `NoDerivativeError` unless it is isolated."""
    rough, x = x, _solved(problem, x, solve)
    sizes = sizes_of(x)
    if np.abs(x - rough).max() > 10 * DISPLACEMENT * sizes.max():
        raise NoDerivativeError(IMPRECISE)
    move = DISPLACEMENT * sizes * np.cos(1 + np.arange(x.size) ** 2.0)  # irregular, and repeatable
    for start in (x + move, x - move) if problem.domain.has_projection else ():
        other = solve(problem, start_near(problem, start))
        distance = np.abs((other.stated - x) / sizes).max() if other.converged else 0.0
        if distance > 10 * DISPLACEMENT:
            # That is another branch, or the far end of a set of solutions. A point between tells.
            between = x + (other.stated - x) * DISPLACEMENT / distance
            other = solve(problem, start_near(problem, between))
            distance = np.abs((other.stated - x) / sizes).max() if other.converged else 0.0
        if RETURN * DISPLACEMENT < distance <= 10 * DISPLACEMENT:
            raise NoDerivativeError(NOT_UNIQUE)
    return x


def derivative(build: Build, value: float, x: Vector, solve: Solve) -> Vector:
    """The derivative dx/dp at p = `value`, where x is the result of `precise_and_unique` there.

    If the problem can be built on one side only, the derivative is one-sided. Raises
    `NoDerivativeError` if no step gives an estimate that is confirmed.
    """
    is_zero = abs(value) < 1e-12  # zero, up to rounding
    step, reason = STEP * (1.0 if is_zero else abs(value)), KINK
    for share in (1, *SHORTER, *(SHORTER_AT_ZERO if is_zero else ())):
        try:
            found = _estimate(build, value, x, solve, share * step)
        except NoDerivativeError as error:
            reason = str(error)
            continue
        if found.is_confirmed and share == 1:
            return _lengthened(build, value, x, solve, step, found)
        if found.is_confirmed and (share in SHORTER or found.change >= TOO_LITTLE):
            return found.slopes
        reason = KINK
    raise NoDerivativeError(reason)


def _lengthened(
    build: Build, value: float, x: Vector, solve: Solve, step: float, found: _Estimate
) -> Vector:
    """The slopes of `found`, or those of a longer step if this one barely moves the answer."""
    for _ in range(MOST_LENGTHENINGS):
        if found.change >= TOO_LITTLE:
            break
        try:
            longer = _estimate(build, value, x, solve, step := 100 * step)
        except NoDerivativeError:
            break
        if not longer.is_confirmed:
            break
        found = longer
    return found.slopes


def _estimate(build: Build, value: float, x: Vector, solve: Solve, step: float) -> _Estimate:
    """Estimate the derivative by central differences, or one-sided ones if a side is undefined."""

    def changes(*multiples: int) -> Vector | None:
        """The answer's changes at these multiples of the step, or None if a problem is missing."""
        problems = [build(value + k * step) for k in multiples]
        fitting = [problem for problem in problems if problem and stated_size(problem) == x.size]
        if len(fitting) < len(problems):
            return None
        return np.array([_solved(problem, x, solve) - x for problem in fitting])

    def one_sided(moves: Vector, length: float) -> Vector:
        """The second-order one-sided difference, from the changes over one length and two."""
        return (4 * moves[0] - moves[1]) / (2 * length)

    right, left = changes(1, 2), changes(-1, -2)
    if right is not None and left is not None:
        checks = [one_sided(right, step), one_sided(left, -step)]
        slopes = (8 * (right[0] - left[0]) - (right[1] - left[1])) / (12 * step)
    else:
        sign, side = (1, right) if left is None else (-1, left)
        if side is None or (farther := changes(4 * sign)) is None:
            raise NoDerivativeError(UNDEFINED)
        longer = np.array([side[1], farther[0]])
        checks = [one_sided(side, sign * step), one_sided(longer, 2 * sign * step)]
        slopes = (4 * checks[0] - checks[1]) / 3  # Richardson's extrapolation
    sizes = sizes_of(x, x + step * slopes)
    change = float(np.abs(step * slopes / sizes).max())
    # An entry at its own maximum has a slope of zero, and is held to the scale of the others.
    allowed = AGREEMENT * (np.abs(slopes) + 0.01 * change * sizes / step)
    allowed += (NOISE * sizes + ROUNDING * sizes.max()) / step
    return _Estimate(slopes, bool((np.abs(checks - slopes) <= allowed).all()), change)


def _solved(problem: Problem, near: Vector, solve: Solve) -> Vector:
    if not (result := solve(problem, start_near(problem, near))).converged:
        raise NoDerivativeError(UNSOLVED)
    return result.stated
