"""Families of users' files: each file of a folder or a pattern is an instance."""

import glob
import hashlib
from collections import Counter
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from pipeline import problems
from pipeline.planning.axes import axis, canonical, combinations
from pipeline.planning.families import Family, check_known
from pipeline.planning.runs import InputFile, Instance
from pipeline.planning.settings import Settings
from pipeline.problems.readers import READERS, Source, unpacked_name
from pipeline.problems.readers.source import VECTOR_BYTES, reading_of
from pipeline.vi.problem import Problem

#: The families of users' files, with the arguments that are paths.
FROM_FILES = {"from_files": ("matrix", "offset"), "matrix_game": ("payoff",)}
#: Of the readers. It is in the key of a file that takes more than the plainest rules to read.
REVISION = 2
_READING = ("decimal", "encoding", "header", "index")


class FileFamily(Family):
    def __init__(self, name: str, entry: dict[str, Any], settings: Settings) -> None:
        self.name, prefix = name, f"problem.{name}"
        settings.use(prefix)
        self.paths = FROM_FILES[name]
        extra = ["key"] if name == "matrix_game" else ["domain", "key", "offset_key"]
        check_known(prefix, entry, [*self.paths, *extra, *_READING])
        main = self.paths[0]
        if entry.get(main) is None:
            raise ValueError(f"{prefix}.{main} is missing; give a file, a folder or a pattern")
        self.axes = {
            argument: (_files if argument in self.paths else axis)(f"{prefix}.{argument}", value)
            for argument, value in entry.items()
            if value is not None
        }
        offsets = self.axes.get("offset", [])
        if len(self.axes[main]) > 1:
            self.axes[main] = [p for p in self.axes[main] if p not in offsets] or self.axes[main]
        # Offsets that are named after the matrices go with them, one each.
        self.offset_of = {_stem(path): path for path in offsets}
        if len(self.offset_of) == len(offsets) and all(
            _stem(path) in self.offset_of for path in self.axes[main]
        ):
            del self.axes["offset"]
        else:
            self.offset_of = {}
        self.names = _short_names(self.axes[main]) | _short_names(offsets)

    def instances(self) -> Iterator[tuple[Instance, Problem | None]]:
        for arguments in combinations(self.axes):
            main = arguments[self.paths[0]]
            if self.offset_of:
                arguments["offset"] = self.offset_of[_stem(main)]
            sources = {a: Source.load(arguments.pop(a)) for a in self.paths if a in arguments}
            problem = getattr(problems, self.name)(**arguments, **sources)
            files = {
                argument: InputFile(source.name, hashlib.sha256(source.data).hexdigest())
                for argument, source in sources.items()
            }
            parameters = {k: v for k, v in arguments.items() if k not in _READING}
            if self.name == "from_files":
                parameters["offset"] = (
                    self.names[files["offset"].path] if files.get("offset") else "none"
                )
            contents = {argument: file.digest for argument, file in files.items()}
            matrix = getattr(problem.operator, "A", getattr(problem, "payoff", None))
            reading = reading_of(problem)
            identity = [self.name, self.names[main], arguments | parameters, contents]
            text = canonical(identity if reading.is_plain else [*identity, REVISION])
            yield (
                Instance(
                    family=self.name,
                    name=self.names[main],
                    arguments=arguments,
                    identity=text,
                    n=problem.n,
                    parameters=parameters,
                    memory=4 * sum(len(source.data) for source in sources.values())
                    + 16 * matrix.size  # type: ignore[union-attr]
                    + VECTOR_BYTES * problem.n,
                    files=files,
                    reading=reading.lines,
                    version=hashlib.sha256(text.encode()).hexdigest()[:16],
                ),
                problem,
            )


def _files(setting: str, value: Any) -> Sequence[str]:
    """The files of paths, folders and patterns."""
    found: list[str] = []
    for given in axis(setting, value):
        if not isinstance(given, str):
            raise ValueError(f"{setting} must be a file, a folder or a pattern, not {given!r}")
        path = Path(given).expanduser()
        if path.is_file():
            found.append(str(path))
            continue
        matches = (
            path.iterdir() if path.is_dir() else map(Path, glob.glob(str(path), recursive=True))
        )
        readable = sorted(
            str(match)
            for match in matches
            if _is_readable(match, is_in_folder=path.is_dir())
            if not match.name.startswith((".", "~$"))  # hidden files, and Excel's locks
        )
        if not readable:
            raise ValueError(f"{setting}={given} matches no file ending in {', '.join(READERS)}")
        found += readable
    return list(dict.fromkeys(found))


def _is_readable(file: Path, is_in_folder: bool) -> bool:
    """In a folder, a packed file counts if its name shows a format, and it has no unpacked copy."""
    inner = Path(unpacked_name(str(file)))
    if inner != file and (inner.exists() or not is_in_folder):
        return file.is_file() and not inner.is_file()
    return inner.suffix.lower() in READERS and file.is_file()


def _stem(path: str) -> str:
    return Path(unpacked_name(path)).stem


def _short_names(paths: Sequence[str]) -> dict[str, str]:
    """Each file's stem, or its whole path where two files have the same stem."""
    stems = Counter(_stem(path) for path in paths)
    return {path: _stem(path) if stems[_stem(path)] == 1 else path for path in paths}
