"""Finds the entries at which a function has a kink, and gives each a symbol of its own."""

from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from pipeline.modelling.intermediates import Intermediate
from pipeline.modelling.symbols import casadi, chosen, column, picked
from pipeline.vi.checks import Vector
from pipeline.vi.sets.boxes import INFINITE

if TYPE_CHECKING:
    from pipeline.modelling.statement import Statement

#: The function that jumps where its second argument is negative. It is marked like a kink, and a
#: model in which a player needs its slope is refused.
JUMPING = "arctan2"


def with_symbols(
    statement: "Statement", name: str, arguments: list[Any], formulas: Any, like: xr.DataArray
) -> Any:
    """The results of the NumPy function `name`, with a symbol in place of each kink.

    Args:
        statement: The model, which records what the symbols stand for.
        name: The function.
        arguments: Its arguments, as numbers or as columns of formulas.
        formulas: Its results, a column with an entry for each place of `like`.
        like: The results' dimensions and labels.
    """

    def marked(formulas: Any, at: np.ndarray, *parts: Any) -> Any:
        """The formulas with symbols at `at`. `parts` are their values and their two sides."""
        if not at.size:
            return formulas
        symbols = casadi.SX.sym(f"k{len(statement.intermediates)}", at.size)
        statement.intermediates.append(Intermediate(name, like, at, symbols, *parts))
        formulas = casadi.SX(formulas)
        formulas.nz[at.tolist()] = symbols
        return formulas

    if name in ("maximum", "minimum", "fmax", "fmin"):
        sign = 1 if "max" in name else -1  # as min(a, b) = −max(−a, −b)
        a, b = (sign * casadi.SX.ones(like.size) * argument for argument in arguments)
        at, values, a, b = _larger(a, b, sign * formulas, skips_nan=name.startswith("f"))
        return sign * marked(values, at, *(picked(part, at) for part in (values, a, b)))
    if name in ("absolute", "fabs", "sqrt", "power", "float_power"):  # CasADi turns √(a²) into |a|
        entries = formulas.nonzeros()
        at = np.flatnonzero([entry.is_op(casadi.OP_FABS) for entry in entries])
        a = column(entries[k].dep(0) for k in at)
        return marked(formulas, at, picked(formulas, at), a, -a)
    if name == JUMPING:
        at = np.flatnonzero(_may_be_negative(statement, casadi.SX.ones(like.size) * arguments[1]))
        return marked(formulas, at, *[picked(formulas, at)] * 2, casadi.SX.zeros(at.size))
    return formulas


def _larger(a: Any, b: Any, values: Any, skips_nan: bool) -> tuple[np.ndarray, Any, Any, Any]:
    """The positions at which `values`, the larger of a and b, has kinks, its values, and its sides.

    A side that is infinite or NaN, as a missing cap is, settles the value without a kink. Any other
    constant becomes the first side. Its share is then 0 while it is far off, and a small share has
    more correct digits than one near 1.
    """
    (a_is_constant, in_a), (b_is_constant, in_b) = _numbers_in(a), _numbers_in(b)
    a, b = chosen(b_is_constant, b, a), chosen(b_is_constant, a, b)
    numbers = np.where(b_is_constant, in_b, in_a)
    numbers[np.isnan(numbers)] = -np.inf if skips_nan else np.inf
    may_move = ~(a_is_constant & b_is_constant)
    is_settled = may_move & (np.abs(numbers) >= INFINITE)
    values = chosen(is_settled, chosen(numbers > 0, a, b), values)
    return np.flatnonzero(may_move & ~is_settled), values, a, b


def _numbers_in(formulas: Any) -> tuple[np.ndarray, Vector]:
    """Whether each formula is a constant, and the constants, with 0 for the other formulas."""
    numbers = [float(entry) if entry.is_constant() else None for entry in formulas.nonzeros()]
    return np.array([number is not None for number in numbers], bool), np.array(
        [number or 0.0 for number in numbers]
    )


def _may_be_negative(statement: "Statement", formulas: Any) -> np.ndarray:
    """Whether each formula is neither a positive constant nor a variable that is at least 0."""
    safe = column(picked(own.symbols, np.flatnonzero(own.lower >= 0)) for own in statement.unknowns)
    hashes = {entry.element_hash() for entry in safe.nonzeros()}
    is_safe = np.array([entry.element_hash() in hashes for entry in formulas.nonzeros()], bool)
    return ~is_safe & ~(_numbers_in(formulas)[1] > 0)
