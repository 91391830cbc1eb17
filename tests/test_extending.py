"""A method is one file, and a family one file and its config: dropped into a copy of the source."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

from support import ROOT, table

METHOD = """\
from pipeline.vi.methods.declaration import declare, positive


@declare(setups="euclidean", checks={"step": positive})
def projected(F, setup, x, *, step=0.1):
    while True:
        x = setup.prox(x, F(x), step)
        yield x
"""
FAMILY = """\
import numpy as np

from pipeline.problems.generated import family
from pipeline.vi.problem import Problem
from pipeline.vi.sets import Reals


@family(sizes=(2, 3))
def bowl(n, depth=1.0):
    return Problem(lambda x: depth * (x - np.arange(n)), Reals(n), name="bowl")
"""


def test_a_method_and_a_family_are_dropped_in(workdir):
    for folder in ("pipeline", "conf", "data"):
        shutil.copytree(ROOT / folder, folder)
    Path("pipeline/vi/methods/projected.py").write_text(METHOD)
    Path("pipeline/problems/bowls.py").write_text(FAMILY)
    Path("conf/problem/bowl.yaml").write_text("# @package problem.bowl\nn: null\ndepth: 1.0\n")
    settings = "problem=bowl problem.bowl.depth=2 grid.method=projected cluster=serial store=s.zarr"
    command = f"-m pipeline.sweep {settings} method.projected.step=[0.1,0.5]"
    done = subprocess.run(
        [sys.executable, *command.split()],
        env=os.environ | {"PYTHONPATH": ""},
        capture_output=True,
        text=True,
    )
    assert (done.returncode, done.stderr) == (0, "")
    runs = table().query("tol == 1e-3").sort_values("n")  # a step of 1/depth lands on the solution
    assert runs[["n", "step", "iterations"]].values.tolist() == [[2, 0.5, 1], [3, 0.5, 1]]
    assert Path("s/figures/convergence_bowl.pdf").exists()
