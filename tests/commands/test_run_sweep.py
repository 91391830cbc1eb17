"""Sweeps from Python: scripts, notebooks and clients."""

import importlib
import logging
import os
import signal
import subprocess
import sys
import threading
from pathlib import Path

import nbclient
import nbformat
import numpy as np
import pytest
from distributed import Client
from support import ROOT, table

from pipeline import Problem, Reals, open_results, problems, run_sweep, solve
from pipeline.planning.contents import Contents

QUIET = {"experiment": "grid", "cluster": "serial", "store": "s.zarr", "report": False}
SCRIPT = """\
import dataclasses, functools, numpy as np, scipy.sparse as sp
from pipeline import Orthant, Problem, declare, run_sweep
from helper import SHIFT

TARGET, NAMES, DOMAIN, UNUSED = np.array([1.0, 2.0]), {"a", "b", "c"}, Orthant(2), 1
SLOPES = sp.eye_array(2, format="csr")

@dataclasses.dataclass
class Pull:
    size: float
    def __call__(self, x):
        return self.size * (SLOPES @ x - TARGET - SHIFT) * len(NAMES) / 3

def pulled(size=1.0):
    import helper
    return Problem(Pull(size * helper.ONE), DOMAIN)

@declare(setups=["euclidean"])
def gradient(F, setup, x, *, step=0.5):
    while True:
        yield (x := setup.prox(x, F(x), step))

runs = run_sweep(experiment="grid", problem={pulled: {"size": [1, 0.5]}}, store="s.zarr",
                 grid={"method": gradient, "tol": 1e-9}, cluster=CLUSTER, report=False)
print("x", *runs.solution.values[-2:].round(6))
"""


def test_a_script_without_a_guard_is_keyed_by_its_content(workdir):
    def run(*edits, cluster='"serial"'):
        text = SCRIPT.replace("CLUSTER", cluster)
        for old, new in edits:
            text = text.replace(old, new)
        Path("study.py").write_text(text)
        environment = os.environ | {"PYTHONPATH": str(ROOT), "PYTHONDONTWRITEBYTECODE": "1"}
        done = subprocess.run(
            [sys.executable, "study.py"], capture_output=True, text=True, env=environment
        )
        assert (done.returncode, done.stderr) == (0, ""), done.stderr
        return done.stdout

    Path("helper.py").write_text("SHIFT, ONE = 0, 1\n")
    printed = run(cluster='{"workers": 1}')
    assert printed.count("2 runs to solve") == 1 and "x 1.0 2.0" in printed
    used = "runs = ", "pulled().residual([0, 0])\nruns = "
    assert "0 runs to solve" in run(
        ("UNUSED = ", "\n\nUNUSED = "[2:]), ("@declare", "\n# mine\n@declare"), used
    )
    assert "x 1.0 3.0" in run(("[1.0, 2.0]", "[1.0, 3.0]"))
    Path("helper.py").write_text("SHIFT, ONE = 0, 2\n")
    assert "2 runs to solve" in run()


def test_any_edit_changes_the_digest():
    source = "import numpy as np\nA, B = np.eye(2), [1, {'k': 2}]\nclass C:\n    c = 3\n"
    source += (
        "def g(x, d=4):\n    return x + 5\ndef f(x):\n    return g(A @ x) - B[0] + C.c + np.sin(6)"
    )

    def digest(text):
        exec(text, scope := {"__name__": "__main__"})
        return Contents(scope["f"]).digest

    edits = [*((d, "9") for d in "123456"), ("sin", "cos"), (" - ", " + "), ("'k'", "'j'")]
    assert (
        len({digest(source.replace(*edit)) for edit in edits} | {digest(source)}) == len(edits) + 1
    )
    assert digest(source) == digest(f"other = 1\n\n{source}")


def test_python_and_the_command_share_keys(sweep):
    Path("own.py").write_text("def halt(F, setup, x, *, k=1):\n    yield x\n")
    sweep(
        "problem=[sun,watson]",
        "problem.watson.index=2",
        "grid.n=[5,6]",
        "grid.method=[own.halt,frb]",
        "+method.halt.k=[1,2]",
    )
    before, own = table(), importlib.import_module("own")
    runs = run_sweep(
        problem=[problems.sun, {"watson": {"index": 2}}],
        grid={"n": np.arange(5, 7), "method": [own.halt, "frb"]},
        method={"halt": {"k": range(1, 3)}},
        **QUIET | {"store": Path("s.zarr")},
    )
    assert table().equals(before) and sorted(runs["key"].values) == sorted(before["key"])
    assert sys.modules["own"] is own
    assert run_sweep(problem="sun", grid={"n": 7}, **QUIET).sizes["run"] == 1


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"grid": {"step": 1}}, "method.<name>.step"),
        ({"method": "agraal"}, "grid="),
        ({"stor": "x"}, "not a setting"),
        ({"problem": "son"}, "must be one of"),
        ({"problem": problems.sun(3)}, "function that returns"),
        ({"grid": {"n": -1}}, "grid.n must be"),
        ({"cluster": 3}, "Client"),
        ({"cost": "objectve"}, "did you mean objective"),
        ({"problem": (lambda lock: lambda: lock)(threading.Lock())}, "it uses lock"),
    ],
)
def test_bad_settings_raise(workdir, settings, words):
    with pytest.raises((ValueError, TypeError), match=words):
        run_sweep(**QUIET | settings)
    assert not Path("s.zarr").exists()


def state():
    levels = [logging.getLogger(name).level for name in ("", "distributed", "distributed.nanny")]
    handlers = [signal.getsignal(number) for number in (signal.SIGINT, signal.SIGTERM)]
    return levels, handlers, os.getcwd(), dict(os.environ), list(sys.path), list(sys.argv)


def test_an_interrupt_commits_and_nothing_is_left_changed(workdir):
    def stopping(k):
        if k == 3:
            signal.raise_signal(signal.SIGINT)
        return problems.sun(3)

    before = state()
    with pytest.raises(KeyboardInterrupt):
        run_sweep(problem={stopping: {"k": "1..5"}}, **QUIET)
    assert table()["k"].tolist() == [1, 2] and state() == before
    run_sweep(problem="sun", grid={"n": 5}, **QUIET | {"cluster": {"workers": 1}})
    assert state() == before


def test_a_client_is_used_and_left_running_and_streams_do_not_depend_on_it(workdir):
    def shifted(seed):
        return Problem(lambda x: x - 1, Reals(2), sample=lambda x, rng: x - rng.normal(1, 1, 2))

    grid = {"method": ["smp", "neg_ls"], "tol": 0, "seed": [0, 1], "n": 6}
    given = QUIET | {"problem": [shifted, "random_game"], "max_iterations": 20}
    local = {"n_workers": 1, "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with Client(**local, threads_per_worker=2, set_as_default=False) as client:
        run_sweep(**given | {"cluster": client}, grid=grid | {"repeat": "0..2"})
        assert client.submit(abs, -1).result() == 1
    run_sweep(**given | {"store": "t.zarr"}, grid=grid | {"repeat": [2], "method": "smp"})
    ours, alone = (open_results(s, method="smp").residual for s in ("s.zarr", "t.zarr"))
    np.testing.assert_array_equal(ours.sel(repeat=[2]), alone)
    assert np.unique(ours.dropna("n", how="all").values).size == 12 + 1  # and NaN
    plain = solve(problems.random_game(6, 1), "smp", tol=0, max_iterations=20, repeat=2)
    assert plain.residual == ours.sel(problem="random_game", n=6, seed=1, repeat=2)
    assert (table()["method"] == "neg_ls").sum() == 4


def test_the_notebook_of_the_manual(workdir, monkeypatch):
    monkeypatch.setenv("PYTHONPATH", str(ROOT))
    monkeypatch.delenv("MPLBACKEND", raising=False)

    def outputs():
        notebook = nbformat.read(ROOT / "docs/stochastic.ipynb", 4)
        nbclient.execute(notebook, cwd=workdir, timeout=600)
        return [str(cell.outputs) for cell in notebook.cells[2:]]

    sweep, figure, latex = outputs()
    assert "<progress" in sweep and "<table>" in sweep and "stderr" not in sweep
    assert "image/png" in figure and "tabular" in latex and "decaying" in latex
    rows = len(table("market.zarr"))
    assert "Tuning: 0 runs to solve" in outputs()[0] and len(table("market.zarr")) == rows == 80
