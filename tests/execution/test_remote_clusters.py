"""A `dask scheduler` with `dask worker` processes, all on loopback."""

import shutil
import socket
from pathlib import Path

import pytest
from benchmarks.slurm_node import free_port
from distributed import Client, Event, Security
from support import ROOT, assert_one_line_error, finish, read_until, start, table, wait_for

from pipeline import open_runs, run_sweep
from pipeline.analysis import solution

GRID = "pipeline.sweep", "experiment=grid", "store=s.zarr", "report=false"


@pytest.fixture
def daemon(workdir):
    """Starts Dask's own commands in a folder that has none of the driver's files."""
    (workdir / "elsewhere").mkdir()
    started = []

    def run(role, *arguments, path=ROOT):
        local = "--host", "127.0.0.1", "--dashboard-address", "127.0.0.1:0", "--no-dashboard"
        own = ("--no-nanny", "--nthreads", "1") if role == "worker" else ()
        options = {
            "cwd": workdir / "elsewhere",
            "OPENBLAS_NUM_THREADS": "2",
            "OMP_NUM_THREADS": "2",
        }
        started.append(start("dask", role, *arguments, *local, *own, path=path, **options))
        next(
            line for line in started[-1].stderr if "Scheduler at" in line or "Registered to" in line
        )
        return started[-1]

    yield run
    for process in started:
        process.kill()
        process.communicate()


def other_package(workdir, source):
    """A folder whose `pipeline` hides the real one."""
    folder = workdir / f"other{len(source)}"
    (folder / "pipeline/execution").mkdir(parents=True)
    (folder / "pipeline/__init__.py").touch()
    (folder / "pipeline/execution/provenance.py").write_text(source)
    return folder


def test_attached_workers_need_no_files_and_may_come_and_go(daemon, workdir):
    port = free_port()
    address = f"tcp://127.0.0.1:{port}"
    scheduler = daemon(
        "scheduler", "--port", port, path=other_package(workdir, "raise ImportError")
    )
    first = daemon("worker", address)
    shutil.copy(ROOT / "tests/data/unruly.py", workdir)
    Path("game.csv").write_text("3,-1\n-2,1\n")
    driver = start(
        *GRID,
        "cluster=scheduler",
        f"cluster.address={address}",
        "problem=[custom,matrix_game]",
        "problem.matrix_game.payoff=game.csv",
        "problem.custom._target_=unruly.family",
        f"+problem.custom.log={workdir / 'log'}",
        "+problem.custom.act=[fine,wait]",
    )
    wait_for(lambda: Path("log").exists() and "waiting" in Path("log").read_text())
    Path("log.go").touch()
    first.kill()
    second = daemon("worker", address)
    finish(driver)
    assert table()["status"].tolist() == ["converged"] * 3
    assert scheduler.poll() is None and second.poll() is None


def test_unfit_workers_are_refused(daemon, workdir, sweep):
    port = free_port()
    attach = "cluster=scheduler", f"cluster.address=tcp://127.0.0.1:{port}", "problem=hp_hard"
    assert_one_line_error(sweep(*attach, "cluster.timeout=1", code=2), "doesn't answer")
    assert_one_line_error(sweep("cluster=scheduler", "cluster.address=tpc://", code=2), "scheme")
    with socket.create_server(("127.0.0.1", port)):  # accepts, and never answers
        assert_one_line_error(sweep(*attach, "cluster.timeout=1", code=2), "nothing in 1 s")
    assert not Path("s.zarr").exists()
    daemon("scheduler", "--port", port)
    for source, words in (
        ("SIGNATURE = '0.0.1'", "version 0.0.1"),
        ("import gone", "no usable copy"),
    ):
        worker = daemon("worker", f"127.0.0.1:{port}", path=other_package(workdir, source))
        assert_one_line_error(sweep(*attach, code=2), words, "install the same")
        worker.kill()
    (other := workdir / "other python").mkdir()
    pretence = "import sysconfig\nsysconfig.get_python_version = lambda: '3.7'"
    (other / "sitecustomize.py").write_text(pretence)
    worker = daemon("worker", f"127.0.0.1:{port}", path=other)
    assert_one_line_error(sweep(*attach, code=2), "has Python 3.7, and this is Python 3.1")
    worker.kill()
    daemon("worker", f"127.0.0.1:{port}", "--memory-limit", "1GB")
    assert_one_line_error(sweep(*attach, "grid.n=20000", code=2), "6.73 GB", "--memory-limit")


def test_tls(daemon, workdir, sweep):
    security, port = Security.temporary(), free_port()
    cert, key = workdir / "cert.pem", workdir / "key.pem"
    cert.write_text(security.tls_client_cert)
    key.write_text(security.tls_client_key)
    files = "--tls-ca-file", cert, "--tls-cert", cert, "--tls-key", key
    daemon("scheduler", "--port", port, "--protocol", "tls", *files)
    daemon("worker", f"tls://127.0.0.1:{port}", *files)
    attach = "cluster=scheduler", f"cluster.address=tls://127.0.0.1:{port}", "problem=kojima_shindo"
    assert_one_line_error(sweep(*attach, "cluster.timeout=1", code=2), "cluster.tls")
    sweep(
        *attach, f"cluster.tls.ca_file={cert}", f"cluster.tls.cert={cert}", f"cluster.tls.key={key}"
    )
    assert len(table()) == 1


def attached(daemon, *worker_options):
    """The arguments of a sweep on a new scheduler with one worker, and that worker."""
    address = f"tcp://127.0.0.1:{(port := free_port())}"
    daemon("scheduler", "--port", port)
    worker = daemon("worker", address, *worker_options)
    return ("cluster=scheduler", f"cluster.address={address}"), address, worker


READS_DATA = """\
import time
from pathlib import Path

import numba
from pipeline import Problem, Reals

DATA = Path({data!r})
AT_IMPORT = float(DATA.read_text())


@numba.njit(cache=True)
def shifted(x, by):
    return x - by - AT_IMPORT


def family():
    at_build = float(DATA.read_text())
    DATA.with_name("built").touch()
    while at_build == 1 and not DATA.with_name("go").exists():
        time.sleep(0.05)
    return Problem(lambda x: shifted(x, at_build), Reals(1))
"""


def test_a_worker_keeps_nothing_of_a_killed_sweep(daemon, workdir):
    cluster, _, _ = attached(daemon)
    Path("data").write_text("1")
    Path("mine.py").write_text(READS_DATA.format(data=str(workdir / "data")))
    arguments = *GRID, *cluster, "problem=custom", "problem.custom._target_=mine.family"
    driver = start(*arguments)
    wait_for(Path("built").exists)
    driver.kill()
    driver.communicate()
    Path("data").write_text("10")
    Path("go").touch()
    finish(start(*arguments, "revision=2"))
    assert solution(open_runs("s.zarr")).item() == pytest.approx(20, abs=0.01)


def test_an_instance_that_nearly_fills_a_worker_does_not_pause_it(daemon, workdir):
    cluster, address, _ = attached(daemon, "--memory-limit", "1GB")
    Path("mine.py").write_text(
        "import time, numpy as np\nfrom pipeline import Problem, Simplex\n"
        "def family():\n    held = np.ones(10**8)\n    time.sleep(1.5)\n"
        "    return Problem(lambda x: x * held[0], Simplex(2))\n"
    )
    own = "problem=custom", "problem.custom._target_=mine.family", "grid.gamma0=[0.1,0.2,0.3]"
    finish(start(*GRID, *cluster, *own))
    assert len(table()) == 3
    with Client(address) as client:
        setting = client.run(lambda dask_worker: dask_worker.memory_manager.memory_pause_fraction)
    assert list(setting.values()) == [0.8]


def test_the_only_worker_that_is_large_enough_leaves(daemon, workdir):
    cluster, address, large = attached(daemon, "--memory-limit", "4GB")
    daemon("worker", address, "--memory-limit", "1GB")
    shutil.copy(ROOT / "tests/data/unruly.py", workdir)
    own = [f"+problem.custom.{s}" for s in (f"log={workdir / 'log'}", "act=wait", "_memory_=2GB")]
    driver = start(*GRID, *cluster, "problem=custom", "problem.custom._target_=unruly.family", *own)
    wait_for(lambda: Path("log").exists() and "waiting" in Path("log").read_text())
    Path("log.go").touch()
    large.kill()
    read_until(driver, "waiting for a worker with 2.00 GB")
    daemon("worker", address, "--memory-limit", "4GB")
    finish(driver)
    assert table()["status"].tolist() == ["converged"]


def test_a_worker_that_is_busy_with_another_task_holds_up_nothing(workdir):
    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "threads_per_worker": 1}
    with Client(n_workers=2, **local, set_as_default=False) as client:
        began, release = Event(client=client), Event(client=client)
        other = client.submit(lambda: began.set() or release.wait(120))
        began.wait()
        given = {"experiment": "grid", "store": "s.zarr", "report": False}
        run_sweep(problem="sun", grid={"n": [3, 4, 5, 6]}, cluster=client, **given)
        assert not other.done() and table()["status"].tolist() == ["converged"] * 4
        release.set()
        assert other.result()
