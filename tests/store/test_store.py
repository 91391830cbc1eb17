import errno
import json
import os
import re
import shutil
import sys
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from support import ROOT, finish, start, table

from pipeline import open_results, open_runs
from pipeline.analysis import frame, history, records, solution
from pipeline.store import commit, layout
from pipeline.store.writer import Record, Writer


def row(k, **changes):
    return {
        "key": f"key{k}",
        "problem": "p",
        "family": "f",
        "n": k % 3 + 1,
        "seed": k,
        "method": "m",
        "setup": "euclidean",
        "tol": 0.1,
        "status": "converged",
        "prox_calls": 10 * k,
        "solution": np.full(k % 3 + 1, float(k)),
        "history": [(0, 0, 1, 0.0, 5.0), (k, 10 * k, k, 0.1, 0.01)],
    } | changes


def assert_whole(path, seeds):
    for consolidated in (True, False):
        runs = xr.open_zarr(path, consolidated=consolidated, chunks=None).load()
        assert runs["seed"].values.tolist() == list(seeds)
        assert runs["prox_calls"].values.tolist() == [10 * k for k in seeds]
        assert runs["solution"].values.tolist() == [k for k in seeds for _ in range(k % 3 + 1)]


@settings(max_examples=4)
@given(
    st.lists(st.text(st.characters(codec="utf-8", exclude_characters="\0")), min_size=1, max_size=3)
)
def test_text_round_trips_whole(tmp_path_factory, messages):
    writer = Writer(tmp_path_factory.mktemp("store") / "s.zarr")
    for k, message in enumerate(messages):
        writer.append([row(k, message=message)])
    assert table(writer.path)["message"].tolist() == messages


def test_rows_cross_chunks_in_few_files(tmp_path):
    writer = Writer(tmp_path / "s.zarr")
    for part in (range(1000), range(1000, 4096), range(4096, 5000)):
        writer.append([row(k) for k in part])
    assert_whole(writer.path, range(5000))
    assert xr.open_zarr(writer.path).attrs["format_version"] == 1
    assert len(list(writer.path.rglob("*"))) < 200
    runs = open_runs(writer.path)
    assert solution(runs, seed=4097).values.tolist() == [4097] * 3
    assert history(runs, seed=7)["prox_calls"].values.tolist() == [0, 70]
    with pytest.raises(ValueError, match="also give n, seed"):
        solution(runs)


class Killed(BaseException):
    pass


def test_a_fault_between_any_two_writes_of_a_commit(tmp_path, monkeypatch):
    """Kills and full disks in turn, each on top of what the last one left."""
    path, write = tmp_path / "s.zarr", commit.write_file
    Writer(path).append([row(0), row(1)])
    writes = []
    shutil.copytree(path, tmp_path / "copy.zarr")
    new = [row(2, extra=1.0), row(3)], [Record("labels", "x", ["a"])]
    monkeypatch.setattr(commit, "write_file", lambda *a: writes.append(a) or write(*a))
    Writer(tmp_path / "copy.zarr").append(*new)
    assert len(writes) > 60 and writes[-1][1] == "zarr.json"

    for k, (_, fatal, _) in enumerate(list(writes)):
        publishing = []

        def faulty(store, name, data, k=k, fatal=fatal, publishing=publishing):
            if name == fatal and publishing:
                (store / ".partial").write_bytes(data[: len(data) // 2])
                raise OSError(errno.ENOSPC, "No space left on device") if k % 2 else Killed()
            write(store, name, data)

        with monkeypatch.context() as patch, pytest.raises((OSError, Killed)):
            publish = commit.Commit.publish
            patch.setattr(commit, "write_file", faulty)
            patch.setattr(
                commit.Commit, "publish", lambda c, p=publishing, f=publish: p.append(1) or f(c)
            )
            Writer(path).append(*new)
        seen = xr.open_zarr(path, chunks=None, create_default_indexes=False)
        assert (seen.sizes["run"], seen.sizes["entry"], seen.sizes["record"]) == (2, 3, 0)
        assert seen["key"].values.tolist() == ["key0", "key1"] and "extra" not in seen.coords
        assert seen["solution"].values.tolist() == [0, 1, 1]
    Writer(path).append([row(5)])
    assert_whole(path, [0, 1, 5])
    assert not (path / "extra").exists()


def test_a_store_appears_whole_or_not_at_all(tmp_path, monkeypatch):
    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    with monkeypatch.context() as patch, pytest.raises(OSError):
        patch.setattr(os, "fsync", full)
        Writer(tmp_path / "s.zarr").append([row(0)])
    assert not (tmp_path / "s.zarr").exists()
    Writer(tmp_path / "s.zarr").append([row(0)])
    assert_whole(tmp_path / "s.zarr", [0])


def test_a_key_recurs_only_after_an_error_or_a_shorter_timeout(tmp_path):
    first, second = Writer(tmp_path / "s.zarr"), Writer(tmp_path / "s.zarr")
    timeout = {"status": "timeout", "time_limit": 1.0}
    first.append([row(0), row(1, status="error"), row(2, **timeout), row(3, **timeout)])
    second.append([row(0), row(1), row(2, **timeout), row(3, time_limit=2.0)])
    assert table(first.path)["seed"].tolist() == [0, 1, 2, 3, 1, 3]
    assert open_runs(first.path, status="timeout")["seed"].values.tolist() == [2]


def test_a_parameter_may_arrive_late_and_change_its_type(tmp_path):
    writer = Writer(tmp_path / "s.zarr")
    for k, extra in enumerate([{}, {"size": 2}, {"size": "large"}]):
        writer.append([row(k, **extra)])
    assert open_runs(writer.path)["size"].values.tolist() == ["", "2", "large"]
    assert open_results(writer.path, size=2)["seed"].values.tolist() == [0, 1]


def test_a_cube_that_cannot_fit_is_refused(tmp_path):
    writer = Writer(tmp_path / "s.zarr")
    writer.append([row(k, gamma0=k + 1.0, lam=k / 1e3, a=k, b=k) for k in range(500)])
    with pytest.raises(ValueError, match=r"GB of memory.*filter by seed= \(500 values\)"):
        open_results(writer.path)
    assert open_results(writer.path, seed=3)["prox_calls"].item() == 30


def test_newer_and_foreign_stores_are_refused(tmp_path):
    Writer(tmp_path / "s.zarr").append([row(0)])
    root = layout.read_root(tmp_path / "s.zarr")
    root["attributes"]["format_version"] = 2
    (tmp_path / "s.zarr/zarr.json").write_text(json.dumps(root))
    xr.Dataset({"a": ("x", [1])}).to_zarr(tmp_path / "other.zarr", consolidated=False)
    for opener in (Writer, open_results):
        with pytest.raises(ValueError, match="format_version 2"):
            opener(tmp_path / "s.zarr")
        with pytest.raises(ValueError, match="something other"):
            opener(tmp_path / "other.zarr")


def test_a_store_of_format_1_opens_whole_and_is_reused(sweep):
    """The archive never changes: it stands for the stores that users have."""
    shutil.unpack_archive(ROOT / "tests/data/format_1.zip", "s.zarr")
    runs = open_runs("s.zarr")
    assert runs.sizes["run"] == 8 and len(records(runs, "sweep")) == 1
    x = solution(runs, problem="kojima_shindo", method="neg_ls", setup="euclidean")
    assert x.values == pytest.approx([0, 0, 1, 0], abs=1e-3)
    arguments = "problem=[kojima_shindo,hp_hard]", "grid.n=5", "grid.setup=[euclidean,entropy]"
    assert "0 runs to solve, 8 reused" in sweep(*arguments, "grid.method=[neg_ls,neg]").stdout


def test_a_store_of_the_second_release_opens_is_reused_and_grows(sweep):
    shutil.unpack_archive(ROOT / "tests/data/second_release.zip", "s.zarr")
    before = frame(open_runs("s.zarr"))
    assert len(before) == 21 and set(before["status"]) == {"converged"}
    x = solution(open_runs("s.zarr", stage="comparison", problem="market"), tax=0, method="neg_ls")
    assert x.sel(entry="coal") == pytest.approx(2, abs=1e-4)
    given = (
        "problem=kojima_shindo",
        "grid.rtol=1e-6",
        "grid.gamma0=0.4",
        "grid.lam=[0.2,0.4,0.8,0.9]",
    )
    assert "3 runs to solve, 1 reused" in sweep(*given, "report=true").stdout
    after = frame(open_runs("s.zarr")).loc[before.index]
    assert after.drop(columns=["asked_at", "stage"]).equals(
        before.drop(columns=["asked_at", "stage"])
    )


@pytest.mark.skipif(sys.version_info[:2] != (3, 11), reason="its keys are made of 3.11's bytecode")
def test_users_runs_of_the_second_release_are_reused_until_their_data_changes(workdir):
    shutil.unpack_archive(ROOT / "tests/data/second_release.zip", "s.zarr")
    for level, counts in (("4", ["0", "0"]), ("5", ["10", "4"])):
        Path("level.txt").write_text(level)
        ended = finish(start("second_study", "s.zarr", path=f"{ROOT}:{ROOT / 'tests/data'}"))
        assert re.findall(r"(\d+) runs to solve", ended.stdout) == counts and not ended.stderr
