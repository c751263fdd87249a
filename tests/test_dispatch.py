"""How tasks reach the cores of this machine, and MG5's cluster layer."""

import json
import os
import select
import signal
import socket
import subprocess
import sys
from types import SimpleNamespace

import pytest
from madnis_plugin.host import dispatch
from madnis_plugin.jobs import errors
from madnis_plugin.standalone.cores import in_background


def test_no_script_is_written_while_a_job_may_be_forked(tmp_path, monkeypatch):
    work, written = tmp_path / "SubProcesses/madnis", []
    work.parent.mkdir()
    command = SimpleNamespace(
        cluster_mode=1,
        options={"nb_core": 1, "cluster_size": 3, "cluster_nb_retry": 0, "cluster_retry_wait": 0},
        configure_run_mode=lambda mode: None,
        monitor=lambda **named: None,
        cluster=SimpleNamespace(
            name="slurm", submit=lambda *_, cwd: written.append(len([*work.glob("*.sh")]))
        ),
    )
    monkeypatch.setattr(dispatch, "jobs_python", lambda: sys.executable)
    with dispatch.Dispatcher(command, work) as dispatcher:
        (work / "tasks.json").write_text(
            json.dumps({name: {"folder": str(work)} for name in "abc"})
        )
        dispatcher._submit(dict.fromkeys("abc", 100.0))
    assert written == [3, 3, 3]


# The long task lasts until the last short one has run, so the two cores must work side by side.
_ON_TWO_CORES = """
import os, signal, sys, time
from pathlib import Path
from madnis_plugin.jobs.children import Parent
from madnis_plugin.jobs.watch import LaunchWatch

work, fate = Path(sys.argv[1]), sys.argv[2]

def run(name, cores):
    while name == "long" and not (work / "third.ran").exists():
        time.sleep(0.01)
    if name == "second" and fate == "is killed":
        os.kill(os.getpid(), signal.SIGKILL)
    if name == "second" and fate == "fails":
        raise ValueError("no good")
    earlier = sorted(file.stem for file in work.glob("*.ran"))
    (work / f"{name}.ran").write_text(" ".join([str(cores), *earlier]))

seconds = {"third": 1, "long": 9, "second": 2, "first": 3}
sys.exit(not Parent(work, LaunchWatch(work, "ours")).tasks(run, seconds, cores=2))
"""


def on_two_cores(tmp_path, fate):
    """The status, and for each task that ended its cores and those that had ended before it."""
    work = tmp_path / "SubProcesses/madnis"
    work.mkdir(parents=True)
    owner = {"token": "ours", "host": socket.gethostname(), "pid": os.getpid(), "started": 1.0}
    (work / "owner").write_text(json.dumps(owner))
    # A child that was left running would hold the pipe open.
    command = [sys.executable, "-c", _ON_TWO_CORES, work, fate]
    status = subprocess.run(command, capture_output=True, timeout=120).returncode
    return status, {file.stem: file.read_text() for file in work.glob("*.ran")}


def test_a_free_core_takes_the_longest_task_that_is_left(tmp_path):
    ran = {"first": "1", "second": "1 first", "third": "1 first second"}
    assert on_two_cores(tmp_path, "ends") == (0, ran | {"long": "2 first second third"})


def test_the_other_tasks_go_on_if_one_is_killed(tmp_path):
    ran = {"first": "1", "third": "1 first", "long": "2 first third"}
    assert on_two_cores(tmp_path, "is killed") == (1, ran)


def test_a_task_that_fails_takes_the_others_down(tmp_path):
    assert on_two_cores(tmp_path, "fails") == (1, {"first": "1"})
    assert "no good" in (tmp_path / "SubProcesses/madnis/second.error").read_text()


def test_a_crash_in_a_stream_of_loops_comes_with_its_log(tmp_path):
    log = tmp_path / "V0_gg_ttx/madnis/survey-1.fortran.log"
    log.parent.mkdir(parents=True)
    log.write_text("my last words\n")
    message = errors.describe_crash(tmp_path / "madnis", "survey-1", -signal.SIGSEGV)
    assert message.startswith("the subprocess V0_gg_ttx crashed with signal SIGSEGV")
    assert message.endswith("my last words")


def test_background_calls_start_before_their_results_are_taken():
    readable, writable = os.pipe()
    with in_background([lambda: os.write(writable, b"begun"), os.getpid], cores=2) as results:
        assert select.select([readable], [], [], 120)[0]
        written, pid = results
    assert written == len(b"begun")
    assert pid != os.getpid()


@pytest.mark.parametrize("cores", [1, 2])
def test_the_error_of_a_background_call_comes_in_its_turn(cores):
    with in_background([lambda: 1, lambda: 1 / 0], cores) as results:
        assert next(results) == 1
        with pytest.raises(ZeroDivisionError):
            next(results)
