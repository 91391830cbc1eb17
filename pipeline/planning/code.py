"""Users' functions: finding them, hashing their files, and taking them to workers."""

import hashlib
import importlib
import inspect
import pickle
import sys
import traceback
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from pipeline.planning.contents import Contents, is_importable
from pipeline.planning.imports import Modules, closure, is_users, root_of
from pipeline.planning.loading import USERS_MODULES

#: For a module, the user's others that came with it, as by `importlib.import_module`.
_CAME_WITH: dict[str, set[str]] = {}


@dataclass(frozen=True, eq=False)
class Code:
    """A user's function, with the source of its modules, which workers may not be able to see."""

    target: str
    digest: str
    modules: Modules
    payload: bytes = b""  #: the function itself, if no module holds it. No key is made of this

    @property
    def version(self) -> str:
        return f"{self.target} {self.digest[:16]}"

    def load(self) -> Callable[..., Any]:
        """The function, from the source that its key was made of."""
        USERS_MODULES.install(self.modules)
        if self.payload:
            if self.digest not in USERS_MODULES.functions:
                with USERS_MODULES.importing():
                    USERS_MODULES.functions[self.digest] = pickle.loads(self.payload)
            return USERS_MODULES.functions[self.digest]
        if self.target.rpartition(".")[0] in sys.modules:
            return _resolve(self.target)
        with USERS_MODULES.importing():
            return _resolve(self.target)


def _resolve(target: str) -> Callable[..., Any]:
    module, _, name = target.rpartition(".")
    function: Callable[..., Any] = getattr(importlib.import_module(module), name)
    return function


def find_code(setting: str, target: Any) -> tuple[Callable[..., Any], Code]:
    """Import `module.function`, from the working directory too; or take a function as it is."""
    if callable(target):
        if not is_importable(target) or "." in target.__qualname__:
            return target, _by_value(setting, target)
        target = f"{target.__module__}.{target.__qualname__}"
    parts = target.split(".") if isinstance(target, str) else []
    if len(parts) < 2 or not all(part.isidentifier() for part in parts):
        raise ValueError(f"{setting} must name a function as module.function, not {target!r}")
    if str(Path.cwd()) not in sys.path:
        sys.path.append(str(Path.cwd()))
    USERS_MODULES.forget_if_edited()
    wrote, sys.dont_write_bytecode = sys.dont_write_bytecode, True
    try:
        with USERS_MODULES.importing() as imported:
            function = _resolve(target)
        if not callable(function):
            raise TypeError("it is not a function")
    except (Exception, SystemExit) as error:
        raise ValueError(f"{setting}={target} can't be loaded: {explain(error)}") from None
    finally:
        sys.dont_write_bytecode = wrote

    named = sys.modules[".".join(parts[:-1])]
    defining = inspect.getmodule(inspect.unwrap(getattr(function, "func", function))) or named
    own = {module.__name__: getattr(module, "__file__", None) for module in (named, defining)}
    if imported:
        _CAME_WITH[named.__name__] = imported
    modules = _modules(own, _CAME_WITH.get(named.__name__, set()))
    return function, Code(target, _digest(own, modules), modules)


def name_of(function: Any) -> str:
    """Of a function, a partial one, or a callable object."""
    inner = getattr(function, "func", function)
    return str(getattr(inner, "__name__", type(inner).__name__)).strip("<>")


def _by_value(setting: str, function: Any) -> Code:
    """Of a script's or a notebook's function, with all that it refers to as that is now."""
    import cloudpickle

    USERS_MODULES.forget_if_edited()
    try:
        contents, payload = Contents(function), cloudpickle.dumps(function)
    except (TypeError, ValueError, RecursionError, pickle.PicklingError) as error:
        raise ValueError(f"{setting}, {name_of(function)}, can't be swept: {error}") from None
    modules = closure(contents.modules - {"__main__"}, is_users)
    digest = hashlib.sha256(f"{contents.digest}{_digest({}, modules)}".encode()).hexdigest()
    return Code(name_of(function), digest, modules, payload)


def _modules(own: dict[str, str | None], others: set[str]) -> Modules:
    """Those of the user's that lie under the working directory, or beside the function's own."""
    roots = {Path.cwd(), *(root_of(n, f).resolve() for n, f in own.items() if f and is_users(f))}

    def is_wanted(file: str) -> bool:
        folder = Path(file).parent.resolve()  # the file itself may be a link to elsewhere
        return is_users(file) and any(map(folder.is_relative_to, roots))

    return closure([name for name in (*own, *others) if not name.startswith("__")], is_wanted)


def _digest(own: dict[str, str | None], modules: Modules) -> str:
    """Of the function's own files, and then of its helpers, if it has any."""
    digest = hashlib.sha256()
    for name, file in own.items():
        if file:
            digest.update(modules[name][1] if name in modules else Path(file).read_bytes())
    for name, (_, source) in sorted(modules.items()):
        if name not in own and source.strip():
            digest.update(f"\0{name}\0".encode() + source)
    return digest.hexdigest()


def explain(error: BaseException) -> str:
    """An exception on one line, with the last place in the user's own code that it passed."""
    frames = [f for f in traceback.extract_tb(error.__traceback__) if is_users(f.filename)]
    place = f" ({frames[-1].filename}, line {frames[-1].lineno})" if frames else ""
    if isinstance(error, SyntaxError):
        return f"SyntaxError: {error.msg} ({error.filename}, line {error.lineno})"
    reason = " ".join(str(error).split())[:2000].encode(errors="replace").decode()
    return f"{type(error).__name__}: {reason}{place}"
