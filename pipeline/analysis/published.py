"""The paper's Tables 6.1 to 6.7, and our runs beside them."""

from functools import cache

import numpy as np
import pandas as pd

from pipeline.analysis.studies import Runs
from pipeline.resources import DATA
from pipeline.store.reader import own_frame

CITATION = (
    "C. D. Dang and G. Lan, “On the convergence properties of non-Euclidean extragradient "
    "methods for variational inequalities with generalized monotone operators”"
)
AGREES, DIFFERS, INCOMPARABLE = "agrees", "differs", "other draws"
_RANDOM = ("hp_hard", "random_affine")
_CELL = ["problem", "n", "method", "setup", "gamma0", "lam", "tol"]


@cache
def published_cells() -> pd.DataFrame:
    cells = pd.read_csv(DATA / "published_tables.csv", dtype={"table": str})
    return cells.assign(family=cells["problem"].str.replace(r"\d+$", "", regex=True))


def paper_table(runs: Runs) -> pd.DataFrame:
    """One row for each published cell that has a run: both sets of figures, and a `verdict`.

    A cell agrees if both counts are equal, or if neither run converged. The random families can't
    be compared, because the paper's draws are unknown.
    """
    rows = own_frame(runs)
    rows = rows[np.isinf(rows["rtol"])]
    paper = published_cells().rename(
        columns={name: f"paper_{name}" for name in ("iterations", "prox_calls", "note")}
        | {"cpu_seconds": "paper_seconds"}
    )
    ours = rows[[*_CELL, "seed", "status", "iterations", "prox_calls", "seconds"]]
    both = paper.merge(ours.astype(paper[_CELL].dtypes.to_dict()), on=_CELL)
    solved = both["status"] == "converged"
    equal = (both["iterations"] == both["paper_iterations"]) & (
        both["prox_calls"] == both["paper_prox_calls"]
    )
    failed = both["status"].isin(["budget", "stalled", "diverged"]) & both["paper_note"].notna()
    verdict = np.where((solved & equal) | failed, AGREES, DIFFERS)
    return both.assign(verdict=np.where(both["family"].isin(_RANDOM), INCOMPARABLE, verdict))
