"""When a point is good enough: by `tol`, by `rtol`, or by the default of `auto`."""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pipeline.vi import checks
from pipeline.vi.acceptance.relative import ROUNDING, Scales
from pipeline.vi.checks import Vector
from pipeline.vi.layout import Layout
from pipeline.vi.oracle import Oracle
from pipeline.vi.result import LOOSE

DEFAULT_TOL = 1e-3  #: the paper's
#: It gives x to 1e-5 up to a condition number of 1e5, and leaves rounding six digits of room.
DEFAULT_RTOL = 1e-10
#: Of the relative gap in traffic, it gives link flows to a fraction of a vehicle.
DEFAULT_GAP_SHARE = 1e-8
#: If ten digits are out of reach, the default settles for this, which a float32 operator attains,
SETTLED_RTOL = 1e-6
#: or, if DEFAULT_TOL is met and suits the problem, for a coarse relative error below these. The
#: second is for boxes, where unlike on a simplex one variable's units can hide another's error.
COARSE_RTOL, COARSE_RTOL_ON_BOXES = 0.05, 1e-4
#: A start nearly passes a `tol` that is within this factor of its error,
NEARLY = 10
#: and is no warm start if its relative error is above this.
WARM = 1e-3
#: Scales cost operator calls, so until a point passes they are renewed only when the iterations
#: have grown by the first factor, or the error has fallen by the second.
MORE_ITERATIONS, LESS_ERROR = 4, 1e-4
#: A noisy F has passed by luck if another of its values misses the tolerance by this factor. Where
#: it hasn't passed, its noise is worth a word if it changes the error by this share.
NOISE_ROOM, NOISY_SHARE = 2, 0.01


class Point(NamedTuple):
    """An iterate with its F and its error, the gap or residual."""

    x: Vector
    value: Vector
    error: float


class Absolute:
    """The error is below `tol`."""

    def __init__(self, oracle: Oracle, tol: float) -> None:
        self.oracle, self.tol = oracle, tol

    def begin(self, start: Point) -> None:
        self.start, self.oracle.goal = start, self.tol

    def is_met(self, point: Point) -> bool:
        return point.error < self.tol

    def message(self, point: Point, reached: str) -> str:
        """What a converged result says. `reached` is such as "gap 1e-05"."""
        text = f"{reached} is below tol {self.tol:g}"
        start = self.start
        if not 0 < start.error < NEARLY * self.tol:
            return text
        if self.scales_at(start).error(start.x, start.value, coarse=True) < WARM:
            return text
        return (
            f"{text}, {LOOSE}, so x may be far from a solution: give rtol=1e-6 instead, which is "
            "relative to the problem's scale"
        )

    def settles_for(self, point: Point) -> str:
        """How good a point is that will do although it doesn't meet the tolerance; else nothing."""
        return ""

    def is_alike(self, point: Point, other: Point) -> bool:
        """Whether another value of a noisy F at the same x says the same of it."""
        if point.error < self.tol:
            return other.error < NOISE_ROOM * self.tol
        return abs(other.error - point.error) <= NOISY_SHARE * point.error

    @cached_property
    def _layout(self) -> Layout:
        return Layout(self.oracle.domain)

    def scales_at(self, point: Point) -> Scales:
        return Scales(self.oracle, self._layout, point.x, point.value, self.start[:2])


class Relative(Absolute):
    """The relative error is below `rtol`, and the error below `tol`, which may be infinite."""

    def __init__(self, oracle: Oracle, tol: float, rtol: float) -> None:
        super().__init__(oracle, tol)
        self.rtol, self.relative_error, self._seen = rtol, math.inf, 0

    def begin(self, start: Point) -> None:
        self.start, self.oracle.goal = start, min(self.tol, self.rtol * start.error)
        self._renew(start)

    def _renew(self, point: Point) -> None:
        self.scales = self.scales_at(point)
        self._due = MORE_ITERATIONS * (self._seen + 1), LESS_ERROR * point.error

    def _measure(self, point: Point) -> float:
        """The relative error, by scales that hold at the point."""
        if not self.scales.hold_at(point.x):
            self._renew(point)
        return self.scales.error(point.x, point.value)

    def is_met(self, point: Point) -> bool:
        self._seen += 1
        is_due = self._seen >= self._due[0] or point.error < self._due[1]
        if not (is_due or self.scales.error(point.x, point.value) < self.rtol):
            return False
        self.relative_error = self._measure(point)
        return self.relative_error < self.rtol and self._is_small(point)

    def _is_small(self, point: Point) -> bool:
        return point.error < self.tol

    def is_alike(self, point: Point, other: Point) -> bool:
        if abs(other.error - point.error) <= NOISY_SHARE * point.error:
            return True
        # Noise inflates the scales, so it is held against the start's values too.
        noise, first = np.abs(other.value - point.value).max(), np.abs(self.start.value).max()
        if noise > max(self.rtol, SETTLED_RTOL) * first:
            return self.scales.backward_error(other.x, other.value) < ROUNDING
        is_near = self.scales.error(other.x, other.value) < NOISE_ROOM * self.rtol
        return (is_near and other.error < NOISE_ROOM * self.tol) or bool(self.settles_for(other))

    def message(self, point: Point, reached: str) -> str:
        text = f"relative error {self.relative_error:.2g} is below {self.rtol:g}, with {reached}"
        if self.scales.are_flat:
            return f"{text}, but F is zero all around x: it may have underflowed, or x isn't unique"
        return text


class Default(Relative):
    """Both default tolerances, or as near to them as rounding, noise and the limits allow."""

    def __init__(self, oracle: Oracle) -> None:
        super().__init__(oracle, DEFAULT_TOL, DEFAULT_RTOL)

    def _is_small(self, point: Point) -> bool:
        return point.error < self.tol or self.scales.backward_error(point.x, point.value) < ROUNDING

    def settles_for(self, point: Point) -> str:
        if not point.error < self.tol:
            return ""
        if (error := self._measure(point)) >= SETTLED_RTOL:
            error = self.scales.error(point.x, point.value, coarse=True)
            has_box = self._layout.members.size < point.x.size and not self._layout.others
            if (
                error >= (COARSE_RTOL_ON_BOXES if has_box else COARSE_RTOL)
                or self.start.error < NEARLY * self.tol
            ):
                return ""
        return f"relative error {error:.2g}, short of the {self.rtol:g} aimed at"


class GapShare(Absolute):
    """Where there is no projection to probe with, `rtol` bounds the gap over ⟨F(x), x⟩."""

    def __init__(self, oracle: Oracle, tol: float, rtol: float) -> None:
        super().__init__(oracle, tol)
        self.rtol = rtol

    def is_met(self, point: Point) -> bool:
        return point.error < self.tol and self._share(point) < self.rtol

    def _share(self, point: Point) -> float:
        return point.error / (abs(float(point.x @ point.value)) or 1.0)

    def message(self, point: Point, reached: str) -> str:
        limits = {"rtol": self.rtol, "tol": self.tol}.items()
        met = " and ".join(f"{name} {value:g}" for name, value in limits if value < math.inf)
        return f"relative gap {self._share(point):.2g}, with {reached}, meets {met}"


def tolerance(oracle: Oracle, tol: float | None, rtol: float | None, precise: bool) -> Absolute:
    """The test that these arguments of `solve` ask for. A `precise` method has its own default."""
    tol = None if tol is None else check_tol("tol", tol)
    if not oracle.domain.has_projection:
        unset = DEFAULT_GAP_SHARE if tol is None else math.inf
        rtol = unset if rtol is None else check_rtol("rtol", rtol)
        return GapShare(oracle, math.inf if tol is None else tol, rtol)
    if rtol is not None:
        return Relative(oracle, math.inf if tol is None else tol, check_rtol("rtol", rtol))
    if tol is None and precise:
        return Default(oracle)
    return Absolute(oracle, DEFAULT_TOL if tol is None else tol)


def check_tol(name: str, value: float) -> float:
    """Zero asks for a fixed budget."""
    return (
        0.0
        if value is not False and np.ndim(value) == 0 and value == 0
        else checks.number(name, value)
    )


def check_rtol(name: str, value: float) -> float:
    return checks.number(name, value, 0, 1)
