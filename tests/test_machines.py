"""Read-only installs, damaged caches, allocations, and other systems' documented behaviour."""

import errno
import fcntl
import json
import os
import shutil
import stat
import subprocess
import sys
from pathlib import Path

import pytest
from support import ROOT, assert_one_line_error, start, table

from pipeline import allowance, open_results, open_runs
from pipeline.analysis import records
from pipeline.store import files

PROJECT = "from pipeline import Orthant; print(Orthant(2).project([-1, 3]))"


def python(program, **environment):
    inherited = {k: v for k, v in os.environ.items() if not k.startswith(("NUMBA", "XDG"))}
    done = subprocess.run(
        [sys.executable, "-c", program], env=inherited | environment, capture_output=True, text=True
    )
    return done.stdout + done.stderr


def test_no_folder_for_the_kernels_can_be_written(workdir):
    """Permissions don't stop root, so a file stands wherever a folder would be made."""
    shutil.copytree(ROOT / "pipeline", "pipeline", ignore=shutil.ignore_patterns("__pycache__"))
    Path("pipeline/vi/kernels/__pycache__").touch()
    Path("home").touch()
    assert python(PROJECT, HOME=str(workdir / "home")) == "[0. 3.]\n"


@pytest.mark.parametrize("damaged", ["*.nbi", "*.nbc"])
def test_emptied_cache_files_are_written_again(workdir, damaged):
    environment = {"NUMBA_CACHE_DIR": str(workdir / "cache"), "PYTHONPATH": str(ROOT)}
    python(PROJECT, **environment)
    emptied = list(workdir.rglob(damaged))
    for file in emptied:
        file.write_bytes(b"")
    assert python(PROJECT, **environment) == "[0. 3.]\n"
    assert emptied and all(file.stat().st_size for file in emptied)


@pytest.mark.parametrize(
    ("membership", "contents"),
    [
        (
            "0::/job/step",
            {
                "job/step/memory.max": "max",
                "job/memory.max": 3000,
                "job/memory.current": 2500,
                "job/memory.stat": "anon 1000\ninactive_file 1500",
                "job/cpu.max": "50000 100000",
            },
        ),
        (
            "4:memory:/docker/unseen\n2:cpu,cpuacct:/docker/unseen",
            {
                "memory/memory.limit_in_bytes": 3000,
                "memory/memory.usage_in_bytes": 1000,
                "memory/memory.stat": "total_inactive_file 0",
                "cpu,cpuacct/cpu.cfs_quota_us": 100000,
                "cpu,cpuacct/cpu.cfs_period_us": 100000,
            },
        ),
    ],
)
def test_the_limits_of_a_control_group(tmp_path, monkeypatch, membership, contents):
    for name, content in (contents | {"membership": membership}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{content}\n")
    monkeypatch.setattr(allowance, "CGROUPS", tmp_path)
    monkeypatch.setattr(allowance, "MEMBERSHIP", tmp_path / "membership")
    assert (allowance.free_memory(), allowance.cores()) == (2000, 1)


def test_the_limits_of_a_slurm_allocation(sweep, monkeypatch):
    sweep("problem=kojima_shindo")
    monkeypatch.setenv("SLURM_MEM_PER_NODE", "2000")
    monkeypatch.setenv("SLURM_CPUS_ON_NODE", "1")
    assert allowance.cores() == 1
    assert_one_line_error(sweep("cluster=local", "problem=hp_hard", "grid.n=11000", code=2), "GB")
    monkeypatch.setenv("SLURM_MEM_PER_CPU", "1")
    with pytest.raises(ValueError, match="the cube would take"):
        open_results("s.zarr")


@pytest.mark.parametrize(("written", "meant"), [("12:00:00", "12:00:00"), ("30", 30)])
def test_a_walltime_in_a_file_keeps_its_meaning(sweep, written, meant):
    Path("conf").mkdir()
    Path("conf/mine.yaml").write_text(
        f"defaults: [sweep, _self_]\ntime_limit: 1:30\ncluster:\n  walltime: {written}\n"
    )
    sweep("--config-dir=conf", "--config-name=mine", "problem=kojima_shindo")
    (record,) = records(open_runs("s.zarr"), "sweep").values()
    assert record["config"]["cluster"]["walltime"] == meant and record["config"]["time_limit"] == 90


def test_an_answer_is_saved_though_nobody_reads_the_output(workdir):
    process = start("pipeline.single", "-m", "out=a.json,b.json", PYTHONUNBUFFERED="1")
    process.stdout.close()
    assert process.communicate()[1] == ""
    for name in ("a.json", "b.json"):
        assert json.loads(Path(name).read_text())["status"] == "converged"


def test_a_mount_that_cannot_sync_a_directory(sweep, monkeypatch):
    def fsync(descriptor):
        if stat.S_ISDIR(os.fstat(descriptor).st_mode):
            raise OSError(errno.EINVAL, "Invalid argument")

    monkeypatch.setattr(os, "fsync", fsync)
    sweep("problem=kojima_shindo")
    assert len(table()) == 1


def test_macos_is_asked_to_empty_the_drives_cache(tmp_path, monkeypatch):
    asked = []
    monkeypatch.setattr(fcntl, "F_FULLFSYNC", 51, raising=False)
    monkeypatch.setattr(fcntl, "fcntl", lambda _, command: asked.append(command))
    files.write_file(tmp_path, "a", b"1")
    assert asked == [51]


def test_windows_refuses_to_replace_a_file_while_it_is_read(tmp_path, monkeypatch):
    refusals, replace = [PermissionError(errno.EACCES, "in use")] * 2, os.replace

    def busy(*paths):
        if refusals:
            raise refusals.pop()
        replace(*paths)

    monkeypatch.setattr(files, "WAITS", [0, 0, 0])
    monkeypatch.setattr(os, "replace", busy)
    files.write_file(tmp_path, "a", b"1")
    assert (tmp_path / "a").read_bytes() == b"1" and not refusals
