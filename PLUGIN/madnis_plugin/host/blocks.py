"""The few lines that we add to files of MG5, between marks by which they can be taken out again."""

from __future__ import annotations

import os
import re
import shutil
from pathlib import Path

_START, _END = "# >>> MadNIS", "# <<< MadNIS"


def write(path: Path, content: bytes) -> None:
    """In one step, and only if that changes the file."""
    if not path.exists() or path.read_bytes() != content:
        partial = path.with_name(path.name + ".part")
        partial.write_bytes(content)
        if path.exists():
            shutil.copymode(path, partial)
        partial.replace(path)


def without_our_block(path: Path) -> bytes:
    return re.sub(f"\n{_START}.*{_END}\n".encode(), b"", path.read_bytes(), flags=re.DOTALL)


def add(path: Path, block: str, before: str = "") -> None:
    """At the last `before`, or at the end. It takes the place of any earlier block."""
    bare, own = without_our_block(path), os.fsencode(f"\n{_START}{block}{_END}\n")
    place = bare.rfind(before.encode())
    if place >= 0:
        write(path, bare[:place] + own + bare[place:])


def remove(path: Path) -> None:
    write(path, without_our_block(path))
