"""The fork server: a process that imports what a worker needs, once for all workers.

Local workers are forked from this process, so each starts at once, even when it replaces a dead
worker. This is Python's own fork server, which lasts as long as the driver and keeps the
environment that it began with. So only the command line starts it, and only on Linux: elsewhere a
fork can crash the system's libraries.
"""

import os
import sys
from multiprocessing import forkserver

from pipeline.execution.clusters import hosting

#: What Dask sets for a worker before its libraries load.
_ENVIRONMENT = dict.fromkeys(("OMP_NUM_THREADS", "MKL_NUM_THREADS", "OPENBLAS_NUM_THREADS"), "1")
_ENVIRONMENT["PYTHONHASHSEED"] = "6640"
_is_allowed = _is_open = False


def allow() -> None:
    """Let `start` start the server, as this process is a command that does nothing else."""
    global _is_allowed
    _is_allowed = sys.platform == "linux"


def start() -> None:
    """Start the server if that is allowed. It imports while this process goes on."""
    global _is_open
    if _is_open or not _is_allowed:
        return
    before = os.environ.copy()
    os.environ.update(_ENVIRONMENT)
    try:
        forkserver.set_forkserver_preload(["pipeline.execution.clusters.preloaded"])
        with hosting.interrupts_blocked():
            forkserver.ensure_running()
        _is_open = True
    except OSError:  # such as a temporary folder whose path is too long for a socket
        pass
    finally:
        os.environ.clear()
        os.environ.update(before)


def dask_settings() -> dict[str, str]:
    return {"distributed.worker.multiprocessing-method": "forkserver"} if _is_open else {}
