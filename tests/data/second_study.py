"""The sweep behind `second_release.zip`. Run it as a script, in a folder that has `level.txt`.

Its functions belong to a script, so their keys hold only under Python 3.11. It never changes.
"""

import sys
from pathlib import Path

import pandas as pd

from pipeline import Polyhedron, Problem, run_sweep

COSTS = pd.Series([1.0, 2.0], pd.Index(["coal", "gas"], name="fuel"))


def market(tax=0.0):
    level, costs = float(Path("level.txt").read_text()), COSTS.to_numpy() + tax
    domain = Polyhedron([[1, 1]], ub=3, lower=0)
    return Problem(lambda x: x + costs - level, domain, labels=COSTS.index, metrics={"sum": sum})


def gradient(F, setup, x, *, step=0.01):
    while True:
        yield (x := setup.prox(x, F(x), step))


run_sweep(
    problem=[{market: {"tax": [0, 1]}}, "kojima_shindo"],
    grid={"method": [gradient, "neg_ls"], "setup": "euclidean", "gamma0": 0.4, "rtol": 1e-6},
    method={"gradient": {"step": [0.01, 0.02]}},
    store=sys.argv[1],
    cluster="serial",
    report=False,
)
