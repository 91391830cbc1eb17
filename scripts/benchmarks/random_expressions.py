"""Random expressions of a `Model`, against the same operations on numbers in xarray.

Each expression is built twice, step by step. The model gets its data in any form, order and naming.
The reference gets the same data as a DataArray that is already in order.
"""

import operator
import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from pipeline import Model

#: "i" and "j" have the same labels, and "k" is a dimension that only data has.
LABELS = {"i": ["b", "c", "a"], "j": ["b", "c", "a"], "t": [3, 1, 4, 2], "k": ["v", "u"]}
MISNAMED = "name"


def _positive(e: Any) -> Any:
    return abs(e) + 0.5


def _small(e: Any) -> Any:
    return 0.9 * np.tanh(e)


def _of(inner: Callable[[Any], Any], *functions: Any) -> list[Callable[[Any], Any]]:
    return [lambda e, f=f: f(inner(e)) for f in functions]


UNARY = [
    *(abs, np.fabs, operator.neg, np.square, np.sin, np.cos, np.arctan, np.arcsinh),
    *_of(_positive, np.log, np.log2, np.log10, np.log1p, np.sqrt, np.reciprocal),
    *_of(_small, np.exp, np.exp2, np.expm1, np.tan, np.sinh, np.arcsin, np.arccos, np.arctanh),
    lambda e: np.sqrt(e**2),
    lambda e: e.clip(-0.5, 1),
    lambda e: e.clip(max=np.inf),
    lambda e: e.T,
]
BINARY = [
    *(operator.add, operator.sub, operator.mul, np.maximum, np.minimum, np.fmax, np.fmin, np.hypot),
    lambda a, b: a / _positive(b),
    lambda a, b: np.arctan2(a + 0.123, b),
    lambda a, b: (1.1 + abs(a)) ** _small(b + 0.123),
]
#: These take data as it comes, as NumPy's functions of a dict or a list would lose its form.
WITH_DATA = BINARY[:8]


class Twin(NamedTuple):
    """An expression of the model, and its value by xarray."""

    stated: Any
    value: xr.DataArray


class _Builder:
    def __init__(self, seed: int) -> None:
        self.rng, self.model = np.random.default_rng(seed), Model()
        self.variables, self.definitions = [], 0
        for name, dims in {"x": ("i", "t"), "y": ("t",), "w": ("j",), "z": ()}.items():
            value = self.numbers({dim: LABELS[dim] for dim in dims})
            stated = self.model.variable(name, {dim: LABELS[dim] for dim in dims}, start=value)
            self.model.pair(stated, stated)
            self.variables.append(Twin(stated, value))

    def one_of(self, options: Any) -> Any:
        return options[self.rng.integers(len(options))]

    def numbers(self, labels: dict[str, Any]) -> xr.DataArray:
        """Halves from −2 to 2, so that there are zeros and ties."""
        shape = [len(own) for own in labels.values()]
        return xr.DataArray(self.rng.integers(-4, 5, shape) / 2, labels, list(labels))

    def data(self, like: xr.DataArray, is_mask: bool = False) -> Twin:
        """Data along up to two dimensions, mostly those of `like`."""
        dims = dict.fromkeys(
            self.one_of([*like.dims * 3, *LABELS]) for _ in range(self.one_of([1, 2]))
        )
        value = self.numbers({d: like[d].values if d in like.dims else LABELS[d] for d in dims})
        value = value > 0 if is_mask else value
        given = value.isel({dim: self.rng.permutation(value.sizes[dim]) for dim in dims})
        form = self.one_of(["xarray", "named", "stacked", "unnamed", "misnamed", "dict", "plain"])
        if form == "plain" and set(dims) == set(like.dims) and "k" not in dims:
            return Twin(value.transpose(*like.dims).values, value)
        if form in ("xarray", "plain"):
            return Twin(given, value)
        if form in ("named", "stacked") or not set(dims) <= set(like.dims):
            return Twin(given.to_series() if form == "stacked" else given.to_pandas(), value)
        table = given.to_pandas().rename_axis(MISNAMED if form == "misnamed" else None)
        return Twin(table.to_dict() if form == "dict" and table.ndim == 1 else table, value)

    def expression(self, depth: int) -> Twin:
        if not depth:
            return self.one_of(self.variables)
        e = self.expression(depth - 1)
        step = self.one_of(
            [self.alone, self.with_data, self.with_other, *[self.along] * bool(e.value.ndim) * 2]
        )
        return step(e, depth)

    def alone(self, e: Twin, _: int) -> Twin:
        if self.rng.random() < 0.25:
            self.definitions += 1
            return Twin(self.model.define(f"d{self.definitions}", e.stated), e.value)
        return Twin(*map(self.one_of(UNARY), e))

    def with_data(self, e: Twin, _: int) -> Twin:
        kind = self.one_of(["left", "right", "where", "dot", "clip"])
        given = self.data(e.value, is_mask=kind == "where")
        if kind == "where":
            other = self.one_of([0.0, 1.5])
            return Twin(*(a.where(b, other) for a, b in zip(e, given, strict=True)))
        function = {"dot": operator.matmul, "clip": lambda a, b: a.clip(b)}.get(kind)
        operands = (given, e) if kind == "left" else (e, given)
        return Twin(*map(function or self.one_of(WITH_DATA), *operands))

    def with_other(self, e: Twin, depth: int) -> Twin:
        other = self.expression(self.rng.integers(depth))
        function = self.one_of([*BINARY, operator.matmul])
        stated, value = map(function, e, other)
        # Where two expressions disagree on an order, the model's holds.
        for dim in set(e.value.dims) & set(other.value.dims) & set(value.dims):
            if not e.value.indexes[dim].equals(other.value.indexes[dim]):
                value = value.sel({dim: [k for k in LABELS[dim] if k in value.indexes[dim]]})
        return Twin(stated, value)

    def along(self, e: Twin, _: int) -> Twin:
        dim = self.one_of(e.value.dims)
        labels, steps = self.rng.permutation(e.value[dim].values).tolist(), self.one_of([-1, 1, 2])
        name = self.one_of(["sum", "mean", "prod", "max", "min", "cumsum", *["moves"] * 8])
        # The order of "k" is that of the first data along it, so nothing here depends on that.
        if name != "moves" and (name, dim) != ("cumsum", "k"):
            return Twin(getattr(e.stated, name)(dim), getattr(e.value, name)(dim, skipna=False))
        moves = [lambda a: a.sel({dim: labels[0]}, drop=True)]
        if dim != "k":
            moves += [
                lambda a: a.sel({dim: labels}),
                lambda a: a.isel({dim: -1}, drop=True),
                lambda a: a.shift({dim: steps}),
                lambda a: a.shift({dim: steps}, fill_value=0.5),
                lambda a: a.roll({dim: steps}),
            ]
        if dim != "k" and len(labels) > 1:
            moves += [lambda a: a.diff(dim), lambda a: a.sel({dim: labels[1:]})]
        if dim == "i" and "j" not in e.value.dims:
            moves.append(lambda a: a.rename(i="j"))
        if "k" not in e.value.dims:
            picks = pd.Series([labels[0], labels[-1]], pd.Index(LABELS["k"], name="k"))
            moves.append(
                lambda a: a.sel({dim: picks if a is e.stated else picks.to_xarray()}, drop=True)
            )
        stated, value = map(self.one_of(moves), e)
        return Twin(stated, value.reset_coords(drop=True))


def verdict(seed: int) -> str:
    """Judge this seed's expression as "right", "refused", or "wrong: " and why.

    Both the value in the answer and the value within the conditions are compared.
    """
    builder = _Builder(seed)
    m = builder.model
    try:
        with warnings.catch_warnings(action="ignore"):
            stated, value = builder.expression(builder.rng.integers(2, 7))
            m.report("found", stated)
            is_whole = bool(np.isfinite(value).all())
            m.player("p", p := m.variable("p"), minimize=p * stated.sum() if is_whole else p)
            problem = m.problem()
    except ValueError as error:
        return "refused" if _raised_in(error).startswith("pipeline.") else f"wrong: {error!r}"
    start = problem.start()
    found = problem.outcome(start).found
    if set(found.dims) != set(value.dims):
        return f"wrong: it has the dimensions {found.dims}, not {value.dims}"
    expected = value.reindex_like(found).transpose(*found.dims)
    if not np.allclose(found, expected, rtol=1e-9, atol=1e-9, equal_nan=True):
        return f"wrong: it is {found.values}, not {expected.values}"
    total = problem.operator(start)[problem.labels.index("p")]
    if is_whole and abs(total - float(value.sum())) > 1e-9 * (1 + float(abs(value).sum())):
        return f"wrong: it sums to {total} in a condition, not {float(value.sum())}"
    return "right"


def _raised_in(error: Exception) -> str:
    trace = error.__traceback__
    while trace.tb_next:
        trace = trace.tb_next
    return trace.tb_frame.f_globals["__name__"]
