"""Write a job's files so that a fault names its path, and a final name means a complete file."""

import contextlib
import os
import shutil
from pathlib import Path
from typing import Iterator

# The events in a job's scratch folder. No script would take this name for a result.
UNFINISHED = "unfinished.gz"


@contextlib.contextmanager
def writing(path: Path) -> Iterator[None]:
    """Ends the program on a fault. Python's own error for a full disk has no path."""
    try:
        yield
    except OSError as error:
        if error.filename and not error.filename2:
            raise SystemExit(f"error: {error.filename}: {error.strerror}") from None
        raise SystemExit(f"error: cannot write {path}: {error.strerror or error}") from None


def write_text(path: Path, text: str) -> None:
    with writing(path):
        path.write_text(text, encoding="utf-8")


def publish(source: Path, target: Path) -> None:
    """Make `target` a copy of `source` in one step, even on another file system."""
    # Jobs on several nodes may share the folder, so a process id would not be unique.
    partial = target.with_name(f".{os.urandom(6).hex()}.part")
    with writing(target):
        try:
            shutil.copyfile(str(source), str(partial))
            partial.replace(target)
        finally:
            if partial.exists():
                partial.unlink()


def move(source: Path, target: Path) -> None:
    """As `publish`, but without a copy where both lie on one file system."""
    try:
        source.replace(target)
    except OSError:
        publish(source, target)
