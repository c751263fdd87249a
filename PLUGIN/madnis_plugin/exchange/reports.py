"""How a job tells its launch why it failed: in a file `NAME.error` of the work folder."""

from __future__ import annotations

import os
import sys
from pathlib import Path

from . import arrival

# A file whose room on the disk is kept for a report, which a full disk would otherwise lose.
_RESERVE, _RESERVE_BYTES = "reserve", 8192


def reserve_room(work: Path) -> None:
    (work / _RESERVE).write_bytes(b" " * _RESERVE_BYTES)


def leave(work: Path, name: str, message: str) -> None:
    """The report takes its name when it is whole. If it cannot be written, it is printed."""
    text, draft = message.encode("utf-8", "replace"), work / f".{name}.{os.getpid()}.report"
    try:
        try:
            arrival.patiently(lambda: draft.write_bytes(text))
        except OSError:
            (work / _RESERVE).replace(draft)
            with draft.open("r+b") as file:
                file.write(text[:_RESERVE_BYTES])
                file.truncate()
        arrival.patiently(lambda: draft.replace(work / f"{name}.error"))
    except OSError:
        print(f"MadNIS: {message}", file=sys.stderr, flush=True)


def _files(work: Path) -> list[Path]:
    return sorted(work.glob("*.error"))


def any_left(work: Path) -> bool:
    """False also if the folder cannot be listed just now."""
    try:
        return bool(_files(work))
    except OSError:
        return False


def first(work: Path) -> str | None:
    """The message of one job that failed, if any did."""
    for report in arrival.patiently(lambda: _files(work)):
        return arrival.patiently(report.read_bytes).decode("utf-8", "replace")
    return None
