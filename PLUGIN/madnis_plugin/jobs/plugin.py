"""The plugin that these jobs belong to: what `install` puts into MG5, and the check for it."""

from __future__ import annotations

import sys
from pathlib import Path
from typing import Any

from ..host import installation
from ..version import VERSION
from .errors import RunError
from .request import read_json
from .switches import help_texts

_PACKAGE = Path(__file__).resolve().parents[1]


def record() -> dict[str, Any]:
    """What the plugin knows of the jobs without importing them."""
    return {
        "version": VERSION,
        "python": sys.executable,
        "switches": help_texts(),
    }


def require_current(work: Path, fingerprint: str | None) -> None:
    """Refuse a launch by any plugin other than the one that `install` would write now.

    Args:
        fingerprint: that of the plugin in MG5. Those of version 0.1.0 send none.
    """
    version = read_json(work / "request.json")["version"]
    if version != VERSION:
        cause = f"the plugin in MG5 is version {version}, but mg5-madnis is {VERSION}"
    elif fingerprint != installation.fingerprint(installation.code_of(_PACKAGE), record()):
        cause = f"the plugin in MG5 differs from that of the mg5-madnis in {_PACKAGE}"
    else:
        return
    raise RunError(f"{cause}: run `mg5-madnis install` again, and start MG5 afresh")
