"""A real one-node SLURM on loopback, for the tests and the fault benchmark."""

import getpass
import os
import shutil
import socket
import subprocess
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

CONFIG = """\
ClusterName=test
SlurmctldHost=localhost(127.0.0.1)
SlurmctldPort={ports[0]}
SlurmdPort={ports[1]}
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
AuthType=auth/none
CredType=cred/none
SlurmUser={user}
StateSaveLocation={state}
SlurmdSpoolDir={state}/spool
SlurmctldPidFile={state}/ctld.pid
SlurmdPidFile={state}/d.pid
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
SelectType=select/cons_tres
KillWait=2
SchedulerParameters=batch_sched_delay=0
SlurmdParameters=config_overrides
NodeName=localhost NodeAddr=127.0.0.1 CPUs=4 RealMemory=16000
PartitionName=main Nodes=localhost Default=YES
"""


class NoSlurmError(OSError):
    """It can't be run on this machine."""


class Slurm:
    def __init__(self, state: Path) -> None:
        self.environment = {"SLURM_CONF": str(state / "slurm.conf")}

    def ask(self, *command: str) -> str:
        environment = os.environ | self.environment
        return subprocess.run(command, env=environment, capture_output=True, text=True).stdout

    def jobs(self, states: str = "PENDING,RUNNING") -> list[str]:
        return self.ask("squeue", "--noheader", "--format=%i", f"--states={states}").split()


def free_port() -> int:
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def _until(condition: Callable[[], bool], seconds: float = 30) -> bool:
    deadline = time.monotonic() + seconds
    while not (met := condition()) and time.monotonic() < deadline:
        time.sleep(0.1)
    return met


@contextmanager
def one_node(state: Path) -> Iterator[Slurm]:
    if not (shutil.which("slurmctld") and shutil.which("slurmd") and os.geteuid() == 0):
        raise NoSlurmError("needs Debian's slurmctld, slurmd and slurm-client, and root")
    state.mkdir()
    slurm, ports = Slurm(state), (free_port(), free_port())
    (state / "slurm.conf").write_text(
        CONFIG.format(state=state, ports=ports, user=getpass.getuser())
    )
    quiet = dict.fromkeys(("stdout", "stderr"), subprocess.DEVNULL)
    quiet["env"] = os.environ | slurm.environment
    # SLURM binds to the address of the host's name, so the daemons get localhost as theirs.
    named = ["unshare", "--uts", "sh", "-c"]
    if subprocess.run([*named, "hostname localhost"], **quiet).returncode:
        raise NoSlurmError("can't keep SLURM on loopback here")
    daemons = [
        subprocess.Popen([*named, f"hostname localhost && exec {name} -D"], **quiet)
        for name in ("slurmctld", "slurmd")
    ]
    try:
        if not _until(lambda: "idle" in slurm.ask("sinfo")):
            raise NoSlurmError("SLURM doesn't start here")
        yield slurm
    finally:
        slurm.ask("scancel", "--partition=main")
        _until(lambda: not slurm.jobs("RUNNING,COMPLETING"), 10)
        for process in daemons:
            process.kill()
            process.wait()
