"""The paper's statements, on seeded monotone problems with planted solutions."""

from itertools import islice, pairwise

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import SETUPS, least_linear, omega

from pipeline import (
    Affine,
    Ball,
    Box,
    Guarantee,
    L1Ball,
    Orthant,
    Problem,
    Product,
    Simplex,
    certify,
    constants,
    problems,
    solve,
)
from pipeline.vi.methods import METHODS
from pipeline.vi.methods.adaptive import ACCEPT, adaptive_step
from pipeline.vi.oracle import Oracle
from pipeline.vi.setups import Setup

CASES = [(Simplex(8), name) for name in SETUPS] + [
    (L1Ball(8), "pnorm"),
    (Ball(8), "euclidean"),
    (Product(Simplex(4, 2), Box(0, [1] * 4)), "entropy+euclidean"),
]
cases = pytest.mark.parametrize(("domain", "name"), CASES)
seeds = given(st.integers(0, 10**6))
few = settings(max_examples=10)


def planted(domain, seed):
    rng = np.random.default_rng(seed)
    B, S = rng.normal(size=(8, 3)), rng.normal(size=(8, 8))
    A, outside = B @ B.T + S - S.T, rng.normal(size=8) / 3
    problem = Problem(Affine(A, -outside + (np.eye(8) - A) @ domain.project(outside)), domain)
    problem.solution = domain.project(outside)
    return problem


def trajectory(problem, name, method, k, **parameters):
    """(x_i, y_i, x_(i+1), γ_i, prox calls) for k iterations."""
    setup = Setup(problem.domain, name)
    oracle, x = Oracle(problem, setup), problem.start()
    for new in islice(METHODS[method].function(oracle.F, oracle, x, **parameters), k):
        gamma, calls, oracle.prox_calls = oracle.last_step, oracle.prox_calls, 0
        yield x, setup.prox(x, problem.value(x), gamma), new, gamma, calls
        x = new


@cases
@few
@seeds
def test_descent_4_5_and_the_rates_of_theorem_4_3(domain, name, seed):
    problem, setup = planted(domain, seed), Setup(domain, name)
    V, star, guarantee = setup.distance, problem.solution, Guarantee(problem, name)
    assert V(problem.start(), star) <= guarantee.distance + 1e-12
    best = np.full(3, np.inf)
    for k, (x, y, new, gamma, _) in enumerate(trajectory(problem, name, "neg", 60), 1):
        assert gamma == pytest.approx(setup.alpha / (2**0.5 * guarantee.lipschitz))
        assert V(x, y) / 2 <= V(x, star) - V(new, star) + 1e-12
        epsilon = certify(problem, x, name, gamma).epsilon
        best = np.minimum(best, [setup.norm(x, y) / gamma, epsilon, problem.gap(y)])
        assert (best <= [guarantee.residual(k), guarantee.epsilon(k), guarantee.gap(k)]).all()


@pytest.mark.parametrize("name", SETUPS)
@pytest.mark.parametrize("nu", [0.25, 0.5, 0.9])
@pytest.mark.parametrize("k", [5, 300])
def test_theorem_4_4_and_the_anytime_steps(name, nu, k):
    problem = problems.holder(8, nu)
    setup, guarantee = Setup(problem.domain, name), Guarantee(problem, name)
    first = setup.alpha ** ((1 + nu) / 2) / (problem.lipschitz * (2 * nu) ** (nu / 2))
    for horizon, bound in ((k, guarantee.residual(k)), (0, guarantee.anytime_residual(k))):
        steps = list(trajectory(problem, name, "neg", k, horizon=horizon))
        expected = [first * (1 / (horizon or i)) ** ((1 - nu) / 2) for i in range(1, k + 1)]
        assert [step[3] for step in steps] == pytest.approx(expected)
        assert min(setup.norm(x, y) / gamma for x, y, _, gamma, _ in steps) <= bound
        assert not horizon or min(problem.gap(step[1]) for step in steps) <= guarantee.gap(k)
    assert solve(problem, "neg", name, horizon=k, tol=1e-14).iterations == k


@given(st.integers(0, 10**6), st.floats(0.05, 1))
def test_the_holder_family_has_its_constant(seed, nu):
    problem, rng = problems.holder(5, nu, seed), np.random.default_rng(seed)
    x, y = problem.solution + rng.normal(size=(2, 5)) * 10.0 ** rng.integers(-6, 0)
    change = np.linalg.norm(problem.operator(x) - problem.operator(y))
    assert change <= problem.lipschitz * np.linalg.norm(x - y) ** nu * (1 + 1e-9)
    assert problem.gap(problem.solution) == 0


@cases
@few
@seeds
def test_the_line_search_bounds_and_descent_5_12(domain, name, seed):
    problem, setup = planted(domain, seed), Setup(domain, name)
    V, star, guarantee = setup.distance, problem.solution, Guarantee(problem, name)
    best = np.inf
    steps = trajectory(problem, name, "neg_ls", 20, gamma0=3.0, lam=0.6)
    for k, (x, y, new, gamma, calls) in enumerate(steps, 1):
        if setup.norm(x, y) < 1e-9:
            break
        assert gamma >= guarantee.least_step(3, 0.6)
        assert calls - 1 <= guarantee.line_search_trials(3, 0.6)
        assert V(x, y) / 2 <= V(x, star) - V(new, star) + 1e-12
        best = min(best, setup.norm(x, y) / gamma)
        assert best <= guarantee.line_search_residual(k, 3, 0.6)


def test_the_printed_count_of_proposition_5_3_is_upside_down():
    problem = Problem(Affine([[100.0]], [-30]), Box([0], [1]))
    trials = next(trajectory(problem, "euclidean", "neg_ls", 1, gamma0=0.8, lam=0.5))[4] - 1
    assert trials == Guarantee(problem).line_search_trials(0.8, 0.5) == 8
    assert max(1, np.log2(1 / (2**0.5 * 0.8 * 100))) == 1


def test_theorem_5_4_holds_without_holder_continuity_though_5_3_fails():
    def operator(x):
        with np.errstate(divide="ignore"):
            return np.sign(x) / (1 - np.log(np.abs(x)))

    problem = Problem(operator, Box(-1, 1), x0=[0.9])
    steps = list(trajectory(problem, "euclidean", "neg_ls", 40, gamma0=0.8, lam=0.5))
    distances = [np.linalg.norm(step[2]) for step in steps]
    assert all(new <= old for old, new in pairwise(distances)) and distances[-1] < 1e-6
    assert steps[-1][3] < 1e-4  # no γ* bounds the steps from below


def test_example_2_4():
    problem, grid = problems.nonmonotone(), np.linspace(-2, 2, 4001)
    values = problem.operator(grid)
    assert (values * grid >= 0).all() and (np.diff(values) < 0).any()
    assert np.abs(np.diff(values) / np.diff(grid)).max() <= problem.lipschitz
    for method in ("neg", "neg_ls", "auto"):
        assert abs(solve(problem, method, tol=1e-8).x[0]) < 1e-7


@cases
@few
@seeds
def test_each_step_of_auto_descends(domain, name, seed):
    problem, setup = planted(domain, seed), Setup(domain, name)
    oracle, x, gamma, V = Oracle(problem, setup), problem.start(), 100.0, setup.distance
    for _ in range(40):
        y, new, _, gamma = adaptive_step(oracle.F, oracle, x, oracle.F(x), gamma)[:4]
        gain = V(x, problem.solution) - V(new, problem.solution)
        assert (1 - ACCEPT) * (V(x, y) + V(y, new)) <= gain + 1e-10
        x = new


@cases
@few
@seeds
def test_proposition_3_8(domain, name, seed):
    problem, setup, rng = planted(domain, seed), Setup(domain, name), np.random.default_rng(seed)
    x, gamma = domain.project(rng.normal(size=8) / 4), 10 ** rng.uniform(-3, 0)
    found, known = certify(problem, x, name, gamma), constants(domain, name)
    shifted = problem.value(found.x) + found.phi
    assert shifted @ found.x - least_linear(domain, shifted) <= 1e-9 and found.delta <= 1e-9
    if name in SETUPS:
        mirror = (omega(name, found.x)[1] - omega(name, x)[1]) / gamma
        formula = problem.value(x) - problem.value(found.x) + mirror
        np.testing.assert_allclose(found.phi, formula, atol=1e-9)
        assert found.epsilon == pytest.approx(
            np.linalg.norm(formula, 2 if name == "euclidean" else np.inf)
        )
    bound = (Guarantee(problem, name).lipschitz * gamma + known.Q) * setup.norm(x, found.x) / gamma
    assert found.epsilon <= bound + 1e-9 and problem.gap(found.x) <= 2 * known.Omega * bound + 1e-9


def test_proposition_3_7_on_a_cone():
    problem = planted(Orthant(8), 0)
    found = certify(problem, solve(problem, "neg_ls", tol=1e-6))
    assert found.dual.min() >= 0 and found.complementarity == found.x @ found.dual == 0
    assert found.infeasibility == pytest.approx(np.linalg.norm(problem.value(found.x) - found.dual))
    assert found.infeasibility < 1e-5 and certify(problems.sun(3), [0, 0, 1]).dual is None
    assert certify(Problem(lambda x: -np.ones(1), Orthant(1)), [1e30]).epsilon == 1


@pytest.mark.parametrize("name", SETUPS)
def test_constants_against_their_definitions(name):
    known = constants(Simplex(20, 3), name)
    spread = omega(name, 3 * np.eye(20)[0], 3)[0] - omega(name, np.full(20, 0.15), 3)[0]
    assert pytest.approx(spread) == known.D**2 == pytest.approx(known.alpha * known.Omega**2 / 2)
    assert np.isinf(known.Q) == (name == "pnorm")
    assert pytest.approx(6**0.5) == constants(Box([1, -3], [2, 1])).D and np.isinf(
        constants(Orthant(2)).D
    )


def test_iteration_bounds_invert_the_rates():
    for problem in (problems.watson(1), problems.holder(5, 0.75)):
        guarantee = Guarantee(problem)
        k = guarantee.iterations(0.1)
        assert guarantee.gap(k) <= 0.1 < guarantee.gap(k - 1)
    assert Guarantee(problems.watson(1), "pnorm").iterations(0.1) == np.inf
