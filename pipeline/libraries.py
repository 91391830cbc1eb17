"""The error for a library whose undocumented parts have changed.

A few things that this package needs have no public interface in Dask or openpyxl. Upper bounds on
their versions would keep users from releases that mostly work, so each such use is checked instead.
"""

from importlib import metadata

#: The versions that the tests run with, as in `constraints.txt`.
TESTED = {"distributed": "2026.11.0", "dask-jobqueue": "0.9.0", "openpyxl": "3.1.5"}


def unfit(library: str, purpose: str, error: BaseException) -> ValueError:
    """The error to raise, which names a version that works."""
    return ValueError(
        f"{library} {metadata.version(library)} lacks something that vi-pipeline needs to "
        f"{purpose} ({type(error).__name__}: {error}); pip install '{library}=={TESTED[library]}', "
        "which works"
    )
