"""The problem that a model states: its conditions in numbers, and its answer by name."""

import math
import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import scipy.sparse as sp
import xarray as xr
from numpy.typing import ArrayLike

from pipeline.modelling import failures, review
from pipeline.modelling.convexity import Player
from pipeline.modelling.intermediates import Intermediates
from pipeline.modelling.symbols import Block, Compiled, casadi, differentiate
from pipeline.vi import checks
from pipeline.vi.checks import Vector
from pipeline.vi.operators import Affine
from pipeline.vi.problem import Problem, Quantity, Review
from pipeline.vi.result import Result
from pipeline.vi.sets import Box

#: A block of `MANY_CONDITIONS` conditions in `MANY_TERMS` variables each can need a pass of
#: automatic differentiation for every variable, and then takes over five seconds to differentiate.
MANY_CONDITIONS, MANY_TERMS = 2500, 100


class Jacobian:
    """The sparse Jacobian of a model's conditions, which are given in blocks of rows."""

    def __init__(self, x: Any, blocks: Sequence[Block]) -> None:
        for _, formulas in blocks:
            _warn_if_slow(x, formulas)
        rows, columns, entries = differentiate(blocks, x)
        self.places, self.shape = (rows, columns), (x.numel(),) * 2
        self.is_constant, self.entries = entries.is_constant(), Compiled(x, entries)

    def __call__(self, x: Vector) -> sp.csr_array:
        return sp.csr_array((self.entries(x), self.places), self.shape)


class KinkedJacobian(Jacobian):
    """The Jacobian of a model with kinks. Differences across a kink would falsely refute it."""

    needs_no_check = True


def _warn_if_slow(x: Any, formulas: Any) -> None:
    """Warn if a block of conditions will take long to differentiate.

    The conditions of a block are alike, so only the middle one is examined.
    """
    count = formulas.numel()
    if count < MANY_CONDITIONS:
        return
    each = len(casadi.symvar(formulas[count // 2]))
    if each >= MANY_TERMS:
        warnings.warn(
            f"{count:,} conditions each depend on about {each:,} variables, so their Jacobian may "
            "take minutes to derive. If they share sums, name each with `total = m.define('total', "
            "the_sum)`, and use that",
            stacklevel=4,
        )


class ModelProblem(Problem):
    """The problem that `Model.problem` returns.

    Its x has the variables, the definitions and the multipliers in the order in which they were
    stated, and then the shares of the kinks. A point or a start may leave the shares out.
    """

    names_all_of_x = True
    # A smooth model's problem doesn't set this, as its attributes are hashed into the keys of runs.
    _intermediates: Intermediates | None = None

    def __init__(
        self,
        conditions: Compiled,
        slopes: Jacobian,
        domain: Box,
        outputs: Compiled,
        layouts: Mapping[str, xr.DataArray],
        players: Sequence[Player],
        intermediates: Intermediates | None = None,
        **settings: Any,
    ) -> None:
        if intermediates:
            self._intermediates = intermediates
        self._outputs, self._players = outputs, players
        self._layouts = {
            name: (array.dims, list(map(array.get_index, array.dims)))
            for name, array in layouts.items()
        }
        F = (
            Affine(slopes(np.zeros(domain.n)), conditions(np.zeros(domain.n)))
            if slopes.is_constant
            else conditions
        )
        super().__init__(F, domain, jacobian=slopes, **settings)

    def auxiliary_count(self) -> int:
        """The number of shares."""
        return self._intermediates.with_share.size if self._intermediates else 0

    def point(self, x: Any) -> Vector:
        """Return x as a checked vector. x may be a `Result`."""
        return super().point(self._with_shares(x))

    def start(self, x0: ArrayLike | None = None) -> Vector:
        """A new, feasible starting vector: `x0`, else the model's own."""
        return super().start(self._with_shares(x0))

    def _with_shares(self, x: Any) -> Any:
        """x with the shares of the sides that it is on, if it has only the stated unknowns."""
        stated = self.n - self.auxiliary_count()
        if not self._intermediates or stated == self.n or np.shape(x) != (stated,):
            return x
        x = checks.vector("x", x, stated)
        return np.append(x, np.nan_to_num(self._intermediates.completed(x)[stated:]))

    def outcome(self, x: Any) -> xr.Dataset:
        """Give the answer by the names and labels of the model.

        Args:
            x: A result of `solve`, or a vector of all the problem's unknowns. A result that didn't
                converge gets a warning.

        Returns:
            An xarray dataset with each of the model's variables and reports, and each constraint's
            multiplier under the constraint's name. Given a result, its attributes are the result's
            `status` and `message`.

        Raises:
            TypeError: If `x` is neither a result nor numbers.
            ValueError: If `x` is a vector of the wrong length, or isn't finite.

        Example:
            >>> from pipeline import Model, solve
            >>> m = Model()
            >>> price = m.variable("price", good=["tea", "rice"], lower=0)
            >>> m.pair(price, 2 * price - [10, 4])
            >>> problem = m.problem()
            >>> answer = problem.outcome(solve(problem))
            >>> answer.status, round(float(answer.price.sel(good="tea")), 6)
            ('converged', 5.0)
        """
        about = {"status": str(x.status), "message": x.message} if isinstance(x, Result) else {}
        if isinstance(x, Result) and not x.converged:
            warnings.warn(
                f"this is no answer, as the status is {x.status}: {x.message}", stacklevel=2
            )
        indexes, arrays = self._named(x.x if isinstance(x, Result) else self.point(x))
        return xr.Dataset(arrays, {dim: (dim, index) for dim, index in indexes.items()}, about)

    def named_quantities(self, result: Result) -> dict[str, Quantity]:
        """The arrays of `outcome`, with labels that are plain strings and numbers."""
        indexes, arrays = self._named(result.x)
        labels = {
            dim: [
                label if type(label) in (str, int, float) else str(label)
                for label in index.tolist()
            ]
            for dim, index in indexes.items()
        }
        return {
            name: Quantity(values, {str(d): labels[d] for d in dims})
            for name, (dims, values) in arrays.items()
        }

    def _named(self, x: Vector) -> tuple[dict[Any, pd.Index], dict[str, tuple[Any, Vector]]]:
        """The labels of each dimension, and the dimensions and values of each output at x.

        A dimension has the labels of all outputs along it. An output is NaN at labels that it
        lacks.
        """
        indexes: dict[Any, pd.Index] = {}
        for dims, own in self._layouts.values():
            indexes |= {
                d: indexes[d].union(i, sort=False) if d in indexes else i
                for d, i in zip(dims, own, strict=True)
            }
        arrays, values = {}, self._outputs(x)
        for name, (dims, own) in self._layouts.items():
            part, values = np.split(values, [math.prod(map(len, own))])
            array = np.full([len(indexes[dim]) for dim in dims], np.nan)
            places = (indexes[dim].get_indexer(index) for dim, index in zip(dims, own, strict=True))
            array[np.ix_(*places)] = part.reshape(list(map(len, own)))
            arrays[name] = dims, array
        return indexes, arrays

    def objection(self, x: Vector) -> str:
        """A message if a player is at a worst point or a saddle at x, and otherwise ""."""
        return self.review_answer(x).objection

    def review_answer(self, x: Vector) -> Review:
        """Check that no player gains by a small move from x, where the conditions hold."""
        return review.of_players(self, self._players, self._intermediates, x)

    def explain_direction(self, direction: Vector, is_proved: bool) -> tuple[str, str] | None:
        """Name the constraints that conflict, or the variables that nothing limits."""
        definitions = self._intermediates.definitions if self._intermediates else np.empty(0, int)
        return failures.explained(self, self._players, definitions, direction, is_proved)
