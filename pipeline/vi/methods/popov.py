"""Popov's method, the extragradient method that reuses its last operator value.

L. D. Popov, "A modification of the Arrow-Hurwicz method for search of saddle points".
"""

from pipeline.vi.checks import Vector
from pipeline.vi.methods.declaration import Iterates, declare, fraction
from pipeline.vi.operators import Evaluator
from pipeline.vi.oracle import Oracle


@declare(needs_lipschitz=True, checks={"safety": fraction})
def popov(F: Evaluator, setup: Oracle, x: Vector, *, safety: float = 0.9) -> Iterates:
    """y⁺ = P_x(γF(y)) and x⁺ = P_x(γF(y⁺)), with γ = `safety`·α/(2L).

    It yields y, the only point at which it evaluates F.
    """
    gamma = safety * setup.alpha / (2 * setup.lipschitz())
    y = x
    while True:
        y = setup.prox(x, F(y), gamma)
        x = setup.prox(x, F(y), gamma)
        yield y
