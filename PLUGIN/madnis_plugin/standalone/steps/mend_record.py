"""How a run tells of the faults of MG5 that it mends: in the log, its folder and its events.

Each mend is a few sentences that begin with its name and a colon.
"""

import json
from pathlib import Path
from typing import Any, Iterable, List

from .installation import installation

RECORD = "madnis/mends.json"
# MG5 drops the tags that it does not know whenever it writes a header again, and keeps this one.
_TAG = "mggenerationinfo"


def record(run: Path, texts: List[str]) -> None:
    """Keep the mends in a run's folder, which may have held an earlier run."""
    file = run / RECORD
    if texts:
        file.parent.mkdir(exist_ok=True)
        file.write_text(json.dumps(texts, indent=1), "utf-8")
    elif file.exists():
        file.unlink()


def recorded(run: Path) -> List[str]:
    file = run / RECORD
    return list(json.loads(file.read_text("utf-8"))) if file.exists() else []


def stamp(banner: Any, texts: Iterable[str]) -> None:
    """Add our version and the names of the mends to one of MG5's `Banner`s.

    The lines have no colon, as MadSpin takes whatever follows one for a cross section.
    """
    # MG5 has the tag in lower case in a banner that it has read, and else in mixed case.
    tag = next((key for key in banner if key.lower() == _TAG), _TAG)
    lines = banner[tag].strip().splitlines() if tag in banner else []
    lines.append(f"#  Made by MadNIS {installation()['version']}")
    lines += [f"#  Mended by MadNIS - {text.partition(':')[0]}" for text in texts]
    banner[tag] = "\n".join(dict.fromkeys(lines))
