"""MadEvent's own Fortran as a batched NumPy function."""

from __future__ import annotations

from pathlib import Path

from madnis_plugin.standalone.directories import is_nlo
from madnis_plugin.standalone.written import faults, replaced_code

from .amcatnlo.backend import AMCatNLO
from .backend import Backend, BuildOptions
from .builtin.backend import BuiltIn
from .errors import BridgeError, as_bridge_errors
from .madevent.backend import MadEvent
from .madevent.makefiles import mend_run_card, treat_cards
from .madevent.matrix_elements import MatrixElements
from .runtime.library import ProcessLibrary
from .runtime.points import Points

__all__ = ["BridgeError", "MatrixElements", "Points", "ProcessLibrary", "open_process"]


def backend_for(root: Path, built_in: bool = False) -> Backend:
    """Return the backend of the process in `root`, or of the built-in one, to be built there."""
    if built_in:
        return BuiltIn(root)
    return AMCatNLO(root) if is_nlo(root) else MadEvent(root)


def open_process(directory: str | Path, channels: str = "diagrams") -> dict[str, ProcessLibrary]:
    """Build what is stale in an MG5 process directory, and load its subprocess directories.

    The cards in `Cards` set the physics, with the same mends as in a launch. Helicities are summed.

    Args:
        channels: MadEvent's `diagrams`, or `collider` channels wherever they apply.

    Returns:
        The library of each subprocess directory that has phase space, by that directory's name.
    """
    root = Path(directory).resolve()
    backend = MadEvent(root)
    directories = backend.directories()
    with as_bridge_errors():
        faults.check(root)
        replaced_code.check(root)
    treat_cards(root)
    mend_run_card(root)
    streams = backend.prepare(directories, BuildOptions())
    return {stream.name: ProcessLibrary(stream.folder, channels=channels) for stream in streams}
