"""A user's problems and method."""

import numpy as np

from pipeline import Affine, Box, Problem, Simplex


def nearly_skew(n: int, domain: str = "box") -> Problem:
    """A dense rotation with little damping, on which extragradient takes thousands of steps."""
    rng = np.random.default_rng(0)
    M = rng.standard_normal((n, n)) / np.sqrt(8 * n)
    operator = Affine(M - M.T + 1e-3 * np.eye(n), rng.standard_normal(n) / 100)
    return Problem(operator, Box(-np.ones(n), 1) if domain == "box" else Simplex(n))


def extragradient(F, setup, x, step=0.5):
    while True:
        y = setup.prox(x, F(x), step)
        x = setup.prox(x, F(y), step)
        yield x
