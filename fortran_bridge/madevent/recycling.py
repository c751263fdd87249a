"""MG5's helicity recycling, fed by our own library instead of a `madevent_forhel` run."""

from __future__ import annotations

import json
import sys
from collections.abc import Iterable
from pathlib import Path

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
# Besides, what it prints goes to `ProcessLibrary.notes`.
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
    """Returns the file of each matrix element by its suffix, but for those with one helicity.

    Args:
        notes: of `ProcessLibrary.helicity_notes`.
        options: the run card's `hel_filtering`, `hel_splitamp` and `hel_zeroamp`.
    """
    tasks, recycled, distinct = [], {}, sorted(set(notes))
    for suffix, source in subprocess.matrices.items():
        own = [note for note in distinct if str(note.subprocess) == suffix]
        good = [note.helicity for note in own if note.kind == Note.Kind.GOOD_HELICITY]
        if len(good) < 2:
            continue
        vanishing = [note for note in own if note.kind == Note.Kind.ZERO_AMPLITUDE]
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
            paths = {"source": source, "template": template, "target": target.with_suffix(".part")}
            tasks.append(task | {key: str(path) for key, path in paths.items()})
    if tasks:
        recycler = subprocess.root / "bin/internal/hel_recycle.py"
        script = TEMPLATES / "madevent/recycle.py"
        run([sys.executable, "-I", "-S", script, recycler], subprocess.work, json.dumps(tasks))
    for target in recycled.values():
        if not target.exists():
            target.with_suffix(".part").replace(target)
    for stale in set(subprocess.work.glob("recycled*")) - set(recycled.values()):
        stale.unlink()
    return recycled
