"""A hash of a function that no module holds, as in a notebook, and of all that it refers to.

It goes by content alone: not by file names, line numbers, addresses or the order of a set. So it is
the same in a new process, which a pickle isn't.

The hash is part of the keys of stored runs, so what goes into it must never change: that would cost
users their runs. Whatever else turns out to matter goes into `details`, which is stored beside the
key. Neither can see everything, and `experiments/rechecking` checks what a function really does.
"""

import dis
import hashlib
import random
import sys
from collections.abc import Iterator, Mapping
from functools import cached_property, singledispatchmethod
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
RANDOM_GENERATORS = (np.random.Generator, np.random.RandomState, random.Random)
#: The generators behind `np.random.rand` and `random.random`, which every process seeds anew.
#: Libraries refer to them, as each distribution of `scipy.stats` does.
GLOBAL_GENERATORS = {
    "np.random": np.random.rand.__self__,  # type: ignore[attr-defined]
    "random": random.random.__self__,  # type: ignore[attr-defined]
}
#: An object is hashed anew along each path that leads to it. Among linked objects the paths are
#: countless, so after this many repeated steps, half a second's worth, each is hashed only once.
MOST_REPEATED_STEPS = 300_000
#: So deep is a member of a set read to find its place in the order, where objects are linked.
ORDERING_DEPTH = 4
_END = object()


class _TooManyPathsError(Exception):
    """The objects are too closely linked to be read along every path."""


class _UnreadableWrapperError(Exception):
    """A library's wrapper of a function, the argument, holds something that can't be read."""


def is_importable(thing: Any) -> bool:
    """Whether another process gets this very function or class by its name."""
    module = getattr(thing, "__module__", None)
    found: Any = sys.modules.get(module) if module and module != "__main__" else None
    if getattr(found, "__spec__", None) is None:
        return False
    for name in getattr(thing, "__qualname__", "<none>").split("."):
        found = getattr(found, name, None)
    return found is thing


def is_single_dispatch(thing: Any) -> bool:
    """Whether it was made by `functools.singledispatch`."""
    return isinstance(thing, FunctionType) and {"registry", "dispatch"} <= vars(thing).keys()


class Contents:
    """What a function refers to, found by a walk over its code, its globals and its closure.

    Attributes:
        digest: The hash. The source of the modules that it refers to is no part of it.
        details: A hash of what `digest` leaves out, such as the names of a table's levels.
        modules: The names of the modules that it refers to.
        names: All names in its code, among which are those of the submodules that it uses.
        generators: The random generators that it refers to, by the name of their variable.
        compiled: The names of the Numba functions that it refers to.
    """

    def __init__(self, function: Any) -> None:
        self._visits_once = False
        self._wrappers: set[type] = set()  # of which only the wrapped function is read
        while True:
            try:
                self._walk(function)
                return
            except _UnreadableWrapperError as error:
                self._wrappers.add(type(error.args[0]))
            except (_TooManyPathsError, RecursionError):
                if self._visits_once:
                    raise
                self._visits_once = True

    def _walk(self, function: Any) -> None:
        self.modules: set[str] = set()
        self.names: set[str] = set()
        self.generators: dict[str, Any] = {}
        self.compiled: list[str] = []
        self._details: list[str] = []
        self._seen: dict[int, Any] = {}  # holding them keeps their ids from being used again
        self._path: list[Any] = []  # the things that are being read, the outermost first
        self._variable, self._spare_steps = "", MOST_REPEATED_STEPS
        self.digest = self._hashed(function)
        self.details = hashlib.sha256(repr(sorted(self._details)).encode()).hexdigest()

    def _hashed(self, root: Any, depth: int = sys.maxsize) -> str:
        """The hash of a thing and its parts, down to this depth."""
        digest, outer = hashlib.sha256(), len(self._path)
        numbers: dict[int, int] = {}  # by which a thing is referred to when it is met again
        stack: list[tuple[Iterator[Any], bool]] = [(iter([root]), False)]

        def write(*words: Any) -> None:
            digest.update(repr(words).encode(errors="backslashreplace"))

        while True:
            parts, is_repeated = stack[-1]
            thing = next(parts, _END)
            self._count_step(is_repeated)
            if thing is _END:
                if len(self._path) == outer:
                    return digest.hexdigest()
                write("end")
                stack.pop()
                finished = self._path.pop()
                if not self._visits_once:
                    del numbers[id(finished)]
            elif type(thing) in _SCALARS or isinstance(thing, np.generic | np.dtype):
                write(type(thing).__name__, hex(thing) if type(thing) is int else thing)
            elif id(thing) in numbers:
                write("again", numbers[id(thing)])
            elif len(stack) <= depth and not (depth < sys.maxsize and _is_set(thing)):
                write(type(thing).__name__)
                stack.append((self._parts(thing), is_repeated or id(thing) in self._seen))
                numbers[id(thing)], self._seen[id(thing)] = len(numbers), thing
                self._path.append(thing)

    def _count_step(self, is_repeated: bool) -> None:
        """Each new step earns ten repeated ones, so that large data may be shared a few times."""
        self._spare_steps += -1 if is_repeated else 10
        if self._spare_steps < 0 and not self._visits_once:
            raise _TooManyPathsError

    def _parts(self, thing: Any) -> Iterator[Any]:
        if isinstance(thing, ModuleType) or is_importable(thing):
            module = thing.__name__ if isinstance(thing, ModuleType) else thing.__module__
            self.modules.add(module)
            yield from (module, getattr(thing, "__qualname__", ""))
        elif is_single_dispatch(thing):
            yield dict(thing.registry)
        elif isinstance(thing, FunctionType):
            yield from self._function(thing)
        elif isinstance(thing, CodeType):
            self.names.update(thing.co_names)
            yield from (thing.co_code, thing.co_consts, thing.co_names, thing.co_varnames)
            yield from (thing.co_argcount, thing.co_kwonlyargcount, thing.co_exceptiontable)
        elif isinstance(thing, type):
            members = {k: v for k, v in vars(thing).items() if k not in _CLASS_NOTES}
            yield from (thing.__qualname__, thing.__bases__, members)
        elif type(thing) in (list, tuple):
            yield from thing
        elif _is_set(thing) and self._visits_once:
            yield from sorted(thing, key=lambda member: self._hashed(member, ORDERING_DEPTH))
        elif _is_set(thing):
            yield from sorted(map(self._hashed, thing))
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
        for name in sorted(outer):
            self._variable = name
            yield from (name, outer[name])

    def _object(self, thing: Any) -> Iterator[Any]:
        """An object's parts are those that it would be rebuilt from, less its caches."""
        library = type(thing).__module__.partition(".")[0]
        if sp.issparse(thing):
            entries = thing.tocoo(copy=True)
            entries.sum_duplicates()
            yield from (thing.shape, entries.data, *(c.astype(np.int64) for c in entries.coords))
        elif library == "pandas" and hasattr(thing, "axes"):
            levels = [list(axis.names) for axis in thing.axes]
            own_name = thing.name if thing.ndim == 1 else None
            self._details.append(ascii([levels, own_name, np.ravel(thing.dtypes).tolist()]))
            yield from (thing.to_numpy(), [axis.tolist() for axis in thing.axes])
        elif library == "numba" and hasattr(thing, "py_func"):
            self.compiled.append(thing.py_func.__name__)
            yield from (thing.py_func, thing.targetoptions)
        elif isinstance(thing, MethodType):
            yield from (thing.__func__, thing.__self__)
        elif isinstance(thing, property | staticmethod | classmethod | cached_property):
            yield from (getattr(thing, name, None) for name in ("fget", "fset", "__func__", "func"))
        elif isinstance(thing, singledispatchmethod):
            yield thing.dispatcher
        elif type(thing) in self._wrappers:
            yield thing.__wrapped__
        elif any(thing is generator for generator in GLOBAL_GENERATORS.values()):
            yield "the global generator"
        elif not type(thing).__name__.endswith("_descriptor"):
            if isinstance(thing, RANDOM_GENERATORS):
                self.generators[self._variable] = thing
            yield from self._reduced(thing)

    def _reduced(self, thing: Any) -> Iterator[Any]:
        try:
            recipe = thing.__reduce_ex__(4)
        except Exception:
            yield self._pickled(thing)
            return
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

    def _pickled(self, thing: Any) -> bytes:
        """For what only cloudpickle can take apart, or a library's wrapper such as `jax.jit`."""
        import cloudpickle

        for outer in reversed(self._path):
            is_wrapper = hasattr(outer, "__wrapped__") and not isinstance(outer, FunctionType)
            if is_wrapper and type(outer) not in self._wrappers:
                raise _UnreadableWrapperError(outer)
        try:
            return bytes(cloudpickle.dumps(thing))
        except Exception:
            raise TypeError(
                f"it uses {self._variable}, which holds a {type(thing).__name__} that can't be "
                "sent to workers; make that inside the function"
            ) from None


def _is_set(thing: Any) -> bool:
    return type(thing) in (set, frozenset)


def _instructions(code: CodeType) -> Iterator[dis.Instruction]:
    yield from dis.get_instructions(code)
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _instructions(constant)
