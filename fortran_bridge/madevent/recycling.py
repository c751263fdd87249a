"""Runs MG5's own helicity recycler, for the matrix elements that keep their Fortran."""

from __future__ import annotations

import json
import sys
from collections.abc import Iterable
from contextlib import ExitStack
from pathlib import Path

from madnis_plugin.standalone.files import drafting

from ..files import TEMPLATES, digest
from ..runtime.points import Note
from ..toolchain import run
from .directory import Subprocess
from .matrix_files import template_of

# MadEvent reports on its first few calls alone, which the library's own set-up would use up.
ALWAYS_REPORTING = {
    r"\bNTRY\(IMIRROR\)=NTRY\(IMIRROR\)\+1": "NTRY(IMIRROR)=1",
    r"IF\s*\(INIT_MODE\)(?=\s*THEN\s+ZEROAMP_\d+\(:,:\))": "IF (.TRUE.)",
}
# With these edits, what it prints also goes to `ProcessLibrary.notes`.
NOTING = ALWAYS_REPORTING | {
    r"^( +)PRINT \*, *'Matrix Element/Good Helicity: (\d+) *', *I\b": (
        rf"\1CALL MN_NOTE({Note.Kind.GOOD_HELICITY:d},\2,I,0)\n\g<0>"
    ),
    r"^( +)WRITE\(\*,\*\) 'Amplitude/ZEROAMP:', *(\d+)": (
        rf"\1CALL MN_NOTE({Note.Kind.ZERO_AMPLITUDE:d},\2,0,I)\n\g<0>"
    ),
    r"^( +)WRITE\(\*,\*\) 'HEL/ZEROAMP:', *(\d+)": (
        rf"\1CALL MN_NOTE({Note.Kind.ZERO_AMPLITUDE:d},\2,J,I)\n\g<0>"
    ),
}


def write_recycled(
    subprocess: Subprocess, notes: Iterable[Note], options: tuple[bool, bool, bool]
) -> dict[str, Path]:
    """Write each matrix element that has several helicities, and return the files by suffix.

    Args:
        notes: of `ProcessLibrary.helicity_notes`.
        options: the run card's `hel_filtering`, `hel_splitamp` and `hel_zeroamp`.
    """
    tasks = {}
    recycled = {}
    for suffix, source in subprocess.matrices.items():
        noted = [note for note in sorted(set(notes)) if str(note.subprocess) == suffix]
        good = [note.helicity for note in noted if note.kind == Note.Kind.GOOD_HELICITY]
        if len(good) < 2:
            continue
        vanishing = [note for note in noted if note.kind == Note.Kind.ZERO_AMPLITUDE]
        zero = [note.amplitude for note in vanishing if not note.helicity]
        pairs = [(note.helicity, note.amplitude) for note in vanishing if note.helicity in good]
        template = template_of(source)
        task: dict[str, object] = {
            "helicities": list(map(str, good)),
            "zero": list(map(str, zero)) if options[2] else [],
            "zero_by_helicity": pairs if options[2] else [],
            "options": options,
        }
        state = digest(json.dumps(task), source.read_bytes(), template.read_bytes())
        recycled[suffix] = target = subprocess.work / f"recycled{suffix}-{state}.f"
        if not target.exists():
            tasks[target] = task | {"source": str(source), "template": str(template)}
    if tasks:
        recycler = subprocess.root / "bin/internal/hel_recycle.py"
        script = TEMPLATES / "madevent/recycle.py"
        with ExitStack() as drafts:
            for target, task in tasks.items():
                task["target"] = str(drafts.enter_context(drafting(target)))
            given = json.dumps(list(tasks.values()))
            run([sys.executable, "-I", "-S", script, recycler], subprocess.work, given)
    for stale in set(subprocess.work.glob("recycled*")) - set(recycled.values()):
        stale.unlink()
    return recycled
