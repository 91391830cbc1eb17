"""Whether output can go to a path, told before any work is done."""

import os
import re
from pathlib import Path

#: Such as s3://bucket, or fsspec's chained form. `Path` leaves one of the two slashes. A Windows
#: drive has a single letter.
_URL = re.compile(r"[A-Za-z][\w+.-]+(:[/\\]|::)")


def local_path(setting: str, value: str | os.PathLike[str]) -> Path:
    """The path that a setting gives. A URL is refused, as it would be taken for a folder's name."""
    text = os.fspath(value)
    if not text.strip() or _URL.match(text) or "://" in text:
        raise ValueError(
            f"{setting} must be a path on a file system, not {text!r}; for remote storage, mount "
            "it, or work with a local copy"
        )
    return Path(text).expanduser()


def nearest_existing(path: Path) -> Path:
    """The path, or else its deepest parent that exists."""
    return next(place for place in (path, *path.parents) if place.exists())


def is_writable_folder(path: Path) -> bool:
    return path.is_dir() and os.access(path, os.W_OK)
