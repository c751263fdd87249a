"""Reading, writing and naming the files of a build."""

from __future__ import annotations

import hashlib
from pathlib import Path


def _templates() -> Path:
    """Package data in an installation; a top-level folder in a checkout."""
    here = Path(__file__).resolve().parent
    return here / "templates" if (here / "templates").is_dir() else here.parent / "templates"


TEMPLATES = _templates()


def digest(*parts: str | bytes) -> str:
    hashed = hashlib.sha256()
    for part in parts:
        hashed.update(hashlib.sha256(part.encode() if isinstance(part, str) else part).digest())
    return hashed.hexdigest()[:16]


def read(path: Path) -> str:
    return path.read_text(encoding="latin-1")


def write_if_changed(path: Path, text: str) -> Path:
    if not path.exists() or read(path) != text:
        path.write_text(text, encoding="latin-1")
    return path
