"""What `mg5-madnis install` recorded for this copy of the plugin."""

from __future__ import annotations

import json
from functools import lru_cache
from pathlib import Path
from typing import Any

RECORD = "installation.json"


class MadnisError(Exception):
    """A launch cannot go on. The message names the cause and is all that the user sees."""


@lru_cache(maxsize=None)
def installation() -> dict[str, Any]:
    """The `version`, the jobs' `python`, the `switches` with help, and the `archives` to build."""
    path = Path(__file__).with_name(RECORD)
    if not path.exists():
        raise MadnisError("the MadNIS plugin was copied by hand: run `mg5-madnis install MG5_DIR`")
    record: dict[str, Any] = json.loads(path.read_text(encoding="utf-8"))
    return record


def wrong_version(version: str, which: str) -> str | None:
    """Always None: no MG5 is refused for its number. `layout.unknown` decides."""
    return None
