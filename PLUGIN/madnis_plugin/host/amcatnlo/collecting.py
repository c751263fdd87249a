"""MG5 joins our files of events. We pack the result for it, and say in the header who made it."""

from __future__ import annotations

import gzip
import os
import shutil
from pathlib import Path
from typing import Any, ContextManager
from unittest import mock

from ...standalone import lhe
from ...standalone.files import replacing
from ...standalone.steps import mend_record

# This takes a quarter of the time of MG5's level 9, for a tenth more bytes.
_COMPRESSION = 5


def packing_with_stamp(misc: Any, mended: list[str]) -> ContextManager[Any]:
    """Take the place of `gzip` in `misc`, MG5's module of that name, while it joins the events."""
    banner: dict[str, str] = {}
    mend_record.stamp(banner, mended)
    (lines,) = banner.values()
    stamp = f"  <MGGenerationInfo>\n{lines}\n  </MGGenerationInfo>\n".encode()
    return mock.patch.object(misc, "gzip", lambda path, stdout: _pack(path, stdout, stamp))


def is_stamped(events: Path) -> bool:
    """Tell whether we have made a file of events. MG5 names it without its `.gz`."""
    header = lhe.header_of(str(events) if events.exists() else f"{events}.gz")
    return b"\n#  Made by MadNIS" in header


def _pack(joined: str, target: str, stamp: bytes) -> None:
    with replacing(Path(target)) as file:
        packed = gzip.GzipFile(target, "wb", _COMPRESSION, file)
        with open(joined, "rb") as events, packed:
            for line in events:
                packed.write(line)
                if line.strip() == b"<header>":
                    packed.write(stamp)
                    break
            shutil.copyfileobj(events, packed, 1 << 20)
    os.remove(joined)
