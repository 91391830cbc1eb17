"""The counts of `auto` on the classics and the generated families, against those on record.

After a change that is meant to alter them, `python -m benchmarks.counts` records them anew.
"""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
from benchmarks.measuring import show

from pipeline import Problem, problems, solve
from pipeline.problems.classics import CLASSICS

RECORD = Path(__file__).parents[2] / "tests/data/auto_counts.csv"
COUNTS = ["prox_calls", "operator_calls", "linear_solves"]
FAMILIES = ("hp_hard", "sun", "lcp", "sparse_lcp", "cournot", "portfolio", "random_game")
LARGEST_CLASSIC = 3000  #: the larger ones take seconds each


def cases() -> Iterator[tuple[str, Problem]]:
    """Each classic from each start, and each family at two sizes, also as a plain function."""
    for name in CLASSICS:
        if (first := problems.classic(name)).n <= LARGEST_CLASSIC:
            for start in range(len(first.starts)):
                yield f"{name} from start {start}", problems.classic(name, start)
    for family in FAMILIES:
        for n in (30, 300):
            problem = getattr(problems, family)(n)
            yield f"{family} {n}", problem
            yield f"{family} {n} as a function", Problem(problem.operator.__call__, problem.domain)


def measured() -> pd.DataFrame:
    """The status and the counts of the default solve, by case."""
    results = {name: solve(problem) for name, problem in cases()}
    rows = [
        [getattr(result, column) for column in ["status", *COUNTS]] for result in results.values()
    ]
    return pd.DataFrame(rows, pd.Index(results, name="case"), ["status", *COUNTS])


def ratios(now: pd.DataFrame) -> pd.DataFrame:
    """Each count over the recorded one. One is added to both, as some are zero."""
    return (now[COUNTS] + 1) / (pd.read_csv(RECORD, index_col="case")[COUNTS] + 1)


def auto_counts() -> None:
    """The default solve's counts on the classics and families, against those on record."""
    found = ratios(measured())
    show("cases with the same counts", f"{(found == 1).all(axis=1).sum()} of {len(found)}")
    for name, mean in np.exp(np.log(found).mean()).items():
        show(f"{name}, in the geometric mean", f"{mean:.3f}×")


if __name__ == "__main__":
    measured().to_csv(RECORD)
