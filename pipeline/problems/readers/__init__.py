"""Readers of users' matrices. They never unpickle, and never guess silently."""

from collections.abc import Callable
from pathlib import PurePath
from typing import Any

from pipeline.problems.readers import arrays, sheets, text
from pipeline.problems.readers.source import File, FileError, Options, Source, Table

__all__ = ["READERS", "File", "Source", "Table", "read_table"]

READERS: dict[str, Callable[[Source, Options], Table]] = {
    ".csv": text.read_text,
    ".tsv": text.read_text,
    ".tab": text.read_text,
    ".txt": text.read_text,
    ".dat": text.read_text,
    ".xlsx": sheets.read_xlsx,
    ".npy": arrays.read_npy,
    ".npz": arrays.read_npz,
    ".mtx": arrays.read_matrix_market,
    ".mat": arrays.read_matlab,
}


def read_table(file: File, **options: Any) -> Table:
    """Read a matrix from a file, in the format of its extension. `options` are `Options`."""
    source, settings = Source.load(file), Options(**options)
    suffix = PurePath(source.name).suffix.lower()
    if suffix not in READERS:
        raise FileError(f"{source.name} has an unknown format; save it as {', '.join(READERS)}")
    if settings.decimal not in (None, ".", ","):
        raise ValueError(f'decimal must be "." or ",", not {settings.decimal!r}')
    if settings.key is not None and suffix not in (".xlsx", ".npz", ".mat"):
        raise FileError(f"{source.name} holds one array, without a name; leave out the key")
    if not source.data:
        raise FileError(f"{source.name} is empty")
    try:
        return READERS[suffix](source, settings)
    except FileError:
        raise
    except Exception as error:  # each library has its own ways to fail on a damaged file
        reason = " ".join(str(error).split()) or type(error).__name__
        message = f"{source.name} is not a readable {suffix} file ({reason}); save it again"
        raise FileError(message) from None
