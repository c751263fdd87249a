"""Removes the drafts that killed work has left in a process directory (`standalone.files`)."""

from __future__ import annotations

import contextlib
import shutil
from pathlib import Path

from ..standalone.files import draft_ending

_FOLDERS = (
    ".", "Events/*", "Events/*/madnis", "Events/*/madnis/generators", "SubProcesses/madnis",
    "SubProcesses/[PV]*/madnis", "lib/madnis/*",
)  # fmt: skip


def remove(root: Path, pid: int | None = None) -> None:
    """Remove the drafts of one process. Without `pid`, remove all: nothing may be at work there."""
    for folder in _FOLDERS:
        # Whatever cannot be removed now does no harm, and the next launch tries again.
        with contextlib.suppress(OSError):
            for path in list(root.glob(f"{folder}/.*{draft_ending(pid or '[0-9]*')}")):
                (shutil.rmtree if path.is_dir() else Path.unlink)(path)
