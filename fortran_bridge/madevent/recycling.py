"""MG5's helicity recycling, fed by our own library instead of a `madevent_forhel` run."""

from __future__ import annotations

import json
import re
import sys
from collections import defaultdict
from pathlib import Path

from ..files import TEMPLATES, digest
from ..toolchain.compiler import run
from .directory import Subprocess
from .layout import same_helicities

__all__ = ["ALWAYS_REPORTING", "recycle", "same_helicities"]

_LINE = re.compile(r"(Good Helicity|Amplitude/ZEROAMP|HEL/ZEROAMP):((?: +\d+)+)")
# MadEvent reports on its first few calls alone, which the library's own set-up would use up.
ALWAYS_REPORTING = {
    r"\bNTRY\(IMIRROR\)=NTRY\(IMIRROR\)\+1": "NTRY(IMIRROR)=1",
    r"IF\s*\(INIT_MODE\)(?=\s*THEN\s+ZEROAMP_\d+\(:,:\))": "IF (.TRUE.)",
}


def recycle(subprocess: Subprocess, log: str, options: tuple[bool, bool, bool]) -> dict[str, Path]:
    """Write the recycled matrix elements; those with under two helicities have none.

    Args:
        log: what `ProcessLibrary.log_helicities` printed.
        options: the run card's `hel_filtering`, `hel_splitamp` and `hel_zeroamp`.
    """
    found: defaultdict[tuple[str, str], set[tuple[int, ...]]] = defaultdict(set)
    for kind, numbers in _LINE.findall(log):
        suffix, *rest = numbers.split()
        found[kind, suffix].add(tuple(map(int, rest)))
    tasks, recycled = [], {}
    for suffix, source in subprocess.matrices.items():
        good = [h for (h,) in sorted(found["Good Helicity", suffix])]
        if len(good) < 2:
            continue
        zero = [a for (a,) in sorted(found["Amplitude/ZEROAMP", suffix])]
        pairs = [(h, a) for h, a in sorted(found["HEL/ZEROAMP", suffix]) if h in good]
        template = subprocess.path / f"template_matrix{suffix}.f"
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
