"""Refuses edits to those of MadEvent's routines that a MadNIS run never calls."""

import re
from pathlib import Path
from typing import Dict

from ..errors import MadnisError
from ..fortran import bare
from .facts import writer_file

# By file, a pattern for the names of the routines that ours replace.
_REPLACED = {
    "SubProcesses/unwgt.f": "UNWGT|STORE_EVENTS",
    "SubProcesses/genps.f": "X_TO_F_ARG",
    "Source/rw_events.f": "WRITE_EVENT|WRITE_EVENT_TO_STREAM",
    "Source/dsample.f": "SAMPLE_FULL|SAMPLE_PUT_POINT",
    "Source/PDF/NNPDFDriver.f": "NNPDFDRIVER|READPDFSET|NNEVOLVEPDF",
}


def check(root: Path) -> None:
    """Compare each such routine with its text in the MG5 that wrote the directory, if at hand."""
    for name, routines in _REPLACED.items():
        places = (writer_file(root, f"Template/{kind}/{name}") for kind in ("LO", "Common"))
        template = next(filter(None, places), None)
        if not template:
            continue
        # A subprocess directory links to these files, unless an editor has replaced the link.
        copies = root.glob(name.replace("SubProcesses/", "SubProcesses/P*/"))
        written = _routines(template, routines)
        for file in sorted({copy.resolve() for copy in copies}):
            found = _routines(file, routines)
            edited = [routine for routine in written if found.get(routine) != written[routine]]
            if edited:
                raise MadnisError(
                    f"{edited[0]} in {file} has been edited, but MadNIS has a routine of its own "
                    "in that place. Move the edit into dummy_fct.f, the cuts or a bias module, "
                    f"and restore the routine from {template}; or launch without MadNIS"
                )


def _routines(file: Path, names: str) -> Dict[str, str]:
    pattern = rf"(?ms)^SUBROUTINE({names})\((.*?)^END(?:SUBROUTINE\w*)?$"
    return dict(re.findall(pattern, bare(file.read_text("latin-1"))))
