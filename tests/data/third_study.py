"""The scenarios behind `third_release.zip`. Run it as a script. It never changes.

Its functions belong to a script, so their keys hold only under Python 3.11.
"""

import sys

import numpy as np

from pipeline import Model, run_scenarios


def monopolist(cost):
    m = Model()
    q = m.variable("q", lower=0)
    m.player("firm", q, maximize=(90 - q) * q - cost(q))
    return m.problem()


def smooth(rate=40.0):
    return monopolist(lambda q: rate * q)


def tiered(rate=40.0):
    return monopolist(lambda q: rate * np.maximum(q - 10, 0))


for model in (smooth, tiered):
    found = run_scenarios(
        model, {"rate": [20, 40]}, store=sys.argv[1], cluster="serial", report=False
    )
    print(model.__name__, found.q.values.round(6).tolist())
