"""A launch through a real one-node Slurm, which listens on loopback only."""

import os
import shutil
import socket
import subprocess

import pytest

from .test_production import PROCESS, TRAINED, wait_until

pytestmark = pytest.mark.slurm

CONFIGURATION = """\
ClusterName=test
SlurmctldHost={host}(127.0.0.1)
CommunicationParameters=NoInAddrAny,NoCtldInAddrAny
SlurmctldPort=16817
SlurmdPort=16818
SlurmUser=root
AuthInfo=socket={folder}/munge.socket
StateSaveLocation={folder}/state
SlurmdSpoolDir={folder}/spool
SlurmctldPidFile={folder}/slurmctld.pid
SlurmdPidFile={folder}/slurmd.pid
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
JobCompType=jobcomp/filetxt
JobCompLoc={folder}/jobs.txt
MpiDefault=none
SlurmdParameters=config_overrides
NodeName={host} NodeAddr=127.0.0.1 CPUs=2
PartitionName=main Nodes=ALL Default=YES State=UP
"""


@pytest.fixture
def slurm(tmp_path):
    if os.geteuid() or not shutil.which("slurmctld"):
        pytest.fail("this needs root and Slurm: run `make test-slurm` as root")
    # Slurm binds to the address of the host's name.
    if not socket.gethostbyname(socket.gethostname()).startswith("127."):
        pytest.fail(
            "this machine's name does not resolve to loopback, so Slurm would listen outside"
        )
    (tmp_path / "slurm.conf").write_text(
        CONFIGURATION.format(host=socket.gethostname().partition(".")[0], folder=tmp_path)
    )
    (tmp_path / "munge.key").write_bytes(os.urandom(128))
    (tmp_path / "munge.key").chmod(0o600)
    own = {"SLURM_CONF": str(tmp_path / "slurm.conf")}
    files = (
        f"--{name}={tmp_path}/munge.{name.partition('-')[0]}"
        for name in ("socket", "key-file", "pid-file", "log-file", "seed-file")
    )
    daemons = [subprocess.Popen(["munged", "--foreground", "--force", *files])]
    try:
        wait_until((tmp_path / "munge.socket").exists, 20)
        daemons += [
            subprocess.Popen([name, "-D"], env=os.environ | own) for name in ("slurmctld", "slurmd")
        ]
        wait_until(
            lambda: (
                b"idle"
                in subprocess.run(
                    ["sinfo"], env=os.environ | own, capture_output=True, check=False
                ).stdout
            ),
            60,
        )
        yield own
    finally:
        for daemon in reversed(daemons):
            daemon.terminate()
            daemon.wait()


def test_slurm_gives_the_same_events_as_one_core(process, slurm, tmp_path):
    directory = process(*PROCESS)
    before = [
        "set cluster_type slurm",
        "set cluster_queue None",
        "set cluster_status_update (2,1)",
        "set run_mode 1",
    ]
    run = directory.launch("slurm", env=slurm, before=before, madnis_from="none", **TRAINED)
    assert run.text == directory.launch("local", madnis_from="none", **TRAINED).text
    assert (tmp_path / "jobs.txt").read_text().count("JobState=COMPLETED") >= 3
