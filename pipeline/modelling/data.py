"""Aligns labelled arrays by the names of their dimensions. Labels that don't match are an error."""

from collections.abc import Mapping, Sequence
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pipeline.vi import checks

Indexes = Mapping[Any, pd.Index]
NAMED = 5  #: the most labels that a message lists


def described(array: Any) -> str:
    """An array's dimensions for a message, such as "the dimensions (plant: 2, market: 3)"."""
    sizes = ", ".join(f"{name}: {size}" for name, size in array.sizes.items())
    return f"the dimensions ({sizes})" if sizes else "no dimension"


def entry_name(name: str, array: xr.DataArray, place: int) -> str:
    """The name of an entry of the flattened array, such as "shipment[seattle, chicago]"."""
    at = np.unravel_index(place, array.shape)
    labels = (str(array.get_index(dim)[k]) for dim, k in zip(array.dims, at, strict=True))
    return f"{name}[{', '.join(labels)}]" if array.dims else name


def entry_names(name: str, array: xr.DataArray) -> list[str]:
    """The `entry_name` of each entry of an array."""
    labels = (list(map(str, array.get_index(dim))) for dim in array.dims)
    return [f"{name}[{', '.join(each)}]" for each in product(*labels)] if array.dims else [name]


def labelled(
    data: Any, like: xr.DataArray, what: str = "the data", known: Indexes | None = None
) -> xr.DataArray:
    """Turn a user's data into a DataArray that can be combined with the array `like`.

    An unnamed pandas axis is matched by its labels, first with the dimensions of `like` and then
    with the `known` dimensions. A plain array has no labels to check, so it must have the shape of
    `like`. `what` names the data in messages.
    """
    data = pd.Series(data) if isinstance(data, Mapping) else data
    if isinstance(data, pd.Series | pd.DataFrame):
        data = _from_pandas(data, like, what, known or {})
    if isinstance(data, xr.DataArray):
        array = data.reset_coords(drop=True).copy(data=checks.real_array(what, data.values))
    elif (numbers := checks.real_array(what, data)).ndim == 0:
        array = xr.DataArray(numbers)
    elif numbers.shape == like.shape:
        array = like.copy(data=numbers)
    else:
        raise ValueError(
            f"{what} has the shape {numbers.shape} and no labels, but goes with {described(like)}; "
            "give it as a pandas Series or an xarray DataArray, with the names of its dimensions"
        )
    if (missing := np.isnan(array.values)).any():
        raise ValueError(f"{entry_name(what, array, int(missing.argmax()))} is NaN; give a number")
    return array


def _from_pandas(
    data: pd.Series | pd.DataFrame, like: xr.DataArray, what: str, known: Indexes
) -> xr.DataArray:
    for axis in data.axes:
        if axis.has_duplicates:
            raise ValueError(f"{what} has the label {axis[axis.duplicated()][0]!r} twice; keep one")
    if isinstance(data.index, pd.MultiIndex) and any(
        has_labels(i, data.index) for i in {**known, **like.indexes}.values()
    ):
        data = data.set_axis(data.index.to_flat_index())  # labels that are tuples, as arcs are
    if isinstance(data, pd.Series) and isinstance(data.index, pd.MultiIndex):
        levels = [data.index.unique(k) for k in range(data.index.nlevels)]
        values = data.reindex(pd.MultiIndex.from_product(levels)).to_numpy()
        values = values.reshape([len(level) for level in levels])
    else:
        levels, values = data.axes, data.to_numpy()
    named = {level.name for level in levels}
    dims = [
        _dimension_of(level, like, what, known, named) if level.name is None else level.name
        for level in levels
    ]
    if len(set(dims)) < len(dims):
        raise ValueError(f"two axes of {what} are both {dims[0]}; name each with rename_axis")
    return xr.DataArray(
        values, [(dim, level.to_numpy()) for dim, level in zip(dims, levels, strict=True)]
    )


def _dimension_of(
    axis: pd.Index, like: xr.DataArray, what: str, known: Indexes, taken: set[Any]
) -> Any:
    """The dimension that an unnamed pandas axis stands for. The table's other axes are `taken`."""

    def among(indexes: Indexes) -> list[Any]:
        return [dim for dim, own in indexes.items() if dim not in taken and has_labels(own, axis)]

    fitting = among(like.indexes) or among(known)
    if len(fitting) == 1:
        return fitting[0]
    if not fitting and like.ndim == 1:
        return like.dims[0]  # `aligned` then reports the labels that don't match
    others = f"are those of both {fitting[0]} and {fitting[1]}" if fitting else "are no dimension's"
    raise ValueError(
        f"an axis of {what} has no name, and its labels, {some(axis)}, {others}; mend them, or "
        "name the axis with rename_axis"
    )


def has_labels(first: pd.Index, second: pd.Index) -> bool:
    """Whether two axes have the same labels, in any order."""
    return len(first) == len(second) and set(first) == set(second)


def aligned(first: xr.DataArray, second: xr.DataArray) -> xr.DataArray:
    """The second array, with the labels of each shared dimension in the order of the first."""
    for dim in set(first.dims) & set(second.dims):
        ours, theirs = first.indexes.get(dim), second.indexes.get(dim)
        if ours is None or theirs is None:
            if first.sizes[dim] != second.sizes[dim]:
                sizes = first.sizes[dim], second.sizes[dim]
                raise ValueError(
                    f"{dim} has {sizes[0]} entries on one side, and {sizes[1]} on the other"
                )
        elif not ours.equals(theirs):
            if ours.has_duplicates or theirs.has_duplicates or set(ours) != set(theirs):
                odd = ours.symmetric_difference(theirs, sort=False)
                fault = f"{some(odd)} on one side only" if len(odd) else "a label twice"
                raise ValueError(
                    f"the labels of {dim} don't match, with {fault}; mend them, or pick the same "
                    "ones from both with sel"
                )
            second = second.isel({dim: theirs.get_indexer(ours)})
    return second


def spread(array: xr.DataArray, like: xr.DataArray) -> np.ndarray:
    """The values of `array`, broadcast to the shape of `like`, which has all its dimensions."""
    return aligned(like, array).variable.set_dims(like.sizes).values


def broadcast(first: xr.DataArray, second: xr.DataArray) -> xr.DataArray:
    """The first array over the dimensions of both."""
    second = aligned(first, second)
    sizes, indexes = {**first.sizes, **second.sizes}, {**second.indexes, **first.indexes}
    return xr.DataArray(first.variable.set_dims(sizes), indexes)


def fitted(array: xr.DataArray, like: xr.DataArray, what: str) -> np.ndarray:
    """The values of `array` at each entry of `like`, flattened. Errors name the array `what`."""
    if extra := [str(dim) for dim in array.dims if dim not in like.dims]:
        raise ValueError(
            f"{what} has the dimension {extra[0]}, but must fit {described(like)}; rename it, sum "
            "over it, or pick one label with sel"
        )
    try:
        return spread(array, like).ravel()
    except ValueError as error:
        raise ValueError(f"in {what}, {error}") from None


def listed(names: Sequence[str]) -> str:
    """The first few names and the number of the others, for a message."""
    more = f" and {len(names) - NAMED:,} more" if len(names) > NAMED else ""
    return ", ".join(names[:NAMED]) + more


def some(labels: pd.Index) -> str:
    """The first few labels, for a message."""
    listed = ", ".join(map(repr, labels[:NAMED].tolist()))
    return f"{listed}, …" if len(labels) > NAMED else listed
