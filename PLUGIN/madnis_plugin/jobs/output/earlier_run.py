"""What becomes of an earlier run whose name is taken by a run that writes no events."""

from __future__ import annotations

from itertools import count
from pathlib import Path


def set_aside(folder: Path) -> None:
    """Rename a run's folder if it has events, which would otherwise pass for the new run's."""
    if not any(folder.glob("*.lhe*")):
        return
    # With a suffix, `multi_run` would take it for one of the runs that it joins.
    names = (folder.with_name(f"earlier_{number}_{folder.name}") for number in count(1))
    target = folder.rename(next(name for name in names if not name.exists()))
    print(f"MadNIS: this run writes no events, so the earlier {folder.name} is now in {target}")
