"""MG5's own reweighting, for the cards that our loop does not serve.

MG5 goes on in other processes, and at most logs that one of them has failed. Here a failure is an
error, and leaves the events as they were.
"""

import contextlib
import logging
import os
import shutil
import tempfile
from pathlib import Path
from typing import Any, Callable, Iterator

from ..errors import MadnisError
from ..lhe import check_whole
from . import frames
from .commands import filtering, module_of_mg5, variables

# With this variable of the environment set to "mg5", MG5's own code runs for any card.
CHOICE = "MADNIS_REWEIGHT"
# MG5's other processes find in this variable the file to which they add their errors.
_ERRORS = "MADNIS_REWEIGHT_ERRORS"
_FAILED = "Reweighting failed"


def run(original: Callable[[Any, str], Any], command: Any, line: str, path: str) -> Any:
    """Run MG5's command `original` on the events in `path`."""
    if _ERRORS in os.environ:
        return _in_this_process(original, command, line)
    check_whole(path)
    with tempfile.TemporaryDirectory(prefix=".madnis", dir=os.path.dirname(path)) as folder:
        errors = Path(folder, "errors")
        errors.touch()
        for_children = variables({CHOICE: "mg5", _ERRORS: str(errors)})
        watching = filtering(logging.getLogger("madgraph.stdout"), _note_death)
        with _restoring(path, folder), for_children, watching:
            with contextlib.suppress(Exception):
                _in_this_process(original, command, line)
            said = errors.read_text("utf-8", "replace").strip()
            if said:
                raise MadnisError(f"MG5's reweighting has failed, so {path} is unchanged: {said}")
    return None


def _note(error: str) -> None:
    with open(os.environ[_ERRORS], "a", encoding="utf-8") as file:
        print(error, file=file)


def _in_this_process(original: Callable[[Any, str], Any], command: Any, line: str) -> Any:
    """Run the command. Without `force_run`, it only starts MG5's other processes."""
    module = command.force_run and module_of_mg5(command, "madgraph.interface.reweight_interface")
    try:
        with frames.mended(module) if module else contextlib.ExitStack():
            return original(command, line)
    except Exception as error:  # MG5 raises even a bare Exception
        _note(f"{type(error).__name__}: {error}")
        raise


def _note_death(record: logging.LogRecord) -> bool:
    """Note a process that has died, which MG5 only logs."""
    if record.msg == _FAILED:
        _note("Its process has ended with an error.")
    return True


@contextlib.contextmanager
def _restoring(path: str, folder: str) -> Iterator[None]:
    """Put the events back after a failure, as MG5 may have added some of the weights."""
    copy = shutil.copy2(path, folder)
    try:
        yield
    except BaseException:
        unpacked = path[: -len(".gz")] if path.endswith(".gz") else path
        for leftover in (unpacked, f"{unpacked}rw", f"{unpacked}.gz"):
            with contextlib.suppress(FileNotFoundError):
                os.remove(leftover)
        os.replace(copy, path)
        raise
