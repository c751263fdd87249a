"""Tells whether the plugin in MG5 is the one that the jobs' package would install."""

from __future__ import annotations

import hashlib
import json
from pathlib import Path
from typing import Any

from ..standalone.directories import package_files


def code_of(plugin: Path) -> dict[str, bytes]:
    """Read the files that run inside MG5, from the plugin's folder there or from the package."""
    packages = (plugin / name for name in ("exchange", "host", "standalone"))
    paths = [plugin / "__init__.py", *(path for top in packages for path in package_files(top))]
    return {str(path.relative_to(plugin)): path.read_bytes() for path in paths if path.is_file()}


def fingerprint(code: dict[str, bytes], record: dict[str, Any]) -> str:
    """Digest a plugin, but not the path of the jobs' Python: one interpreter can have several."""
    digests = {name: hashlib.sha256(text).hexdigest() for name, text in code.items()}
    facts = {key: value for key, value in record.items() if key != "python"}
    return hashlib.sha256(json.dumps([digests, facts], sort_keys=True).encode()).hexdigest()[:16]
