"""MG5 joins our files of events. We pack the result for it, and say in the header who made it."""

from __future__ import annotations

import contextlib
import gzip
import itertools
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


def is_stamped(events: Path) -> bool:
    """Tell whether we have made a file of events. MG5 names it without its `.gz`."""
    with events.open("rb") if events.exists() else gzip.open(f"{events}.gz") as file:
        header = itertools.takewhile(lambda line: b"<init>" not in line, file)
        return any(line.startswith(b"#  Made by MadNIS") for line in header)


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
