"""The store's lock, on file systems that lack some kinds of lock."""

import errno
import fcntl
import subprocess
import sys
import threading

import pytest
from support import ROOT

from pipeline.store import locking

HOLDER = """
import errno, fcntl, pathlib, sys, time
from pipeline.store.locking import locked
def missing(*_): raise OSError(errno.ENOSYS, "not implemented")
fcntl.flock = missing
with locked(pathlib.Path(sys.argv[1])):
    print("held", flush=True)
    time.sleep(600)
"""


def missing(*_):
    raise OSError(errno.ENOSYS, "not implemented")


def test_without_flock_a_holder_keeps_others_out_and_its_death_leaves_no_lock(
    tmp_path, monkeypatch
):
    monkeypatch.setattr(fcntl, "flock", missing)
    monkeypatch.setattr(locking, "PATIENCE", 0.1)
    store, said = tmp_path / "s.zarr", []
    line = [sys.executable, "-c", HOLDER, str(store)]
    with subprocess.Popen(line, cwd=ROOT, stdout=subprocess.PIPE) as holder:
        limit = threading.Timer(120, holder.kill)
        limit.start()
        assert holder.stdout.readline() == b"held\n"
        with locking.locked(store, lambda words: (said.append(words), holder.kill())):
            assert "waiting for the store's lock" in said[0]
        limit.cancel()


def test_without_any_lock_a_marker_file_is_warned_of(tmp_path, monkeypatch):
    monkeypatch.setattr(fcntl, "flock", missing)
    monkeypatch.setattr(fcntl, "lockf", missing)
    with pytest.warns(UserWarning, match="has no locks"), locking.locked(tmp_path / "s.zarr"):
        assert (tmp_path / ".s.zarr.lock").exists()
    assert not (tmp_path / ".s.zarr.lock").exists()
