"""Start-up costs as ratios to those of the latest release, which needs a git checkout."""

import io
import subprocess
import sys
import tarfile
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory

from benchmarks.measuring import ROOT, command_times, show

BASELINE = "edd6b29"
ROUNDS = 15  #: of a short command, as single pairs vary by a fifth


def _checkout(folder: Path) -> Path:
    archive = subprocess.check_output(["git", "archive", BASELINE], cwd=ROOT)
    with tarfile.open(fileobj=io.BytesIO(archive)) as files:
        files.extractall(folder, filter="data")
    return folder


def against_release() -> None:
    """CPU time over that of the latest release, to see whether a change has slowed a start."""
    with TemporaryDirectory() as scratch:
        sides = {"old": _checkout(Path(scratch, "source")), "new": ROOT}
        for side in sides.values():  # an installed package has its bytecode
            subprocess.run(
                [sys.executable, "-m", "compileall", "-q", side / "pipeline"], check=True
            )

        def ratio(arguments: str, folder: str) -> float:
            old, new = (
                command_times(arguments, Path(scratch, name, folder), Path(scratch, name), side)
                for name, side in sides.items()
            )
            return new.cpu / old.cpu

        for name, arguments, folders in (
            ("the default sweep, no kernel cached", "pipeline.sweep", ["first"]),
            ("the same, into later stores", "pipeline.sweep", ["second", "third", "fourth"]),
            ("a rerun with nothing to solve", "pipeline.sweep", ["first"] * ROUNDS),
            ("vi-pipeline --help", "pipeline --help", ["first"] * ROUNDS),
        ):
            show(name, f"{median(ratio(arguments, folder) for folder in folders):.2f}×")
