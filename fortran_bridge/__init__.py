"""MadEvent's own Fortran as a batched NumPy function."""

from __future__ import annotations

from pathlib import Path

from .backend import Backend
from .builtin.backend import BuiltIn
from .errors import BridgeError
from .madevent.backend import MadEvent
from .runtime.library import ProcessLibrary
from .runtime.points import Points

__all__ = ["BridgeError", "Points", "ProcessLibrary", "open_process"]

# The modules of earlier releases.
__path__.append(f"{__path__[0]}/former")


def backend_for(root: Path, built_in: bool = False) -> Backend:
    """The kind of process that lies in `root`, or the built-in one, to be built there. Internal."""
    return BuiltIn(root) if built_in else MadEvent(root)


def open_process(directory: str | Path, channels: str = "diagrams") -> dict[str, ProcessLibrary]:
    """Build what is stale in an MG5 process directory, and load its subprocess directories.

    The cards in `Cards` set the physics. Helicities are summed.

    Args:
        channels: MadEvent's `diagrams`, or `collider` channels wherever they apply.
    """
    from .madevent.build import build, compile_source
    from .madevent.directory import subprocess_directories

    root = Path(directory).resolve()
    directories = subprocess_directories(root)
    compile_source(root)
    folders = build(directories)
    return {folder.parent.name: ProcessLibrary(folder, channels=channels) for folder in folders}
