"""What MG5 itself still compiles: `Source`, here for a shared library, and `collect_events`."""

from __future__ import annotations

import contextlib
import os
from pathlib import Path
from typing import Any, Callable

from .. import blocks

_WHOLE_TABLE = b" SCALUP_a=-1d0"


class _SourceIsCompiledError(Exception):
    """Takes us out of MG5's `compile` before the subprocess directories, which the jobs compile."""


def compile_source(command: Any, stock: Callable[[], None]) -> None:
    """`stock` is MG5's `compile`. Its next step after `Source` is to write the input of a test."""

    def leave(test: str) -> None:
        raise _SourceIsCompiledError

    source = Path(command.me_dir, "Source")
    mark, before = source / "madnis_is_shared", os.environ.get("FFLAGS")
    # The loop libraries are linked in from MG5's own folder, and are such code already.
    for folder in (source, *(source / name for name in ("DHELAS", "MODEL", "PDF", "CERNLIB"))):
        for path in folder.glob("*.o"):
            if not mark.exists() or path.stat().st_mtime > mark.stat().st_mtime:
                path.unlink()
                _remove_archives(source.with_name("lib"))
    command.write_test_input = leave
    os.environ["FFLAGS"] = f"{'-O' if before is None else before} -fPIC"
    try:
        with contextlib.suppress(_SourceIsCompiledError):
            stock()
    finally:
        del command.write_test_input, os.environ["FFLAGS"]
        os.environ.update({} if before is None else {"FFLAGS": before})
    mark.touch()


def _remove_archives(folder: Path) -> None:
    for name in ("dhelas", "model", "pdf", "generic", "cernlib"):
        with contextlib.suppress(FileNotFoundError):
            (folder / f"lib{name}.a").unlink()


def speed_up_collection(root: Path) -> None:
    """It spends most of its time clearing a table for 500 particles, for each event."""
    file = root / "SubProcesses/collect_events.f"
    text = file.read_bytes()
    if _WHOLE_TABLE in text:
        blocks.write(file, text.replace(_WHOLE_TABLE, b" SCALUP_a(:50,:50)=-1d0"))
