"""Seeded random draws, and their fingerprint: NumPy doesn't promise a stream across versions."""

import hashlib
from typing import TypeVar

import numpy as np

from pipeline.vi import checks
from pipeline.vi.problem import Problem

AnyProblem = TypeVar("AnyProblem", bound=Problem)


def generator(seed: int) -> np.random.Generator:
    """The random stream of an instance."""
    return np.random.default_rng(checks.whole("seed", seed, least=0))


def fingerprinted(problem: AnyProblem, *draws: np.ndarray) -> AnyProblem:
    """Mark a problem with a hash of the first and last thousand numbers of each of its draws."""
    digest = hashlib.sha256()
    for draw in draws:
        flat = draw.ravel()
        digest.update(flat[:1000].tobytes() + flat[-1000:].tobytes())
    problem.fingerprint = digest.hexdigest()[:16]
    return problem
