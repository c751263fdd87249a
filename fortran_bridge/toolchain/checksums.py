"""Tells a sound folder of `lib/madnis` from one that a disk or a copy has damaged since."""

from __future__ import annotations

import json
from pathlib import Path

from ..files import digest

_RECORD = "checksums.json"


def record(result: Path) -> None:
    """Note the content of an object or a library, and of the Fortran modules beside it."""
    files = result, *result.parent.glob("*.mod")
    checksums = {file.name: digest(file.read_bytes()) for file in files}
    result.with_name(_RECORD).write_text(json.dumps(checksums))


def is_sound(result: Path) -> bool:
    """Tell whether a result is as `record` found it. Name and remove a damaged file."""
    if not result.exists():
        return False
    try:
        recorded = json.loads(result.with_name(_RECORD).read_bytes())
    except (FileNotFoundError, ValueError):
        return False
    for name, checksum in recorded.items():
        file = result.with_name(name)
        if not file.exists() or digest(file.read_bytes()) != checksum:
            print(f"MadNIS: {file} is damaged, and is made again")
            # gfortran would keep a module whose last bytes are right.
            file.unlink(missing_ok=True)
            return False
    return True
