"""`auto` on problems that first-order steps can't solve, and the limits that it keeps there."""

from types import SimpleNamespace

import numpy as np
import psutil
import pytest
import scipy.sparse as sp

from pipeline import Affine, Box, Orthant, Problem, Product, Reals, Simplex, problems, solve

LINE = sp.diags_array([-1.0, 2, -1], offsets=(-1, 0, 1), shape=(4000, 4000), format="csr")


def string(x):
    return LINE @ x + 1e-7 * (np.exp(x) - 3)


def spiral(x):
    return np.array([x[0] ** 3 + 100 * x[1] - 101, x[1] ** 3 - 100 * x[0] + 99])


def spiral_slopes(x):
    return np.array([[3 * x[0] ** 2, 100], [-100, 3 * x[1] ** 2]])


@pytest.mark.parametrize("as_function", [False, True])
def test_complementarity_problems_that_are_not_monotone(as_function):
    solved = 0
    for seed in range(60):
        rng = np.random.default_rng(seed)
        n = rng.integers(2, 11)
        A, v = rng.normal(size=(n, n)), rng.normal(size=n)
        F = Affine(A, np.maximum(-v, 0) - A @ np.maximum(v, 0))
        result = solve(Problem(F.__call__ if as_function else F, Orthant(n)))
        assert not result.converged or np.abs(np.minimum(result.x, F(result.x))).max() < 1e-7
        solved += result.converged
    assert solved >= 58


@pytest.mark.parametrize("seed", range(5))
def test_nobody_gains_by_deviating_in_a_game_of_three(seed):
    payoffs = np.random.default_rng(seed).normal(size=(3, 4, 4, 4))
    domain = Product(Simplex(4), Simplex(4), Simplex(4))

    def earnings(x):
        assert domain.holds(x, 1e-12)
        a, b, c = x.reshape(3, 4)
        return np.array([b @ (payoffs[0] @ c).T, a @ (payoffs[1] @ c), b @ (payoffs[2].T @ a).T])

    x = solve(Problem(lambda x: -earnings(x).ravel(), domain)).x
    assert (earnings(x) * x.reshape(3, 4)).sum(axis=1) == pytest.approx(earnings(x).max(axis=1))


def test_a_large_sparse_problem_from_each_source_of_jacobians():
    box = Box(np.zeros(4000), 0.3)
    given = Problem(string, box, jacobian=lambda x: LINE + sp.diags_array(1e-7 * np.exp(x)))
    results = [solve(p) for p in (given, Problem(string, box, sparsity=LINE), Problem(string, box))]
    for result in results:
        assert result.converged and result.jacobian_calls > 0
        assert np.abs(result.x - np.clip(result.x - string(result.x), 0, 0.3)).max() < 1e-13
        np.testing.assert_allclose(result.x, results[0].x, atol=1e-6)
    assert results[1].operator_calls < results[2].operator_calls < 4000


def test_a_large_sparse_simplex():
    b = 1e-7 * np.sin(np.arange(4000) / 200)
    x = solve(Problem(Affine(LINE, b), Simplex(4000))).x
    assert (LINE @ x + b) @ x - (LINE @ x + b).min() < 1e-15


def test_differences_count_as_operator_calls():
    calls = []
    result = solve(Problem(lambda x: calls.append(x) or spiral(x), Reals(2)))
    assert result.jacobian_calls > 0 and result.operator_calls == len(calls) - 1


def test_a_jacobian_that_disagrees_gets_a_warning_and_changes_nothing():
    right = solve(Problem(spiral, Reals(2), jacobian=spiral_slopes))
    with pytest.warns(RuntimeWarning, match="disagrees"):
        wrong = solve(Problem(spiral, Reals(2), jacobian=lambda x: spiral_slopes(x).T))
    assert "disagrees" in wrong.message and "disagrees" not in right.message
    assert wrong.x == pytest.approx([1, 1]) == right.x


def test_derivatives_of_the_wrong_kind():
    with pytest.raises(ValueError, match=r"jacobian must return a matrix of shape \(2, 2\)"):
        solve(Problem(spiral, Reals(2), jacobian=lambda x: x))
    with pytest.raises(TypeError, match="Affine"):
        Problem(spiral, Reals(2), jacobian=np.eye(2))
    with pytest.raises(ValueError, match="sparsity must have shape"):
        Problem(spiral, Reals(2), sparsity=np.eye(3))


def test_a_users_attributes_of_these_names_are_the_users():
    problem = Problem(spiral, Reals(2))
    problem.jacobian, problem.sparsity = "analytic", 0.1
    assert solve(problem).x == pytest.approx([1, 1])


def test_the_budget_and_the_time_limit_hold():
    problem = Problem(string, Box(np.zeros(4000), 0.3))
    for budget in (10, 60, 150):
        result = solve(problem, max_prox_calls=budget)
        assert result.prox_calls <= budget and result.operator_calls <= 10 * budget + 10
    result = solve(problem, time_limit=1e-9)
    assert (result.status, result.linear_solves) == ("timeout", 0)


def test_no_factorisation_starts_without_the_memory(monkeypatch):
    problem = problems.classic("obstacle")
    assert solve(problem, max_prox_calls=3000).linear_solves > 0
    monkeypatch.setattr("pipeline.vi.auto.budget.Settings.negligible_memory", 0)
    monkeypatch.setattr(psutil, "virtual_memory", lambda: SimpleNamespace(available=1e4))
    assert solve(problem, max_prox_calls=3000).linear_solves == 0


def test_adaptive_takes_first_order_steps_only():
    result = solve(problems.hp_hard(200), "adaptive", tol=1e-8)
    assert result.converged and result.linear_solves == result.jacobian_calls == 0
