"""An NLO gridpack lies among the files that it was compiled from, which a user may edit."""

from pathlib import Path
from typing import Dict

from ..errors import MadnisError
from .checksums import crc_of

REMEDY = "launch once without -o (--only_generation)"


def check(home: Path, packed: Dict[str, int]) -> None:
    """Refuse a file that has changed. One that is gone is no fault: experiments delete them.

    Args:
        packed: the CRC-32 of each file, by its path from `home`.
    """
    present = [name for name in packed if (home / name).exists()]
    changed = [name for name in present if crc_of(home / name) != packed[name]]
    if changed:
        names = ", ".join(changed)
        raise MadnisError(f"{names} changed since this directory was set up: {REMEDY}")
