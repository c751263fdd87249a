"""A launch through a real one-node HTCondor pool, which listens on loopback only."""

import os
import subprocess
import tempfile
from pathlib import Path

import pytest

from .support import COMPANIONS, assert_same_physics, companion
from .test_production import PROCESS, TRAINED, wait_until

pytestmark = pytest.mark.condor
PROGRAMS = COMPANIONS / "condor/bin"

CONFIGURATION = """\
RELEASE_DIR = {programs}/../root/usr
BIN = {programs}
SBIN = {programs}
LIBEXEC = {programs}
LOCAL_DIR = {folder}
LOG = {folder}
LOCK = {folder}
RUN = {folder}
SPOOL = {folder}/spool
EXECUTE = {folder}/execute
LOCAL_CONFIG_DIR =
SEC_PASSWORD_DIRECTORY = {folder}/passwords
DAEMON_LIST = MASTER COLLECTOR NEGOTIATOR SCHEDD STARTD
CONDOR_HOST = 127.0.0.1
COLLECTOR_HOST = 127.0.0.1:19618
NETWORK_INTERFACE = 127.0.0.1
BIND_ALL_INTERFACES = False
ENABLE_IPV6 = False
USE_SHARED_PORT = False
CONDOR_DEVELOPERS = NONE
CONDOR_DEVELOPERS_COLLECTOR = NONE
SEC_DEFAULT_AUTHENTICATION_METHODS = FS
ALLOW_READ = 127.0.0.1
ALLOW_WRITE = 127.0.0.1
ALLOW_DAEMON = 127.0.0.1
ALLOW_NEGOTIATOR = 127.0.0.1
ALLOW_ADMINISTRATOR = 127.0.0.1
FILESYSTEM_DOMAIN = test
UID_DOMAIN = test
TRUST_UID_DOMAIN = True
NUM_CPUS = 2
START = True
RUNBENCHMARKS = False
STARTD_DETECT_GPUS =
ENABLE_URL_TRANSFERS = False
PREEN =
BASE_CGROUP =
MOUNT_UNDER_SCRATCH =
NEGOTIATOR_INTERVAL = 2
NEGOTIATOR_CYCLE_DELAY = 1
SCHEDD_INTERVAL = 2
SCHEDD_MIN_INTERVAL = 1
UPDATE_INTERVAL = 2
"""
ON_THE_POOL = [
    "set cluster_type condor --no_save",
    "set cluster_queue None --no_save",
    "set cluster_status_update (2,1) --no_save",
    "set run_mode 1",
]


def ask(program, variables, *arguments):
    command = [PROGRAMS / program, *arguments]
    done = subprocess.run(command, env=os.environ | variables, capture_output=True, check=False)
    return done.stdout.decode()


@pytest.fixture(scope="module")
def pool():
    if not os.geteuid() or not PROGRAMS.exists():
        pytest.fail("this needs HTCondor, and a user other than root: run `make test-condor`")
    # The names of its sockets must be short.
    with tempfile.TemporaryDirectory(prefix="condor") as name:
        folder = Path(name)
        for part in ("spool", "execute", "passwords"):
            (folder / part).mkdir()
        (folder / "config").write_text(CONFIGURATION.format(programs=PROGRAMS, folder=folder))
        path = os.pathsep.join((str(PROGRAMS), os.environ["PATH"]))
        own = {"CONDOR_CONFIG": str(folder / "config"), "PATH": path}
        master = subprocess.Popen([PROGRAMS / "condor_master", "-f"], env=os.environ | own)
        try:
            wait_until(lambda: "Unclaimed" in ask("condor_status", own), 90)
            wait_until(lambda: "Total" in ask("condor_q", own), 90)
            yield own
        finally:
            master.terminate()
            master.wait()


def test_condor_gives_the_same_events_as_one_core(process, pool, tmp_path):
    directory = process(*PROCESS)
    before = [*ON_THE_POOL, f"set cluster_temp_path {tmp_path}/node --no_save"]
    run = directory.launch("condor", env=pool, before=before, madnis_from="none", **TRAINED)
    assert run.text == directory.launch("local", madnis_from="none", **TRAINED).text
    assert ask("condor_history", pool, "-af", "ExitCode").split().count("0") >= 3
    assert list((tmp_path / "node").iterdir()) == []


def test_condor_serves_a_release_whose_plain_submit_is_broken(pool, tmp_path_factory, tmp_path):
    mg5 = companion("mg5-3.7.0", tmp_path_factory)
    directory = mg5.output(["generate u u~ > t t~"], tmp_path / "proc")
    run = directory.launch("condor", env=pool, before=ON_THE_POOL, madnis_from="none")
    assert run.text == directory.launch("local", madnis_from="none").text


def test_condor_gives_the_physics_of_stock_on_the_same_pool(process, pool):
    directory = process("generate u u~ > t t~")
    runs = [
        directory.launch(name, flag=flag, env=pool, before=ON_THE_POOL)
        for name, flag in (("ours", "--madnis"), ("stock", ""))
    ]
    assert_same_physics(*(run.file for run in runs))
