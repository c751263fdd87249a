"""How tasks reach MG5's cluster layer."""

import sys
from types import SimpleNamespace

from madnis_plugin.host import dispatch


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
