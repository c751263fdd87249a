"""Reads, writes and names the files of a build."""

from __future__ import annotations

import hashlib
from pathlib import Path


def _templates() -> Path:
    """Find the templates: package data in an installation, a top-level folder in a checkout."""
    here = Path(__file__).resolve().parent
    return here / "templates" if (here / "templates").is_dir() else here.parent / "templates"


TEMPLATES = _templates()


def digest(*pieces: str | bytes) -> str:
    hashed = hashlib.sha256()
    for piece in pieces:
        hashed.update(hashlib.sha256(piece.encode() if isinstance(piece, str) else piece).digest())
    return hashed.hexdigest()[:16]


def read(path: Path) -> str:
    return path.read_text(encoding="latin-1")


def write_if_changed(path: Path, text: str) -> Path:
    if not path.exists() or read(path) != text:
        path.write_text(text, encoding="latin-1")
    return path
