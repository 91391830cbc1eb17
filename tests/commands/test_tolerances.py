"""Relative and loose tolerances, and the classics, through the commands and the store."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from support import ROOT, assert_one_line_error

from pipeline import Orthant, Problem, open_results, open_runs, problems, run_sweep, solve
from pipeline.analysis import comparison_table, frame, solution
from pipeline.vi.accuracy import AccuracyCheck

PORTFOLIO = "problem=portfolio", "grid.n=20", "grid.method=auto"
MINE = """
def adaptive(F, setup, x, rtol=0.5, jacobian_calls=7):
    while True:
        x = setup.prox(x, F(x), rtol)
        yield x
"""


def test_rtol_replaces_the_default_tol_and_joins_a_given_one(sweep):
    sweep(*PORTFOLIO)
    sweep(*PORTFOLIO, "grid.rtol=[1e-4,1e-8]")
    sweep(*PORTFOLIO, "grid.rtol=1e-4", "grid.tol=1e-3", "report=true")
    rows = frame(open_runs("s.zarr"))
    goals = [[1e-3, np.inf], [np.inf, 1e-4], [np.inf, 1e-8], [1e-3, 1e-4]]
    assert sorted(rows[["tol", "rtol"]].to_numpy().tolist()) == sorted(goals)
    exact = solve(problems.portfolio(20)).x
    assert solution(open_runs("s.zarr", rtol=1e-8)).values == pytest.approx(exact, abs=1e-7)
    cube = open_results("s.zarr").squeeze()
    assert cube["status"].sel(tol=1e-3, rtol=1e-8).isnull() and cube["status"].count() == 4
    assert len(comparison_table(open_runs("s.zarr"))) == 4


def test_a_loose_tol_is_pointed_out_everywhere(sweep, command):
    assert "grid.rtol" in sweep(*PORTFOLIO, "report=true").stderr
    assert "the start nearly passes" in Path("s/index.html").read_text()
    assert "rtol" in command("single", "problem=portfolio", "tol=1e-3").stdout
    assert not sweep(*PORTFOLIO, "grid.rtol=1e-6").stderr


def test_tuning_is_relative_too(sweep):
    arguments = "experiment=compare", "problem=cournot", "grid.n=5", "grid.setup=euclidean"
    assert "to reach rtol 1e-06" in sweep(*arguments, "grid.rtol=1e-6", "report=true").stdout
    tuning = frame(open_runs("s.zarr", stage="tuning"))
    assert set(tuning["rtol"]) == {1e-4} and tuning["iterations"].min() > 0


def test_bad_tolerances(sweep):
    assert_one_line_error(sweep("grid.rtol=2", code=2), "grid.rtol")
    assert_one_line_error(sweep("grid.tol=null", code=2), "grid.tol")


def test_single_is_precise_by_default(command):
    Path("game.csv").write_text("3e-4,-1e-4\n-2e-4,1e-4\n")
    command("single", "problem=matrix_game", "problem.matrix_game.payoff=game.csv", "out=x.json")
    assert json.loads(Path("x.json").read_text())["value"] == pytest.approx(1e-4 / 7, rel=1e-8)
    assert "below tol 0.001" in command("single", "method=neg_ls").stdout


def test_a_store_of_the_first_release_takes_runs_with_rtol(sweep):
    shutil.unpack_archive(ROOT / "tests/data/format_1.zip", "s.zarr")
    before = frame(open_runs("s.zarr"))
    sweep("problem=cournot", "grid.n=5", "grid.method=auto", "grid.rtol=1e-8")
    after = frame(open_runs("s.zarr"))
    assert after.iloc[:8][before.columns].equals(before)
    assert after["rtol"].tolist() == [np.inf] * 8 + [1e-8] and after["jacobian_calls"].iloc[8] > 0


def test_a_users_names_win(sweep):
    Path("mine.py").write_text(MINE)
    mine = "problem=kojima_shindo", "grid.method=mine.adaptive", "+method.adaptive.rtol=[0.1,0.2]"
    sweep(*mine, "report=true")
    cube = open_results("s.zarr")
    assert cube["rtol"].values.tolist() == [0.1, 0.2] and "grid.rtol" not in cube.dims
    assert cube["jacobian_calls"].values.tolist() == [7]
    assert len(comparison_table(open_runs("s.zarr"))) == 1
    sweep(*mine, "grid.rtol=1e-6", "report=true")
    assert open_results("s.zarr")["grid.rtol"].values.tolist() == [1e-6, np.inf]


def test_the_classics_experiment_gives_published_solutions(sweep):
    names = "problem.classic.name=[billups,kojima_shindo,five_firms,mathiesen]"
    sweep("experiment=classics", names, "grid.method=[auto,adaptive]", "report=true")
    runs = open_runs("s.zarr", status="converged")
    assert runs.sizes["run"] == 2 * (2 + 8 + 2 + 3)
    for row in frame(runs).itertuples():
        problem = problems.classic(row.problem.removeprefix("classic_"))
        assert problem.distance(solution(runs, key=row.key).values) < 2e-3


def test_a_classic_needs_a_name_that_exists(sweep, command):
    assert_one_line_error(command("single", "problem=classic"), "problem.classic.name", "josephy")
    assert_one_line_error(sweep("problem=classic", "problem.classic.name=x", code=2), "josephy")


def planted(kind):
    """Problems with the solution (0.35, 0.65), on which tol=1e-3 is far too loose, or is not."""
    turn = np.array([[1, 1], [-1, 1]]) / 2**0.5
    matrix = {
        "flat": 0.01 * np.array([[1, -1], [1, 1]]),
        "ill-conditioned": turn @ np.diag([1e-3, 1]) @ turn.T,
        "one flat equation": np.diag([1, 1e-3]),
        "well-scaled": np.array([[1, -1], [1, 1]]),
    }[kind]
    return Problem(lambda x: matrix @ (x - [0.35, 0.65]), Orthant(2))


@pytest.mark.parametrize("kind", ["flat", "ill-conditioned", "one flat equation", "well-scaled"])
def test_a_sweep_warns_exactly_when_tol_lets_through_under_two_digits(workdir, recwarn, kind):
    given = {"experiment": "grid", "cluster": "serial", "report": False}
    runs = run_sweep(problem={planted: {"kind": kind}}, grid={"method": ["auto", "frb"]}, **given)
    for row in frame(runs).itertuples():
        error = np.abs(solution(runs, key=row.key).values / [0.35, 0.65] - 1).max()
        assert ("fewer than two right digits" in row.message) == (error > 0.01), row.message
    assert any("grid.rtol" in str(w.message) for w in recwarn) == (kind != "well-scaled")


def test_a_small_variable_is_not_hidden_by_a_large_one():
    problem = Problem(lambda x: [1, 1e-3] * (x - [1e4, 0.5]), Orthant(2))
    result = solve(problem, "neg_ls")
    AccuracyCheck(problem).annotate(result)
    assert result.x[1] < 0.1 and "fewer than two right digits" in result.message
