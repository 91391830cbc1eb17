"""Each second-order step alone, from a cold start, against a planted solution or SciPy's."""

import numpy as np
import pytest
from benchmarks import models
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import brentq, linprog, nnls

from pipeline import Affine, Ball, Box, ConvexSet, Orthant, Problem, Reals, Simplex
from pipeline.vi.auto.active_set import active_set
from pipeline.vi.auto.interior_point import full_step_interior_point, interior_point
from pipeline.vi.auto.proximal_newton import proximal_newton
from pipeline.vi.auto.semismooth import pseudo_transient, semismooth
from pipeline.vi.auto.workspace import Workspace
from pipeline.vi.oracle import Oracle
from pipeline.vi.setups import Setup

seeds = st.integers(0, 10_000)
GLOBAL_STEPS = [active_set, interior_point, full_step_interior_point, proximal_newton]


def best_point(step, problem, start):
    """The step's point with the least residual. All its points must be feasible."""
    work, x = Workspace(Oracle(problem, Setup(problem.domain, "euclidean"))), np.array(start, float)
    work.budget.record_progress(x, 1.0)
    with np.errstate(all="ignore"):
        points = list(step(work, x))
    assert all(problem.domain.contains(point, 1e-12) for point in points)
    return min(points, key=problem.residual)


def least_squares(seed):
    rng = np.random.default_rng(seed)
    A, b = rng.normal(size=(20, 6)), rng.normal(size=20)
    return Affine(A.T @ A, -A.T @ b), nnls(A, b)[0]


@pytest.mark.parametrize("step", GLOBAL_STEPS)
@given(seeds)
def test_nonnegative_least_squares(step, seed):
    F, expected = least_squares(seed)
    found = best_point(step, Problem(F, Orthant(6)), np.ones(6))
    np.testing.assert_allclose(found, expected, atol=1e-9)


@pytest.mark.parametrize("step", [*GLOBAL_STEPS, semismooth])
def test_the_nearest_point_of_a_simplex(step):
    target = np.array([0.9, 0.5, 0.3, -1.0])
    shift = brentq(lambda shift: np.maximum(target - shift, 0).sum() - 1, -2, 2, xtol=1e-14)
    start = [0.5, 0.3, 0.2, 0] if step is semismooth else [0.25] * 4
    found = best_point(step, Problem(Affine(np.eye(4), -target), Simplex(4)), start)
    np.testing.assert_allclose(found, np.maximum(target - shift, 0), atol=1e-9)


@given(seeds)
def test_semismooth_steps_find_all_digits_from_nearby(seed):
    F, expected = least_squares(seed)
    problem = Problem(lambda x: F(x) + np.sinh(x - expected), Orthant(6))
    found = best_point(semismooth, problem, expected + 0.01)
    np.testing.assert_allclose(found, expected, atol=1e-12)


def test_the_flow_comes_back_from_where_F_fades():
    problem = Problem(lambda x: (x - 1) * np.exp(-x), Reals(1))
    assert best_point(semismooth, problem, [6]) > 6
    assert best_point(pseudo_transient, problem, [6]) == pytest.approx([1])


def test_full_steps_solve_a_linear_programme():
    model, (costs, rows, limits) = models.capacity(12), models.capacity_programme(12)
    problem = Problem(model.F, model.domain)
    found = best_point(full_step_interior_point, problem, np.zeros(problem.n))
    assert costs @ found[: costs.size] == pytest.approx(linprog(costs, -rows, -limits).fun)


def test_proximal_newton_solves_a_trust_region_problem():
    """Its solution is −(A + λI)⁻¹b, with the λ that puts it on the sphere."""
    slopes, b = np.logspace(-4, 4, 9), np.cos(np.arange(9.0))
    multiplier = brentq(lambda m: np.linalg.norm(b / (slopes + m)) - 50, 0, 1, xtol=1e-16)
    found = best_point(proximal_newton, Problem(lambda x: slopes * x + b, Ball(9, 50)), [0] * 9)
    np.testing.assert_allclose(found, -b / (slopes + multiplier), rtol=1e-8)


def test_proximal_newton_asks_for_F_only_within_a_users_set():
    box = Box(0, [1.0, 1.0, 1.0])

    def F(x):
        assert box.contains(x, 0)
        return np.exp(x) - [9, 2, 0.5]

    found = best_point(proximal_newton, Problem(F, ConvexSet(3, box.project)), [1, 1, 0])
    np.testing.assert_allclose(found, [1, np.log(2), 0], atol=1e-12)
