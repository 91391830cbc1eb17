"""A `dask scheduler` with `dask worker` processes, and a one-node SLURM, all on loopback."""

import getpass
import os
import shutil
import signal
import socket
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import pytest
from distributed import Security
from support import ROOT, assert_one_line_error, finish, free_port, start, table, wait_for

from pipeline.execution.clusters import slurm_cluster
from pipeline.planning.config import ClusterConfig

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


def test_the_slurm_job_script():
    config = ClusterConfig(
        "slurm", workers=4, memory="8GB", interface="lo", queue="short", walltime="2:00:00"
    )
    with slurm_cluster(config) as cluster:
        script = cluster.job_script()
    for words in (
        "-p short",
        "--cpus-per-task=4",
        "-t 2:00:00",
        "--nthreads 1",
        "--interface lo",
        "tcp://127.0.0.1",
    ):
        assert words in script


@pytest.fixture
def slurm(workdir):
    if not (shutil.which("slurmctld") and shutil.which("slurmd") and os.geteuid() == 0):
        pytest.skip("needs Debian's slurmctld, slurmd and slurm-client, and root")
    state = workdir / "slurm"
    state.mkdir()
    (state / "slurm.conf").write_text(f"""\
ClusterName=test
SlurmctldHost=localhost(127.0.0.1)
SlurmctldPort={free_port()}
SlurmdPort={free_port()}
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
AuthType=auth/none
CredType=cred/none
SlurmUser={getpass.getuser()}
StateSaveLocation={state}
SlurmdSpoolDir={state}/spool
SlurmctldPidFile={state}/ctld.pid
SlurmdPidFile={state}/d.pid
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
SlurmdParameters=config_overrides
NodeName=localhost NodeAddr=127.0.0.1 CPUs=2 RealMemory=8000
PartitionName=main Nodes=localhost Default=YES
""")
    environment = {"SLURM_CONF": str(state / "slurm.conf")}
    quiet = {
        "env": os.environ | environment,
        "stdout": subprocess.DEVNULL,
        "stderr": subprocess.DEVNULL,
    }
    # SLURM binds to the address of the host's name, so the daemons get localhost as theirs.
    named = ["unshare", "--uts", "sh", "-c"]
    if subprocess.run([*named, "hostname localhost"], **quiet).returncode:
        pytest.skip("can't keep SLURM on loopback here")
    daemons = [
        subprocess.Popen([*named, f"hostname localhost && exec {name} -D"], **quiet)
        for name in ("slurmctld", "slurmd")
    ]

    def ask(*command):
        return subprocess.run(command, env=quiet["env"], capture_output=True, text=True).stdout

    try:
        try:
            wait_for(lambda: "idle" in ask("sinfo"), 30)
        except AssertionError:
            pytest.skip("SLURM doesn't start here")
        yield environment, ask
    finally:
        for process in daemons:
            with suppress(ProcessLookupError):
                process.send_signal(signal.SIGKILL)
            process.wait()


@pytest.mark.skipif(sys.platform != "linux", reason="SLURM runs on Linux")
def test_a_real_slurm(slurm):
    environment, ask = slurm
    arguments = (
        *GRID,
        "problem=watson",
        "problem.watson.index=[1,2]",
        "cluster=slurm",
        "cluster.interface=lo",
    )
    refused = finish(start(*arguments, "cluster.queue=none", **environment), 2)
    assert "SLURM took no job" in refused.stderr
    finish(start(*arguments, "cluster.workers=2", **environment))
    assert table()["status"].tolist() == ["converged"] * 2
    wait_for(lambda: not ask("squeue", "--noheader", "--states=PENDING,RUNNING"), 30)


def test_a_slurm_job_that_ends_is_replaced(slurm, workdir):
    environment, ask = slurm
    shutil.copy(ROOT / "tests/data/unruly.py", workdir)
    own = "problem=custom", "problem.custom._target_=unruly.family", "+problem.custom.act=wait"
    cluster = "cluster=slurm", "cluster.interface=lo"
    driver = start(*GRID, *own, f"+problem.custom.log={workdir / 'log'}", *cluster, **environment)
    wait_for(lambda: Path("log").exists() and "waiting" in Path("log").read_text())
    Path("log.go").touch()
    ask("scancel", "--partition=main")
    finish(driver)
    assert table()["status"].tolist() == ["converged"]
