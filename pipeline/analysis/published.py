"""The paper's Tables 6.1 to 6.7, and our runs beside them."""

from functools import cache

import numpy as np
import pandas as pd

from pipeline.analysis.instances import Runs
from pipeline.resources import DATA
from pipeline.store.reader import own_frame

CITATION = (
    "C. D. Dang and G. Lan, “On the convergence properties of non-Euclidean extragradient "
    "methods for variational inequalities with generalized monotone operators”"
)
AGREES, DIFFERS, INCOMPARABLE = "agrees", "differs", "other draws"
#: How near a cell is that doesn't rest on unknown draws.
EXACT, ONE_CALL, EXPLAINED, UNEXPLAINED = "exact", "one call", "a stated cause", "unexplained"
_RANDOM = ("hp_hard", "random_affine")
_CELL = ["problem", "n", "method", "setup", "gamma0", "lam", "tol"]


@cache
def published_cells() -> pd.DataFrame:
    cells = pd.read_csv(DATA / "published_tables.csv", dtype={"table": str})
    return cells.assign(family=cells["problem"].str.replace(r"\d+$", "", regex=True))


@cache
def _explained_cells() -> pd.DataFrame:
    """With the `cause` of a difference, and any parameters that a search found to remove it."""
    cells = published_cells().assign(cause="", found_gamma0=np.nan, found_lam=np.nan)
    for _, entry in pd.read_csv(DATA / "explanations.csv").iterrows():
        given = entry[["family", "problem", "method", "setup"]].dropna()
        meant = (cells[given.index] == given).all(axis=1)
        found = entry[["cause", "gamma0", "lam"]].tolist()
        cells.loc[meant, ["cause", "found_gamma0", "found_lam"]] = found
    return cells


def searched_cells() -> pd.DataFrame:
    """The cells that a search found other parameters for, with those in place of the printed."""
    cells = _explained_cells().dropna(subset="found_gamma0")
    return cells.assign(gamma0=cells["found_gamma0"], lam=cells["found_lam"], cause="")


def paper_table(runs: Runs, searched: bool = False) -> pd.DataFrame:
    """One row for each published cell that has a run: both sets of figures, a `verdict`, how near
    a `match` it is, and the `cause` of a larger difference.

    A cell agrees if both counts are equal, or if neither run converged. The random families can't
    be compared, because the paper's draws are unknown. With `searched`, it has the runs at the
    parameters that a search found, in place of those at the printed ones.
    """
    rows = own_frame(runs)
    rows = rows[np.isinf(rows["rtol"]) & ~rows["outdated"]]
    paper = (searched_cells() if searched else _explained_cells()).rename(
        columns={name: f"paper_{name}" for name in ("iterations", "prox_calls", "note")}
        | {"cpu_seconds": "paper_seconds"}
    )
    paper = paper.drop(columns=["found_gamma0", "found_lam"])
    ours = rows[[*_CELL, "seed", "status", "iterations", "prox_calls", "seconds"]]
    both = paper.merge(ours.astype(paper[_CELL].dtypes.to_dict()), on=_CELL)
    alike = (both["status"] == "converged") & (both["iterations"] == both["paper_iterations"])
    apart = (both["prox_calls"] - both["paper_prox_calls"]).abs()
    failed = both["status"].isin(["budget", "stalled", "diverged"]) & both["paper_note"].notna()
    is_random, is_exact = both["family"].isin(_RANDOM), (alike & (apart == 0)) | failed
    cases = [is_random, is_exact, alike & (apart == 1), both["cause"] != ""]
    match = np.select(cases, [INCOMPARABLE, EXACT, ONE_CALL, EXPLAINED], UNEXPLAINED)
    return both.assign(
        verdict=np.select(cases[:2], [INCOMPARABLE, AGREES], DIFFERS),
        match=match,
        cause=both["cause"].where(match == EXPLAINED, ""),
    )


def seed_ranges(cells: pd.DataFrame) -> pd.DataFrame:
    """For the cells of a `paper_table` that rest on unknown draws: our `seeds`, the `least` and
    `most` prox calls over them, and whether the paper's are `within`. A failure is infinite."""
    cells = cells[cells["match"] == INCOMPARABLE]
    calls = cells["prox_calls"].where(cells["status"] == "converged", np.inf)
    groups = cells.assign(calls=calls).groupby(["table", *_CELL], dropna=False)
    ranges = groups["calls"].agg(seeds="size", least="min", most="max")
    ranges["paper"] = groups["paper_prox_calls"].first().fillna(np.inf)
    return ranges.assign(within=ranges["paper"].between(ranges["least"], ranges["most"]))
