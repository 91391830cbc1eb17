import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from pipeline import Ball, Box, Product, Simplex
from pipeline.vi.layout import Layout

DOMAIN = Product(Simplex(3, 2), Box([0, -np.inf, 1], [1, 5, 1]), Simplex(2), Ball(2))
seeds = st.integers(0, 10_000)


def test_anchors_are_the_largest_of_each_simplex():
    layout, x = Layout(DOMAIN), np.array([0.5, 1.5, 0, 1, 0, 1, 0.9, 0.1, 0, 0])
    anchors = layout.anchors(x)
    assert anchors.tolist() == [1, 1, 1, 6, 6] and layout.others == [slice(8, 10)]
    assert layout.reduced(np.arange(10.0), anchors).tolist() == [-1, 0, 1, 3, 4, 5, 0, 1, 8, 9]
    assert layout.free(x).tolist() == [0, 1, 4, 6, 7, 8, 9]


@given(seeds)
def test_moved_points_stay_in_the_domain(seed):
    rng, layout = np.random.default_rng(seed), Layout(DOMAIN)
    x = DOMAIN.project(3 * rng.normal(size=10))
    assert DOMAIN.holds(layout.restored(x + layout.inward(x, rng.normal(size=10))), 1e-12)
    inner = layout.inside(x, 0.1)
    assert DOMAIN.holds(inner, 1e-12) and np.setdiff1d(range(10), layout.free(inner)) == [5]
