"""Small problems on balls, penalties and users' sets, with a planted solution, in mixed units.

Each is well-conditioned in variables u. The solver gets x = units·u, as when the features of a
regression have units from 1e-2 to 1e2. So the slopes of F span eight decades.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from benchmarks.planted import Planted

from pipeline import Affine, Ball, ConvexSet, L1Ball, Problem, Proximal

DECADES = 2

#: From a point x and its units: a domain, a solution in it, and −F there.
Plant = Callable[[np.ndarray, np.ndarray, np.random.Generator], tuple[Any, np.ndarray, np.ndarray]]


def _inside_a_ball(x: np.ndarray, units: np.ndarray, rng: np.random.Generator) -> Any:
    return Ball(x.size, np.linalg.norm(x) * rng.uniform(1.1, 10)), x, 0 * x


def _on_a_ball(x: np.ndarray, units: np.ndarray, rng: np.random.Generator) -> Any:
    return Ball(x.size, np.linalg.norm(x)), x, x / np.abs(x * units).max()


def _sparse(x: np.ndarray, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """x with some zeros, and a subgradient of the ℓ1 norm there."""
    x = x * np.append(True, rng.random(x.size - 1) < 0.6)
    return x, np.where(x == 0, rng.uniform(-0.9, 0.9, x.size), np.sign(x))


def _on_an_l1_ball(x: np.ndarray, units: np.ndarray, rng: np.random.Generator) -> Any:
    x, subgradient = _sparse(x, rng)
    return L1Ball(x.size, np.abs(x).sum()), x, subgradient * 10 ** rng.uniform(-2, 0)


def _lasso(x: np.ndarray, units: np.ndarray, rng: np.random.Generator) -> Any:
    (x, subgradient), weight = _sparse(x, rng), 10 ** rng.uniform(-2, 0)
    penalty = Proximal(x.size, lambda v, t: v - np.clip(v, -t * weight, t * weight))
    return penalty, x, weight * subgradient


def _group_lasso(x: np.ndarray, units: np.ndarray, rng: np.random.Generator) -> Any:
    pairs, weight = np.arange(x.size) // 2, 0.1

    def lengths(v: np.ndarray) -> np.ndarray:
        return np.maximum(np.sqrt(np.bincount(pairs, v * v))[pairs], 1e-300)

    x = x * np.append(True, rng.random(x.size) < 0.6)[pairs]
    penalty = Proximal(x.size, lambda v, t: v * np.maximum(1 - t * weight / lengths(v), 0))
    return penalty, x, weight * np.where(x == 0, rng.uniform(-0.6, 0.6, x.size), x / lengths(x))


def _on_a_cone(x: np.ndarray, units: np.ndarray, rng: np.random.Generator) -> Any:
    def project(v: np.ndarray) -> np.ndarray:
        height, radius = v[0], np.linalg.norm(v[1:])
        if radius <= abs(height):
            return v * (height > 0)
        return (radius + height) / 2 * np.append(1, v[1:] / radius)

    x = np.append(np.linalg.norm(x[1:]), x[1:])
    normal = np.append(-x[0], x[1:])
    return ConvexSet(x.size, project), x, normal / np.abs(normal * units).max()


KINDS: dict[str, Plant] = {
    "inside a Ball": _inside_a_ball,
    "on a Ball": _on_a_ball,
    "on an L1Ball": _on_an_l1_ball,
    "lasso": _lasso,
    "group lasso": _group_lasso,
    "on a cone, as a ConvexSet": _on_a_cone,
}


def prox_problem(kind: str, seed: int) -> Planted:
    """It has 2 to 20 variables. F is strongly monotone, and may be unsymmetric or nonlinear."""
    rng = np.random.default_rng(seed)
    n = int(rng.choice([2, 3, 5, 8, 12, 20]))
    turn, skew = np.linalg.qr(rng.normal(size=(n, n)))[0], rng.normal(size=(n, n))
    natural = turn * rng.uniform(0.1, 2, n) @ turn.T + rng.integers(2) * (skew - skew.T) / n**0.5
    units = 10 ** rng.uniform(-DECADES, DECADES, n)
    domain, solution, normal = KINDS[kind](units * rng.normal(size=n), units, rng)
    slopes = natural / np.outer(units, units)

    def F(x: np.ndarray) -> np.ndarray:
        return slopes @ (x - solution) - normal + np.tanh((x - solution) / units) / units

    operator = Affine(slopes, -normal - slopes @ solution) if rng.integers(2) else F
    return Planted(kind, Problem(operator, domain), solution, units)
