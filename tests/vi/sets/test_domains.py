import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from support import least_linear, sorted_projection

from pipeline import Ball, Box, ConvexSet, L1Ball, Orthant, Product, Reals, Simplex

entries = st.one_of(st.floats(-10, 10), st.sampled_from([0.0, 1.0, -1.0, 1e8, -1e8, 1e17]))
vectors = arrays(float, st.integers(1, 40), elements=entries)


@given(vectors, st.sampled_from([1.0, 0.01, 250.0]))
def test_simplex_projection_is_the_sorted_one(v, total):
    z = Simplex(v.size, total).project(v)
    np.testing.assert_allclose(z, sorted_projection(v, total), atol=1e-14 * total)
    assert z.min() >= 0


@given(vectors, st.sampled_from([1.0, 30.0]))
def test_ball_projections(v, radius):
    inside = np.abs(v).sum() <= radius
    expected = v if inside else np.sign(v) * sorted_projection(np.abs(v), radius)
    np.testing.assert_allclose(L1Ball(v.size, radius).project(v), expected, atol=1e-14 * radius)
    expected = v / max(1, np.linalg.norm(v) / radius)
    np.testing.assert_allclose(Ball(v.size, radius).project(v), expected, atol=1e-14 * radius)


@pytest.mark.parametrize("dtype", [np.float32, np.int64, np.int8])
def test_other_types_are_projected_in_double_precision(dtype):
    v = np.array([-3, -3, -3, -100], dtype)
    np.testing.assert_allclose(Simplex(4).project(v), [1 / 3] * 3 + [0], rtol=1e-15)
    assert Box(-4, [0, 0, 0, 0]).project(v).tolist() == [-3, -3, -3, -4]


def test_a_ball_survives_squares_that_overflow():
    np.testing.assert_allclose(Ball(2).project([3e200, -4e200]), [0.6, -0.8])


@pytest.mark.parametrize("support", [3, 75, 3000, 50_000])
def test_a_point_of_a_large_simplex_stays_where_it_is(support):
    rng = np.random.default_rng(support)
    for _ in range(10):
        x = np.zeros(50_000)
        x[-support:] = rng.random(support) ** 8
        x[-1] += 100
        x /= x.sum()
        z = Simplex(x.size).project(x)
        # The rounding of a long sum depends on the width of the processor's vectors.
        assert np.abs(z - x).max() < 1e-13
        assert abs(z.sum() - 1) < 1e-13


def test_large_projection():
    v = np.random.default_rng(0).random(200_000)
    np.testing.assert_allclose(Simplex(v.size).project(v), sorted_projection(v), atol=1e-15)


@given(arrays(float, 13, elements=st.floats(-5, 5)), arrays(float, 13, elements=st.floats(-5, 5)))
def test_a_product_is_its_blocks(v, g):
    blocks = [Simplex(3, 2), Box([0, -1], 1), L1Ball(2), Product(Ball(2), Simplex(3)), Box(0, 1)]
    domain = Product(*blocks)
    x = domain.project(v)
    parts = [block.project(part) for block, part in zip(blocks, domain.split(v), strict=True)]
    assert np.array_equal(x, np.concatenate(parts))
    assert (v - x) @ x >= -least_linear(domain, x - v) - 1e-12  # the projection's optimality
    assert domain.gap(x, g) == pytest.approx(g @ x - least_linear(domain, g), abs=1e-12)
    assert domain.residual(x, g) == pytest.approx(
        np.linalg.norm(x - domain.project(x - g)), abs=1e-12
    )


def test_many_blocks_of_a_kind_take_one_call():
    assert len(Product(*[Simplex(3)] * 10_000)._groups) == 1


def test_unbounded_sets_have_no_gap():
    for domain in (Orthant(2), Reals(2), Box([0, 0], [1, np.inf]), ConvexSet(2, abs)):
        assert np.isnan(Product(Simplex(1), domain).gap(np.ones(3), np.ones(3)))


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: Simplex(0), "n must be"),
        (lambda: Simplex(2.5), "n must be"),
        (lambda: Simplex(2, total=0), "total must be"),
        (lambda: Ball(2, radius=-1), "radius must be"),
        (lambda: L1Ball(2, radius=np.nan), "radius must be"),
        (lambda: Box([0, 2], [1, 1]), "empty: coordinate 1"),
        (lambda: Box([np.inf], [np.inf]), "empty"),
        (lambda: Box([np.nan], [1]), "empty"),
        (lambda: Box([0, 0], [1, 1, 1]), "one length"),
        (Product, "at least one"),
        (lambda: Product([Simplex(2)]), "unpack"),
        (lambda: Simplex(2).project([1, np.nan]), "finite"),
        (lambda: Simplex(2).project([1, 2, 3]), "shape"),
        (lambda: Simplex(2).project([1j, 2]), "real"),
        (lambda: ConvexSet(2, lambda x: x[:1]).project([1, 2]), "project must return"),
    ],
)
def test_bad_input_is_named(make, words):
    with pytest.raises((ValueError, TypeError), match=words):
        make()
