"""Users' functions: finding them, hashing their files, and taking them to workers."""

import hashlib
import importlib
import importlib.abc
import importlib.util
import inspect
import sys
import sysconfig
import traceback
from collections.abc import Callable
from dataclasses import dataclass
from importlib.machinery import ModuleSpec
from pathlib import Path
from types import ModuleType
from typing import Any

from pipeline.resources import PACKAGE

_INSTALLED = {PACKAGE, *(Path(sysconfig.get_path(n)).resolve() for n in ("stdlib", "purelib"))}

#: The file name and the source of modules, by name.
Modules = dict[str, tuple[str, bytes]]


@dataclass(frozen=True, eq=False)
class Code:
    """A user's function, with the source of the modules that workers may not be able to see."""

    target: str
    digest: str
    modules: Modules

    def load(self) -> Callable[..., Any]:
        """The function, from the source that its key was made of."""
        _FINDER.install(self.modules)
        return _resolve(self.target)


def _is_users(file: str | None) -> bool:
    if not file or not file.endswith(".py") or "site-packages" in file:
        return False
    return not _INSTALLED & set(Path(file).resolve().parents)


def _resolve(target: str) -> Callable[..., Any]:
    module, _, name = target.rpartition(".")
    function: Callable[..., Any] = getattr(importlib.import_module(module), name)
    return function


def find_code(setting: str, target: Any) -> tuple[Callable[..., Any], Code]:
    """Import `module.function`, from the working directory too."""
    parts = target.split(".") if isinstance(target, str) else []
    if len(parts) < 2 or not all(part.isidentifier() for part in parts):
        raise ValueError(f"{setting} must name a function as module.function, not {target!r}")
    if str(Path.cwd()) not in sys.path:
        sys.path.append(str(Path.cwd()))
    wrote, sys.dont_write_bytecode = sys.dont_write_bytecode, True
    try:
        function = _resolve(target)
        if not callable(function):
            raise TypeError("it is not a function")
    except (Exception, SystemExit) as error:
        raise ValueError(f"{setting}={target} can't be loaded: {explain(error)}") from None
    finally:
        sys.dont_write_bytecode = wrote

    named = sys.modules[".".join(parts[:-1])]
    defining = inspect.getmodule(inspect.unwrap(getattr(function, "func", function))) or named
    digest = hashlib.sha256()
    for module in dict.fromkeys([named, defining]):
        file = getattr(module, "__file__", None)
        digest.update(Path(file).read_bytes() if file else b"")
    modules: Modules = {}
    for name, module in list(sys.modules.items()):
        file = vars(module).get("__file__") if isinstance(module, ModuleType) else None
        if file and not name.startswith("__") and _is_users(file):
            near = Path.cwd() in Path(file).resolve().parents
            if near or name.partition(".")[0] in (parts[0], defining.__name__.partition(".")[0]):
                modules[name] = (file, Path(file).read_bytes())
    return function, Code(target, digest.hexdigest(), modules)


def explain(error: BaseException) -> str:
    """An exception on one line, with the last place in the user's own code that it passed."""
    frames = [f for f in traceback.extract_tb(error.__traceback__) if _is_users(f.filename)]
    place = f" ({frames[-1].filename}, line {frames[-1].lineno})" if frames else ""
    if isinstance(error, SyntaxError):
        return f"SyntaxError: {error.msg} ({error.filename}, line {error.lineno})"
    reason = " ".join(str(error).split())[:2000].encode(errors="replace").decode()
    return f"{type(error).__name__}: {reason}{place}"


class _Finder(importlib.abc.MetaPathFinder, importlib.abc.Loader):
    """Imports users' modules from the source that came with a run."""

    def __init__(self) -> None:
        self.modules: Modules = {}

    def install(self, modules: Modules) -> None:
        if self not in sys.meta_path:
            sys.meta_path.insert(0, self)
        if any(self.modules.get(name) != module for name, module in modules.items()):
            self.modules |= modules
            for name in self.modules:  # they may hold references to one that has changed
                sys.modules.pop(name, None)

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        if name in self.modules:
            file = self.modules[name][0]
            folders = [str(Path(file).parent)] if Path(file).name == "__init__.py" else None
            return importlib.util.spec_from_file_location(
                name, file, loader=self, submodule_search_locations=folders
            )
        inside = [file for other, (file, _) in self.modules.items() if other.startswith(f"{name}.")]
        if not inside:
            return None
        spec = ModuleSpec(name, None, is_package=True)  # a folder without an __init__.py
        spec.submodule_search_locations = [str(Path(inside[0]).parent)]
        return spec

    def exec_module(self, module: ModuleType) -> None:
        file, source = self.modules[module.__name__]
        exec(compile(source, file, "exec"), vars(module))


_FINDER = _Finder()
