"""python -m madnis_plugin.jobs WORK TOKEN (STEP [FINGERPRINT] | run CORES TASK...)

A STEP is `check`, `advance`, `local`, or one of the backend's own. With the plugin's fingerprint,
each starts with the check.
`local` goes from `advance` to the tasks and back on the cores of this machine, until the run ends
or a task fails.
"""

from __future__ import annotations

import json
import os
import signal
import sys
from collections.abc import Mapping
from functools import partial
from pathlib import Path

from ..exchange import arrival, reports
from .children import Parent, describe
from .watch import LaunchWatch

_ENDINGS = (signal.SIGTERM, signal.SIGINT, signal.SIGHUP)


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


def _run_tasks(parent: Parent, seconds: Mapping[str, float], cores: int) -> bool:
    from .work import tasks

    tasks.preload(list(seconds))
    return parent.tasks(partial(tasks.run, parent.folder), seconds, cores)


def _run_locally(parent: Parent) -> bool:
    from .plan import pipeline
    from .request import read_json
    from .spec import read_tasks
    from .work import tasks

    work = parent.folder
    cores = arrival.patiently(partial(read_json, work / "request.json"))["cores"]
    tasks.preload([])
    while parent.step("advance", partial(pipeline.advance, work)):
        wanted = arrival.patiently(partial(read_tasks, work))
        if not wanted:
            return True
        if not _run_tasks(parent, {name: spec.seconds for name, spec in wanted.items()}, cores):
            break
    return False


def _do(parent: Parent, verb: str, arguments: list[str]) -> bool:
    """Do what the command line asks for, and tell whether that succeeded."""
    work = parent.folder
    if verb == "run":
        _await_inputs()
        return _run_tasks(parent, dict.fromkeys(arguments[1:], 1.0), cores=int(arguments[0]))
    check = partial(_check, work, arguments[0] if arguments else None)
    if verb == "check":
        return parent.step("check", check)
    from .plan import pipeline

    if arguments and not parent.step("check", check):
        return False
    if verb == "local":
        return _run_locally(parent)
    if verb == "advance":
        return parent.step(verb, partial(pipeline.advance, work))
    return parent.step(verb, partial(pipeline.backend_step, work, verb))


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
        return 0 if _do(Parent(work, LaunchWatch(work, token)), verb, arguments[3:]) else 1
    except Exception as error:
        # With no report, the launch runs the job's tasks again.
        if verb == "run" and arrival.is_passing(error):
            sys.exit(f"MadNIS: {describe(work, verb, error)}")
        reports.leave(work, verb, describe(work, verb, error))
        return 1


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
