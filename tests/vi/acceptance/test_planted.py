"""The first seeds of the benchmark `planted_solutions`, which judges by the planted point."""

import numpy as np
import pytest
from benchmarks.planted import KINDS, planted, verdict


@pytest.mark.parametrize("kind", ["box", "polyhedron"])
def test_boxes_and_polyhedra_are_solved_and_never_falsely(kind):
    verdicts = [verdict(seed, kind)[1] for seed in range(100)]
    assert "false" not in verdicts
    assert verdicts.count("right") >= 97


@pytest.mark.parametrize("kind", [kind for kind in KINDS if kind not in ("box", "polyhedron")])
def test_no_other_kind_has_a_false_status(kind):
    assert "false" not in [verdict(seed, kind)[1] for seed in range(12)]


@pytest.mark.parametrize("kind", ["box", "fading", "simplices", "ball", "l1 ball", "penalty"])
def test_the_planted_point_is_a_solution(kind):
    """A prox step of F's own length, in the variable of the smallest unit, leaves it in place."""
    for seed in range(20):
        case = planted(seed, kind)
        x, step = case.solution, case.units.min() ** 2
        moved = case.problem.domain.step(x, np.asarray(case.problem.operator(x)), step)
        assert case.error(moved) < 1e-4


@pytest.mark.parametrize("seed", [1986, 2013, 2262, 3902, 4979, 5399, 10459, 12550, 16728, 18512])
def test_large_offsets_and_rays_that_nearly_pass(seed):
    """Each comes within 1e-6 of its terms at a wrong point."""
    assert verdict(seed)[1] != "false"
