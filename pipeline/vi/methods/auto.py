"""An adaptive extragradient method with restarts, which takes no parameter.

Its steps keep the paper's descent. Between steps it may jump to an average of its iterates, or to
the solution of a linear system, but only to a point whose error is a fixed factor below that of
the jump before. So either the error goes to zero, or the jumps end and the descent takes over.
docs/mathematics.md has the argument.
"""

import math
from typing import NamedTuple

import numpy as np

from pipeline.vi.checks import Vector
from pipeline.vi.kernels.reductions import dot_of_differences
from pipeline.vi.methods.declaration import Iterates, declare
from pipeline.vi.newton.faces import FaceSolver
from pipeline.vi.operators import Evaluator
from pipeline.vi.oracle import SMALLEST_STEP, NotFiniteError, Oracle

ACCEPT = 0.9  #: the c of the step test
TARGET = 0.6  #: the value of that test's ratio at which the next step aims
GROWTH = 2.0  #: the most that a step grows by
REVIEW = 8  #: iterations between looks at the average
SUFFICIENT = 0.2  #: an epoch ends when the error has fallen by this factor,
LONG = 0.36  #: or when it has lasted this share of all iterations
PROGRESS = 0.9  #: a jump lands at most at this factor of the error of the jump before


class Step(NamedTuple):
    """An accepted step: the points of (4.1) and (4.2), its size, and the size to try next."""

    y: Vector
    x: Vector
    gamma: float
    next_gamma: float


def adaptive_step(F: Evaluator, setup: Oracle, x: Vector, Fx: Vector, gamma: float) -> Step:
    """Shrink γ until γ⟨F(x) − F(y), x⁺ − y⟩ ≤ c·(V(x, y) + V(y, x⁺)) and F is finite."""
    while True:
        try:
            y = setup.prox(x, Fx, gamma)
            Fy = F(y)
            z = setup.prox(x, Fy, gamma)
            cost = gamma * dot_of_differences(Fx, Fy, z, y)
            room = setup.distance(x, y) + setup.distance(y, z)
            factor = math.sqrt(TARGET * room / cost) if cost > 0 else GROWTH
            if cost <= ACCEPT * room:
                F(z)
                return Step(y, z, gamma, min(gamma * min(factor, GROWTH), 1 / SMALLEST_STEP))
            gamma *= min(factor * factor, 0.7) if factor > 0.1 else 0.01
        except NotFiniteError:
            gamma *= 0.25
            if gamma <= SMALLEST_STEP:
                raise


def first_step(setup: Oracle, x: Vector, Fx: Vector) -> float:
    """A step that moves x by about its own length, however F is scaled."""
    length = float(np.abs(x).sum())
    length = length if length > 1e-30 else 1.0
    gap = setup.domain.gap(x, Fx)
    slope = gap / length if gap > 0 else float(np.abs(Fx).max())
    return length / slope


class _Average:
    """The step-weighted average of the points y since the last jump."""

    def __init__(self, n: int) -> None:
        self.sum, self.weight, self.count = np.zeros(n), 0.0, 0

    def add(self, step: Step) -> None:
        self.sum += step.gamma * step.y
        self.weight += step.gamma
        self.count += 1

    def score(self, F: Evaluator, setup: Oracle) -> tuple[Vector, float]:
        mean = self.sum / self.weight
        try:
            return mean, setup.error(mean, F(mean))
        except NotFiniteError:
            return mean, math.inf


@declare(returns_best=True)
def auto(F: Evaluator, setup: Oracle, x: Vector) -> Iterates:
    """Adaptive extragradient steps, restarted from their average, finished on a face."""
    Fx = F(x)
    gamma = first_step(setup, x, Fx)
    faces, average = FaceSolver(setup), _Average(x.size)
    epoch_error = jump_error = setup.error(x, Fx)
    iterations = 0
    while True:
        for _ in range(REVIEW):
            step = adaptive_step(F, setup, x, Fx, gamma)
            x, Fx, gamma = step.x, F(step.x), step.next_gamma
            average.add(step)
            yield x
        iterations += REVIEW
        error = setup.error(x, Fx)

        for point, point_error in faces.candidates(x, Fx):
            if point_error < min(error, PROGRESS * jump_error):
                x, Fx, average = point, F(point), _Average(x.size)
                error = epoch_error = jump_error = point_error
                yield x
        if not average.count:
            continue

        mean, mean_error = average.score(F, setup)
        best = min(error, mean_error)
        if best <= SUFFICIENT * epoch_error or average.count >= LONG * iterations:
            if mean_error < min(error, PROGRESS * jump_error):
                x, Fx, jump_error = mean, F(mean), mean_error
                yield x
            epoch_error, average = best, _Average(x.size)
