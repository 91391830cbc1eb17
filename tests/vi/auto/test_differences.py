import numpy as np
import scipy.sparse as sp
from benchmarks import models
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import brentq

from pipeline import Box, Product, Reals, Simplex
from pipeline.vi.auto.jacobians import patterns
from pipeline.vi.auto.jacobians.differences import Differences
from pipeline.vi.layout import Layout

seeds = st.integers(0, 10_000)


@given(seeds, st.integers(201, 900))
def test_a_detected_pattern_is_the_true_one(seed, n):
    matrix = sp.random_array((n, n), density=3 / n, rng=seed, format="csc")
    found = patterns.detect(lambda columns: matrix[:, columns].sum(axis=1), n)
    assert found[matrix.nonzero()].all() and found.nnz == matrix.nnz
    colours = patterns.colours(found)
    assert all(len(set(row)) == len(row) for row in np.split(colours[found.indices], found.indptr))


def test_a_dense_jacobian_has_no_pattern():
    assert patterns.detect(lambda columns: np.ones(500), 500) is None


def test_a_grid_takes_a_few_calls():
    line = sp.diags_array([-1.0, 2, -1], offsets=(-1, 0, 1), shape=(30, 30))
    stencil, x = sp.csr_array(sp.kronsum(line, line)), np.linspace(0, 1, 900)
    differences = Differences(lambda v: stencil @ v + np.exp(v), Layout(Reals(900)))
    differences.detect(x)
    found = differences.at(x, differences.F(x), np.arange(900))
    assert differences.calls(900) <= 12
    assert abs(found - stencil - sp.diags_array(np.exp(x))).max() < 1e-3


@given(seeds)
def test_slopes_at_the_boundary_and_in_any_units(seed):
    rng = np.random.default_rng(seed)
    A, units = rng.normal(size=(6, 6)), np.r_[10 ** rng.uniform(-2, 2, 3), 1, 1, 1]
    domain = Product(Box(0, 1 / units[:3]), Simplex(3))

    def F(x):
        assert domain.holds(x, 1e-14)
        return A @ np.exp(units * x)

    x = domain.project(rng.normal(size=6) / units)
    found = Differences(F, Layout(domain)).at(x, F(x), np.arange(6)) / units
    exact = A * np.exp(units * x)
    exact[:, 3:] -= exact[:, [3 + x[3:].argmax()]]
    np.testing.assert_allclose(found, exact, atol=1e-2)


def test_a_pattern_has_no_false_entries_beside_long_rows():
    model = models.trade(30)
    x = np.random.default_rng(0).uniform(1, 2, model.start.size)
    differences = Differences(model.F, Layout(model.domain))
    differences.detect(x)
    assert model.pattern.tocsr()[differences.pattern.nonzero()].all()


@given(seeds)
def test_the_jacobian_is_that_of_the_branch_that_x_is_on(seed):
    """The pattern is found at one point, and asked for at another, with other branches."""
    rng, n = np.random.default_rng(seed), 300
    choices = rng.integers(n, size=(4, n))
    differences = Differences(lambda v: v - 0.9 * v[choices].max(axis=0), Layout(Reals(n)))
    differences.detect(rng.normal(size=n))
    x = rng.uniform(1, 2, n)
    exact = np.eye(n)
    exact[np.arange(n), choices[x[choices].argmax(axis=0), np.arange(n)]] -= 0.9
    found = differences.at(x, differences.F(x), np.arange(n))
    np.testing.assert_allclose(found.toarray(), exact, atol=1e-4)


def test_at_a_kink_a_row_is_that_of_one_branch():
    """All choices tie at a constant x. Differences across the tie would count each of them."""
    n = 1000
    choices = np.random.default_rng(0).integers(n, size=(2, n))
    differences = Differences(lambda v: v - 0.9 * v[choices].max(axis=0), Layout(Reals(n)))
    differences.detect(x := np.ones(n))
    sums = differences.at(x, differences.F(x), np.arange(n)).sum(axis=1)
    assert np.mean(np.abs(sums - 0.1) < 1e-4) > 0.99


def test_cancellation_is_not_taken_for_single_precision():
    """Near a solution F has few digits, and the long steps of float32 would spoil the slope."""
    differences = Differences(lambda v: (v + np.sin(v)) - 1e4, Layout(Reals(1)))
    x = np.array([brentq(differences.F, 9990, 10010) + 1e-7])
    assert differences.F(x) == differences.F(x).astype(np.float32)
    found = differences.at(x, differences.F(x), np.arange(1))
    np.testing.assert_allclose(found[0], 1 + np.cos(x), atol=1e-3)
