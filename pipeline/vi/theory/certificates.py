"""The (ε, δ) certificate of Definition 3.6, built as in Proposition 3.8."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from pipeline.vi import checks
from pipeline.vi.checks import Vector
from pipeline.vi.problem import ROUNDING, Problem
from pipeline.vi.sets import Box, Domain
from pipeline.vi.setups import Setup, SetupName

_STEPS = [10.0**power for power in range(4, -13, -2)]


@dataclass(frozen=True, eq=False)
class Certificate:
    """Proof that `x` is an (ε, δ)-strong solution.

    That is, ‖phi‖_* ≤ epsilon, and ⟨F(x) + phi, x − z⟩ ≤ delta for every z in the domain. `x` is
    the point x⁺ = P(γF) of (3.17), not the point that was given. δ is zero but for rounding.

    On a cone, `dual` = F(x) + phi lies in the dual cone, ‖F(x) − dual‖_* = `infeasibility` and
    ⟨x, dual⟩ = `complementarity` (Proposition 3.7). Elsewhere these three are None.
    """

    x: Vector = field(repr=False)
    phi: Vector = field(repr=False)
    epsilon: float
    delta: float
    gamma: float
    dual: Vector | None = field(default=None, repr=False)
    infeasibility: float | None = None
    complementarity: float | None = None


def certify(
    problem: Problem, x: Any, setup: SetupName = "euclidean", gamma: float | None = None
) -> Certificate:
    """The certificate from a point or a result, in the setup's norms.

    Without `gamma`, it is the one with the least ε + δ for γ = 1e4, 1e2, …, 1e-12. A point outside
    the domain is projected first.
    """
    geometry, point = Setup(problem.domain, setup), problem.point(x)
    if not problem.domain.holds(point, ROUNDING):
        point = problem.domain.project(point)
    value = problem.value(point)
    steps = _STEPS if gamma is None else [checks.number("gamma", gamma)]
    with np.errstate(all="ignore"):
        found = (_certificate(problem, geometry, point, value, step) for step in steps)
        best = min(filter(None, found), key=lambda c: c.epsilon + c.delta, default=None)
    if best is None:
        raise ValueError("F is not finite at the point x⁺ to be certified; try a smaller gamma")
    return best


def _certificate(
    problem: Problem, setup: Setup, x: Vector, value: Vector, gamma: float
) -> Certificate | None:
    domain = problem.domain
    plus = setup.prox(x, value, gamma)
    # This is (3.18), grouped so that a step lost in rounding shows up in φ instead of vanishing.
    normal = (setup.gradient(plus) - (setup.gradient(x) - gamma * value)) / gamma
    phi = normal - problem.evaluator()(plus)
    if not np.isfinite(phi).all():
        return None
    epsilon = setup.dual_norm(phi)
    delta = domain.gap(plus, normal) if domain.bounded else 0.0
    if not _is_cone(domain):
        return Certificate(plus, phi, epsilon, delta, gamma)
    return Certificate(plus, phi, epsilon, delta, gamma, normal, epsilon, float(plus @ normal))


def _is_cone(domain: Domain) -> bool:
    return all(
        isinstance(leaf, Box) and np.isin(leaf.bounds, (-np.inf, 0, np.inf)).all()
        for _, leaf in domain.leaves()
    )
