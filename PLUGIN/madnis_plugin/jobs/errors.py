"""Turns the errors that a user can do something about into messages."""

from __future__ import annotations

import signal
from pathlib import Path

from fortran_bridge import BridgeError
from fortran_bridge.runtime.library import last_words
from fortran_bridge.runtime.manifest import BUILD_LOG
from madnis_core.events.selection import HeavyTail
from madnis_core.model.generator import Diverged
from madnis_core.settings import SettingError
from madnis_core.storage import StorageError

from ..exchange import limits
from ..standalone.errors import MadnisError


class RunError(RuntimeError):
    """A run cannot go on. The message names the cause and what to do."""


def explain(error: Exception) -> str | None:
    """Return one clear message, or None for a fault of ours."""
    if message := limits.explain(error):
        return message
    if isinstance(error, SettingError):
        return f"run_card.dat: madnis_{error}"
    if isinstance(error, HeavyTail):
        return (
            f"cannot unweight: {error}. The matrix element may be singular inside the cuts; "
            "if it is not, train for longer (madnis_batches) or raise madnis_overweight."
        )
    if isinstance(error, RunError | MadnisError | BridgeError | StorageError | Diverged):
        return str(error)
    return None


def describe_crash(work: Path, task: str, status: int) -> str:
    """Describe a task or a step that ended with `status`, which is negative for a signal."""
    cause = "a Fortran runtime error, printed above"
    if status < 0:
        cause = f"signal {signal.Signals(-status).name} ({signal.strsignal(-status)})"
    # A step has no log of its own: it runs Fortran only to check what it has built.
    logs = [*work.parent.glob(f"*/madnis/{task}.fortran.log")]
    logs = logs or [*work.parent.glob(f"*/madnis/{BUILD_LOG}")]
    if not logs:
        return f"the step '{task}' crashed with {cause}"
    log = max(logs, key=lambda path: path.stat().st_mtime)
    return (
        f"the subprocess {log.parents[1].name} crashed with {cause}. Check any Fortran of your "
        f"own; otherwise this is a fault of MadNIS or MadEvent. {last_words(log)}"
    )
