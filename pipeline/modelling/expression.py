"""An array of formulas in a model's variables, with named dimensions.

The formulas are one column of CasADi's. A DataArray of integers says which of them stands at each
place, so that xarray does all the selecting and broadcasting, and no step loops in Python.
A place that `shift` has left empty holds `MISSING`. It counts as NaN, and is tracked here since
CasADi would lose it, in a product with zero or in the gradient of a sum.
"""

import math
import operator
from collections.abc import Callable, Hashable, Iterator, Sequence
from typing import TYPE_CHECKING, Any, NoReturn

import numpy as np
import pandas as pd
import scipy.sparse as sp
import xarray as xr

from pipeline.modelling import data, kinks
from pipeline.modelling.symbols import casadi, constants, maximum, picked, times

#: NumPy's functions of one or two arguments, by CasADi's names for them.
_FUNCTIONS = {
    **{name: name for name in ("exp", "expm1", "log", "log1p", "log10", "sqrt", "hypot")},
    **{name: name for name in ("sin", "cos", "tan", "sinh", "cosh", "tanh", "power")},
    **{f"arc{name}": f"a{name}" for name in ("sin", "cos", "tan", "tan2", "sinh", "cosh", "tanh")},
    "fmax": "fmax",
    "fmin": "fmin",
    "absolute": "fabs",
    "fabs": "fabs",
    "float_power": "power",
}
_OPERATIONS: dict[str, Callable[..., Any]] = {
    "add": operator.add,
    "subtract": operator.sub,
    "negative": operator.neg,
    "multiply": operator.mul,
    "divide": operator.truediv,
    "positive": operator.pos,
    "square": lambda a: a * a,
    "reciprocal": lambda a: 1 / a,
    "log2": lambda a: casadi.log(a) / math.log(2),
    "exp2": lambda a: 2**a,
    "maximum": maximum,
    "minimum": lambda a, b: -maximum(-a, -b),
}
_STEP_FUNCTIONS = {
    *("sign", "signbit", "copysign", "heaviside", "floor", "ceil", "rint", "trunc"),
    *("floor_divide", "remainder", "fmod"),
}
_JUMP = (
    "{} makes a jump, which optimality conditions can't see. For a kink, use np.maximum, "
    "np.minimum, abs or clip; for a true jump, solve each case as a model of its own"
)
_METHODS = (
    "sel, isel, sum, mean, prod, max, min, cumsum, dot, shift, roll, diff, where, clip and rename"
)
_NO_VALUE = (
    "an expression has no value while the model is being stated, so it can't be compared, nor used "
    "by Python's if, max, min or math. Use NumPy's functions, such as np.maximum and np.exp, and "
    "give the limits of a constraint as lb= and ub="
)

MISSING = -1
Dims = Hashable | Sequence[Hashable]

# `Expression` derives from DataArray only so that it handles `data * expression`: Python lets the
# right operand go first only if its class derives from the left one's. An expression holds no data
# and uses nothing of DataArray, as its `__getattr__` tells the user.
if TYPE_CHECKING:
    from pipeline.modelling.statement import Statement

    _Base = object
else:
    _Base = xr.DataArray


def _operator(name: str, is_reflected: bool = False) -> Callable[..., "Expression"]:
    def apply(self: "Expression", *other: Any) -> "Expression":
        return _applied(name, *((*other, self) if is_reflected else (self, *other)))

    return apply


def _jumping(name: str) -> Callable[..., NoReturn]:
    def refuse(*_: Any) -> NoReturn:
        raise TypeError(_JUMP.format(f"{name} isn't available, as it"))

    return refuse


class Expression(_Base):
    """An array of formulas in a model's variables, with named dimensions.

    Expressions combine as DataArrays do, with each other and with numbers, pandas and xarray. They
    take NumPy's usual functions.
    """

    __slots__ = ("formulas", "places", "start", "statement")
    __pandas_priority__ = 5000  # above a DataFrame's, so that `table * expression` comes here

    def __init__(
        self, statement: "Statement", formulas: Any, places: xr.DataArray, start: int = -1
    ) -> None:
        self.statement, self.formulas, self.places = statement, formulas, places
        #: For entries of a variable, the position in x at which the variable begins; otherwise −1.
        self.start = start

    dims = property(lambda self: self.places.dims)
    shape = property(lambda self: self.places.shape)
    sizes = property(lambda self: self.places.sizes)
    size = property(lambda self: self.places.size)
    ndim = property(lambda self: self.places.ndim)
    coords = property(lambda self: self.places.coords)
    indexes = property(lambda self: self.places.indexes)
    T = property(lambda self: self.transpose())
    is_missing = property(lambda self: self.places.values == MISSING)

    def column(self, places: np.ndarray | None = None) -> Any:
        """The formulas at `places`, or by default at all entries, as one CasADi column."""
        at = (self.places.values if places is None else places).ravel()
        is_whole = at.size == self.formulas.numel() and np.array_equal(at, np.arange(at.size))
        if is_whole:
            return self.formulas
        # `MISSING`, as an index, is the last formula.
        formulas = casadi.vertcat(self.formulas, math.nan) if MISSING in at else self.formulas
        return picked(formulas, at)

    def with_formulas(
        self, formulas: Any, like: xr.DataArray, is_missing: Any = False
    ) -> "Expression":
        """Another expression of this model, with one of the formulas at each place of `like`."""
        places = np.where(is_missing, MISSING, np.arange(like.size).reshape(like.shape))
        return Expression(self.statement, formulas, like.copy(deep=False, data=places))

    def _moved(self, places: xr.DataArray) -> "Expression":
        """An expression with the same formulas, selected or rearranged as `places` says."""
        return Expression(self.statement, self.formulas, places.reset_coords(drop=True), self.start)

    def _checked(self, dims: Dims | None) -> list[Any]:
        """The names in `dims` as a list, checked. None and `...` mean all dimensions."""
        if dims in (None, ...):
            names = self.dims
        elif isinstance(dims, list | tuple):
            names = dims
        else:
            names = [dims]
        if unknown := [name for name in names if name not in self.dims]:
            raise ValueError(
                f"{unknown[0]!r} is no dimension of an expression with {data.described(self)}"
            )
        return list(names)

    def _in_sequence(self, dims: Dims | None, operation: str) -> list[Any]:
        """Like `_checked`, for an operation whose result depends on the order of the labels."""
        names = self._checked(dims)
        self.statement.dimensions.warn_if_disputed(self.places, names, operation)
        return names

    def sel(self, indexers: Any = None, drop: bool = True, **labels: Any) -> "Expression":
        """Pick by label. A Series of labels, such as each line's bus, brings its own dimension."""
        labels = {**(indexers or {}), **labels}
        for dim in self._checked(list(labels)):
            if isinstance(wanted := labels[dim], pd.Series):
                if wanted.index.name is None:
                    raise ValueError(f"the Series that picks from {dim} needs a name for its index")
                labels[dim] = xr.DataArray(wanted.to_numpy(), [wanted.index])
            index = self.places.get_index(dim)
            if isinstance(index[0], tuple):  # xarray would take such a label for several
                at = (
                    [index.get_loc(one) for one in wanted]
                    if isinstance(wanted, list)
                    else index.get_loc(wanted)
                )
                return self.isel({dim: at}).sel({d: own for d, own in labels.items() if d != dim})
            # On dates, one label may stand for a range, as "2024-03" does.
            is_range = isinstance(wanted, slice) or index.dtype.kind == "M"
            for label in () if is_range else np.ravel(wanted).tolist():
                if label not in index:
                    raise ValueError(f"{dim} has no label {label!r}; it has {data.some(index)}")
        return self._picked(self.places.sel(labels))

    def isel(self, indexers: Any = None, drop: bool = True, **positions: Any) -> "Expression":
        """Pick by position. As in `sel`, a single label is dropped whatever `drop` says."""
        return self._picked(self.places.isel(indexers, **positions))

    def _picked(self, places: xr.DataArray) -> "Expression":
        """The entries at `places`. A dimension that the indexer has brought is ordered as data."""
        brought = [dim for dim in places.dims if dim not in self.dims]
        return self._moved(self.statement.dimensions.ordered(places, brought))

    def __getitem__(self, key: Any) -> "Expression":
        """Pick by position, as in NumPy, or by label if the keys are text."""
        keys = key if isinstance(key, tuple) else (key,)
        if all(isinstance(one, str) for one in keys) and len(keys) <= self.ndim:
            return self.sel(dict(zip(self.dims, keys, strict=False)))
        return self._picked(self.places[key])

    def __len__(self) -> int:
        return len(self.places)

    def __iter__(self) -> Iterator["Expression"]:
        return map(self._moved, self.places)

    def rename(self, names: Any = None, **more: Any) -> "Expression":
        """Give dimensions other names, as for a sum over the same set twice."""
        names = {**(names or {}), **more}
        places = self.places.rename(names)
        self.statement.dimensions.note_renamed(places, list(names.values()))
        return self._moved(places)

    def transpose(self, *dims: Any) -> "Expression":
        """Put the dimensions in this order, or by default reverse them."""
        return self._moved(self.places.transpose(*dims))

    def roll(self, shifts: Any = None, **more: int) -> "Expression":
        """Move the entries along a dimension. Those that leave one end come in at the other."""
        self._in_sequence([dim for dim in shifts or more if dim != "roll_coords"], "roll")
        return self._moved(self.places.roll(shifts, **more))  # type: ignore[arg-type]

    def shift(self, shifts: Any = None, fill_value: Any = math.nan, **more: int) -> "Expression":
        """Move the entries along a dimension. With `hour=1`, each hour has the one before it."""
        self._in_sequence(list(shifts or more), "shift")
        places = self.places.shift(shifts, fill_value=MISSING, **more)
        moved = Expression(self.statement, self.formulas, places)
        if isinstance(fill_value, float) and math.isnan(fill_value):
            return moved
        is_kept = xr.ones_like(places).shift(shifts, fill_value=0, **more)
        return moved.where(is_kept.values, fill_value)

    def diff(self, dim: Hashable) -> "Expression":
        """Each entry less the one before it. The first label is left out."""
        self._in_sequence([dim], "diff")
        later, earlier = self._matched(dim, slice(1, None), slice(None, -1))
        return later - earlier

    def _matched(self, dim: Hashable, first: slice, second: slice) -> list["Expression"]:
        """Two equally long parts along a dimension, both with the labels of the first."""
        ours, theirs = (self.places.isel({dim: part}) for part in (first, second))
        return [self._moved(ours), self._moved(ours.copy(data=theirs.values))]

    def where(self, condition: Any, other: Any = 0.0) -> "Expression":
        """Keep the entries where `condition`, which is data, holds, and take `other` elsewhere."""
        if isinstance(condition, Expression):
            raise TypeError(_JUMP.format("the condition of where depends on a variable, so it"))
        mask, other = self._data(condition), self.operand(other)
        like = self.statement.dimensions.joined([self.places, mask, other.places])
        ours, theirs = data.spread(self.places, like), data.spread(other.places, like)
        is_kept = data.spread(mask, like) != 0
        formulas = casadi.if_else(constants(is_kept), self.column(ours), other.column(theirs))
        return self.with_formulas(formulas, like, np.where(is_kept, ours, theirs) == MISSING)

    def clip(self, min: Any = None, max: Any = None) -> "Expression":
        """Limit each entry to at least `min` and at most `max`."""
        lifted = self if min is None else _applied("maximum", self, min)
        return lifted if max is None else _applied("minimum", lifted, max)

    def sum(self, dim: Dims | None = None) -> "Expression":
        """The sum over these dimensions, or by default over all."""
        return self._weighted(self.places, np.ones(self.shape), self._checked(dim))

    def mean(self, dim: Dims | None = None) -> "Expression":
        """The mean over these dimensions, or by default over all."""
        return self.sum(dim) / math.prod(self.sizes[name] for name in self._checked(dim))

    def prod(self, dim: Dims | None = None) -> "Expression":
        """The product over these dimensions, or by default over all."""
        product = self
        for name in self._checked(dim):
            product = math.prod(product.isel({name: k}) for k in range(self.sizes[name]))  # type: ignore[assignment]
        return product

    def max(self, dim: Dims | None = None) -> "Expression":
        """The greatest entry along these dimensions, or by default of all."""
        return self._extreme("maximum", dim)

    def min(self, dim: Dims | None = None) -> "Expression":
        """The least entry along these dimensions, or by default of all."""
        return self._extreme("minimum", dim)

    def _extreme(self, function: str, dims: Dims | None) -> "Expression":
        """Compare one half of the entries with the other in turn, so that few kinks are nested."""
        rest = self
        for dim in self._checked(dims):
            odd_ones = []
            while half := rest.sizes[dim] // 2:
                if rest.sizes[dim] % 2:
                    odd_ones.append(rest.isel({dim: -1}))
                rest = _applied(function, *rest._matched(dim, slice(half), slice(half, 2 * half)))
            rest = rest.isel({dim: 0})
            for entry in odd_ones:
                rest = _applied(function, rest, entry)
        return rest

    def cumsum(self, dim: Hashable | None = None) -> "Expression":
        """The running sum along a dimension, which needn't be named if there is only one."""
        if len(names := self._in_sequence(dim, "cumsum")) != 1:
            raise ValueError(f"cumsum runs along one dimension; name one of {data.described(self)}")
        (name,) = names
        places = self.places.transpose(name, ...)
        sums = casadi.cumsum(casadi.reshape(self.column(places.values), -1, len(places)), 1)
        is_missing = np.logical_or.accumulate(places.values == MISSING)
        return self.with_formulas(casadi.vec(sums), places, is_missing).transpose(*self.dims)

    def dot(self, other: Any) -> "Expression":
        """The sum of the products over the dimensions that both have. It is also written `@`."""
        array = other.places if isinstance(other, Expression) else self._data(other)
        shared = [dim for dim in self.dims if dim in array.dims]
        if isinstance(other, Expression):
            return (self * other).sum(shared)
        # `_weighted` skips the zeros of the data, which keeps the formulas sparse.
        places = self.statement.dimensions.joined([self.places, array])
        return self._weighted(places, data.spread(array, places), shared)

    def _weighted(self, places: xr.DataArray, weights: np.ndarray, dims: list[Any]) -> "Expression":
        """Sum the formulas at `places`, times `weights`, over the dimensions `dims`."""
        kept = {dim: size for dim, size in places.sizes.items() if dim not in dims}
        numbers = np.arange(math.prod(kept.values())).reshape(list(kept.values()))
        sums = xr.DataArray(
            numbers, {d: i for d, i in places.indexes.items() if d in kept}, list(kept)
        )
        rows, is_missing = sums.variable.set_dims(places.sizes).values, places.values == MISSING
        is_used = (weights != 0) & ~is_missing
        entries = weights[is_used], (rows[is_used], places.values[is_used])
        matrix = sp.csc_array(entries, (sums.size, self.formulas.numel()))
        lacks_a_term = np.isin(numbers, rows[is_missing])
        return self.with_formulas(times(matrix, self.formulas), sums, lacks_a_term)

    def _data(self, given: Any) -> xr.DataArray:
        return self.statement.dimensions.admitted(given, self.places)

    def operand(self, other: Any) -> "Expression":
        """Return `other` as an expression of this model. Data becomes a constant expression."""
        if not isinstance(other, Expression):
            array = self._data(other)
            return self.with_formulas(constants(array.values), array)
        if other.statement is not self.statement:
            raise ValueError("these expressions belong to two models; state each with its own")
        return other

    __add__, __radd__ = _operator("add"), _operator("add", True)
    __sub__, __rsub__ = _operator("subtract"), _operator("subtract", True)
    __mul__, __rmul__ = _operator("multiply"), _operator("multiply", True)
    __truediv__, __rtruediv__ = _operator("divide"), _operator("divide", True)
    __pow__, __rpow__ = _operator("power"), _operator("power", True)
    __iadd__, __isub__, __imul__, __itruediv__, __ipow__ = (
        __add__,
        __sub__,
        __mul__,
        __truediv__,
        __pow__,
    )
    __neg__, __pos__, __abs__ = _operator("negative"), _operator("positive"), _operator("absolute")
    __floordiv__ = __rfloordiv__ = _jumping("//")
    __mod__ = __rmod__ = _jumping("%")
    __round__ = _jumping("round")
    __matmul__ = __rmatmul__ = dot

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        if ufunc.__name__.startswith(("less", "greater", "equal", "not_equal")):
            self._has_no_value()
        if ufunc is np.matmul:
            other = inputs[1] if inputs[0] is self else inputs[0]
            return self.dot(other)
        if ufunc.__name__ in _STEP_FUNCTIONS:
            raise TypeError(_JUMP.format(f"np.{ufunc.__name__} isn't available, as it"))
        if method != "__call__" or options or ufunc.__name__ not in {*_FUNCTIONS, *_OPERATIONS}:
            name = f"{ufunc.__name__}.{method}".removesuffix(".__call__")
            raise TypeError(f"np.{name} isn't available for a model's expressions")
        return _applied(ufunc.__name__, *inputs)

    def __array_function__(self, function: Any, types: Any, inputs: Any, options: Any) -> Any:
        name, (first, *rest) = function.__name__, inputs
        if name == "where" and len(rest) == 2:
            kept = self.operand(rest[0]) + self.operand(np.zeros(self.shape))
            return kept.where(first, rest[1])
        if name == "dot" and first is not self:
            return self.dot(first)
        is_method = name in ("sum", "mean", "prod", "max", "min", "cumsum", "dot", "clip")
        if not is_method or first is not self or options:
            raise TypeError(f"np.{name} can't be used so on an expression, which has {_METHODS}")
        return getattr(self, name)(*rest)

    def __array__(self, *_: Any, **__: Any) -> NoReturn:
        raise TypeError(
            "an expression can't be turned into an array of numbers. With a pandas table, write "
            "`expression @ table`, which sums over the dimensions that they share, in either order"
        )

    def _has_no_value(self, *_: Any, **__: Any) -> NoReturn:
        raise TypeError(_NO_VALUE)

    __bool__ = __float__ = __int__ = _has_no_value
    __lt__ = __le__ = __gt__ = __ge__ = __eq__ = __ne__ = _has_no_value
    __hash__ = object.__hash__
    __setattr__ = object.__setattr__

    def __getattr__(self, name: str) -> NoReturn:
        raise AttributeError(f"a model's expression has {_METHODS}, and no more of a DataArray")

    def __repr__(self) -> str:
        return f"<an expression with {data.described(self)}>"

    _repr_html_ = None


def _applied(name: str, *inputs: Any) -> Expression:
    """Apply the NumPy function of this name to expressions and data."""
    first = next(one for one in inputs if isinstance(one, Expression))
    function = _OPERATIONS.get(name) or getattr(casadi, _FUNCTIONS[name])
    missing: Any = np.all if name in ("fmax", "fmin") else np.any
    # One expression with plain numbers needs no aligning. NaN, which isn't equal to itself, goes
    # the long way and is refused there.
    is_plain = all(one is first or (type(one) in (int, float) and one == one) for one in inputs)
    if is_plain and missing is np.any:
        like, is_missing = first.places, first.is_missing
        arguments = [first.column() if one is first else one for one in inputs]
    else:
        operands = [first.operand(one) for one in inputs]
        like = first.statement.dimensions.joined([one.places for one in operands])
        places = [data.spread(one.places, like) for one in operands]
        is_missing = missing(np.equal(places, MISSING), axis=0)
        arguments = list(map(Expression.column, operands, places))
    formulas = casadi.densify(function(*arguments))
    formulas = kinks.with_symbols(first.statement, name, arguments, formulas, like)
    return first.with_formulas(formulas, like, is_missing)
