"""Optimality conditions of nonlinear programmes. x is the variables, then the multipliers."""

import math

import numpy as np

from pipeline.problems.classics.classic import Classic
from pipeline.problems.draws import fingerprinted, generator
from pipeline.vi.checks import Vector
from pipeline.vi.sets import Box, Orthant

_SOURCE = "Hock and Schittkowski 1981, problem"


def hs34() -> Classic:
    """Maximise a over b ≥ exp a and c ≥ exp b, with (a, b, c) from 0 to (100, 100, 10)."""
    ceilings = np.array([100, 100, 10])

    def operator(x: Vector) -> Vector:
        point, (first, second), caps = x[:3], x[3:5], x[5:]
        powers = np.exp(point[:2])
        gradient = caps + np.array([first * powers[0] - 1, second * powers[1] - first, -second])
        return np.concatenate([gradient, point[1:] - powers, ceilings - point])

    return Classic(
        operator,
        Orthant(8),
        f"{_SOURCE} 34",
        starts=[(0, 1.05, 2.9, 0, 0, 0, 0, 0), np.ones(8)],
        published=[(math.log(math.log(10)), math.log(10), 10)],
        figures=lambda x: x[:3],
    )


def hs71() -> Classic:
    """Minimise ad(a + b + c) + c over abcd ≥ 25 and a² + b² + c² + d² = 40, each from 1 to 5."""

    def operator(x: Vector) -> Vector:
        point, (of_product, of_sphere) = x[:4], x[4:]
        (a, _, _, d), three, product = point, point[:3].sum(), point.prod()
        objective = np.array([d * (a + three), a * d, a * d + 1, a * three])
        gradient = objective - of_product * product / point - 2 * of_sphere * point
        return np.append(gradient, (product - 25, point @ point - 40))

    return Classic(
        operator,
        Box([1, 1, 1, 1, 0, -np.inf], [5, 5, 5, 5, np.inf, np.inf]),
        f"{_SOURCE} 71",
        starts=[(1, 5, 5, 1, 0, 0)],
        published=[(1, 4.743, 3.82115, 1.379408)],
        figures=lambda x: x[:4],
    )


def logistic(samples: int = 500, features: int = 50, penalty: float = 0.01) -> Classic:
    """ℓ1 logistic regression as a saddle point, on features whose sizes span three decades."""
    rng, sizes = generator(0), np.logspace(-1, 2, features)
    data = sizes * rng.normal(size=(samples, features))
    truth = rng.normal(size=features) / sizes
    classes = np.sign(data @ truth + 3 * rng.normal(size=samples))
    signed = classes[:, None] * data

    def operator(x: Vector) -> Vector:
        weights, signs = x[:features], x[features:]
        misfit = (1 - np.tanh(signed @ weights / 2)) / 2  # 1/(1 + eᵗ), which can't overflow
        return np.concatenate([penalty * signs - misfit @ signed / samples, -penalty * weights])

    reach = np.repeat([np.inf, 1], features)
    return fingerprinted(Classic(operator, Box(-reach, reach), "seeded data"), data)
