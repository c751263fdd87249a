"""What MG5 itself still compiles: `Source`, here for a shared library."""

from __future__ import annotations

import contextlib
from pathlib import Path
from typing import Any, Callable
from unittest import mock

from ...standalone import directories
from ...standalone.steps.commands import variables


class _SourceIsCompiledError(Exception):
    """Takes us out of MG5's `compile` before the subprocess directories, which the jobs compile."""


def compile_source(command: Any, stock: Callable[[], None]) -> None:
    """Run MG5's `compile`, which is `stock`, up to its first step after `Source`."""

    def leave(test: str) -> None:
        raise _SourceIsCompiledError

    source = Path(command.me_dir, "Source")
    mark = source / "madnis_is_shared"
    # The loop libraries are linked in from MG5's own folder, and are such code already.
    for folder in (".", "DHELAS", "MODEL", "PDF", "CERNLIB"):
        if directories.remove_unshared((source / folder).glob("*.o"), mark):
            _remove_archives(source.with_name("lib"))
    shared = variables({"FFLAGS": directories.shared_flags()})
    leaving = mock.patch.object(command, "write_test_input", leave)
    with shared, leaving, contextlib.suppress(_SourceIsCompiledError):
        stock()
    mark.touch()


def _remove_archives(folder: Path) -> None:
    for name in ("dhelas", "model", "pdf", "generic", "cernlib"):
        with contextlib.suppress(FileNotFoundError):
            (folder / f"lib{name}.a").unlink()
