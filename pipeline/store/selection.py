"""xarray objects on which `.sel(method="auto")` selects a solver's method.

xarray's own `sel` takes `method` for the way to match inexact labels: it raises, or if no other
label is given silently selects nothing. Here any value but one of those ways is a label.
"""

from typing import Any

import xarray as xr

_INEXACT = (None, "nearest", "pad", "ffill", "backfill", "bfill")


class _SelectsMethod:
    __slots__ = ()

    def sel(
        self,
        indexers: Any = None,
        method: Any = None,
        tolerance: Any = None,
        drop: bool = False,
        **labels: Any,
    ) -> Any:
        if not (isinstance(method, str | None) and method in _INEXACT):
            indexers, method, labels = {**(indexers or {}), **labels, "method": method}, None, {}
        return super().sel(indexers, method, tolerance, drop, **labels)  # type: ignore[misc]


class ResultsArray(_SelectsMethod, xr.DataArray):
    __slots__ = ()


class Results(_SelectsMethod, xr.Dataset):
    __slots__ = ()

    def __getitem__(self, key: Any) -> Any:
        item = super().__getitem__(key)
        if isinstance(item, xr.DataArray):
            item.__class__ = ResultsArray
        return item
