import numpy as np
import pytest
from scipy.optimize import fsolve, linprog, nnls
from support import SETUPS

from pipeline import Affine, Ball, Orthant, Problem, problems, solve

RNG = np.random.default_rng(0)
GAMES = {
    "uniform": RNG.uniform(-1, 1, (150, 200)),
    "low rank": problems.random_game(200, rank=4).payoff,
    "ties": RNG.integers(-1, 2, (80, 80)),
    "repeated": np.tile(RNG.random((20, 30)), (3, 2)),
    "nearly repeated": np.tile(RNG.random((60, 60)), (3, 3)) + 1e-4 * RNG.random((180, 180)),
    "constant": np.full((3, 4), 7),
    "one row": np.array([[3, 1, 2]]),
}


@pytest.mark.parametrize("setup", SETUPS)
def test_the_papers_instances(setup):
    instances = [problems.kojima_shindo(), problems.sun(8000), problems.hp_hard(1000, 1)]
    for problem in instances + [problems.watson(i) for i in range(1, 11) if i != 3]:
        result = solve(problem, setup=setup)
        assert result.converged and result.prox_calls < 400, problem
    assert solve(instances[0], setup=setup, tol=1e-9).x == pytest.approx([0, 0, 1, 0], abs=1e-8)


@pytest.mark.parametrize("setup", SETUPS)
@pytest.mark.parametrize("name", GAMES)
def test_games_against_a_linear_programme(name, setup):
    payoff = GAMES[name]
    game, (m, n) = problems.matrix_game(payoff), payoff.shape
    result = solve(game, setup=setup, tol=1e-6)
    row, column, value = game.outcome(result)
    assert result.converged
    assert result.gap == pytest.approx((payoff @ column).max() - (row @ payoff).min(), abs=1e-12)
    lp = linprog(
        np.r_[np.zeros(m), -1],
        np.c_[-payoff.T, np.ones(n)],
        np.zeros(n),
        [np.r_[np.ones(m), 0]],
        [1],
        [(0, None)] * m + [(None, None)],
    )
    assert value == pytest.approx(-lp.fun, abs=1e-6)


@pytest.mark.parametrize("share", [1, 0.5, 0.1])
def test_complementarity_problems(share):
    problem = problems.lcp(120, 1, share)
    A, b = problem.operator.A, problem.operator.b
    assert np.linalg.eigvalsh(A + A.T).min() > -1e-12 and np.linalg.matrix_rank(A) == 120 * share
    x = solve(problem, tol=1e-8).x
    assert np.linalg.norm(np.minimum(x, A @ x + b)) < 1e-8


def test_ill_conditioned_least_squares_against_nnls():
    rng = np.random.default_rng(1)
    M, y = rng.normal(size=(80, 60)) * np.logspace(-2, 1, 60), rng.normal(size=80)
    result = solve(Problem(Affine(M.T @ M, -M.T @ y), Orthant(60)), tol=1e-9)
    assert result.converged and result.linear_solves > 0
    np.testing.assert_allclose(result.x, nnls(M, y)[0], atol=1e-6)


def test_cournot_against_a_root_finder():
    problem = problems.cournot(10)
    result = solve(problem, tol=1e-8)
    producing = result.x > 0

    def margins(output):
        x = np.zeros(10)
        x[producing] = output
        return problem.operator(x)[producing]

    assert result.converged and problem.operator(result.x)[~producing].min(initial=1) > 0
    np.testing.assert_allclose(
        result.x[producing], fsolve(margins, 1.1 * result.x[producing]), atol=1e-6
    )
    assert solve(problem, x0=np.zeros(10)).status == "diverged"


@pytest.mark.parametrize("setup", SETUPS)
def test_portfolios_against_nnls(setup):
    problem = problems.portfolio(150)
    factor = np.linalg.cholesky(problem.operator.A)
    scaled = nnls(factor.T, np.linalg.solve(factor, np.ones(150)))[0]
    result = solve(problem, setup=setup, tol=1e-11)
    assert result.converged
    np.testing.assert_allclose(result.x, scaled / scaled.sum(), atol=1e-6)


@pytest.mark.parametrize("scale", [1e-6, 1e6])
def test_scaling_the_operator_changes_little(scale):
    hard = problems.hp_hard(200)
    cases = [(hard.operator, hard.domain, setup) for setup in SETUPS]
    for operator, domain, setup in [*cases, (problems.lcp(30).operator, Ball(30), "euclidean")]:
        for wrap in (lambda F: F, lambda F: F.__call__):
            plain, scaled = (
                solve(
                    Problem(wrap(Affine(s * operator.A, s * operator.b)), domain),
                    setup=setup,
                    tol=1e-4 * s,
                )
                for s in (1, scale)
            )
            assert scaled.converged and 0.5 <= scaled.prox_calls / plain.prox_calls <= 2


@pytest.mark.parametrize("setup", ["pnorm", "entropy"])
def test_momentum_moves_the_small_weights_of_a_solution(setup):
    """One weight is a 200th of the largest. Plain steps take 1,102 and 1,868 prox calls."""
    result = solve(problems.hp_hard(1000, 2), "adaptive", setup)
    assert result.converged and result.prox_calls < 1000


def test_a_warm_start():
    problem = problems.hp_hard(100)
    cold = solve(problem, tol=1e-6)
    assert solve(problem, tol=1e-5, x0=cold.x).prox_calls == 0


def test_it_backtracks_from_points_where_the_operator_is_not_finite():
    problem = Problem(lambda x: np.log(x) - np.log([0.01, 5]), Orthant(2), x0=[4, 1])
    assert solve(problem, tol=1e-9).x == pytest.approx([0.01, 5])


def test_failure_is_honest_and_keeps_the_best_point():
    spiral = Problem(lambda x: np.array([[-1, 2], [-2, -1]]) @ x, Ball(2), x0=[0.01, 0])
    result = solve(spiral, "adaptive", max_prox_calls=2000)
    assert result.status == "budget" and "Assumption A1" in result.message
    assert result.gap == spiral.gap(result) == result.history["error"].min()
    assert solve(spiral).x == pytest.approx([0, 0], abs=1e-12)  # by Newton's method


def test_circling_iterates_are_left_for_other_starts():
    """The path is chaotic, so no one start ends alike on every processor: several are counted."""
    problem, rng, solved = problems.random_affine(2000, 11), np.random.default_rng(0), 0
    for start in 1 + 1e-13 * rng.standard_normal((8, 2000)):
        result = solve(problem, x0=start / start.sum(), max_prox_calls=20_000)
        x, value = result.x, problem.operator.A @ result.x + problem.operator.b
        assert abs(x.sum() - 1) < 1e-12 and x.min() >= 0
        solved += bool(result.converged and x @ value - value.min() < 1e-7)
    assert solved >= 6
