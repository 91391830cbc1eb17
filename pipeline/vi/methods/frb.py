"""Forward-reflected-backward splitting, with its line search.

Y. Malitsky and M. K. Tam, "A forward-backward splitting method for monotone inclusions without
cocoercivity".
"""

from pipeline.vi.checks import Vector
from pipeline.vi.methods.declaration import Iterates, declare, fraction, positive
from pipeline.vi.operators import Evaluator
from pipeline.vi.oracle import Oracle


@declare(checks={"gamma0": positive, "lam": fraction, "delta": fraction})
def frb(
    F: Evaluator,
    setup: Oracle,
    x: Vector,
    *,
    gamma0: float = 1.0,
    lam: float = 0.7,
    delta: float = 0.99,
) -> Iterates:
    """x⁺ = P_x(γ_k·F_k + γ_(k−1)·(F_k − F_(k−1))), with γ_k·‖F(x⁺) − F_k‖_* ≤ ½δα·‖x⁺ − x‖.

    The first search starts at `gamma0`, each later one at γ_(k−1)/`lam`, and shrinks by `lam`.
    """
    Fx, gamma = F(x), gamma0
    reflection = 0 * Fx
    while True:
        z = setup.prox(x, Fx + reflection / gamma, gamma)
        Fz = F(z)
        if gamma * setup.dual_norm(Fz, Fx) <= delta * setup.alpha / 2 * setup.norm(z, x):
            x, Fx, reflection, gamma = z, Fz, gamma * (Fz - Fx), gamma / lam
            yield x
        else:
            gamma *= lam
