"""python -m madnis_plugin.jobs WORK TOKEN (check | advance | run CORES TASK... | alone)

`alone` goes from `advance` to the tasks and back on one core, until the run ends or a task fails.

Each piece of work runs in a child, as MadEvent's Fortran keeps global state and may crash. This
process watches the launch that started it, and takes everything down if that has ended.
"""

from __future__ import annotations

import contextlib
import ctypes
import json
import os
import select
import signal
import socket
import sys
import time
import traceback
from collections.abc import Callable
from functools import partial
from pathlib import Path

from ..host import arrival

_LINUX = sys.platform == "linux"
_SILENCE_SECONDS = 600
_PR_SET_PDEATHSIG = 1
# These come from within and would come again. Any other signal is a limit or a person.
_CRASHES = (signal.SIGSEGV, signal.SIGBUS, signal.SIGFPE, signal.SIGILL, signal.SIGABRT)
# libgfortran ends the program with this status on a runtime error.
_FORTRAN_ERROR = 2


def _launch_has_ended(work: Path, token: str) -> bool:
    try:
        owner = json.loads((work / "owner").read_text())
        if owner["token"] != token:
            return True
        if owner["host"] != socket.gethostname():
            return time.time() - (work / "owner").stat().st_mtime > _SILENCE_SECONDS
        os.kill(owner["pid"], 0)
        return _LINUX and ") Z " in Path(f"/proc/{owner['pid']}/stat").read_text()
    except (FileNotFoundError, ProcessLookupError, ValueError):
        return True


def _report(work: Path, name: str, message: str) -> None:
    with contextlib.suppress(OSError):
        (work / f"{name}.error").write_text(message, encoding="utf-8")


def _divert_libraries(work: Path) -> None:
    """Ninja and LHAPDF print a banner for every task. Only our own lines reach the terminal."""
    with contextlib.suppress(OSError), work.with_suffix(".log").open("ab") as log:
        sys.stdout = os.fdopen(os.dup(1), "w", buffering=1, encoding="utf-8")
        os.dup2(log.fileno(), 1)


def _child(work: Path, name: str, action: Callable[[], None]) -> int:
    from .errors import explain

    os.setpgid(0, 0)
    if _LINUX:
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)
    _divert_libraries(work)
    try:
        action()
    except Exception as error:
        fault = f"unexpected fault in {name}:\n{traceback.format_exc()}"
        _report(work, name, explain(error) or fault)
        return 1
    return 0


def _supervise(work: Path, token: str, name: str, action: Callable[[], None]) -> int:
    readable, writable = os.pipe()
    child = os.fork()
    if not child:
        os._exit(_child(work, name, action))
    os.close(writable)
    try:
        # The pipe wakes us as the child ends.
        while not select.select([readable], [], [], 0.2)[0]:
            if _launch_has_ended(work, token) or any(work.glob("*.error")):
                break
            if _LINUX and os.waitid(os.P_PID, child, os.WEXITED | os.WNOHANG | os.WNOWAIT):
                break
    finally:
        with contextlib.suppress(ProcessLookupError):
            os.killpg(child, signal.SIGKILL)
        os.close(readable)
    status = os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
    if -status in _CRASHES or status == _FORTRAN_ERROR:
        from .errors import describe_crash

        _report(work, name, describe_crash(work, name, status))
    return status


def _run_all(work: Path, token: str, actions: dict[str, Callable[[], None]]) -> int:
    failed = False
    for name, action in actions.items():
        if _launch_has_ended(work, token) or any(work.glob("*.error")):
            return 1
        failed |= _supervise(work, token, name, action) != 0
    return int(failed)


def _run_tasks(work: Path, token: str, names: list[str], cores: int) -> int:
    from . import tasks

    tasks.preload(names)
    return _run_all(work, token, {name: partial(tasks.run, work, name, cores) for name in names})


def _await_inputs() -> None:
    stamps, seconds = json.loads(os.environ.get("MADNIS_AWAIT", "[{}, 0]"))
    if not arrival.wait(lambda: not arrival.late(stamps), seconds):
        sys.exit(f"MadNIS: this node does not see {', '.join(arrival.late(stamps))}")


def main(arguments: list[str]) -> int:
    for threads in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ[threads] = "1"
    for ending in (signal.SIGTERM, signal.SIGINT):
        signal.signal(ending, lambda number, _: sys.exit(128 + number))
    sys.stdout.reconfigure(encoding="utf-8", line_buffering=True)  # type: ignore[union-attr]
    work, token, verb = Path(arguments[0]), arguments[1], arguments[2]
    if verb == "run":
        _await_inputs()
        return _run_tasks(work, token, arguments[4:], int(arguments[3]))
    from . import pipeline

    if verb == "check":
        return _run_all(work, token, {verb: partial(pipeline.check, work)})
    while not (failed := _run_all(work, token, {"advance": partial(pipeline.advance, work)})):
        names = list(json.loads((work / "tasks.json").read_text())) if verb == "alone" else []
        if not names or _run_tasks(work, token, names, cores=1):
            break
    return failed


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
