"""How a job tells its launch why it failed: in a file `NAME.error` of the work folder."""

from __future__ import annotations

import sys
from pathlib import Path

from ..standalone.files import drafting, update
from . import arrival

# A file whose room on the disk is kept for a report, which a full disk would otherwise lose.
_RESERVE, _RESERVE_BYTES = "reserve", 8192


def reserve_room(work: Path) -> None:
    update(work / _RESERVE, b" " * _RESERVE_BYTES)


def _write(report: Path, text: bytes) -> None:
    with drafting(report) as draft:
        try:
            draft.write_bytes(text)
        except OSError:
            report.with_name(_RESERVE).replace(draft)
            with draft.open("r+b") as file:
                file.write(text[:_RESERVE_BYTES])
                file.truncate()


def leave(work: Path, name: str, message: str) -> None:
    """Write a report, or print it if that fails."""
    try:
        arrival.patiently(
            lambda: _write(work / f"{name}.error", message.encode("utf-8", "replace"))
        )
    except OSError:
        print(f"MadNIS: {message}", file=sys.stderr, flush=True)


def _files(work: Path) -> list[Path]:
    return sorted(work.glob("*.error"))


def any_left(work: Path) -> bool:
    """Tell whether a job has failed. If the folder cannot be listed just now, none has."""
    try:
        return bool(_files(work))
    except OSError:
        return False


def first(work: Path) -> str | None:
    """Return the message of one job that failed, if any did."""
    for report in arrival.patiently(lambda: _files(work)):
        return arrival.patiently(report.read_bytes).decode("utf-8", "replace")
    return None
