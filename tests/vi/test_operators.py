from functools import partial

import numpy as np
import pytest
import scipy.sparse as sp
from threadpoolctl import threadpool_limits

from pipeline import Affine, Orthant, Problem, Product, Simplex, allowance, problems
from pipeline.vi import threads
from pipeline.vi.setups import Setup


@pytest.mark.parametrize("n", [7, 300])
@pytest.mark.parametrize(
    "form", [np.array, np.asfortranarray, sp.coo_matrix, lambda A: A + A.T, lambda A: A[::-1]]
)
def test_support_aware_products_equal_dense_ones(n, form):
    rng = np.random.default_rng(0)
    A, b = form(rng.normal(size=(n, n))), rng.normal(size=n)
    evaluate = Affine(A, b).evaluator()
    for count in rng.choice([0, 1, 5, n // 7, n // 2, n], 60):  # fills the cache many times
        x = np.zeros(n)
        x[rng.choice(n, count, replace=False)] = rng.normal(size=count)
        np.testing.assert_allclose(evaluate(x), A @ x + b, atol=1e-11)


def test_a_matrix_that_is_symmetric_but_for_one_entry():
    A = np.ones((300, 300))
    A[299, 298] = 5
    evaluate = Affine(A).evaluator()
    assert [evaluate(np.ones(300))[298:].tolist() for _ in range(6)] == [[300, 304]] * 6


@pytest.mark.parametrize("n", [10, 400])
@pytest.mark.parametrize("form", [np.array, sp.csr_array])
def test_lipschitz_constants_are_in_the_setups_norms(n, form):
    A = np.random.default_rng(0).normal(size=(n, n))
    problem = Problem(Affine(form(A)), Simplex(n))
    spectral = problem.lipschitz_in(Setup(problem.domain))
    assert 1 - 1e-12 <= spectral / np.linalg.norm(A, 2) <= 1 + 1e-4
    assert problem.lipschitz_in(Setup(problem.domain, "entropy")) == np.abs(A).max()


def test_the_lipschitz_constant_of_a_mixed_product_holds():
    rng = np.random.default_rng(0)
    A, domain = rng.normal(size=(9, 9)), Product(Simplex(3), Orthant(2), Simplex(4))
    setup = Setup(domain, "entropy+euclidean+pnorm")
    constant = Problem(Affine(A), domain).lipschitz_in(setup)
    moves = rng.normal(size=(3000, 9)) ** 3
    assert max(setup.dual_norm(A @ d) / setup.norm(d) for d in moves) <= constant
    assert constant <= np.linalg.norm(A, 2)


@pytest.mark.parametrize("form", [np.array, sp.csr_array])
def test_a_game_is_its_block_matrix(form):
    rng = np.random.default_rng(0)
    P, x = rng.normal(size=(3, 5)), np.maximum(rng.normal(size=8), 0)
    game, index = problems.matrix_game(form(P)), np.array([0, 2, 4, 7])
    block = np.block([[np.zeros((3, 3)), -P], [P.T, np.zeros((5, 5))]])
    np.testing.assert_allclose(game.operator(x), block @ x)
    assert np.array_equal(game.operator.submatrix(index), block[np.ix_(index, index)])
    assert game.lipschitz_in(Setup(game.domain, "entropy")) == np.abs(P).max()


def test_suns_operator_is_its_matrix():
    A, x = np.triu(np.full((9, 9), 2.0)) - np.eye(9), np.arange(9.0)
    sun = problems.sun(9)
    np.testing.assert_allclose(sun.operator(x), A @ x - 1)
    assert np.array_equal(sun.operator.submatrix(np.arange(9)), A)
    assert sun.lipschitz_in(Setup(sun.domain)) == pytest.approx(np.linalg.norm(A, 2))


def test_random_families_follow_their_recipe():
    rng = np.random.default_rng(3)
    M, b = rng.uniform(-15, -12, (6, 6)), rng.uniform(-500, 0, 6)
    problem = problems.hp_hard(6, seed=3)
    np.testing.assert_allclose(problem.operator(np.arange(6)), M @ M.T @ np.arange(6) + b)
    assert problem.fingerprint == problems.hp_hard(6, 3).fingerprint
    assert problem.fingerprint != problems.hp_hard(6, 4).fingerprint


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: Affine(np.ones((2, 3))), "square"),
        (lambda: Affine(np.eye(2), [1, 2, 3]), r"b must be a vector of shape \(2,\)"),
        (lambda: Affine([[1, np.inf], [0, 1]]), r"entry \[0, 1\] is inf"),
        (lambda: Affine(sp.csr_array([[1, 0], [np.nan, 1]])), r"entry \[1, 0\] is nan"),
        (lambda: Affine([[1, 2], [3]]), "rectangular"),
        (lambda: Affine(np.eye(2) * 1j), "real"),
        (lambda: Problem(Affine(np.eye(2)), Simplex(3)), "dimension 2"),
        (lambda: Problem(np.eye(2), Simplex(2)), "Affine"),
        (lambda: Problem(abs, Simplex(2), nu=1.5), "nu must be"),
        (lambda: Problem(abs, Simplex(2), x0=[1, 1]), "x0 must lie in"),
        (lambda: problems.watson(11), "from 1 to 10"),
    ],
)
def test_bad_input_is_named(make, words):
    with pytest.raises((ValueError, TypeError), match=words):
        make()


@pytest.mark.parametrize("limit", [1, 2, 3])
def test_large_products_take_as_many_threads_as_the_blas_may(limit, monkeypatch):
    monkeypatch.setattr(allowance, "cores", lambda: 3)
    monkeypatch.setattr(threads, "LEAST_SHARE", 1000)
    rng = np.random.default_rng(0)
    A, b, x = rng.normal(size=(301, 301)), rng.normal(size=301), rng.normal(size=301)
    with threadpool_limits(limit):
        assert threads.allowed(A.size) == limit
        P, close = A[:102, :199], partial(np.testing.assert_allclose, atol=1e-11)
        close(problems.matrix_game(P).operator(x), np.r_[-P @ x[102:], x[:102] @ P])
        for form in (np.asfortranarray, sp.csr_array):
            evaluate = Affine(form(A), b).evaluator()
            for count in (0, 6, 7, 100, 301):
                point = x * (np.arange(301) < count)
                close(evaluate(point), A @ point + b)
