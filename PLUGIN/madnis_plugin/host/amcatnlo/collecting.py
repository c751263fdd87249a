"""MG5 joins our files of events. We pack the result for it, and say in the header who made it."""

from __future__ import annotations

import contextlib
import gzip
import os
import shutil
from pathlib import Path
from typing import Any, Iterator

from .. import mend_record

# This takes a quarter of the time of MG5's level 9, for a tenth more bytes.
_COMPRESSION = 5


@contextlib.contextmanager
def packing_with_stamp(misc: Any, mended: list[str]) -> Iterator[None]:
    """Take the place of `gzip` in `misc`, MG5's module of that name, while it joins the events."""
    banner: dict[str, str] = {}
    mend_record.stamp(banner, mended)
    (lines,) = banner.values()
    stamp = f"  <MGGenerationInfo>\n{lines}\n  </MGGenerationInfo>\n".encode()
    stock = misc.gzip
    misc.gzip = lambda path, stdout: _pack(Path(path), Path(stdout), stamp)
    try:
        yield
    finally:
        misc.gzip = stock


def is_stamped(banner: Any) -> bool:
    """Tell whether one of MG5's `Banner`s is that of our events."""
    return any("#  Made by MadNIS" in text for text in banner.values())


def _pack(joined: Path, target: Path, stamp: bytes) -> None:
    partial = target.with_name(f".{target.name}.{os.getpid()}.part")
    with joined.open("rb") as events, gzip.open(partial, "wb", _COMPRESSION) as packed:
        for line in events:
            packed.write(line)
            if line.strip() == b"<header>":
                packed.write(stamp)
                break
        shutil.copyfileobj(events, packed, 1 << 20)
    partial.replace(target)
    joined.unlink()
