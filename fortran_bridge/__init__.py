"""MadEvent's own Fortran as a batched NumPy function."""

from __future__ import annotations

from pathlib import Path

from .errors import BridgeError
from .library import Points, ProcessLibrary

__all__ = ["BridgeError", "Points", "ProcessLibrary", "open_process"]


def open_process(directory: str | Path, channels: str = "diagrams") -> dict[str, ProcessLibrary]:
    """Build what is stale in an MG5 process directory, and load its subprocess directories.

    The cards in `Cards` set the physics. Helicities are summed.

    Args:
        channels: MadEvent's `diagrams`, or `collider` channels wherever they apply.
    """
    from .build import build, compile_source, subprocess_directories

    root = Path(directory).resolve()
    directories = subprocess_directories(root)
    compile_source(root)
    folders = build(directories)
    return {folder.parent.name: ProcessLibrary(folder, channels=channels) for folder in folders}
