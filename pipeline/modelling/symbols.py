"""CasADi, which is optional, and the ways in which arrays are passed to it."""

from collections.abc import Iterable, Sequence
from importlib import import_module
from importlib.util import find_spec
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from pipeline.vi.checks import Vector

casadi: Any = import_module("casadi") if find_spec("casadi") else None

#: Formulas are differentiated together if their lengths are within about this factor. A block
#: takes at most so many times the sweeps that its shortest formula needs, and there are few blocks.
LENGTH_RATIO = 8

#: Some rows of a column of formulas: their numbers, and their formulas.
Block = tuple[np.ndarray, Any]


def require_casadi() -> None:
    if casadi is None:
        raise ImportError(
            "pipeline.Model needs CasADi; install it with `pip install casadi`, or in a checkout "
            "of vi-pipeline with `pip install '.[model]'`"
        )


def constants(numbers: np.ndarray) -> Any:
    """Numbers as a column of formulas."""
    return casadi.SX(casadi.DM(numbers.astype(float).ravel().tolist()))


def picked(formulas: Any, places: np.ndarray) -> Any:
    """The formulas at these positions, as a column."""
    return casadi.vec(formulas.nz[places.tolist()])


def column(parts: Iterable[Any]) -> Any:
    """Columns of formulas, one below the other. There may be none."""
    return casadi.vertcat(casadi.SX(0, 1), *parts)


def chosen(condition: np.ndarray, where_true: Any, otherwise: Any) -> Any:
    """Like `np.where`, for two columns of formulas."""
    both = casadi.vertcat(otherwise, where_true)
    return picked(both, np.arange(condition.size) + condition.size * condition)


def occurring(symbols: Any, formulas: Any, order: int = 1) -> np.ndarray:
    """Whether the formulas depend on each symbol. With order 2, whether they do so nonlinearly."""
    return np.array(casadi.which_depends(formulas, symbols, order, False), bool)


def times(matrix: Any, formulas: Any) -> Any:
    """The product of a SciPy sparse matrix with a column of formulas."""
    matrix = sp.csc_array(matrix)
    matrix.sum_duplicates()
    pattern = casadi.Sparsity(*matrix.shape, matrix.indptr.tolist(), matrix.indices.tolist())
    return casadi.densify(
        casadi.mtimes(casadi.SX(casadi.DM(pattern, matrix.data.tolist())), formulas)
    )


def maximum(first: Any, second: Any) -> Any:
    """The larger of two formulas. As in NumPy, and unlike CasADi's `fmax`, it is NaN if one is."""
    # Each of these is 0 or NaN, and has no slope. CasADi would simplify a plainer test away.
    zeros = (casadi.sign(side) + casadi.sign(-side) for side in (first, second))
    return casadi.fmax(first, second) + sum(zeros)


class Slopes(NamedTuple):
    """A sparse Jacobian, as a list of formulas with the row and the column of each."""

    rows: np.ndarray
    columns: np.ndarray
    formulas: Any

    def where(self, condition: np.ndarray) -> "Slopes":
        """The entries for which the condition holds."""
        kept = np.flatnonzero(condition)
        return Slopes(self.rows[kept], self.columns[kept], picked(self.formulas, kept))

    def matrix(self, *shape: int) -> Any:
        """The entries as a sparse matrix of CasADi's."""
        return casadi.SX.triplet(self.rows.tolist(), self.columns.tolist(), self.formulas, *shape)


def by_length(formulas: Any, x: Any) -> list[Block]:
    """Blocks for `differentiate`, each of formulas that depend on about as many entries of x."""
    rows = np.array(casadi.jacobian_sparsity(formulas, x).row(), int)
    lengths = np.bincount(rows, minlength=formulas.numel())
    classes = np.floor(np.log(lengths + 1) / np.log(LENGTH_RATIO))
    blocks = (np.flatnonzero(classes == own) for own in np.unique(classes))
    return [(own, picked(formulas, own)) for own in blocks]


def differentiate(blocks: Sequence[Block], x: Any) -> Slopes:
    """The Jacobian by x of formulas that are given in blocks of rows.

    CasADi sweeps over a block once for each colour of its rows or of its columns, whichever are
    fewer. So it is quick unless one block has both long rows and long columns.
    """
    slopes = [casadi.jacobian(formulas, x) for _, formulas in blocks]
    rows, columns = [], []
    for (own, _), block in zip(blocks, slopes, strict=True):
        rows.append(own[np.array(block.row(), int)])
        columns.append(np.repeat(np.arange(x.numel()), np.diff(block.colind())))
    entries = casadi.vertcat(*(casadi.vec(block.nz[:]) for block in slopes))
    return Slopes(np.concatenate(rows), np.concatenate(columns), entries)


class Compiled:
    """A column of CasADi formulas as a function of a NumPy vector.

    Unlike the formulas, the function can be pickled.
    """

    def __init__(self, variables: Any, formulas: Any) -> None:
        self.function = casadi.Function("f", [variables], [formulas])
        self.size = formulas.nnz()

    def __call__(self, x: Vector) -> Vector:
        """Evaluate the formulas at x.

        The arrays are passed as buffers, since converting them to CasADi's matrices takes longer
        than evaluating most models.
        """
        x, out = np.ascontiguousarray(x, float), np.empty(self.size)
        if self.size:
            buffer, evaluate = self.function.buffer()
            buffer.set_arg(0, x.data)
            buffer.set_res(0, out.data)
            evaluate()
        return out
