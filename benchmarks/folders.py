"""Compares two process directories, for the benchmark and the tests of `generate` and `output`."""

from __future__ import annotations

import os
import re
import tarfile
from pathlib import Path

# Caches, whose bytes differ between two outputs of stock.
_CACHE = re.compile(r"__pycache__|\.pkl$")
_DATE = re.compile(rb"Last Update:.*")


def _content(path: Path) -> object:
    if path.is_symlink():
        return os.readlink(path)
    if path.is_dir():
        return "folder"
    if path.name.endswith(".tar.gz"):  # holds the other files, with their times
        with tarfile.open(path) as archive:
            return sorted(name for name in archive.getnames() if not _CACHE.search(name))
    text = path.read_bytes()
    return path.stat().st_mode, _DATE.sub(b"", text) if path.name == "index.html" else text


def differences(first: Path, second: Path) -> list[str]:
    """Name each file, link or folder that differs in its bytes or mode, or is in one alone."""
    left, right = (
        {str(path.relative_to(top)) for path in top.rglob("*")} for top in (first, second)
    )
    unlike = {name for name in left & right if _content(first / name) != _content(second / name)}
    return sorted(name for name in unlike | (left ^ right) if not _CACHE.search(name))
