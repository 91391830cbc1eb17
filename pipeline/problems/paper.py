"""The five families of Section 6.1, all on the unit simplex."""

import math

import numpy as np

from pipeline.problems.draws import fingerprinted, generator
from pipeline.problems.generated import family
from pipeline.resources import DATA
from pipeline.vi import checks
from pipeline.vi.checks import Vector
from pipeline.vi.kernels.support import Indices
from pipeline.vi.metrics import Quadratic
from pipeline.vi.operators import Affine, AffineOperator, Evaluator
from pipeline.vi.problem import Problem
from pipeline.vi.sets import Simplex


def _kojima_shindo(x: Vector) -> list[float]:
    a, b, c, d = x.tolist()
    return [
        3 * a * a + 2 * a * b + 2 * b * b + c + 3 * d - 6,
        2 * a * a + a + b * b + 10 * c + 2 * d - 2,
        3 * a * a + a * b + 2 * b * b + 2 * c + 9 * d - 9,
        a * a + 3 * b * b + 2 * c + 3 * d - 3,
    ]


@family()
def kojima_shindo() -> Problem:
    """Kojima and Shindo's quadratic operator, n = 4."""
    # The Jacobian is affine in x, so its norm on the simplex is largest at a vertex; and central
    # differences of a quadratic are exact.
    corners = np.eye(4)
    jacobians = (
        [np.subtract(_kojima_shindo(v + e), _kojima_shindo(v - e)) / 2 for e in corners]
        for v in corners
    )
    lipschitz = max(float(np.linalg.norm(jacobian, 2)) for jacobian in jacobians)
    return Problem(_kojima_shindo, Simplex(4), lipschitz=lipschitz, name="kojima_shindo")


@family()
def watson(index: int) -> Problem:
    """WAT1 to WAT10: Watson's matrix with b = −e_index. The text's +e_index matches no table."""
    index = checks.whole("index", index, 1, 10)
    matrix = np.loadtxt(DATA / "watson.csv", delimiter=",")
    return Problem(Affine(matrix, -np.eye(10)[index - 1]), Simplex(10), name=f"watson{index}")


class _Sun(AffineOperator):
    """Ones on the diagonal, twos above it and b = −1: a reversed cumulative sum, no matrix."""

    def __init__(self, n: int) -> None:
        self.n = n

    def evaluator(self) -> Evaluator:
        return lambda x: 2 * np.cumsum(x[::-1])[::-1] - x - 1

    def lipschitz(self, blocks: Indices) -> float:
        spectral = 1 / math.tan(math.pi / (4 * self.n))
        return min(spectral, 2.0) if blocks.size == 1 else spectral

    def submatrix(self, index: Indices, keep_sparse: bool = False) -> Vector:
        return np.sign(index - index[:, None]) + 1.0

    def work(self, x: Vector) -> float:
        return 10 * self.n


@family(sizes=(500, 1000, 2000, 4000))
def sun(n: int) -> Problem:
    """Sun's triangular operator."""
    domain = Simplex(n)
    return Problem(_Sun(domain.n), domain, name="sun", solution=np.arange(domain.n) == domain.n - 1)


@family(sizes=(100, 200, 400, 800), matrices=2.1)
def hp_hard(n: int, seed: int = 0) -> Problem:
    """Modified HP hard: A = MMᵀ, with M uniform in (−15, −12) and b in (−500, 0). Monotone."""
    domain, rng = Simplex(n), generator(seed)
    factor = rng.uniform(-15, -12, (domain.n, domain.n))
    b = rng.uniform(-500, 0, domain.n)
    # A is symmetric, so its transpose is the same matrix with contiguous columns.
    F = Affine((factor @ factor.T).T, b)
    problem = Problem(F, domain, name="hp_hard", metrics={"objective": Quadratic(F)})
    return fingerprinted(problem, factor, b)


@family(sizes=(100, 200, 400), matrices=1.3)
def random_affine(n: int, seed: int = 0) -> Problem:
    """A uniform in (−50, 150) and b in (−200, 300). Not monotone: no method is sure to converge."""
    domain, rng = Simplex(n), generator(seed)
    matrix = rng.uniform(-50, 150, (domain.n, domain.n))
    b = rng.uniform(-200, 300, domain.n)
    return fingerprinted(Problem(Affine(matrix, b), domain, name="random_affine"), matrix, b)
