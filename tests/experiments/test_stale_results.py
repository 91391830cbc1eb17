"""What is stored under a key is the result of the code that the key was made of."""

import hashlib
import os
import pickle
import subprocess
import sys
from pathlib import Path

import pytest
from support import ROOT

from pipeline import open_runs
from pipeline.analysis import solution
from pipeline.experiments import staleness
from pipeline.planning.code import find_code
from pipeline.problems import draws

COMPILED = """\
import numba
from pipeline import Problem, Reals
from helper import SHIFT

@numba.njit(cache=True)
def operator(x):
    return x - SHIFT - 1.0

def family():
    return Problem(operator, Reals(1))
"""
CUSTOM = "problem=custom", "grid.method=auto", "grid.tol=1e-9"


def write(name, text):
    """Always at one date, as two edits within a second are to Python's and Numba's caches."""
    Path(name).parent.mkdir(parents=True, exist_ok=True)
    Path(name).write_text(text)
    os.utime(name, (1e9, 1e9))


def answer():
    return solution(open_runs("s.zarr")).item()


def on_a_worker(code):
    """The solution of the family, in a new process elsewhere."""
    program = (
        "import pickle, sys, pipeline\n"
        "print(pipeline.solve(pickle.load(sys.stdin.buffer).load()()).x[0])"
    )
    options = {"cwd": ROOT, "input": pickle.dumps(code), "stdout": subprocess.PIPE}
    return float(subprocess.run([sys.executable, "-c", program], check=True, **options).stdout)


def test_an_edit_while_the_sweep_waits_and_a_worker_without_the_files(workdir, sweep):
    write("mine.py", COMPILED)
    write("helper.py", "SHIFT = 10.0")
    _, planned = find_code("target", "mine.family")
    write("mine.py", COMPILED.replace("1.0", "2.0"))
    assert on_a_worker(planned) == pytest.approx(11)
    sweep(*CUSTOM, "problem.custom._target_=mine.family")
    assert answer() == pytest.approx(12)
    write("helper.py", "SHIFT = 20.0")
    assert "1 runs to solve" in sweep(*CUSTOM, "problem.custom._target_=mine.family").stdout
    assert answer() == pytest.approx(22)
    os.remove("mine.py")
    assert on_a_worker(planned) == pytest.approx(11)


@pytest.mark.parametrize("has_init", [True, False])
def test_a_package_reads_its_data(sweep, has_init):
    if has_init:
        write("own/__init__.py", "")
    write("own/shift.txt", "3")
    write(
        "own/model.py",
        "import importlib.resources as r, pkgutil\nfrom pipeline import Problem, Reals\n"
        "a = float(r.files('own').joinpath('shift.txt').read_text())\n"
        "b = float(pkgutil.get_data(__name__, 'shift.txt'))\n"
        "def family(): return Problem(lambda x: x - a * b, Reals(1))\n",
    )
    sweep(*CUSTOM, "problem.custom._target_=own.model.family")
    assert answer() == pytest.approx(9) == on_a_worker(find_code("", "own.model.family")[1])


def test_a_key_has_every_module_that_the_function_imports_and_no_other(workdir):
    main = "import importlib\nc = importlib.import_module('c')\ndef f():\n    from own import a\n"
    files = {"main.py": main, "own/a.py": "from . import b", "own/b.py": "k = 1", "c.py": "k = 1"}
    for name, text in (files | {"alone.py": "def f(): pass"}).items():
        write(name, text)
    digests = [find_code("", "main.f")[1].digest]
    for name in files:
        write(name, files[name] + "\nedited = 1")
        digests.append(find_code("", "main.f")[1].digest)
    assert len(set(digests)) == 5
    assert find_code("", "alone.f")[1].digest == hashlib.sha256(b"def f(): pass").hexdigest()
    assert find_code("", "main.f")[1].digest == digests[-1]


def test_other_draws_and_other_code_of_a_method_get_a_warning(sweep, monkeypatch):
    arguments = "problem=hp_hard", "grid.n=5"
    assert not sweep(*arguments).stderr and not sweep(*arguments).stderr
    with monkeypatch.context() as patch:
        patch.setattr(staleness, "_source", lambda name: "edited")
        assert "1 reused runs of neg_ls come from other code" in sweep(*arguments).stderr
    real = draws.np.random.default_rng
    monkeypatch.setattr(draws.np.random, "default_rng", lambda seed: real(seed + 1))
    assert "hp_hard were solved on other data" in sweep(*arguments).stderr
    assert not sweep(*arguments, "revision=2").stderr
