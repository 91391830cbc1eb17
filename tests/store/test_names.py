"""Whatever a user's parameters are called and hold, their runs are stored and shown."""

import os
import signal
import threading
from pathlib import Path

import numpy as np
import pytest
import yaml
from filelock import FileLock
from hypothesis import HealthCheck, example, given, settings
from hypothesis import strategies as st
from support import table

from pipeline import open_results, open_runs
from pipeline.analysis import frame
from pipeline.store import locking, writer
from pipeline.store.layout import RESERVED

MINE = """\
from pipeline import Problem, Simplex


def family(**parameters):
    return Problem(lambda x: x, Simplex(2), x0=[1, 0])


def method(F, setup, x, *, solver="a", N=1, job=0, x_=0):
    yield setup.project(0 * x)
"""
AWKWARD = "solver instance solved order job cost error index N L l a-b a_b nul rtol problem_n ß SS"
names = st.sampled_from([*AWKWARD.split(), "x_as_text", "é" * 200]) | st.sampled_from(
    sorted(RESERVED)
)
values = st.one_of(
    st.integers(-(10**400), 10**400),
    st.integers(2**53 - 2, 2**53 + 2),
    st.floats().map(lambda number: float(f"{number:.6g}")),
    st.text(st.characters(exclude_characters="$?\\"), max_size=4),
    st.sampled_from([None, True, [1, "a"], {"k": 2}]),
)


@settings(
    max_examples=12,
    suppress_health_check=[HealthCheck.function_scoped_fixture],
)
@given(st.dictionaries(names, st.lists(values, min_size=2, max_size=2), min_size=1, max_size=3))
@example({"seed": [1, 12345678901234567890]})
@example({"n": [2, 10**30], "solver": ["a", 1], "k": [2**53, 2**53 + 1]})
@example({"a-b": [1, 2], "a_b": [3, 4], "asked_at": [float("nan"), "\udce9\0"]})
@example({"status": [1, 2], "problem_status": [3, 4], "x": [1, 2]})
def test_any_names_and_values(sweep, parameters):
    store = f"s{len(os.listdir())}.zarr"
    Path("mine.py").write_text(MINE)
    Path("conf").mkdir(exist_ok=True)
    config = {
        "defaults": ["sweep", {"override problem": "custom"}, "_self_"],
        "problem": {"custom": {"_target_": "mine.family", **parameters}},
        "grid": {"method": "mine.method"},
    }
    Path("conf/any.yaml").write_text(yaml.safe_dump(config))
    ended = sweep("--config-dir=conf", "--config-name=any", f"store={store}")
    count = int(ended.stdout.split()[1])
    assert open_runs(store).sizes["run"] == count == open_results(store)["status"].count()
    folders = [name.casefold() for name in os.listdir(store)]
    assert len(set(folders)) == len(folders) and "nul" not in folders


def test_a_capital_n_is_its_own_column_on_any_file_system(sweep):
    Path("mine.py").write_text(MINE)
    arguments = "problem=sun", "grid.n=3", "grid.method=mine.method", "+method.method.N=[5,6]"
    sweep(*arguments, "+method.method.solver=[a,b]", "report=true", "experiment=compare")
    rows = frame(open_runs("s.zarr", N=6))
    assert set(rows["n"]) == {3} and set(rows["N"]) == {6} and "N" not in os.listdir("s.zarr")
    assert set(np.genfromtxt("s/tables/runs.csv", None, delimiter=",", max_rows=1)) >= {"N"}


def test_a_held_lock_is_waited_for_with_a_word(sweep, monkeypatch):
    monkeypatch.setattr(locking, "PATIENCE", 0.05)
    lock = FileLock(".s.zarr.lock", thread_local=False)
    lock.acquire()

    def release_later(*arguments):
        threading.Timer(0.5, lock.release).start()
        return locking.locked(*arguments)

    monkeypatch.setattr(writer, "locked", release_later)
    assert "waiting for the store's lock" in sweep("problem=kojima_shindo").stdout


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_an_interrupt_during_the_last_commit_loses_nothing(sweep, monkeypatch, number):
    append = writer._append_rows

    def interrupted(*arguments):
        signal.raise_signal(number)
        append(*arguments)

    monkeypatch.setattr(writer, "_append_rows", interrupted)
    sweep("problem=kojima_shindo", code=128 + number)
    assert len(table()) == 1
