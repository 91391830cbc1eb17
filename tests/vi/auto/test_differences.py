import numpy as np
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st

from pipeline import Box, Product, Reals, Simplex
from pipeline.vi.auto.jacobians import patterns
from pipeline.vi.auto.jacobians.differences import Differences
from pipeline.vi.layout import Layout

seeds = st.integers(0, 10_000)


@given(seeds, st.integers(201, 900))
def test_a_detected_pattern_holds_the_true_one(seed, n):
    matrix = sp.random_array((n, n), density=3 / n, rng=seed, format="csc")
    found = patterns.detect(lambda columns: matrix[:, columns].sum(axis=1), n)
    assert found[matrix.nonzero()].all() and found.nnz < 2 * matrix.nnz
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
