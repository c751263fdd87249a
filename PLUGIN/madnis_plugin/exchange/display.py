"""Shows a run's progress: on one line in a terminal, and now and then in a log."""

from __future__ import annotations

import contextlib
import logging
import os
import shutil
import sys
import threading
import time
from pathlib import Path
from typing import Iterator

from ..standalone.steps.commands import filtering, logger
from .progress import Reader

# Takes the line of progress off the screen. Whoever else prints to a terminal starts with this.
ERASE = "\r\x1b[K"
_TICK_SECONDS = 0.5
# A log gets its first line after so many seconds. The pauses then grow, up to the last number.
_FIRST_PAUSE, _GROWTH, _LONGEST_PAUSE = 10.0, 1.2, 300.0


def is_terminal() -> bool:
    return os.isatty(1) and os.environ.get("TERM") != "dumb"


def _draw(text: str) -> None:
    # A line that wraps could not be erased.
    sys.stdout.write(ERASE + text[: shutil.get_terminal_size().columns - 1])
    sys.stdout.flush()


def _make_room(record: logging.LogRecord) -> bool:
    """Erase our line before a message of MG5's, and drop its count of local jobs."""
    _draw("")
    return "Idle:" not in str(record.msg) or "[" not in str(record.msg)


def _show(work: Path, ended: threading.Event) -> None:
    reader = Reader(work)
    pause = _FIRST_PAUSE
    due = time.monotonic() + pause
    last_look = 0.0
    while not ended.wait(_TICK_SECONDS):
        now = time.monotonic()
        if is_terminal():
            line = reader.line(now)
            _draw(f"MadNIS: {line}" if line else "")
        elif now > min(due, last_look + pause / 10):
            # The looks between two lines tell when a stage has begun.
            line = reader.line(now)
            last_look = now
            if line and now > due:
                logger.info("MadNIS: %s", line)
                pause = min(_GROWTH * pause, _LONGEST_PAUSE)
                due = now + pause


@contextlib.contextmanager
def showing(work: Path) -> Iterator[None]:
    """Have a thread show the progress of the run whose work folder is `work`."""
    ended = threading.Event()
    thread = threading.Thread(target=_show, args=(work, ended), daemon=True)
    loggers = map(logging.getLogger, ("madevent", "madgraph") if is_terminal() else ())
    with contextlib.ExitStack() as stack:
        for handler in (handler for source in loggers for handler in source.handlers):
            stack.enter_context(filtering(handler, _make_room))
        thread.start()
        try:
            yield
        finally:
            ended.set()
            thread.join()
            if is_terminal():
                _draw("")
