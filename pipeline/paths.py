"""Whether output can go to a path, told before any work is done."""

import os
from pathlib import Path


def nearest_existing(path: Path) -> Path:
    """The path, or else its deepest parent that exists."""
    return next(place for place in (path, *path.parents) if place.exists())


def is_writable_folder(path: Path) -> bool:
    return path.is_dir() and os.access(path, os.W_OK)
