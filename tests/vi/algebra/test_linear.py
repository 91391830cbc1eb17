import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st
from scipy.sparse.linalg import splu

from pipeline.vi.algebra import linear
from pipeline.vi.algebra.scaling import equilibrate


@given(st.integers(0, 1000), st.sampled_from([5, 400]), st.booleans(), st.booleans())
def test_a_move_solves_the_system_and_keeps_each_sum(seed, n, is_sparse, has_diagonal):
    rng = np.random.default_rng(seed)
    matrix = sp.random_array((n, n), density=3 / n, rng=rng) + 4 * sp.eye_array(n, k=1)
    matrix = sp.csr_array(matrix + 4 * sp.eye_array(n, k=1 - n))
    diagonal = 9.0 if has_diagonal else 0.0  # without it, no pivot on the diagonal will do
    simplex, right = np.full(n, -1), rng.normal(size=n)
    simplex[:2], simplex[3 : n // 2 + 3] = 0, 4
    move = linear.factorise(matrix if is_sparse else matrix.toarray(), diagonal, simplex, 1)(right)
    left = matrix @ move + diagonal * move - right
    scale = 1e-7 * max(1, np.abs(move).max())
    assert np.abs(left[simplex < 0]).max() < scale
    for number in (0, 4):
        assert np.ptp(left[simplex == number]) < scale > abs(move[simplex == number].sum())


@pytest.mark.parametrize("matrix", [np.zeros((3, 3)), sp.csr_array((300, 300))])
def test_a_singular_system(matrix):
    n = matrix.shape[0]
    with pytest.raises(np.linalg.LinAlgError):
        linear.factorise(matrix, 0.0, np.full(n, -1), 1)(np.ones(n))


def test_the_cost_covers_the_fill_and_tells_a_grid_from_a_random_graph():
    line = sp.diags_array([-1.0, 2, -1], offsets=(-1, 0, 1), shape=(60, 60))
    grid = sp.csc_array(sp.kronsum(line, line))
    tangle = sp.random_array(grid.shape, density=5 / 3600, rng=0)
    factors = splu(grid, "MMD_AT_PLUS_A")
    assert linear.estimated_cost(grid).memory > 12 * (factors.L.nnz + factors.U.nnz)
    assert linear.estimated_cost(tangle).work > 20 * linear.estimated_cost(grid).work


@given(st.integers(0, 1000), st.booleans())
def test_equilibrating_undoes_units(seed, is_sparse):
    rng = np.random.default_rng(seed)
    rows, columns = 10 ** rng.uniform(-4, 4, (2, 8))
    matrix = rows[:, None] * rng.uniform(0.5, 1, (8, 8)) * columns
    given = sp.csr_array(matrix) if is_sparse else matrix
    scaled = sp.csr_array(equilibrate(given, np.full(8, -1)).of(given)).toarray()
    assert all(np.allclose(scaled.max(axis), 1, atol=0.5) for axis in (0, 1))


@pytest.mark.parametrize("density", [0.005, 0.08])
@pytest.mark.parametrize("simplices", [0, 40])
def test_later_systems_of_one_pattern_against_a_dense_solve(density, simplices):
    rng, n = np.random.default_rng(0), 300
    matrix = sp.random_array((n, n), density=density, rng=rng, format="csr")
    simplex = np.append(np.repeat(np.arange(simplices), 3), np.full(n - 3 * simplices, -1))
    sparse, dense = (linear.Systems(m, simplex, 1.0) for m in (matrix, matrix.toarray()))
    for diagonal in (rng.uniform(1, 2, n), rng.uniform(-2, 2, n), 10 ** rng.uniform(-2, 9, n)):
        right = rng.normal(size=n)
        expected = dense.factorise(diagonal)(right)
        np.testing.assert_allclose(
            sparse.factorise(diagonal)(right), expected, atol=1e-6 * abs(expected).max()
        )


def test_a_few_full_rows_and_columns_cost_what_they_fill():
    n = 5000
    border = sp.coo_array(np.ones((3, n)))
    arrow = sp.csc_array(sp.block_array([[sp.eye_array(n), border.T], [border, sp.eye_array(3)]]))
    factors = splu(arrow, "NATURAL", diag_pivot_thresh=0)
    assert 1 < linear.estimated_cost(arrow).memory / (12 * (factors.L.nnz + factors.U.nnz)) < 20
