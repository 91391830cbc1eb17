"""A proof that no point meets some constraints.

It is a weight y for each row, such that the least of yᵀAx within the bounds exceeds the most that
the rows' limits allow (Farkas's lemma). A linear programme finds y, and it is verified here.
"""

from collections.abc import Sequence

import numpy as np
import scipy.sparse as sp

from pipeline.vi.checks import Vector
from pipeline.vi.sets.rows import Rows

#: An entry of Aᵀy counts as zero below this share of its terms, which is their rounding error.
ROUNDING = 1e-12
#: The excess must be this share of its terms and of the set's size, beyond any rounding.
MARGIN = 1e-10
NAMED = 12  #: rows in a message


class EmptySetError(ValueError):
    """The message names the rows that conflict."""


def conflict(rows: Rows, names: Sequence[str] | None) -> str:
    rows = rows.normalised()
    y = _candidate(rows)
    if y is None or not refutes(y, rows):
        return ""
    involved = [repr(names[k]) if names else str(k) for k in np.flatnonzero(y).tolist()]
    more = f" and {len(involved) - NAMED:,} more" if len(involved) > NAMED else ""
    which = (
        f"rows {', '.join(involved[:NAMED])}{more} together"
        if involved[1:]
        else f"row {involved[0]}"
    )
    within = " within the bounds" if _slopes(y, rows).any() else ""
    return f"the polyhedron is empty, as no x{within} meets {which}: loosen or remove one of them"


def _slopes(y: Vector, rows: Rows) -> Vector:
    slopes = rows.transposed @ y
    return np.where(np.abs(slopes) > ROUNDING * (abs(rows.transposed) @ np.abs(y)), slopes, 0.0)


def refutes(y: Vector, rows: Rows) -> bool:
    slopes = _slopes(y, rows)
    least = slopes[slopes != 0] * np.where(slopes > 0, rows.lower, rows.upper)[slopes != 0]
    terms = np.concatenate([least, -y[y != 0] * np.where(y > 0, rows.ub, rows.lb)[y != 0]])
    size = np.abs(terms).sum() + rows.size() * np.abs(y).max()
    return bool(np.isfinite(terms).all() and terms.sum() > MARGIN * size)


def _candidate(rows: Rows) -> Vector | None:
    """The multipliers of the least t by which all rows must be widened. At a vertex they have few
    rows, and none to spare."""
    from scipy.optimize import linprog

    above, below, size = np.isfinite(rows.ub), np.isfinite(rows.lb), rows.size() or 1.0
    sides = sp.vstack([rows.sparse[above], -rows.sparse[below]])
    if not sides.shape[0]:
        return None
    found = linprog(
        np.append(np.zeros(rows.n), 1),
        A_ub=sp.hstack([sides, sp.csr_array(-np.ones((sides.shape[0], 1)))]),
        b_ub=np.concatenate([rows.ub[above], -rows.lb[below]]) / size,
        bounds=np.array([np.append(rows.lower, 0), np.append(rows.upper, np.inf)]).T / size,
        method="highs-ds",
        options={"primal_feasibility_tolerance": 1e-10, "dual_feasibility_tolerance": 1e-10},
    )
    if not found.success or not found.fun > 0:
        return None
    weights, y = -found.ineqlin.marginals, np.zeros(rows.m)
    y[above] += weights[: above.sum()]
    y[below] -= weights[above.sum() :]
    return np.where(np.abs(y) > ROUNDING * np.abs(y).max(), y, 0.0)
