"""What `mg5-madnis install` recorded for this copy of the plugin, and which copy it is."""

import json
import os
from functools import lru_cache
from pathlib import Path
from typing import Any, Dict

from ..exchange.fingerprint import code_of, fingerprint
from ..standalone.errors import MadnisError

RECORD = "installation.json"


@lru_cache(maxsize=None)
def installation() -> Dict[str, Any]:
    """Read the `version`, the jobs' `python`, and the `switches` with their help."""
    path = Path(__file__).with_name(RECORD)
    if not path.exists():
        raise MadnisError("the MadNIS plugin was copied by hand: run `mg5-madnis install MG5_DIR`")
    try:
        record: Dict[str, Any] = json.loads(path.read_text(encoding="utf-8"))
    except ValueError:
        raise MadnisError(f"{path} is damaged: run `mg5-madnis install` again") from None
    return record


def jobs_python() -> str:
    """Return the Python that has mg5-madnis."""
    python: str = installation()["python"]
    if not os.access(python, os.X_OK):
        raise MadnisError(f"{python} is gone: run `mg5-madnis install` again")
    return python


# Read as MG5 loads us: an MG5 that stays open keeps this code when `install` replaces the files.
_LOADED = code_of(Path(__file__).resolve().parents[1])


def own_fingerprint() -> str:
    """Return the fingerprint of the plugin that is running."""
    return fingerprint(_LOADED, installation())
