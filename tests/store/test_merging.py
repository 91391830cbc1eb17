"""Several stores, read together and merged."""

import zipfile
from pathlib import Path

import numpy as np
import pytest
from support import ROOT, assert_one_line_error

from pipeline import Problem, Reals, analysis, merge_stores, open_results, open_runs, run_sweep
from pipeline.store import merging

BOTH = ["a.zarr", "b.zarr"]


def content(*stores):
    return {
        file: file.read_bytes() for s in stores for file in Path(s).rglob("*") if file.is_file()
    }


def rows(stores, **options):
    found = analysis.frame(open_runs(stores, **options)).drop(
        columns=["solution_start", "asked_at"]
    )
    return found.set_index("key").sort_index().sort_index(axis=1)


@pytest.fixture
def stores(sweep):
    Path("own.py").write_text("def halt(F, setup, x, *, N=1):\n    yield x\n")
    sweep("problem=sun", "grid.n=[5,6]", "grid.method=[neg_ls,own.halt]", "store=a.zarr")
    noisy = "grid.method=[neg_ls,smp,own.halt]", "+method.halt.N=big", "grid.repeat=0..1"
    sweep("problem=[sun,holder]", "grid.n=6", *noisy, "max_prox_calls=50", "store=b.zarr")
    sweep("problem=sun", "grid.n=6", "store=b.zarr")


def test_stores_are_read_together_and_merged_alike(stores, command):
    before, together = content(*BOTH), rows(BOTH, superseded=True)
    assert sorted(together.index) == sorted(
        {k for s in BOTH for k in rows(s, superseded=True).index}
    )
    assert command("merge", "stores=[a.zarr,b.zarr]", "out=c.zarr").stdout == "12 runs in c.zarr\n"
    assert rows("c.zarr", superseded=True).equals(together) and content(*BOTH) == before
    assert rows("c.zarr").equals(rows(BOTH)) and len(rows(BOTH)) == 11
    for wanted in ({"method": "smp", "repeat": 1}, {"method": "neg_ls", "n": 6, "problem": "sun"}):
        for read in (analysis.solution, analysis.history):
            assert all(
                read(open_runs(s), **wanted).equals(read(open_runs("b.zarr"), **wanted))
                for s in (BOTH, "c.zarr")
            )
    assert analysis.frame(open_results(BOTH, method="smp")).shape[0] == 2
    assert command("report", "store=[a.zarr,b.zarr]", "out=page").returncode == 0
    assert_one_line_error(command("merge", "stores=a.zarr", "out=b.zarr"), "won't be overwritten")


def test_a_copy_without_unwanted_runs(stores, command, sweep):
    command(
        "merge",
        "stores=b.zarr",
        "out=c.zarr",
        "superseded=false",
        "+drop.repeat=1",
        "+keep.problem=sun",
    )
    assert sorted(rows("c.zarr", superseded=True)["method"]) == ["halt", "neg_ls", "smp"]
    assert (
        "0 runs to solve" in sweep("problem=sun", "grid.n=6", "store=c.zarr", "report=true").stdout
    )
    assert "Unfinished" not in Path("c/index.html").read_text()


def test_a_merge_that_is_cut_short_leaves_no_store(stores, monkeypatch):
    with monkeypatch.context() as patch, pytest.raises(ZeroDivisionError):
        patch.setattr(merging.shutil, "rmtree", lambda *_, **__: None)  # as after a kill
        patch.setattr(merging, "_rows", lambda _: 1 / 0)
        merge_stores(BOTH, "c.zarr")
    assert not Path("c.zarr").exists()
    assert merge_stores(BOTH, "c.zarr") == 12 and not list(Path().glob("*.merging"))


def test_a_store_of_the_first_release_is_merged_and_added_to(sweep):
    zipfile.ZipFile(ROOT / "tests/data/format_1.zip").extractall("old")
    old = next(Path("old").rglob("zarr.json")).parent
    before = rows(old, superseded=True)
    merge_stores(old, "copy.zarr")
    assert rows("copy.zarr", superseded=True).equals(before)
    sweep("problem=sun", "grid.n=9", "grid.method=smp", "max_iterations=5", f"store={old}")
    after = rows(old, superseded=True)
    assert after.loc[before.index, before.columns].equals(before)
    assert np.isfinite(after["distance"]).sum() == 1


@pytest.mark.parametrize(("level", "conflicts"), [("1.000000000000001", False), ("1.001", True)])
def test_two_answers_to_one_key_are_warned_of(workdir, recwarn, level, conflicts):
    def from_file():
        c = float(Path("level").read_text())
        return Problem(lambda x: x - c, Reals(2))

    for text, store in zip(("1", level), BOTH, strict=True):
        Path("level").write_text(text)
        run_sweep(experiment="grid", problem=from_file, store=store, cluster="serial", report=False)
    assert merge_stores(BOTH, "c.zarr") == 1
    assert any("different answers to 1 of" in str(w.message) for w in recwarn) == conflicts
    assert analysis.solution(open_runs("c.zarr")).equals(analysis.solution(open_runs("b.zarr")))


def test_a_url_is_refused_wherever_a_path_is_wanted(sweep, command):
    sweep("problem=sun", "grid.n=3")
    before = set(Path().iterdir())
    for name, *arguments in (
        ("merge", "stores=s.zarr", "out=memory://bucket/all.zarr"),
        ("merge", "stores=s3://bucket/a.zarr", "out=all.zarr"),
        ("report", "store=s.zarr", "out=gs://bucket/report"),
        ("single", "out=memory://bucket/answer.csv"),
        ("sweep", "store=s.zarr", "out=s3://bucket/report"),
        ("sweep", "store=file:/bucket/s.zarr"),
    ):
        assert_one_line_error(command(name, *arguments), "must be a path on a file system")
    with pytest.raises(ValueError, match="must be a path"):
        merge_stores("s.zarr", Path("s3://bucket/all.zarr"))
    assert set(Path().iterdir()) == before
