"""An NLO gridpack lies among the files that it was compiled from, which a user may edit."""

from pathlib import Path
from typing import Dict

from ..errors import MadnisError
from .checksums import crc_of


def check(home: Path, packed: Dict[str, int]) -> None:
    """Refuse a file that has changed. One that is gone is no fault: experiments delete them.

    Args:
        packed: the CRC-32 of each file, by its path from `home`.
    """
    changed = [
        name for name, crc in packed.items() if (home / name).exists() and crc_of(home / name) != crc
    ]
    if changed:
        raise MadnisError(
            f"{', '.join(changed)} changed since this directory was set up. Undo the change, or "
            "launch once without -o (--only_generation)"
        )
