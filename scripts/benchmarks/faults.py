"""Sweeps on real workers, while their drivers, workers and jobs are killed at random moments."""

import os
import random
import re
import signal
import subprocess
import sys
import time
from collections import Counter
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from tempfile import TemporaryDirectory

import pandas as pd
import psutil
import xarray as xr
from benchmarks.measuring import show
from benchmarks.slurm_node import NoSlurmError, Slurm, one_node

from pipeline.resources import ROOT

FAMILY = """\
import os, time
from pathlib import Path
from pipeline import Problem, Simplex

def family(k):
    def operator(x):
        time.sleep(float(os.environ["PAUSE"]))
        Path("pulse").touch()
        return x - [k / 1e4, 0]

    return Problem(operator, Simplex(2), x0=[1, 0])
"""
PAUSE = 0.003  #: seconds in each operator call, so that a run takes a tenth of a second
HUNG = 240  #: seconds in which a living sweep has called no operator
EARLY_SHARE = 0.25  #: of the kills, which don't wait until the sweep is solving again
VICTIMS = {"worker": 7, "job": 2, "driver": 1}  #: by weight; a driver takes longest to come back
DRIVER_SIGNALS = (signal.SIGKILL, signal.SIGKILL, signal.SIGTERM, signal.SIGINT)
RESULTS = ["key", "status", "iterations", "prox_calls", "operator_calls", "gap", "x"]


def _rows(store: Path) -> pd.DataFrame:
    """Every committed row, read without this package."""
    if not store.exists():
        return pd.DataFrame(columns=RESULTS)
    table = xr.open_zarr(store, chunks=None)
    rows, x = table.reset_coords()[RESULTS[:-1]].to_dataframe(), table["solution"].values
    return rows.assign(
        x=[str(x[k : k + 2]) if k >= 0 else "" for k in table["solution_start"].values]
    )


class Trial:
    """One sweep, from an empty store to its end, with the same command after each stop."""

    def __init__(self, folder: Path, runs: int, slurm: Slurm | None, seed: int) -> None:
        self.folder, self.runs, self.slurm, self.rng = folder, runs, slurm, random.Random(seed)
        self.tally, self.committed = Counter[str](), _rows(folder / "s.zarr")
        folder.mkdir()
        (folder / "mine.py").write_text(FAMILY)

    def run(self, kills: int) -> Counter[str]:
        """Raises `AssertionError` at a hang, or a run that was lost, doubled or changed."""
        assert self._start("cluster=serial", "store=calm.zarr", pause=0).wait() == 0
        while True:
            on_slurm = "cluster=slurm", "cluster.interface=lo", "cluster.memory=2GB"
            driver = self._start("store=s.zarr", "cluster.workers=2", *on_slurm * bool(self.slurm))
            try:
                was_killed = self._disturb(driver, kills)
                code = driver.wait(HUNG)
            finally:
                driver.kill()
            self._check_store()
            said = (self.folder / "said").read_text()
            if code == 0:
                break
            if not was_killed:  # by chance the same run, or every start, was hit several times
                assert "killed its worker twice" in said or "no worker started" in said, said
                assert "Traceback" not in said, said
                self.tally["stops with a cause"] += 1
        ours, calm = (
            rows.drop_duplicates("key", keep="last").sort_values("key", ignore_index=True)
            for rows in (self.committed, _rows(self.folder / "calm.zarr"))
        )
        assert ours.equals(calm), "the results differ from those of an undisturbed sweep"
        return self.tally

    def _start(self, *arguments: str, pause: float = PAUSE) -> subprocess.Popen[bytes]:
        own = (
            "problem=custom",
            "problem.custom._target_=mine.family",
            f"+problem.custom.k=1..{self.runs}",
        )
        environment = os.environ | {"PAUSE": str(pause), "PYTHONPATH": str(ROOT)}
        with (self.folder / "said").open("w") as said:
            return subprocess.Popen(
                [
                    sys.executable,
                    "-m",
                    "pipeline.sweep",
                    "experiment=grid",
                    "report=false",
                    *own,
                    *arguments,
                ],
                cwd=self.folder,
                env=environment | (self.slurm.environment if self.slurm else {}),
                stdout=said,
                stderr=said,
            )

    def _disturb(self, driver: subprocess.Popen[bytes], kills: int) -> bool:
        """Until the driver ends, or is killed, which returns True."""
        while driver.poll() is None:
            is_calm = sum(self.tally[victim] for victim in VICTIMS) >= kills
            if is_calm or self.rng.random() > EARLY_SHARE:
                self._await_pulse(driver)
            time.sleep(self.rng.expovariate(1))
            (victim,) = self.rng.choices(list(VICTIMS), list(VICTIMS.values()))
            if not is_calm and driver.poll() is None and self._kill(victim, driver):
                self.tally[victim] += 1
                if victim == "driver":
                    return True
        return False

    def _await_pulse(self, driver: subprocess.Popen[bytes]) -> None:
        pulse, deadline = self.folder / "pulse", time.monotonic() + HUNG
        pulse.unlink(missing_ok=True)
        while driver.poll() is None and not pulse.exists():
            assert time.monotonic() < deadline, f"hung: {(self.folder / 'said').read_text()}"
            time.sleep(0.05)

    def _kill(self, victim: str, driver: subprocess.Popen[bytes]) -> bool:
        if victim == "driver":
            driver.send_signal(self.rng.choice(DRIVER_SIGNALS))
            return True
        if victim == "job":
            jobs = self.slurm.jobs() if self.slurm else []
            return bool(jobs) and self.slurm.ask("scancel", self.rng.choice(jobs)) is not None
        workers = [
            process
            for process in psutil.process_iter(["cwd", "cmdline"])
            if process.info["cwd"] == str(self.folder)
            and re.search("spawn_main|forkserver", " ".join(process.info["cmdline"] or ()))
        ]
        with suppress(psutil.Error, IndexError):
            self.rng.choice(workers).kill()
            return True
        return False

    def _check_store(self) -> None:
        before, rows = self.committed, _rows(self.folder / "s.zarr")
        assert before.empty or rows.iloc[: len(before)].equals(before), "a committed run was lost"
        is_repeated = rows.duplicated("key", keep="last")
        assert (rows.loc[is_repeated, "status"] == "error").all(), "a run was doubled"
        self.committed = rows


@contextmanager
def load() -> Iterator[None]:
    """A process that keeps a core busy for as long as its parent lives."""
    spin = f"import os\nwhile os.getppid() == {os.getpid()}: pass"
    with subprocess.Popen([sys.executable, "-c", spin]) as process:
        try:
            yield
        finally:
            process.kill()


def faults(kills: int = 1000) -> None:
    """1,000 seeded kills, on a local cluster and on SLURM side by side, under load."""
    tally = Counter[str]()

    def lane(folder: Path, slurm: Slurm | None, first_seed: int) -> None:
        for seed in range(first_seed, 2 * kills, 2):
            if tally["failed"] or sum(tally[victim] for victim in VICTIMS) >= kills:
                return
            try:
                tally.update(Trial(folder / str(seed), 600, slurm, seed).run(kills=50), sweeps=1)
            except BaseException:
                tally["failed"] += 1  # ends the other lane too
                raise
            print(f"    {dict(tally)}", file=sys.stderr, flush=True)

    with ExitStack() as stack:
        folder, slurm = Path(stack.enter_context(TemporaryDirectory())).resolve(), None
        try:
            slurm = stack.enter_context(one_node(folder / "slurm"))
        except NoSlurmError as reason:
            show("no jobs are killed", str(reason))
        with load(), ThreadPoolExecutor() as pool:
            list(pool.map(lane, [folder] * 2, [None, slurm], [0, 1]))
    measured = ", ".join(f"{name}: {count:,}" for name, count in tally.items())
    show("nothing lost, doubled, hung or changed", measured)
