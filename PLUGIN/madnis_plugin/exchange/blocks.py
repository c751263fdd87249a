"""The few lines that we add to files of MG5, between marks by which they can be taken out again."""

from __future__ import annotations

import os
import re
from pathlib import Path

from ..standalone.files import update

_USUAL_NAME = "MadNIS"
_STATUS_NAME = "exit status for MadNIS"
# How MG5's scripts start themselves again under `python -O`, and then end with status 0.
_RESTART = re.compile(
    r"\n(?P<indent> +)(os\.system\('%s -O (?P<options>[^%]*)|subprocess\.call\(.*'-O').*"
    r"\n +sys\.exit\(\)"
)


def _without_block(path: Path, name: str = _USUAL_NAME) -> bytes:
    block = f"\n# >>> {name}.*# <<< {name}\n"
    return re.sub(block.encode(), b"", path.read_bytes(), flags=re.DOTALL)


def add(path: Path, block: str, before: str = "", name: str = _USUAL_NAME) -> None:
    """Put a block at the last `before`, or at the end, in place of any earlier one of its name."""
    bare = _without_block(path, name)
    marked = os.fsencode(f"\n# >>> {name}{block}# <<< {name}\n")
    place = bare.rfind(before.encode())
    if place >= 0:
        update(path, bare[:place] + marked + bare[place:])


def hand_on_status(script: Path) -> None:
    """Make a script of MG5's that restarts itself keep its exit status."""
    restart = _RESTART.search(script.read_text("utf-8", "replace"))
    if restart:
        options = ["-O", *(restart["options"] or "").split()]
        lines = (
            "sys.stdout.flush()",
            f"os.execv(sys.executable, [sys.executable] + {options} + sys.argv)",
        )
        block = "".join(f"\n{restart['indent']}{line}" for line in lines)
        add(script, f"{block}\n", before=restart[0], name=_STATUS_NAME)


def remove(path: Path) -> None:
    for name in (_USUAL_NAME, _STATUS_NAME):
        update(path, _without_block(path, name))
