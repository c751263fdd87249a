"""Tells a sound folder of `lib/madnis` from one that a disk or a copy has damaged since."""

from __future__ import annotations

import json
from pathlib import Path

from ..files import digest

FOLDER = ".checksums"


def _record_of(folder: Path) -> Path:
    return folder.parent / FOLDER / folder.name


def record(result: Path) -> None:
    """Note the content of an object or a library, and of the Fortran modules beside it."""
    files = result, *result.parent.glob("*.mod")
    path = _record_of(result.parent)
    path.parent.mkdir(exist_ok=True)
    path.write_text(json.dumps({file.name: digest(file.read_bytes()) for file in files}))


def is_sound(result: Path) -> bool:
    """Whether it is as `record` found it. A damaged file is named and removed."""
    if not result.exists():
        return False
    try:
        recorded = json.loads(_record_of(result.parent).read_bytes())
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


def forget_others(cache: Path, names: set[str]) -> None:
    """Keep only the records of the folders with these names."""
    for path in cache.glob(f"{FOLDER}/*"):
        if path.name not in names:
            path.unlink(missing_ok=True)
