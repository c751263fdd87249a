"""What is left of MG5's own `compile`: the cards as Fortran, and the libraries that it bundles."""

from __future__ import annotations

import contextlib
import os
from pathlib import Path
from typing import Any, Callable, Iterator
from unittest import mock

# MG5 goes on only if it finds these in `lib`.
_ARCHIVES = ("libdhelas.a", "libgeneric.a", "libmodel.a", "libpdf.a")


class _SourceIsPreparedError(Exception):
    """Takes us out of MG5's `compile` before the subprocess directories, which the jobs compile."""


def prepare_source(command: Any, misc: Any, stock: Callable[[], None]) -> None:
    """Run MG5's `compile`, which is `stock`, up to its tests. The jobs compile `Source` itself."""
    source = Path(command.me_dir, "Source")
    make = misc.compile

    def leave(test: str) -> None:
        raise _SourceIsPreparedError

    with contextlib.ExitStack() as stack:

        def make_all_but_source(*targets: Any, **options: Any) -> Any:
            if targets or Path(options.get("cwd", "")) != source:
                return make(*targets, **options)
            return stack.enter_context(_empty_archives(source.with_name("lib")))

        stack.enter_context(mock.patch.object(misc, "compile", make_all_but_source))
        stack.enter_context(mock.patch.object(command, "write_test_input", leave))
        with contextlib.suppress(_SourceIsPreparedError):
            stock()


@contextlib.contextmanager
def _empty_archives(folder: Path) -> Iterator[None]:
    """Stand in for the missing archives. If we are killed, `make` takes these for outdated."""
    missing = [folder / name for name in _ARCHIVES if not (folder / name).exists()]
    for archive in missing:
        archive.touch()
        os.utime(archive, (1, 1))
    try:
        yield
    finally:
        for archive in missing:
            archive.unlink()
