"""What surrounds each of MG5's commands that start a run, at either order."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from . import process_dir, scans
from .wrapping import take_flag


@contextlib.contextmanager
def running(interface: Any, line: str, **state: Any) -> Iterator[str]:
    """Yields the command's line without our flag.

    The flag and these attributes hold on the interface until the command ends.
    """
    line, flagged = take_flag(line)
    state["madnis_flag"] = flagged or getattr(interface, "madnis_flag", False)
    before = {name: getattr(interface, name, None) for name in state}
    vars(interface).update(state)
    try:
        process_dir.recode_cards(Path(interface.me_dir), interface.madnis_flag)
        with scans.of_one_command():
            yield line
    finally:
        vars(interface).update(before)
