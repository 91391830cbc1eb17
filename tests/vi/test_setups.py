from decimal import Decimal, localcontext

import numba
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import minimize
from support import SETUPS, bregman, least_linear, omega

from pipeline import Ball, L1Ball, Orthant, Product, Simplex
from pipeline.vi.kernels import elementary
from pipeline.vi.setups import Setup

CASES = [(name, Simplex) for name in SETUPS] + [("pnorm", L1Ball), ("euclidean", L1Ball)]
seeds = st.integers(0, 10**6)


@pytest.mark.parametrize(("name", "kind"), CASES)
@given(
    seeds,
    st.sampled_from([1, 2, 3, 10, 200]),
    st.sampled_from([1e-9, 0.1, 1, 50, 1e8]),
    st.booleans(),
)
def test_prox_meets_its_optimality_conditions(name, kind, seed, n, scale, ties):
    """(3.12): z minimises ⟨φ + ∇ω(z) − ∇ω(x), ·⟩ over the domain."""
    rng = np.random.default_rng(seed)
    domain = kind(n, rng.choice([1.0, 3.0]))
    x = domain.project(rng.normal(size=n) * rng.choice([0, 0.01, 2]))
    phi = scale * (rng.choice([-1.0, 0, 1], n) if ties else rng.normal(size=n))
    z = Setup(domain, name).prox(x, phi)
    assert domain.contains(z, 1e-13) and (kind is L1Ball or z.min() >= 0)
    slope = phi + omega(name, z, domain.size)[1] - omega(name, x, domain.size)[1]
    assert slope @ z - least_linear(domain, slope) <= 1e-11 * (1 + scale)


@pytest.mark.parametrize("name", SETUPS)
def test_prox_agrees_with_scipy(name):
    rng = np.random.default_rng(1)
    x, phi = rng.dirichlet(np.full(6, 5)), rng.normal(size=6) / 8
    found = minimize(
        lambda z: phi @ z + bregman(name, x, z),
        x,
        bounds=[(0, 1)] * 6,
        constraints={"type": "eq", "fun": lambda z: z.sum() - 1},
        tol=1e-14,
    )
    np.testing.assert_allclose(Setup(Simplex(6), name).prox(x, phi), found.x, atol=1e-5)


def test_entropy_coordinates_reach_zero_and_come_back():
    setup = Setup(Simplex(3), "entropy")
    z = setup.prox(np.full(3, 1 / 3), np.array([0.0, 0, 100]))
    assert z[2] == 0
    assert setup.prox(z, np.array([0.0, 0, -100]))[2] == pytest.approx(1)


@pytest.mark.parametrize("name", SETUPS)
@pytest.mark.parametrize("size", [0.05, 1e-4, 1e-8, 1e-13])
def test_distances_do_not_cancel(name, size):
    x = np.array([0.1, 0.2, 0.3, 0.4])
    z = x + size * np.array([1, -1, 0.5, -0.5])
    with localcontext(prec=80):
        a, b = ([Decimal(v) for v in point] for point in (x, z))
        if name == "entropy":
            exact = sum(v * (v / u).ln() - v + u for u, v in zip(a, b, strict=True))
        else:
            p = Decimal(1 + 1 / np.log(4) if name == "pnorm" else 2)
            na, nb = (sum(v**p for v in point) ** (1 / p) for point in (a, b))
            linear = sum(u ** (p - 1) * (v - u) for u, v in zip(a, b, strict=True))
            exact = (nb**2 - na**2) / 2 - na ** (2 - p) * linear
    assert Setup(Simplex(4), name).distance(x, z) == pytest.approx(float(exact), rel=1e-8, abs=0)


@pytest.mark.parametrize(("name", "kind"), CASES)
@given(seeds, st.sampled_from([1, 2, 3, 30]))
def test_distance_is_strongly_convex(name, kind, seed, n):
    """(3.4)."""
    rng = np.random.default_rng(seed)
    domain = kind(n)
    x, z = (domain.project(rng.normal(size=n) * rng.choice([0, 0.05, 1])) for _ in range(2))
    setup = Setup(domain, name)
    assert setup.distance(x, z) == pytest.approx(bregman(name, x, z), abs=1e-12)
    length = np.linalg.norm(x - z, 2 if name == "euclidean" else 1)
    assert setup.norm(x, z) == pytest.approx(length)
    assert setup.distance(x, z) >= setup.alpha / 2 * length**2 - 1e-15


def test_a_product_takes_a_setup_for_each_block():
    blocks, names = [Simplex(3), L1Ball(4), Orthant(2)], ["entropy", "pnorm", "euclidean"]
    domain = Product(*blocks)
    x, g = domain.project(np.linspace(0.1, 0.3, 9)), np.cos(np.arange(9.0))
    parts = zip(blocks, names, domain.split(x), domain.split(g), strict=True)
    expected = np.concatenate([Setup(block, name).prox(a, b) for block, name, a, b in parts])
    assert np.array_equal(Setup(domain, names).prox(x, g), expected)
    assert np.array_equal(Setup(domain, "+".join(names)).prox(x, g), expected)
    squares = np.abs(g[:3]).max() ** 2 + np.abs(g[3:7]).max() ** 2 + g[7:] @ g[7:]
    assert Setup(domain, names).dual_norm(g) == pytest.approx(squares**0.5)


@pytest.mark.parametrize(
    ("domain", "name", "words"),
    [
        (L1Ball(3), "entropy", "entropy needs a Simplex, not L1Ball"),
        (Product(Simplex(2), Ball(2)), "pnorm", "not Ball"),
        (Simplex(3), ["entropy", "entropy"], "2 blocks"),
        (Simplex(3), "entrophy", "did you mean entropy"),
    ],
)
def test_a_setup_that_does_not_fit(domain, name, words):
    with pytest.raises(ValueError, match=words):
        Setup(domain, name)


@numba.njit
def exp_and_log(exponents, numbers):
    return [elementary.exp(x) for x in exponents], [elementary.log(x) for x in numbers]


def test_our_exp_and_log_are_within_two_units_of_numpys():
    rng = np.random.default_rng(0)
    exponents = np.concatenate([rng.uniform(-708, 708, 9999), rng.normal(size=9999), [0, 1e-300]])
    numbers = np.concatenate([np.exp(exponents), 1 + rng.normal(size=999) * 1e-9, [5e-324, 1e308]])
    expected = np.exp(exponents), np.log(numbers)
    for ours, numpys in zip(exp_and_log(exponents, numbers), expected, strict=True):
        np.testing.assert_array_max_ulp(np.array(ours), numpys, 2)
    ends = exp_and_log(np.array([-np.inf, -1e300, -800, np.nan]), np.array([np.nan]))
    np.testing.assert_array_equal(np.concatenate(ends), [0, 0, 0, np.nan, np.nan])


def test_the_kept_gradient_follows_a_point_that_is_changed_in_place():
    setup, x, g = Setup(Simplex(3), "pnorm"), np.array([0.2, 0.3, 0.5]), np.array([0.1, 0, -0.1])
    setup.prox(x, g)
    x[:] = 0.6, 0.3, 0.1
    assert setup.prox(x, g).tolist() == Setup(Simplex(3), "pnorm").prox(x, g).tolist()
