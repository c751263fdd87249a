"""The plugin that these jobs belong to: what `install` puts into MG5, and the check for it."""

from __future__ import annotations

import sys
from pathlib import Path
from typing import Any

from ..exchange.fingerprint import code_of, fingerprint
from ..standalone.version import VERSION
from .errors import RunError
from .request import read_json
from .switches import help_texts

_PACKAGE = Path(__file__).resolve().parents[1]


def record() -> dict[str, Any]:
    """Return what the plugin must know of the jobs without importing them."""
    return {"version": VERSION, "python": sys.executable, "switches": help_texts()}


def require_current(work: Path, found: str | None) -> None:
    """Refuse a plugin whose fingerprint, `found`, is not that of what `install` would write now."""
    version = read_json(work / "request.json")["version"]
    if version != VERSION:
        cause = f"the plugin in MG5 is version {version}, but mg5-madnis is {VERSION}"
    elif found != fingerprint(code_of(_PACKAGE), record()):
        cause = f"the plugin in MG5 differs from that of the mg5-madnis in {_PACKAGE}"
    else:
        return
    raise RunError(f"{cause}: run `mg5-madnis install` again, and start MG5 afresh")
