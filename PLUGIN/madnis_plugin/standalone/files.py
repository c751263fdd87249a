"""Writes files so that a reader finds the old content or the whole new one."""

import os
import shutil
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, Iterator, Optional

_OPEN_FILES = "/proc/self/fd"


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
    """Open a file that takes the place of `path` once it is complete.

    Until then it has no name at all where the file system allows, so even `kill -9` leaves nothing.
    """
    with drafting(path) as draft:
        unnamed = _open_unnamed(path.parent)
        with unnamed or draft.open("wb") as file:
            yield file
            # A link cannot take the place of an older file, so it is first made to the draft.
            if unnamed:
                _give_name(unnamed, draft)


def update(path: Path, content: bytes) -> None:
    """Give a file this content in one step, unless it has it already. It keeps its mode."""
    if not path.exists() or path.read_bytes() != content:
        with drafting(path) as draft:
            draft.write_bytes(content)
            if path.exists():
                shutil.copymode(path, draft)


def _open_unnamed(folder: Path) -> Optional[IO[bytes]]:
    """Open a file that vanishes with its process, however that ends. NFS and macOS have none."""
    if not hasattr(os, "O_TMPFILE") or not os.path.isdir(_OPEN_FILES):
        return None
    try:
        # It is read back if it cannot be linked.
        return os.fdopen(os.open(folder, os.O_TMPFILE | os.O_RDWR, 0o666), "w+b")
    except OSError:
        return None


def _give_name(unnamed: IO[bytes], path: Path) -> None:
    unnamed.flush()
    open_files = os.open(_OPEN_FILES, os.O_RDONLY)
    try:
        # Only with a folder's descriptor does Python follow the link that stands for the file.
        os.link(str(unnamed.fileno()), path, src_dir_fd=open_files, follow_symlinks=True)
    except OSError:
        unnamed.seek(0)
        with path.open("wb") as copy:
            shutil.copyfileobj(unnamed, copy)
    finally:
        os.close(open_files)
