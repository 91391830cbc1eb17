"""No row, variable or limit is misjudged because another is far larger."""

import numpy as np
import pytest

from pipeline import Affine, Box, Polyhedron, Problem, solve

INF = np.inf


@pytest.mark.parametrize("far", [1e6, 1e9, 1e12, 1e15, 1e19, 1e30])
@pytest.mark.parametrize("where", ["lb", "lower", "upper"])
def test_a_far_limit_that_binds_nothing_changes_no_projection(far, where):
    rng = np.random.default_rng(0)
    A, ub = rng.normal(size=(12, 8)), rng.uniform(0.1, 1, 12)
    limit = {where: far if where == "upper" else -far}
    for v in 3 * rng.normal(size=(4, 8)):
        expected = Polyhedron(A, ub=ub).project(v)
        assert Polyhedron(A, ub=ub, **limit).project(v) == pytest.approx(expected, abs=1e-9)


@pytest.mark.parametrize("large", [1, 1e6, 1e9, 1e14])
@pytest.mark.parametrize("small", [1, 1e-4, 1e-7])
def test_rows_that_conflict_are_named_beside_a_large_variable(large, small):
    rows = [[0, 1], [1, 0], [0, 1]]
    names = ["floor", "large", "ceiling"]
    domain = Polyhedron(rows, [3 * small, large, -INF], [INF, INF, small], lower=0, names=names)
    result = solve(Problem(Affine(np.eye(2)), domain))
    assert result.status == "infeasible"
    assert "'floor'" in result.message
    assert "'ceiling'" in result.message
    assert "'large'" not in result.message


@pytest.mark.parametrize("big", [1e6, 1e9, 1e12])
@pytest.mark.parametrize(("allowed", "status"), [(400, "infeasible"), (600, "converged")])
def test_a_big_m_row_is_held_to_its_small_part(big, allowed, status):
    """With the switch on, the second row allows x₀ − x₁ less or more than the 500 of the first."""
    rows, limits = [[1, -1, 0], [1, -1, big]], ([500, -INF], [500, big + allowed])
    domain = Polyhedron(rows, *limits, lower=[0, 0, 1], upper=[big, big, 1])
    assert solve(Problem(Affine(np.diag([1, 1, 0])), domain)).status == status


def test_a_point_must_meet_a_small_row_beside_a_large_variable():
    domain = Polyhedron(np.eye(2), [1e9, 2e-4], lower=0)
    assert domain.contains([1e9, 2e-4])
    assert not domain.contains([1e9, 1e-4])


@pytest.mark.parametrize("bound", [1e20, 1e30, 1e300])
def test_a_bound_that_stands_for_infinity_gives_no_huge_gap(bound):
    result = solve(Problem(Affine([[2, 1], [1, 3]], [-1, -1.1]), Box(-bound, [bound, bound])))
    assert result.x == pytest.approx([0.38, 0.24])
    assert np.isnan(result.gap)
    assert result.residual < 1e-12
