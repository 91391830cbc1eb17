"""A problem's own metrics, and fixed budgets."""

import time

import numpy as np
import pytest

from pipeline import Problem, Reals, problems, solve
from pipeline.vi.methods import METHODS


def line(**extras):
    return Problem(lambda x: x - [3, 4], Reals(2), lipschitz=1, **extras)


def test_metrics_change_nothing_else():
    def spoiling(x):
        total, x[:] = x.sum(), 0
        return total

    plain = solve(line(), "neg_ls")
    metrics = {"sum": spoiling, "bad": lambda x: 1 / 0, "text": lambda x: x}
    result = solve(line(solution=[3, 4], metrics=metrics), "neg_ls")
    assert (result.operator_calls, *result.x) == (plain.operator_calls, *plain.x)
    assert result.metrics["sum"] == result.x.sum() and np.isnan(result.metrics["bad"])
    assert result.histories["distance"] == pytest.approx(result.history["error"])
    assert result.converged and "the metric bad raised ZeroDivisionError" in result.message


def test_the_clock_is_paused_for_metrics(monkeypatch):
    late = [0]
    monkeypatch.setattr("pipeline.vi.clock.perf_counter", lambda: time.perf_counter() + late[0])
    slow = {"slow": lambda x: late.insert(0, late[0] + 1000) or 0}
    result = solve(line(metrics=slow), "neg_ls", time_limit=500)
    assert result.converged and result.seconds < 500 < late[0]


def test_the_families_supply_theirs():
    problem = problems.hp_hard(20)
    x, A, b = (result := solve(problem)).x, problem.operator.A, problem.operator.b
    assert result.metrics == {"objective": pytest.approx(x @ A @ x / 2 + b @ x)}
    for problem in (problems.sun(9), problems.lcp(9), problems.classic("five_firms")):
        assert solve(problem).metrics["distance"] < 1e-2
    assert not solve(problems.lcp(9, rank_share=0.3)).metrics


def test_a_subclass_keeps_its_own_meaning_of_the_names():
    class Own(Problem):
        def metrics(self):
            return 1

        sample = solution = metrics

    problem = Own(problems.sun(3).operator, problems.sun(3).domain)
    assert solve(problem).metrics == {} and problem.sample() == problem.metrics() == 1


@pytest.mark.parametrize("method", METHODS)
def test_fixed_budgets(method):
    problem = problems.random_game(40)
    result = solve(problem, method, tol=0, max_iterations=25)
    assert (result.status, result.iterations) == ("budget", 25) and ": " not in result.message
    result = solve(problem, method, tol=0, max_operator_calls=51)
    assert result.operator_calls + result.samples == 51 and result.gap == problem.gap(result)


def test_a_users_parameters_keep_their_names():
    def own(F, setup, x, *, repeat=1, max_iterations=5):
        for _ in range(repeat * max_iterations):
            yield (x := setup.prox(x, F(x), 0.01))

    assert solve(line(), own, repeat=2, max_iterations=3).iterations == 6


def test_a_result_displays_in_a_notebook():
    shown = solve(line(metrics={"<b>": sum}))._repr_html_()
    assert "&lt;b&gt;" in shown and "(3, 4)" in shown
