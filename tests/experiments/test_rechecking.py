"""Stored runs of users' functions are held against what those functions do now."""

import importlib
import os
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from support import table

from pipeline import Problem, Reals, analysis, merge_stores, open_runs, run_sweep
from pipeline.experiments.rechecking import calling, examiner


def toward(c):
    return Problem(lambda x: x - c, Reals(2))


def read(name):
    return float(Path(f"{name}.txt").read_text())


def write(**values):
    for name, value in values.items():
        Path(f"{name}.txt").write_text(repr(value))


def from_file(name="a"):
    return toward(read(name))


def gradient(F, setup, x):
    step = read("step")
    while True:
        yield (x := setup.prox(x, F(x), step))


@pytest.fixture
def study(workdir, capsys, monkeypatch):
    """Runs a sweep. Gives its runs, what it printed, and the text of its warnings."""
    monkeypatch.setattr(examiner, "LEAST_SECONDS", 60)  # no sampling, even on a busy machine

    def run(problem, method="neg_ls", **settings):
        usual = {"experiment": "grid", "cluster": "serial", "store": "s.zarr", "report": False}
        with warnings.catch_warnings(record=True) as seen:
            warnings.simplefilter("always")
            grid = {"method": method, "tol": 1e-9}
            runs = run_sweep(problem=problem, grid=grid, **usual | settings)
        warned = " ".join(str(w.message) for w in seen if w.category is UserWarning)
        return runs, capsys.readouterr().out, warned

    return run


def answer(runs, **filters):
    return pytest.approx(analysis.solution(runs, **filters).values[0], abs=1e-7)


def test_only_the_instance_whose_file_changed_is_solved_again(study):
    problem = {from_file: {"name": ["a", "b"]}}
    write(a=1, b=2)
    study(problem, ["neg_ls", "frb"])
    write(a=1 + 1e-15, b=2.001)
    assert "1 runs to do" in study(problem, dry_run=True)[1] and len(table()) == 4
    runs, printed, warned = study(problem)
    assert "2 stored runs are outdated" in printed and "F differs" in printed and not warned
    assert "1 runs to solve, 1 reused" in printed and answer(runs, name="b") == 2.001
    merge_stores("s.zarr", "merged.zarr")
    for store in ("s.zarr", "merged.zarr"):  # frb's run on the old data waits for its own sweep
        rows = analysis.frame(open_runs(store))
        assert rows.loc[rows["outdated"], ["name", "method"]].values.tolist() == [["b", "frb"]]
    assert "1 runs to solve, 3 reused" in study(problem, ["neg_ls", "frb"], store="merged.zarr")[1]


def test_a_change_far_from_the_start_is_seen_at_the_stored_answer(study):
    def kinked():
        cap = read("cap")
        return Problem(lambda x: x - 1e4 + np.maximum(x - cap, 0), Reals(2))

    for cap in (8000, 9000):
        write(cap=cap)
        runs, printed, warned = study(kinked)
        assert answer(runs) == (1e4 + cap) / 2 and not warned
    assert "at a stored answer" in printed


def test_a_renamed_level_of_a_table_is_seen(study):
    index = pd.MultiIndex.from_tuples([(0, 0), (0, 1)], names=["firm", "year"])
    costs = pd.Series([1.0, 2.0], index)

    def by_firm():
        return toward(costs.groupby("firm").sum().iloc[0])

    assert answer(study(by_firm)[0]) == 3
    costs.index.names = ["year", "firm"]
    assert answer(study(by_firm)[0]) == 1


@pytest.mark.parametrize("problem", [from_file, "kojima_shindo"])
def test_a_method_that_has_changed_is_found_by_a_replay(study, problem):
    write(a=1, step=0.02)
    first = study(problem, gradient)[0]["iterations"].item()
    assert "0 runs to solve" in study(problem, gradient)[1]
    write(step=0.04)
    runs, printed, _ = study(problem, gradient)
    assert "gradient has changed" in printed and "iteration 1 on" in printed
    assert runs["iterations"].item() < first


def test_a_value_set_on_a_module_is_named_and_its_runs_are_not_reused(study):
    Path("params.py").write_text("LEVEL = 1.0\n")
    os.utime("params.py", (1e9, 1e9))
    params = importlib.import_module("params")

    def level():
        return toward(params.LEVEL)

    params.LEVEL = 2.0
    for _ in range(2):
        runs, printed, warned = study(level)
        assert "params.LEVEL" in warned and runs["outdated"].item() and "1 runs to" in printed
    Path("params.py").write_text("LEVEL = 3.0\n")  # as in an editor, without a reload
    runs, _, warned = study(level)
    assert answer(runs) == 3 and not runs["outdated"].item() and "reload" in warned


def test_an_attribute_that_is_lost_in_the_copy_is_noticed(study):
    class Market:
        level = 1.0

        def __getstate__(self):
            return {}

    market = Market()
    market.level = 2.0
    assert "isn't pickled" in study(lambda: Problem(lambda x: x - market.level, Reals(2)))[2]


def test_what_differs_on_real_workers_is_said(study):
    driver = os.getpid()

    def elsewhere():
        return toward(1.0 + (os.getpid() != driver))

    def only_there():
        assert os.getpid() != driver, "no licence here"
        return toward(5.0)

    runs, _, warned = study([elsewhere, only_there], cluster={"workers": 1})
    assert "copy of elsewhere" in warned and "environment variable" in warned
    assert "only_there can't be run in this process (AssertionError: no licence" in warned
    runs, printed, _ = study([elsewhere, only_there])
    assert "1 runs to solve, 1 reused" in printed and not runs["outdated"].any()
    assert (answer(runs, problem="elsewhere"), answer(runs, problem="only_there")) == (1, 5)


def test_a_function_that_hangs_here_is_given_up(study, monkeypatch):
    def waiting():
        time.sleep(read("pause"))
        return toward(1.0)

    write(pause=0)
    study(waiting)
    write(pause=1000)
    monkeypatch.setattr(calling, "GRACE", 0.1)
    _, printed, warned = study(waiting)
    assert "didn't return" in warned and "0 runs to solve" in printed


@pytest.mark.parametrize("kind", ["shared", "unseeded", "on import", "method"])
def test_a_random_function_keeps_working_with_a_warning(study, kind):
    Path("drawn.py").write_text("import os\nLEVEL = int.from_bytes(os.urandom(4)) / 2**32\n")
    drawn, rng = importlib.import_module("drawn"), np.random.default_rng(0)

    def jittery(F, setup, x):
        while True:
            yield (x := setup.prox(x, F(x), np.random.uniform(0.1, 0.9)))

    given = {
        "shared": (lambda: toward(rng.uniform()),),
        "unseeded": (lambda: toward(np.random.default_rng().uniform()),),
        "on import": (lambda: toward(drawn.LEVEL),),
        "method": (lambda: toward(1.0), jittery),
    }[kind]
    for count in (1, 0):
        runs, printed, warned = study(*given)
        assert "is random" in warned and f"{count} runs to solve" in printed
        assert ("draws from rng" in warned) == (kind == "shared") and not runs["outdated"].any()
    assert rng.uniform() == np.random.default_rng(0).uniform()


def test_a_function_that_seeds_itself_or_fills_a_cache_is_reused_in_silence(study):
    cache = {}

    def seeded():
        np.random.seed(0)
        return toward(cache.setdefault("level", np.random.rand()))

    assert not study(seeded)[2]
    _, printed, warned = study(seeded)
    assert "0 runs to solve" in printed and not warned


def test_dear_instances_are_sampled_until_one_differs(study, monkeypatch):
    def dear(k):
        with Path("builds").open("a") as file:
            file.write("x")
        time.sleep(0.05)
        return toward(k + read("a"))

    monkeypatch.setattr(examiner, "LEAST_SECONDS", 0)
    write(a=0)
    study({dear: {"k": "1..10"}})
    Path("builds").unlink()
    printed = study({dear: {"k": "1..10"}})[1]
    assert Path("builds").read_text() == "x" and "1 of 10 instances" in printed
    write(a=1)
    assert "10 runs to solve" in study({dear: {"k": "1..10"}})[1]
