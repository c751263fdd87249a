"""How tasks reach MG5's cluster layer."""

import signal
import sys
from types import SimpleNamespace

from madnis_plugin.host import dispatch
from madnis_plugin.jobs import errors


def test_no_script_is_written_while_a_job_may_be_forked(tmp_path, monkeypatch):
    work, written = tmp_path / "SubProcesses/madnis", []
    work.parent.mkdir()
    command = SimpleNamespace(
        cluster_mode=2,
        options={"nb_core": 3},
        configure_run_mode=lambda mode: None,
        monitor=lambda **named: None,
        cluster=SimpleNamespace(submit=lambda *_, cwd: written.append(len([*work.glob("*.sh")]))),
    )
    monkeypatch.setattr(dispatch, "installation", lambda: {"python": sys.executable})
    with dispatch.Dispatcher(command, work) as dispatcher:
        dispatcher._submit({"a": 1.0, "b": 1.0, "c": 1.0})
    assert written == [3, 3, 3]


def test_a_crash_in_a_stream_of_loops_comes_with_its_log(tmp_path):
    log = tmp_path / "V0_gg_ttx/madnis/survey-1.fortran.log"
    log.parent.mkdir(parents=True)
    log.write_text("my last words\n")
    message = errors.describe_crash(tmp_path / "madnis", "survey-1", -signal.SIGSEGV)
    assert message.startswith("the subprocess V0_gg_ttx crashed with signal SIGSEGV")
    assert message.endswith("my last words")
