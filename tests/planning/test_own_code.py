"""Users' files, operators and methods, in sweeps and in single solves."""

import csv
import json
from pathlib import Path

import numpy as np
import pytest
from support import assert_one_line_error, table

from pipeline import Problem, Reals, open_results, open_runs, solve
from pipeline.analysis import solution

MINE = """\
import numpy as np
from pipeline import Ball, Problem


def shifted(n, pull=1.0, status="plain"):
    def operator(x):
        return x - 0.1 / pull

    return Problem(operator, Ball(n))


def forward(F, setup, x, *, step=0.5, pull=1):
    while True:
        x = setup.prox(x, F(x), step)
        yield x
"""
CUSTOM = "problem=custom", "problem.custom._target_=mine.shifted"
GAME = ",rock,paper\n=1+1,3,-1\nhold,-2,1\n"


@pytest.fixture(autouse=True)
def mine(workdir):
    Path("mine.py").write_text(MINE)


def test_a_function_is_a_family_whose_edits_make_new_runs(sweep):
    arguments = *CUSTOM, "grid.n=[2,3]", "+problem.custom.pull=[1,2]", "grid.tol=1e-9"
    sweep(*arguments)
    cube = open_results("s.zarr", problem="shifted")
    assert cube.sizes["pull"] == cube.sizes["n"] == 2 and cube["problem_status"].item() == "plain"
    assert solution(cube, n=2, pull=2).values == pytest.approx([0.05, 0.05])
    assert "0 runs to solve" in sweep(*arguments).stdout
    Path("mine.py").write_text(MINE.replace("0.1", "0.3"))
    assert "4 runs to solve" in sweep(*arguments).stdout
    assert solution(open_runs("s.zarr"), n=2, pull=2).values == pytest.approx([0.15, 0.15])


def test_errors_are_data_with_the_users_line_and_are_tried_again(sweep):
    arguments = *CUSTOM, "grid.n=2", "+problem.custom.pull=[0,1]"
    assert "mine.py, line 7" in sweep(*arguments, code=1).stderr
    assert "1 runs to solve, 1 reused" in sweep(*arguments, code=1).stdout
    assert sorted(table()["status"]) == ["converged", "error", "error"]
    failed = open_results("s.zarr", pull=0)
    assert "ZeroDivisionError" in failed["message"].item() and np.isnan(failed["prox_calls"].item())


def test_a_mismatch_found_by_the_worker_is_remembered(sweep):
    arguments = *CUSTOM, "grid.n=2", "grid.setup=[euclidean,entropy]"
    assert "Skipped on shifted: setup entropy" in sweep(*arguments).stdout
    again = sweep(*arguments).stdout
    assert "0 runs to solve, 1 reused" in again and "Skipped on shifted" in again


def test_mistakes_in_a_users_module_are_one_line(sweep):
    assert_one_line_error(sweep(*CUSTOM, code=2), "missing a required argument: 'n'")
    Path("broken.py").write_text("x = 1\ndef f(:\n")
    assert_one_line_error(sweep("grid.method=broken.f", code=2), "broken.py, line 2")


def test_a_method_is_tuned_and_compared_from_the_users_config_folder(sweep):
    Path("conf/problem").mkdir(parents=True)
    Path("conf/problem/own.yaml").write_text(
        "# @package problem.own\n_target_: mine.shifted\nn: [2, 3]\n"
    )
    Path("conf/study.yaml").write_text(
        "defaults: [sweep, _self_]\nmethod:\n  plain: {_target_: mine.forward, step: [0.1, 1.0]}\n"
        "grid: {method: [plain, neg_ls], setup: euclidean}\n"
    )
    printed = sweep(
        "--config-dir=conf", "--config-name=study", "problem=own", "experiment=compare"
    ).stdout
    assert "pull=1, step=1" in printed
    compared = open_results("s.zarr", stage="comparison", method="plain")
    assert compared["step"].values.tolist() == [1] and (compared["prox_calls"] == 1).all()
    assert "method_pull" in compared.dims


def test_a_folder_of_files_is_swept_and_their_content_is_in_the_key(sweep):
    for folder in ("A", "b"):
        Path(folder).mkdir()
    for name, offset in (("one", "0,1"), ("two", "1,0")):
        Path(f"A/{name}.csv").write_text(",u,v\nu,1,0\nv,0,1\n")
        Path(f"b/{name}.txt").write_text(offset)
    Path("A/notes.md").write_text("not numbers")
    arguments = (
        "problem=from_files",
        "problem.from_files.offset=b",
        "grid.method=auto",
        "grid.tol=1e-9",
    )
    sweep(*arguments, "problem.from_files.matrix=A")
    assert solution(open_runs("s.zarr"), problem="two").sel(entry="v") == pytest.approx(1, abs=1e-4)
    Path("b/two.txt").write_text("0,5")
    assert (
        "1 runs to solve, 1 reused" in sweep(*arguments, "problem.from_files.matrix=A/*.csv").stdout
    )
    assert solution(open_runs("s.zarr"), problem="two").sel(entry="u") == pytest.approx(1)


def test_single_solves_a_game_and_saves_it(command):
    Path("game.csv").write_text(GAME)
    arguments = "single", "problem=matrix_game", "problem.matrix_game.payoff=game.csv", "tol=1e-10"
    ended = command(*arguments, "out=answer.csv")
    assert ended.returncode == 0
    for words in (
        "converged",
        "certificate",
        "value        0.14285714",
        "hold  0.571429",
        "rock   0.285714",
    ):
        assert words in ended.stdout
    rows = list(csv.reader(Path("answer.csv").read_text().splitlines()))
    assert rows[1][:2] == ["row", "'=1+1"] and float(rows[1][2]) == pytest.approx(3 / 7)
    assert_one_line_error(command(*arguments, "out=game.csv"), "overwrite=true")
    assert Path("game.csv").read_text() == GAME
    command(*arguments, "out=answer.json")
    assert json.loads(Path("answer.json").read_text())["column"] == pytest.approx([2 / 7, 5 / 7])


def test_single_with_own_code_and_its_exit_codes(command):
    own = command("single", *CUSTOM, "n=2", "method=mine.forward", "+parameters.step=1")
    assert own.returncode == 0 and "1 prox calls" in own.stdout
    assert command("single", "problem=sun", "grid.n=30").returncode == 0
    failed = command(
        "single", "problem=watson", "problem.watson.index=3", "method=neg_ls", "max_prox_calls=1e3"
    )
    assert failed.returncode == 1 and "budget" in failed.stdout
    assert_one_line_error(command("single", "problem=watson"), "10 runs")
    assert_one_line_error(command("single", "method=neg_ls", "lam=2"), "error: lam must be")
    assert_one_line_error(
        command("single", *CUSTOM, "n=2", "+problem.custom.pull=0"), "mine.py, line 7"
    )


@pytest.mark.parametrize("averages", [False, True])
@pytest.mark.parametrize("goal", [{"tol": 1e-300}, {"rtol": 1e-300}])
def test_a_method_is_charged_the_calls_that_it_asks_for(averages, goal):
    made = []

    def operator(x):
        made.append(x)
        return np.array([x[1], -x[0]])

    def extragradient(F, setup, x):
        mean = 0 * x
        for k in range(1, 101):
            y = setup.prox(x, F(x), 0.1)
            x = setup.prox(x, F(y), 0.1)
            mean += (y - mean) / k
            yield mean if averages else x

    result = solve(Problem(operator, Reals(2), x0=[1, 1]), extragradient, **goal)
    assert (result.iterations, result.operator_calls) == (100, 200 if averages else 201)
    assert len(made) < (300 if averages else 200) + 50  # what the loop knows isn't computed again


def test_a_point_that_is_no_answer_is_saved_as_such(command):
    Path("game.csv").write_text("0.58,0.95,0.94\n0.90,0.30,0.90\n0.93,0.96,0.69\n")
    game = "problem=matrix_game", "problem.matrix_game.payoff=game.csv"
    assert command("single", *game, "max_iterations=2", "out=a.csv").returncode == 1
    rows = list(csv.DictReader(Path("a.csv").read_text().splitlines()))
    assert [row["status"] for row in rows] == ["not converged: budget"] * 6
    for out in ("b.csv", "b.tntp"):
        assert command("single", "problem=braess", "max_iterations=0", f"out={out}").returncode == 1
        assert "not converged: budget" in Path(out).read_text()


def test_a_default_that_the_default_grid_replaces_is_warned_of(sweep):
    own = MINE.replace("pull=1)", "lam=2.0)").replace('status="plain"', "seed=42")
    Path("mine.py").write_text(own)
    given = *CUSTOM, "experiment=compare", "grid.method=mine.forward", "grid.n=2", "dry_run=true"
    warned = sweep(*given).stderr
    remedies = "+method.forward.lam=2.0", "+problem.custom.seed=42"
    assert all(remedy in warned for remedy in remedies) and warned.count("warning:") == 2
    assert not sweep(*given, *remedies).stderr
    assert not sweep(*given, "grid.lam=[0.2,0.4,0.8]", "grid.seed=0").stderr
