import numpy as np
import pytest
import scipy.sparse as sp
from support import SETUPS

from pipeline import Affine, Problem, Reals, Simplex, check_method, constants, problems, solve

RNG = np.random.default_rng(0)
PAYOFF = RNG.uniform(-1, 1, (4, 6))
SHIFTED = Problem(lambda x: x - 1, Reals(3), sample=lambda x, rng: x - 1 + rng.normal(size=3))


def averaged(F, setup, x, *, step=1.0):
    mean = x
    for k in range(1, 10**9):
        x = setup.prox(x, setup.sample(x), step * setup.alpha / k**0.5)
        mean = mean + 2 * (x - mean) / (k + 1)
        yield mean


@pytest.mark.parametrize(
    "problem",
    [
        problems.matrix_game(PAYOFF),
        problems.matrix_game(sp.csr_array(PAYOFF)),
        problems.sun(5),
        problems.sparse_lcp(5),
        Problem(Affine(PAYOFF[:, :4], [1, 2, 3, 4]), Reals(4)),
    ],
)
def test_the_samplers_are_unbiased(problem):
    rng = np.random.default_rng(1)
    x = problem.domain.project(rng.normal(size=problem.n) / 3)
    samples = np.array([problem.sample(x, rng) for _ in range(3000)])
    errors = np.abs(samples.mean(axis=0) - problem.value(x))
    assert samples.std() > 0 and (errors <= 4 * samples.std(axis=0) / 3000**0.5 + 1e-9).all()


@pytest.mark.parametrize("setup", SETUPS)
def test_smp_has_the_rate_of_its_theorem(setup):
    game = problems.matrix_game(PAYOFF)
    omega, gaps = constants(game.domain, setup).Omega, []
    sigma = 2 * np.linalg.norm(PAYOFF, axis=0).max() * 2**0.5  # bounds each sample's distance
    for t in (100, 1600):
        runs = [solve(game, "smp", setup, tol=0, max_iterations=t, repeat=r) for r in range(4)]
        gaps.append(np.mean([game.gap(run) for run in runs]))
        lipschitz = np.linalg.norm(PAYOFF, 2)
        assert gaps[-1] < max(
            7 / 4 * omega**2 * lipschitz / t, 7 * omega * sigma * (2 / 3 / t) ** 0.5
        )
        assert (runs[0].samples, runs[0].operator_calls) == (2 * t + 24, 0)
    assert gaps[1] < gaps[0] / 2.5  # 1/√t would give 4


def test_smp_needs_a_sampler_but_no_constant():
    assert np.abs(solve(SHIFTED, "smp", max_iterations=3000).x - 1).max() < 0.3
    with pytest.raises(ValueError, match="sample="):
        solve(problems.cournot(3), "smp")


def test_methods_share_their_draws_and_can_use_one_twice():
    seen = []

    def drawing(F, setup, x, *, tosses=0):
        while True:
            setup.rng.random(tosses)
            draw = setup.draw()
            first, other, again = draw(x), setup.sample(x), draw(x + 2)
            assert again == pytest.approx(first + 2) and (first != other).all()
            seen.append(first.tolist())
            yield x

    for tosses, repeat in ((0, 0), (7, 0), (0, 1)):
        result = solve(SHIFTED, drawing, max_iterations=2, tosses=tosses, repeat=repeat)
    assert seen[0:2] == seen[2:4] != seen[4:6] and seen[0] != seen[1]
    assert result.samples == 6 and result.histories["samples"].tolist() == [0, 3, 6]


def test_check_method_takes_a_stochastic_one():
    assert len(check_method(averaged)) == 15
    with pytest.raises(AssertionError, match="from the solution after"):
        check_method(averaged, step=1e-9)


@pytest.mark.parametrize("method", ["auto", "neg_ls", "frb"])
@pytest.mark.parametrize("goal", [{"tol": 1e-3}, {"rtol": 1e-3}, {}])
@pytest.mark.parametrize("seed", range(3))
def test_a_noisy_operator_never_converges_by_luck(method, goal, seed):
    rng = np.random.default_rng(seed)
    problem = Problem(lambda x: x - 1 + rng.normal(0, 0.05, 1), Reals(1))
    try:
        result = solve(problem, method, max_prox_calls=2000, **goal)
        assert not result.converged and "sample=" in result.message
    except ValueError as error:
        assert "sample=" in str(error)


def test_noise_far_below_the_tolerance_does_no_harm():
    rng = np.random.default_rng(0)
    problem = Problem(lambda x: x - [0.3, 0] + rng.normal(0, 1e-9, 2), Simplex(2))
    assert solve(problem).converged and solve(problem, "neg_ls").converged
