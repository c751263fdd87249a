"""MG5's own compilation of `Source`, as code that a shared library can link."""

from __future__ import annotations

import contextlib
import os
from pathlib import Path
from typing import Any, Callable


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
