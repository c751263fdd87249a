"""Which faults are the user's to mend, and how they read."""

from __future__ import annotations

from fortran_bridge import BridgeError
from madnis_core.generator import Diverged
from madnis_core.settings import SettingError
from madnis_core.storage import StorageError
from madnis_core.unweighting import HeavyTail


class RunError(RuntimeError):
    """A run cannot go on. The message names the cause and what to do."""


def explain(error: Exception) -> str | None:
    """One clear message, or None for a fault of ours."""
    if isinstance(error, SettingError):
        return f"run_card.dat: madnis_{error}"
    if isinstance(error, HeavyTail):
        return (
            f"cannot unweight: {error}. The matrix element may be singular inside the cuts; "
            "if it is not, train for longer (madnis_batches) or raise madnis_overweight."
        )
    if isinstance(error, OSError):
        return f"{error.strerror or error}" + (f": {error.filename}" if error.filename else "")
    if isinstance(error, RunError | BridgeError | StorageError | Diverged):
        return str(error)
    return None
