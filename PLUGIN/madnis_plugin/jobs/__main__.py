"""python -m madnis_plugin.jobs WORK TOKEN (STEP [FINGERPRINT] | run CORES TASK...)

A STEP is `check`, `advance`, `alone`, or one of the backend's own. With the plugin's fingerprint,
each starts with the check.
`alone` goes from `advance` to the tasks and back on one core, until the run ends or a task fails.

Each piece of work runs in a child, as MadEvent's Fortran keeps global state and may crash. This
process watches the launch that started it, and takes everything down if that has ended.
"""

from __future__ import annotations

import contextlib
import io
import json
import os
import select
import signal
import sys
import time
import traceback
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from ..exchange import arrival, display, leftovers, limits, reports
from ..standalone.cores import end_with_parent
from . import memory
from .watch import POLL_SECONDS, LaunchWatch

_LINUX = sys.platform == "linux"
_ENDINGS = (signal.SIGTERM, signal.SIGINT, signal.SIGHUP)
# These come from within and would come again. Any other signal is a limit or a person.
_CRASHES = (signal.SIGSEGV, signal.SIGBUS, signal.SIGFPE, signal.SIGILL, signal.SIGABRT)
# libgfortran ends the program with this status on a runtime error.
_FORTRAN_ERROR = 2
# The status of a task that met a passing I/O error, and wants to run again.
_TRY_AGAIN = os.EX_TEMPFAIL


def _describe(work: Path, name: str, error: Exception) -> str:
    # Without memory, not even `errors` can be imported.
    if message := limits.explain(error, work):
        return message
    with contextlib.suppress(Exception):
        from .errors import explain

        if message := explain(error):
            return message
    calls = "".join(traceback.format_exception(error))
    return f"unexpected fault in {name}:\n{calls}{limits.suspects(work)}"


class _Terminal(io.TextIOWrapper):
    """Writes each of our lines in the place of the launch's line of progress."""

    def write(self, text: str) -> int:
        return super().write(text if text == "\n" else display.ERASE + text)


def _divert_libraries(work: Path) -> None:
    """Send all but our own lines to a log, as Ninja and LHAPDF print a banner for every task."""
    with contextlib.suppress(OSError), work.with_suffix(".log").open("ab") as log:
        kind = _Terminal if display.is_terminal() else io.TextIOWrapper
        sys.stdout = kind(os.fdopen(os.dup(1), "wb"), encoding="utf-8", line_buffering=True)
        os.dup2(log.fileno(), 1)


def _child(work: Path, name: str, action: Callable[[], None], may_repeat: bool) -> int:
    try:
        os.setpgid(0, 0)
        end_with_parent()
        _divert_libraries(work)
        memory.keep_room_for_threads()
        action()
    except Exception as error:
        if may_repeat and arrival.is_passing(error):
            return _TRY_AGAIN
        reports.leave(work, name, _describe(work, name, error))
        return 1
    return 0


@dataclass(frozen=True)
class _Job:
    work: Path
    launch: LaunchWatch

    def step(self, name: str, action: Callable[[], None]) -> int:
        """Run a step, beside which nothing else of the launch runs. Return 0 if it succeeded."""
        return int(not self._may_start() or self._supervise(name, action, is_step=True) != 0)

    def tasks(self, names: list[str], cores: int) -> int:
        """Run tasks, and return 0 if all succeeded. A repeated one gives the same files."""
        from .work import tasks

        tasks.preload(names)
        failed = False
        for name in names:
            action = partial(tasks.run, self.work, name, cores)
            for pause in (*arrival.PAUSES, 0):
                if not self._may_start():
                    return 1
                status = self._supervise(name, action, may_repeat=pause > 0)
                if status != _TRY_AGAIN:
                    break
                time.sleep(pause)
            failed |= status != 0
        return int(failed)

    def _may_start(self) -> bool:
        return self.launch.confirm() and not reports.any_left(self.work)

    def _supervise(
        self, name: str, action: Callable[[], None], is_step: bool = False, may_repeat: bool = False
    ) -> int:
        """Run `action` in a child, and return its status, which is negative for a signal."""
        readable, writable = os.pipe()
        child = os.fork()
        if not child:
            status = 1
            try:
                status = _child(self.work, name, action, may_repeat)
            finally:
                os._exit(status)
        try:
            os.close(writable)
            self._await(child, readable)
        finally:
            # The child may not have got as far as to lead a group.
            for kill in (os.kill, os.killpg):
                with contextlib.suppress(ProcessLookupError):
                    kill(child, signal.SIGKILL)
            os.close(readable)
            status = os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
            if status:
                leftovers.remove(self.work.parents[1], None if is_step else child)
        if -status in _CRASHES or status == _FORTRAN_ERROR:
            from .errors import describe_crash

            crash = describe_crash(self.work, name, status)
            reports.leave(self.work, name, crash + limits.suspects(self.work))
        return status

    def _await(self, child: int, pipe: int) -> None:
        """Wait until the child or the launch has ended, or any job has failed."""
        # The pipe wakes us as the child ends.
        while not select.select([pipe], [], [], POLL_SECONDS)[0]:
            if self.launch.has_ended() or reports.any_left(self.work):
                return
            if _LINUX and os.waitid(os.P_PID, child, os.WEXITED | os.WNOHANG | os.WNOWAIT):
                return


def _await_inputs() -> None:
    stamps, seconds = json.loads(os.environ.get("MADNIS_AWAIT", "[{}, 0]"))
    if not arrival.wait(lambda: not arrival.late(stamps), seconds):
        sys.exit(f"MadNIS: this node does not see {', '.join(arrival.late(stamps))}")


def _end(number: int, frame: object) -> None:
    """Exit, and let no second signal cut the clearing up short."""
    for ending in _ENDINGS:
        signal.signal(ending, signal.SIG_IGN)
    sys.exit(128 + number)


def _check(work: Path, fingerprint: str | None) -> None:
    from . import plugin
    from .plan import pipeline

    plugin.require_current(work, fingerprint)
    pipeline.check(work)


def _do(job: _Job, verb: str, arguments: list[str]) -> int:
    if verb == "run":
        _await_inputs()
        return job.tasks(arguments[1:], cores=int(arguments[0]))
    check = partial(_check, job.work, arguments[0] if arguments else None)
    if verb == "check":
        return job.step("check", check)
    from .plan import pipeline
    from .work import tasks

    if arguments and (failed := job.step("check", check)):
        return failed
    if verb not in ("advance", "alone"):
        return job.step(verb, partial(pipeline.backend_step, job.work, verb))
    tasks.preload([])
    while not (failed := job.step("advance", partial(pipeline.advance, job.work))):
        if verb != "alone":
            break
        names = list(json.loads(arrival.patiently((job.work / "tasks.json").read_text)))
        if not names or job.tasks(names, cores=1):
            break
    return failed


def main(arguments: list[str]) -> int:
    for threads in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ[threads] = "1"
    for ending in _ENDINGS:
        is_under_nohup = ending == signal.SIGHUP and signal.getsignal(ending) == signal.SIG_IGN
        if not is_under_nohup:
            signal.signal(ending, _end)
    sys.stdout.reconfigure(encoding="utf-8", line_buffering=True)  # type: ignore[union-attr]
    work, token, verb = Path(arguments[0]).absolute(), arguments[1], arguments[2]
    try:
        return _do(_Job(work, LaunchWatch(work, token)), verb, arguments[3:])
    except Exception as error:
        # With no report, the launch runs the job's tasks again.
        if verb == "run" and arrival.is_passing(error):
            sys.exit(f"MadNIS: {_describe(work, verb, error)}")
        reports.leave(work, verb, _describe(work, verb, error))
        return 1


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
