"""How a run tells of the faults of MG5 that it mends: in the log, its folder and its events.

Each mend is a few sentences that begin with its name and a colon.
"""

import json
from pathlib import Path
from typing import Any, Iterable, List

from ..version import VERSION
from .commands import logger

RECORD = "madnis/mends.json"
# MG5 drops the tags that it does not know whenever it writes a header again, and keeps this one.
_TAG = "mggenerationinfo"


def name_of(text: str) -> str:
    return text.partition(":")[0]


def announce(command: Any, program: str, texts: Iterable[str]) -> None:
    """Log each mend once for one of MG5's interfaces, which serves all points of a scan."""
    announced = vars(command).setdefault("madnis_announced", set())
    for text in texts:
        if text not in announced:
            announced.add(text)
            logger.info("MadNIS mends a fault of %s. %s", program, text)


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
    lines.append(f"#  Made by MadNIS {VERSION}")
    lines += [f"#  Mended by MadNIS - {name_of(text)}" for text in texts]
    banner[tag] = "\n".join(dict.fromkeys(lines))
