"""A hash of a function that no module holds, as in a notebook, and of all that it refers to.

It goes by content alone: not by file names, line numbers, addresses or the order of a set. So it is
the same in a new process, which a pickle isn't.
"""

import dis
import hashlib
import sys
from collections.abc import Iterator, Mapping
from functools import cached_property
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np
import scipy.sparse as sp

_SCALARS = (type(None), type(...), bool, int, float, complex, str, bytes, range, slice, np.generic)
#: What Python adds to a class, and says nothing of what it does.
_CLASS_NOTES = {
    *("__dict__", "__weakref__", "__module__", "__doc__", "__firstlineno__", "__slotnames__"),
    *("__annotations__", "__dataclass_fields__", "__dataclass_params__", "_abc_impl"),
}


def is_importable(thing: Any) -> bool:
    """Whether another process gets this very function or class by its name."""
    module = getattr(thing, "__module__", None)
    found: Any = sys.modules.get(module) if module and module != "__main__" else None
    if getattr(found, "__spec__", None) is None:
        return False
    for name in getattr(thing, "__qualname__", "<none>").split("."):
        found = getattr(found, name, None)
    return found is thing


class Contents:
    """`modules` are those that it refers to. Their own source isn't in the digest."""

    def __init__(self, function: Any) -> None:
        self.modules: set[str] = set()
        self._hash, self._name = hashlib.sha256(), ""
        self._open: dict[int, int] = {}  # the depth of each thing that is being read
        self._add(function)
        self.digest = self._hash.hexdigest()

    def _write(self, *words: Any) -> None:
        self._hash.update(repr(words).encode(errors="backslashreplace"))

    def _add(self, thing: Any) -> None:
        if type(thing) in _SCALARS or isinstance(thing, np.generic | np.dtype):
            self._write(type(thing).__name__, hex(thing) if type(thing) is int else thing)
        elif id(thing) in self._open:
            self._write("again", self._open[id(thing)])
        else:
            self._open[id(thing)] = len(self._open)
            self._write(type(thing).__name__)
            for part in self._parts(thing):
                self._add(part)
            self._write("end")
            del self._open[id(thing)]

    def _parts(self, thing: Any) -> Iterator[Any]:
        if isinstance(thing, ModuleType) or is_importable(thing):
            module = thing.__name__ if isinstance(thing, ModuleType) else thing.__module__
            self.modules.add(module)
            yield from (module, getattr(thing, "__qualname__", ""))
        elif isinstance(thing, FunctionType):
            yield from self._function(thing)
        elif isinstance(thing, CodeType):
            yield from (thing.co_code, thing.co_consts, thing.co_names, thing.co_varnames)
            yield from (thing.co_argcount, thing.co_kwonlyargcount, thing.co_exceptiontable)
        elif isinstance(thing, type):
            members = {k: v for k, v in vars(thing).items() if k not in _CLASS_NOTES}
            yield from (thing.__qualname__, thing.__bases__, members)
        elif type(thing) in (list, tuple):
            yield from thing
        elif type(thing) in (set, frozenset):
            each = [Contents(member) for member in thing]
            self.modules.update(*(member.modules for member in each))
            yield from sorted(member.digest for member in each)
        elif type(thing) in (dict, type(vars(int))):
            yield from thing.items()
        elif isinstance(thing, np.ndarray) and not (thing.dtype.hasobject or np.ma.isMA(thing)):
            yield from (str(thing.dtype), thing.shape, hashlib.sha256(thing.tobytes()).digest())
        else:
            yield from self._object(thing)

    def _function(self, function: FunctionType) -> Iterator[Any]:
        code, names = function.__code__, set[str]()
        for step in _instructions(code):
            if step.opname in ("LOAD_GLOBAL", "LOAD_NAME"):
                names.add(step.argval)
            elif step.opname == "IMPORT_NAME":
                self.modules.add(step.argval)
        yield from (code, function.__defaults__, function.__kwdefaults__, vars(function))
        cells = zip(code.co_freevars, function.__closure__ or (), strict=True)
        outer = {name: function.__globals__[name] for name in names & function.__globals__.keys()}
        outer |= {
            name: cell.cell_contents for name, cell in cells if "empty" not in repr(cell)[-7:]
        }
        for self._name in sorted(outer):
            yield from (self._name, outer[self._name])

    def _object(self, thing: Any) -> Iterator[Any]:
        """By what it would be rebuilt from, less the caches that using it fills."""
        if sp.issparse(thing):
            entries = thing.tocoo(copy=True)
            entries.sum_duplicates()
            yield from (thing.shape, entries.data, *(c.astype(np.int64) for c in entries.coords))
        elif type(thing).__module__.startswith("pandas") and hasattr(thing, "axes"):
            yield from (thing.to_numpy(), [axis.tolist() for axis in thing.axes])
        elif type(thing).__module__.startswith("numba") and hasattr(thing, "py_func"):
            yield from (thing.py_func, thing.targetoptions)
        elif isinstance(thing, MethodType):
            yield from (thing.__func__, thing.__self__)
        elif isinstance(thing, property | staticmethod | classmethod | cached_property):
            yield from (getattr(thing, name, None) for name in ("fget", "fset", "__func__", "func"))
        elif not type(thing).__name__.endswith("_descriptor"):
            yield from self._reduced(thing)

    def _reduced(self, thing: Any) -> Iterator[Any]:
        try:
            recipe = thing.__reduce_ex__(4)
        except Exception:
            raise TypeError(
                f"it uses {self._name}, which holds a {type(thing).__name__} that can't be sent to "
                "workers; make that inside the function"
            ) from None
        if isinstance(recipe, str):  # a name, as of a cached function
            yield from (recipe, getattr(thing, "__wrapped__", None))
            return
        for part in recipe:
            if isinstance(part, Mapping):
                kind = type(thing)
                part = {
                    k: v
                    for k, v in part.items()
                    if not isinstance(getattr(kind, str(k), None), cached_property)
                }
            yield list(part) if isinstance(part, Iterator) else part


def _instructions(code: CodeType) -> Iterator[dis.Instruction]:
    yield from dis.get_instructions(code)
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _instructions(constant)
