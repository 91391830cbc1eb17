"""Problems with known solutions that probe the paper's assumptions."""

import numpy as np

from pipeline.problems.draws import fingerprinted, generator
from pipeline.problems.generated import family
from pipeline.vi import checks
from pipeline.vi.checks import Vector
from pipeline.vi.problem import Problem
from pipeline.vi.sets import Box, Simplex


@family(sizes=(10, 100))
def holder(n: int, nu: float = 0.5, seed: int = 0) -> Problem:
    """F_i(x) = sign(d_i)·|d_i|^ν, with d = x − x* and x* inside the simplex.

    F is monotone, and Hölder continuous with exponent ν and no larger one.
    """
    domain, nu = Simplex(n), checks.number("nu", nu, 0, 1, closed=True)
    weights = generator(seed).uniform(0.5, 1.5, domain.n)
    solution = weights / weights.sum()

    def operator(x: Vector) -> Vector:
        return np.copysign(np.abs(x - solution) ** nu, x - solution)

    constant = (4 * domain.n) ** ((1 - nu) / 2)
    problem = Problem(operator, domain, lipschitz=constant, nu=nu, name="holder")
    problem.solution = solution
    return fingerprinted(problem, weights)


@family()
def nonmonotone() -> Problem:
    """An example of (2.4): F(x) = x·(1.1 + sin 10x) on [−2, 2], from x = 1.5.

    It satisfies Assumption A1 with the solution 0, and isn't monotone.
    """
    problem = Problem(
        lambda x: x * (1.1 + np.sin(10 * x)),
        Box([-2], [2]),
        lipschitz=22.1,
        x0=[1.5],
        name="nonmonotone",
    )
    problem.solution = np.zeros(1)
    return problem
