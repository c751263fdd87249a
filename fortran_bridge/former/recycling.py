"""`fortran_bridge.recycling` of earlier releases."""

import re
from pathlib import Path

from fortran_bridge.madevent.directory import Subprocess
from fortran_bridge.madevent.layout import same_helicities as same_helicities
from fortran_bridge.madevent.recycling import *
from fortran_bridge.runtime.points import Note

_LINE = re.compile(r"(Good Helicity|Amplitude/ZEROAMP|HEL/ZEROAMP):((?: +\d+)+)")


def recycle(subprocess: Subprocess, log: str, options: tuple[bool, bool, bool]) -> dict[str, Path]:
    """`write_recycled`, from what `ProcessLibrary.log_helicities` has returned."""
    notes = []
    for kind, numbers in _LINE.findall(log):
        number, *rest = map(int, numbers.split())
        if kind == "Good Helicity":
            notes.append(Note(Note.Kind.GOOD_HELICITY, number, rest[0], 0))
        else:
            helicity = rest[0] if kind == "HEL/ZEROAMP" else 0
            notes.append(Note(Note.Kind.ZERO_AMPLITUDE, number, helicity, rest[-1]))
    return write_recycled(subprocess, notes, options)
