"""Runs each step and each task in a child, as MadEvent's Fortran keeps global state and may crash.

The parent has made all imports, so a child starts at once. It watches the launch that started it,
and takes everything down if that has ended.
"""

from __future__ import annotations

import contextlib
import io
import math
import os
import select
import signal
import sys
import time
import traceback
from collections import deque
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

from ..exchange import arrival, display, leftovers, limits, reports
from ..standalone.cores import end_with_parent
from . import memory
from .watch import POLL_SECONDS, LaunchWatch

_LINUX = sys.platform == "linux"
# These come from within and would come again. Any other signal is a limit or a person.
_CRASHES = (signal.SIGSEGV, signal.SIGBUS, signal.SIGFPE, signal.SIGILL, signal.SIGABRT)
# libgfortran ends the program with this status on a runtime error.
_FORTRAN_ERROR = 2
# The status of a task that met a passing I/O error, and wants to run again.
_TRY_AGAIN = os.EX_TEMPFAIL


def task_cores(seconds: Mapping[str, float], cores: int) -> dict[str, int]:
    """Give each task its cores, in the order of their start: the longest first.

    A task with more than one core's work gets more. Where no task waits for a core, each gets twice
    its share, and so uses those that fall idle.

    >>> task_cores({"small": 2, "large": 30, "middle": 8}, cores=8)
    {'large': 8, 'middle': 4, 'small': 1}
    """
    total = sum(seconds.values()) or 1
    offered = 2 * cores if len(seconds) < cores else cores
    names = sorted(seconds, key=lambda name: -seconds[name])
    return {name: min(cores, math.ceil(offered * seconds[name] / total) or 1) for name in names}


def describe(work: Path, name: str, error: Exception) -> str:
    """Word the report of an error in the step or task `name`."""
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


def _as_child(work: Path, name: str, action: Callable[[], None], may_repeat: bool) -> int:
    try:
        os.setpgid(0, 0)
        end_with_parent()
        _divert_libraries(work)
        memory.keep_room_for_threads()
        action()
    except Exception as error:
        if may_repeat and arrival.is_passing(error):
            return _TRY_AGAIN
        reports.leave(work, name, describe(work, name, error))
        return 1
    return 0


@dataclass(frozen=True)
class _Work:
    """What one child does.

    Attributes:
        is_step: whether it is a step, beside which nothing else of the launch runs.
        repeats: how often it has met a passing I/O error.
    """

    name: str
    action: Callable[[], None]
    is_step: bool = False
    repeats: int = 0

    @property
    def may_repeat(self) -> bool:
        return not self.is_step and self.repeats < len(arrival.PAUSES)

    def do(self) -> None:
        if self.repeats:
            time.sleep(arrival.PAUSES[self.repeats - 1])
        self.action()


@dataclass(frozen=True)
class _Child:
    """A child at work. Its `pipe` becomes readable as it ends."""

    work: _Work
    pid: int
    pipe: int

    def has_exited(self) -> bool:
        """Tell whether it has ended, though a child of its own may still hold the pipe."""
        return _LINUX and bool(os.waitid(os.P_PID, self.pid, os.WEXITED | os.WNOHANG | os.WNOWAIT))


@dataclass(frozen=True)
class Parent:
    """The process whose children do the work of a launch, which talks through the `folder`."""

    folder: Path
    launch: LaunchWatch

    def step(self, name: str, action: Callable[[], None]) -> bool:
        """Run a step, and tell whether it succeeded."""
        return self._run(deque([_Work(name, action, is_step=True)]), at_once=1)

    def tasks(
        self, run: Callable[[str, int], None], seconds: Mapping[str, float], cores: int
    ) -> bool:
        """Run tasks, and tell whether all succeeded. The next starts as soon as one has ended.

        Args:
            run: does the task of a name on so many cores. A repeated one gives the same files.
            seconds: the counted work of each task.
        """
        shares = task_cores(seconds, cores).items()
        return self._run(deque(_Work(name, partial(run, name, n)) for name, n in shares), cores)

    def _run(self, waiting: deque[_Work], at_once: int) -> bool:
        running: list[_Child] = []
        succeeded = True
        try:
            while waiting or running:
                may_start = bool(waiting) and len(running) < at_once
                if self._must_stop() or (may_start and not self.launch.confirm()):
                    return False
                if may_start:
                    running.append(self._start(waiting.popleft()))
                    continue
                for child in _ended(running):
                    running.remove(child)
                    status = self._clear_up(child)
                    if status == _TRY_AGAIN and child.work.may_repeat:
                        waiting.appendleft(replace(child.work, repeats=child.work.repeats + 1))
                    elif status:
                        succeeded = False
        finally:
            for child in running:
                self._clear_up(child)
        return succeeded

    def _must_stop(self) -> bool:
        """Tell whether the launch has ended, or any of its jobs has failed."""
        return self.launch.has_ended() or reports.any_left(self.folder)

    def _start(self, work: _Work) -> _Child:
        readable, writable = os.pipe()
        pid = os.fork()
        if not pid:
            status = 1
            try:
                status = _as_child(self.folder, work.name, work.do, work.may_repeat)
            finally:
                os._exit(status)
        os.close(writable)
        return _Child(work, pid, readable)

    def _clear_up(self, child: _Child) -> int:
        """End a child and all that it started. Return its status, or minus its signal."""
        # The child may not have got as far as to lead a group.
        for kill in (os.kill, os.killpg):
            with contextlib.suppress(ProcessLookupError):
                kill(child.pid, signal.SIGKILL)
        os.close(child.pipe)
        status = os.waitstatus_to_exitcode(os.waitpid(child.pid, 0)[1])
        if status:
            leftovers.remove(self.folder.parents[1], None if child.work.is_step else child.pid)
        if -status in _CRASHES or status == _FORTRAN_ERROR:
            from .errors import describe_crash

            crash = describe_crash(self.folder, child.work.name, status)
            reports.leave(self.folder, child.work.name, crash + limits.suspects(self.folder))
        return status


def _ended(children: list[_Child]) -> list[_Child]:
    """Wait a moment for a child to end, and list those that have."""
    closed = select.select([child.pipe for child in children], [], [], POLL_SECONDS)[0]
    return [child for child in children if child.pipe in closed or child.has_exited()]
