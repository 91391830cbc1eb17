"""What a model knows of its dimensions: the order of their labels, and which names are meant.

xarray lets the left operand set the order of labels, and broadcasts any two dimensions whose names
differ. In a model, either would silently state another problem: `cumsum` would follow the order of
a table's rows, and costs along "name" would multiply the output of every "plant".
"""

import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pipeline.modelling import data


class Dimensions:
    """The dimensions of one model.

    A dimension's order is that of its first variable, or of its first data if no variable has it.
    A later variable or table with more labels sets the order anew.
    """

    def __init__(self) -> None:
        self.of_variables: dict[Any, pd.Index] = {}  #: the labels of the first variable along each
        self._orders: dict[Any, pd.Index] = {}
        self._declared: set[Any] = set()  # those whose order doesn't come from data
        self._disputed: set[Any] = set()  # those given in two orders, with equal right
        # The names from variables, `rename` and DataArrays. A pandas axis often has its name by
        # chance, from the heading of a file's column.
        self._meant: set[Any] = set()

    def declare(self, indexes: Mapping[Any, pd.Index]) -> None:
        """Note the dimensions of a variable."""
        for dim, index in indexes.items():
            self.of_variables.setdefault(dim, index)
            self._declare(dim, index)

    def note_renamed(self, array: xr.DataArray, dims: Sequence[Any]) -> None:
        """Note the dimensions to which `rename` has given these names."""
        for dim in set(dims) & set(array.dims) - self._declared:
            self._declare(dim, array.get_index(dim))

    def _declare(self, dim: Any, index: pd.Index) -> None:
        if dim not in self._declared:
            self._orders.pop(dim, None)
            self._disputed.discard(dim)
        self._declared.add(dim)
        self._meant.add(dim)
        self._note_order(dim, index)

    def _note_order(self, dim: Any, index: pd.Index) -> None:
        if index.has_duplicates:
            return
        known = self._orders.setdefault(dim, index)
        positions = known.get_indexer(index)
        if (np.diff(positions[positions >= 0]) < 0).any():
            self._disputed.add(dim)
        if len(index) > len(known):
            self._orders[dim] = index

    def admitted(self, given: Any, like: xr.DataArray) -> xr.DataArray:
        """A user's data as a DataArray, in the order of the array `like` that it is used with.

        A dimension that `like` lacks is put in the model's order.
        """
        array = data.labelled(given, like, known=self.of_variables)
        if isinstance(given, xr.DataArray):
            self._meant.update(given.dims)
        return data.aligned(like, self.ordered(array, array.dims))

    def ordered(self, array: xr.DataArray, dims: Sequence[Any]) -> xr.DataArray:
        """The array, with these dimensions, which came with data, in their variables' order."""
        for dim in dims:
            if dim in array.indexes and dim not in self._declared:
                self._note_order(dim, array.indexes[dim])
            elif dim in array.indexes:
                array = self._sorted(array, dim)
        return array

    def _sorted(self, array: xr.DataArray, dim: Any) -> xr.DataArray:
        """The array in the model's order along `dim`, if the model knows all its labels."""
        index, known = array.indexes[dim], self._orders.get(dim)
        if known is None or index.equals(known):
            return array
        positions = known.get_indexer(index)
        return array if (positions < 0).any() else array.isel({dim: positions.argsort()})

    def joined(self, arrays: Sequence[xr.DataArray]) -> xr.DataArray:
        """The first array, over the dimensions and labels that an operation on all of them gives.

        Where the arrays disagree on the order of labels, the result has the model's order.
        """
        like = arrays[0]
        for array in arrays[1:]:
            if not array.ndim:
                continue
            self._check_names(like, array)
            ours, theirs = like.indexes, array.indexes
            if set(array.dims) - set(like.dims) or set(theirs) - set(ours):
                like = data.broadcast(like, array)
            for dim in set(ours) & set(theirs):
                if not ours[dim].equals(theirs[dim]):
                    like = self._sorted(like, dim)
        return like

    def _check_names(self, first: xr.DataArray, second: xr.DataArray) -> None:
        """Refuse to broadcast a pandas axis against a dimension that has the same labels."""
        for one, other in ((second, first), (first, second)):
            for dim in set(one.indexes) - set(other.dims) - self._meant:
                for twin in set(other.indexes) - set(one.dims):
                    if data.has_labels(one.indexes[dim], other.indexes[twin]):
                        raise ValueError(
                            f"the data is along {dim}, with the labels of {twin}; give both one "
                            "name, or if they are two dimensions, pass it as a DataArray"
                        )

    def warn_if_disputed(self, array: xr.DataArray, dims: Sequence[Any], operation: str) -> None:
        """Say which order `operation` follows, if the model has given a dimension two."""
        for dim in self._disputed.intersection(dims):
            warnings.warn(
                f"the labels of {dim} were given in two orders, and {operation} runs in this one: "
                f"{data.some(array.get_index(dim))}. List them in the same order everywhere",
                stacklevel=4,
            )
