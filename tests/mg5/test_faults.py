"""Launches with a stale plugin, under a memory limit, or ended by a signal."""

import json
import os
import shutil
import signal
import subprocess
import sys
import tarfile
import time
from pathlib import Path

import pytest
from madnis_plugin.cli import install
from madnis_plugin.standalone.steps import systematics
from madnis_plugin.standalone.version import VERSION

from ..conftest import missing
from .support import Mg5, Process, Run, finish, start

pytestmark = pytest.mark.xdist_group("launch")
ROOT = Path(__file__).parents[2]
CURE = "run `mg5-madnis install` again"


@pytest.fixture(scope="module")
def muons(process):
    return process("generate e+ e- > mu+ mu-", "# for launches")


@pytest.fixture(scope="module")
def own_mg5(mg5, tmp_path_factory):
    """One whose plugin a test may spoil."""
    return Mg5.copy(mg5.folder, tmp_path_factory.mktemp("mg5") / "mg5")


@pytest.fixture
def private(own_mg5, muons, tmp_path):
    install.install(own_mg5.folder)
    return Process(own_mg5, shutil.copytree(muons.folder, tmp_path / "proc", symlinks=True))


@pytest.mark.parametrize("change", ["code", pytest.param("record", marks=pytest.mark.slow)])
def test_a_plugin_that_differs_under_the_same_version_is_refused(private, change):
    host = install.plugin_folder(private.mg5.folder) / "host"
    if change == "code":
        (host / "madevent/launch.py").write_text(
            (host / "madevent/launch.py").read_text() + "# of last week\n"
        )
    else:
        record = json.loads((host / "installation.json").read_text())
        del record["switches"]["madnis_device"]
        (host / "installation.json").write_text(json.dumps(record))
    private.launch("stale").assert_refused(CURE)


@pytest.mark.slow
@pytest.mark.parametrize("release", ["01b2415", "3aba764"])
def test_the_plugin_of_an_earlier_release_is_refused(private, tmp_path, release):
    archive = subprocess.run(["git", "archive", release], cwd=ROOT, capture_output=True)
    if archive.returncode:
        missing("needs the project's git history")
    old = tmp_path / "old"
    old.mkdir()
    subprocess.run(["tar", "x"], cwd=old, input=archive.stdout, check=True)
    shutil.copy(systematics.LIBRARY, old / "PLUGIN/madnis_plugin/host")
    code = "from madnis_plugin.cli.main import main; main()"
    subprocess.run(
        [sys.executable, "-c", code, "install", private.mg5.folder],
        cwd=old,
        env=os.environ | {"PYTHONPATH": str(old / "PLUGIN")},
        check=True,
    )
    cause = f"is version 0.1.0, but mg5-madnis is {VERSION}: {CURE}"
    private.launch("stale").assert_refused(cause)


@pytest.mark.parametrize(
    "kilobytes", [100_000, *(pytest.param(k, marks=pytest.mark.slow) for k in (150_000, 500_000))]
)
def test_a_memory_limit_is_named(muons, tmp_path, kilobytes):
    """The first two stop NumPy's import and the threads of the build. The last may be enough."""
    name = f"limited{kilobytes}"
    (tmp_path / "script").write_text("\n".join(muons.script(name)) + "\n")
    mg5 = sys.executable, "-O", muons.mg5.folder / "bin/mg5_aMC", "--mode=madnis_plugin"
    command = ["sh", "-c", f'ulimit -v {kilobytes}; exec "$@"', "sh", *mg5, tmp_path / "script"]
    done = finish(start(command, muons.folder.parent, {"PYTHONDONTWRITEBYTECODE": ""}))
    run = Run(muons.folder / "Events" / name, done.status, done.log)
    if run.status or kilobytes < 500_000:
        run.assert_refused(f"(ulimit -v {kilobytes})")
    else:
        assert run.summary["events"] == 2000


def wait_until(condition):
    deadline = time.monotonic() + 300
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.005)


@pytest.mark.slow
@pytest.mark.parametrize("unfinished", ["lib/madnis/*/*.part", ".gridpack*"])
@pytest.mark.parametrize(
    ("send", "ending"),
    [(os.killpg, signal.SIGINT), (os.killpg, signal.SIGTERM), (os.kill, signal.SIGKILL)],
    ids=["Ctrl-C", "SIGTERM to all", "kill -9 of MG5"],
)
def test_an_ended_launch_leaves_nothing_unfinished(muons, unfinished, send, ending):
    folder, packing = muons.folder, "gridpack" in unfinished
    if not packing:
        shutil.rmtree(folder / "lib/madnis", ignore_errors=True)
    # An object from the cache is unfinished for too short a time to be seen.
    script, env = muons.script("ended", gridpack=packing), {"MADNIS_CACHE": "off"}
    launch = muons.mg5.start(script, folder.parent, env=env)
    wait_until(lambda: any(folder.glob(unfinished)))
    send(launch.pid, ending)
    # The jobs hold MG5's output open, so this waits for them too.
    finish(launch)
    (folder / "RunWeb").unlink(missing_ok=True)
    # A job looks for its launch five times a second, and may have packed all by then.
    for archive in folder.glob("ended_gridpack.tar.gz") if ending == signal.SIGKILL else ():
        with tarfile.open(archive) as whole:
            assert {"run.sh", "madevent/madnis/checksums.json"} < set(whole.getnames())
        archive.unlink()
    assert not [*folder.rglob("*.part"), *folder.glob(".gridpack*"), *folder.glob("ended*")]
