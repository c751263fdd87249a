"""A launch and its jobs keep sight of each other through a disk that fails now and then."""

import errno
import json
import os
import socket
import subprocess
import sys
import threading
from pathlib import Path
from types import SimpleNamespace

import pytest
from madnis_plugin.exchange import arrival
from madnis_plugin.host import dispatch
from madnis_plugin.jobs import watch

OURS = {"token": "ours", "host": "elsewhere", "pid": 1, "started": 100.0}
HERE = OURS | {"host": socket.gethostname(), "pid": os.getpid()}


@pytest.fixture
def work(tmp_path):
    (tmp_path / "SubProcesses/madnis").mkdir(parents=True)
    return tmp_path / "SubProcesses/madnis"


@pytest.mark.parametrize("number", [errno.EIO, errno.ESTALE, errno.ENOENT, errno.ENOSPC])
def test_the_heartbeat_goes_on_after_errors(work, monkeypatch, number):
    failures, touched = [OSError(number, os.strerror(number))] * 20, threading.Event()

    def touch(path):
        if failures:
            raise failures.pop()
        touched.set()

    monkeypatch.setattr(dispatch, "_HEARTBEAT_SECONDS", 0.001)
    monkeypatch.setattr(os, "utime", touch)
    with dispatch.Dispatcher(SimpleNamespace(cluster_mode=0), work):
        assert touched.wait(20)


class Scene:
    """A job that looks at `owner` once a second, on a clock of our own."""

    def __init__(self, work, monkeypatch):
        self.file, self.now, self.error, opened = work / "owner", 10_000.0, None, Path.open

        def open_or_fail(path, *arguments, **named):
            if self.error and path == self.file:
                raise OSError(self.error, os.strerror(self.error))
            return opened(path, *arguments, **named)

        clock = SimpleNamespace(time=lambda: self.now, monotonic=lambda: self.now)
        monkeypatch.setattr(watch, "time", clock)
        monkeypatch.setattr(Path, "open", open_or_fail)
        self.watch = watch.LaunchWatch(work, "ours")

    def show(self, owner, age=0):
        self.error = None
        self.file.write_text(owner if isinstance(owner, str) else json.dumps(owner))
        os.utime(self.file, (0, self.now - age))

    def survives(self, seconds):
        for _ in range(seconds):
            self.now += 1
            if self.watch.has_ended():
                return False
        return True


@pytest.fixture
def scene(work, monkeypatch):
    return Scene(work, monkeypatch)


@pytest.mark.parametrize("number", [errno.EIO, errno.ESTALE, errno.EACCES, errno.ETIMEDOUT])
@pytest.mark.parametrize("owner", [OURS, HERE], ids=["remote", "local"])
def test_a_job_outlasts_errors_for_ten_minutes(scene, owner, number):
    for _ in range(3):
        scene.show(owner)
        assert scene.survives(1)
        scene.error = number
        assert scene.survives(590)
    assert not scene.survives(15)


@pytest.mark.parametrize(
    "stale",
    [None, "", '{"tok', "\0\0", "[]", "{}", OURS | {"token": "earlier", "started": 50.0}],
    ids=repr,
)
@pytest.mark.parametrize(("owner", "seconds"), [(OURS, 85), (HERE, 2)], ids=["remote", "local"])
def test_a_stale_owner_ends_a_job_only_if_it_lasts(scene, owner, seconds, stale):
    for _ in range(3):
        scene.show(owner)
        assert scene.survives(1)
        scene.file.unlink() if stale is None else scene.show(stale)
        assert scene.survives(seconds)
    assert not scene.survives(10)


def test_a_later_launch_or_a_dead_process_ends_a_job_at_once(work, monkeypatch):
    ended = subprocess.Popen(["true"])
    ended.wait()
    for proof in (OURS | {"token": "later", "started": 101.0}, HERE | {"pid": ended.pid}):
        scene = Scene(work, monkeypatch)
        scene.show(OURS)
        assert scene.survives(1)
        scene.show(proof)
        assert not scene.survives(1)


@pytest.mark.parametrize("skew", [-3600, 0, 3600])
def test_only_silence_ends_a_remote_job_whatever_the_clocks_say(scene, skew):
    for _ in range(100):
        scene.show(OURS, age=skew)
        assert scene.survives(10)
    assert scene.survives(580)
    assert not scene.survives(20)


def test_a_job_that_queued_until_long_after_its_launch_ends_soon(scene):
    scene.show(OURS, age=3600)
    assert not scene.survives(100)


def test_a_job_that_was_suspended_during_an_error_goes_on(scene):
    scene.show(OURS)
    assert scene.survives(1)
    scene.now, scene.error = scene.now + 3600, errno.EIO
    assert scene.survives(60)


_FAILING_TASK = """
import errno, sys
from madnis_plugin.exchange import arrival
from madnis_plugin.jobs import __main__
from madnis_plugin.jobs.work import tasks

def run(work, name, cores):
    with (work / "attempts").open("a") as file:
        if file.write("x") + file.tell() - 1 <= {failures}:
            raise OSError(errno.ESTALE, "Stale file handle", "request.json")

tasks.run, arrival.PAUSES = run, [0.01] * len(arrival.PAUSES)
sys.exit(__main__.main(sys.argv[1:]))
"""


@pytest.mark.parametrize(("failures", "status"), [(len(arrival.PAUSES), 0), (99, 1)])
def test_a_task_runs_again_after_a_passing_error_and_reports_a_lasting_one(work, failures, status):
    (work / "owner").write_text(json.dumps(HERE))
    code = _FAILING_TASK.format(failures=failures)
    arguments = work, "ours", "run", "1", "train-0-P1"
    assert subprocess.call([sys.executable, "-c", code, *arguments]) == status
    assert len((work / "attempts").read_text()) == 1 + len(arrival.PAUSES)
    said = [report.read_text() for report in work.glob("*.error")]
    assert said == ["Stale file handle: request.json"] * status
