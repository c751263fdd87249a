"""Writes files so that a reader finds the old content or the whole new one."""

import os
import shutil
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, Iterator


@contextmanager
def naming(path: Path) -> Iterator[None]:
    """Make an error of a failed write name `path`, where Python would name no file."""
    try:
        yield
    except OSError as error:
        if error.errno and error.filename is None:
            error.filename = str(path)
        raise


def draft_ending(pid: object) -> str:
    """Return how the drafts of a process end, by which they are found once it has been killed."""
    return f".{pid}.part"


@contextmanager
def drafting(path: Path) -> Iterator[Path]:
    """Give a hidden name to write to. That file takes the place of `path` if all goes well.

    The name has random digits, since threads and other machines may write the same file.
    """
    draft = path.with_name(f".{path.name}.{os.urandom(4).hex()}{draft_ending(os.getpid())}")
    try:
        with naming(path):
            yield draft
        draft.replace(path)
    except OSError as error:
        if str(error.filename) != str(draft):
            raise
        raise OSError(error.errno, error.strerror, str(path)) from None
    finally:
        with suppress(OSError):
            draft.unlink()


@contextmanager
def replacing(path: Path) -> Iterator[IO[bytes]]:
    """Open a file that takes the place of `path` once it is complete."""
    with drafting(path) as draft, draft.open("wb") as file:
        yield file


def update(path: Path, content: bytes) -> None:
    """Give a file this content in one step, unless it has it already. It keeps its mode."""
    if not path.exists() or path.read_bytes() != content:
        with drafting(path) as draft:
            draft.write_bytes(content)
            if path.exists():
                shutil.copymode(path, draft)
