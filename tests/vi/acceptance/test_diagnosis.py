"""What a failed solve says, checked against the problem."""

import re

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import linprog

from pipeline import Affine, Orthant, Problem, Product, Reals, Simplex, solve


def named(name, message):
    return np.array(re.search(rf"{name} = \((.*?)\)", message)[1].split(", "), float)


@pytest.mark.parametrize("method", ["adaptive", "neg_ls"])
def test_the_two_points_show_that_f_is_not_monotone(method):
    F = Affine([[-1, 3], [2, -1]], [-4, -2])
    message = solve(Problem(F, Orthant(2)), method, max_prox_calls=3000).message
    x, y = named("x", message), named("y", message)
    assert "F isn't monotone" in message and "−F" not in message and (F(x) - F(y)) @ (x - y) < 0


def test_a_payoff_given_for_a_cost():
    assert "give −F" in solve(Problem(lambda x: -x - 1, Orthant(3))).message


def test_units_that_differ_widely():
    F = Affine([[1e-4, -1], [1, 1000]], [0.1, -1200])
    message = solve(Problem(F, Orthant(2)), "adaptive", max_prox_calls=3000).message
    assert "units differ widely" in message and "monotone" not in message


@given(st.integers(0, 10_000))
def test_infeasible_exactly_when_a_monotone_lcp_has_no_feasible_point(seed):
    rng = np.random.default_rng(seed)
    n = rng.integers(1, 6)
    factor, skew = rng.integers(-2, 3, (n, 1)), rng.integers(-1, 2, (n, n)) * rng.integers(2)
    A, b = factor @ factor.T + skew - skew.T, rng.integers(-3, 2, n)
    result = solve(Problem(Affine(A, b), Orthant(n)))
    assert result.status == ("converged" if linprog(np.zeros(n), -A, b).success else "infeasible")
    if not result.converged:
        d = named("d", result.message)
        assert d.min() >= 0 and (d @ A).max() < 1e-4 and d @ b < 0


def test_no_solution_on_a_product():
    F = Affine([[0, 0, -1], [0, 0, -2], [1, 2, 0]], [0, 0, -3])
    assert solve(Problem(F, Product(Simplex(2), Reals(1)))).status == "infeasible"


def test_other_methods_keep_their_status_and_a_function_gets_no_certificate():
    F = Affine([[1, -1], [-1, 1]], [-1, -1])
    plain = solve(Problem(F, Orthant(2)), "neg_ls", max_prox_calls=500)
    assert plain.status == "budget" and "there is no solution" in plain.message
    hidden = solve(Problem(F.__call__, Orthant(2)), tol=1e-6)
    assert hidden.status == "diverged" and "check that the problem has a solution" in hidden.message
