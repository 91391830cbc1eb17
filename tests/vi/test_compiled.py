"""The compiled loop against the generators, which define the methods."""

import os
import signal
import subprocess
import sys
import threading

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st

from pipeline import Affine, Ball, Box, Orthant, Problem, Product, Simplex, problems, solve

COUNTS = ["iterations", "prox_calls", "operator_calls"]


def assert_same_both_ways(problem, *arguments, **options):
    compiled = solve(problem, *arguments, **options, accelerate=True)
    python = solve(problem, *arguments, **options, accelerate=False)
    assert python.execution == "python"
    assert (compiled.status, compiled.message) == (python.status, python.message)
    assert compiled.history[COUNTS].tolist() == python.history[COUNTS].tolist()
    np.testing.assert_array_equal(compiled.x, python.x)
    np.testing.assert_allclose(compiled.history["error"], python.history["error"], rtol=1e-12)
    for name, values in python.histories.items():
        np.testing.assert_allclose(compiled.histories[name], values, rtol=1e-12)
    assert (np.diff(compiled.history["seconds"]) >= 0).all()
    return compiled


def mixed(n):
    return Product(Simplex(n), Box(-np.ones(n), 2), Simplex(2, total=3), Simplex(n), Orthant(2))


#: Each kind is compiled apart, so there are few, and the last has every prox map.
KINDS = {
    "simplices": (lambda n: Product(Simplex(n), Simplex(3, total=2)), "euclidean"),
    "box": (lambda n: Box(-np.arange(n), 1), "euclidean"),
    "entropy": (Simplex, "entropy"),
    "pnorm": (Simplex, "pnorm"),
    "mixed": (mixed, "entropy+euclidean+euclidean+pnorm+euclidean"),
}
LIMITS = st.fixed_dictionaries(
    {"max_prox_calls": st.integers(0, 1500), "tol": st.sampled_from([0, 1e-1, 1e-4, 1e-9])},
    optional={"max_iterations": st.integers(0, 300), "max_operator_calls": st.integers(0, 900)},
)
SEARCHES = st.tuples(
    st.sampled_from(["neg_ls", "neg_ls_published"]),
    st.fixed_dictionaries({"gamma0": st.floats(1e-3, 30), "lam": st.floats(0.05, 0.95)}),
)
CONSTANT_STEPS = st.tuples(
    st.just("neg"), st.fixed_dictionaries({"horizon": st.sampled_from([0, 0, 1, 7, 70])})
)


def random_problem(domain, seed, shift=0.1, form=np.array):
    """Monotone if `shift` is positive, and otherwise not."""
    rng, n = np.random.default_rng(seed), domain.n
    M = rng.normal(size=(n, n)) / np.sqrt(n)
    operator = Affine(form(M - M.T + shift * np.eye(n)), rng.normal(size=n))
    return Problem(operator, domain, metrics={"first": lambda x: x[0]})


@pytest.mark.parametrize(
    ("kind", "methods"),
    [*((kind, SEARCHES) for kind in KINDS), ("box", CONSTANT_STEPS), ("pnorm", CONSTANT_STEPS)],
)
@settings(max_examples=100)
@given(st.data(), st.integers(1, 40), st.integers(0, 99), st.sampled_from([-1, 0, 0.1]), LIMITS)
def test_both_take_the_same_steps(kind, methods, data, n, seed, shift, limits):
    (domain, setup), (method, parameters) = KINDS[kind], data.draw(methods)
    problem = random_problem(domain(n), seed, shift)
    result = assert_same_both_ways(problem, method, setup, **parameters, **limits)
    if result.iterations > 10 and result.converged:
        assert result.execution == "compiled"


@pytest.mark.parametrize(
    "problem",
    [
        lambda: problems.random_affine(300),
        lambda: problems.hp_hard(300),
        lambda: problems.random_game(40),
        lambda: problems.sparse_lcp(50),
    ],
    ids=["row-major", "column-major", "game", "sparse"],
)
def test_each_form_of_the_matrix(problem):
    result = assert_same_both_ways(problem(), "neg_ls", max_prox_calls=3000)
    assert result.execution == "compiled"


def test_iterations_with_a_full_product_are_left_to_python():
    problem = random_problem(Box(-np.ones(300), 1), 0)
    assert assert_same_both_ways(problem, "neg_ls", max_prox_calls=200).execution == "python"


@pytest.mark.parametrize(
    ("A", "b", "options", "status"),
    [
        ([[-1, 0], [0, -1]], [-1, -1], {}, "diverged"),
        ([[1, 0], [0, 1]], [-0.1, -0.3], {"tol": 0}, "stalled"),
        ([[1e200, 0], [0, 1e200]], [-1, -1], {}, "stalled"),
        (
            [[1, 0], [0, 1]],
            [-1, -1],
            {"lam": 1 - 1e-9, "gamma0": 9, "max_prox_calls": 999},
            "budget",
        ),
    ],
)
def test_a_failure_ends_both_at_the_same_call(A, b, options, status):
    problem = Problem(Affine(sp.csr_array(np.array(A, float)), b), Orthant(2))
    assert assert_same_both_ways(problem, "neg_ls", **options).status == status


class Clipped(Box):
    def step(self, x, g, step):
        return np.minimum(super().step(x, g, step), 0.5)


@pytest.mark.parametrize(
    ("domain", "options"),
    [
        (Ball(5), {}),
        (Simplex(5, upper=0.5), {}),
        (Clipped(np.zeros(5), 1), {}),
        (Simplex(5), {"rtol": 1e-6}),
        (Simplex(5), {"stop": "residual"}),
    ],
)
def test_what_has_no_compiled_form_runs_in_python(domain, options):
    result = solve(random_problem(domain, 0), "neg_ls", max_prox_calls=200, **options)
    assert result.execution == "python"


def endless(**options):
    """A rotation, on which so small a step takes hours."""
    problem = Problem(Affine([[0, 1], [-1, 0]]), Box(-np.ones(2), 1), x0=[0.5, 0.5])
    return solve(problem, "neg_ls", gamma0=1e-7, max_prox_calls=10**12, **options)


def test_a_time_limit_ends_it():
    result = endless(time_limit=0.2)
    assert (result.status, result.execution) == ("timeout", "compiled")


def test_a_signal_ends_it():
    def interrupt(*_):
        raise KeyboardInterrupt

    endless(max_iterations=9)
    usual = signal.signal(signal.SIGUSR1, interrupt)
    try:
        threading.Timer(0.2, os.kill, [os.getpid(), signal.SIGUSR1]).start()
        with pytest.raises(KeyboardInterrupt):
            endless()
    finally:
        signal.signal(signal.SIGUSR1, usual)


def test_a_method_with_a_parameter_called_accelerate_gets_it():
    def momentum(F, setup, x, accelerate=0.0):
        yield x + accelerate

    problem = Problem(Affine(np.eye(1), [-2.0]), Orthant(1))
    assert solve(problem, momentum, accelerate=2).converged
    with pytest.raises(TypeError, match="accelerate must be True or False"):
        solve(problem, "neg", accelerate="false")


def test_no_kernel_keeps_an_array():
    """Most kernels don't count references, so one that held a new array would never free it."""
    program = """
from numba.core.runtime import rtsys
from pipeline import problems, solve
for setup in ("euclidean", "entropy", "pnorm"):
    for n in (30, 300):
        solve(problems.hp_hard(n), "neg_ls", setup, accelerate=n == 30)
print(*rtsys.get_allocation_stats()[:2])"""
    environment = os.environ | {"NUMBA_NRT_STATS": "1"}
    made, freed = subprocess.check_output([sys.executable, "-c", program], env=environment).split()
    assert int(made) == int(freed) > 1000
