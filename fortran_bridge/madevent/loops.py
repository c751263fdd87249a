"""Loop-induced processes: MadLoop is linked as MG5 builds it, with its filters and its rescue."""

from __future__ import annotations

import re
from pathlib import Path

from madnis_core.planning import tuning

from ..runtime.points import Note
from ..toolchain import run

RESOURCES = "MadLoop5_resources"
# What the log says of each point that stays unstable, which is noted too. Its weight is 0.
UNSTABLE = "MadLoop: unstable point"
# MadEvent's archives that MadLoop adds to those of a tree-level process.
ARCHIVES = ("MadLoop", "dhelas")
MATRIX_EDITS = {
    # Where diagrams give next to no weight, it raises that of its own channel. We raise all.
    r"AMP2\(\w+\(\w+\)\) ?= ?AMP2\(\w+\(\w+\)\)[\s$+]*(\(INTERFERENCE_CONTRIB[\s$]*/\w+\))": (
        r"CALL MN_RAISE_SHARES(AMP2,\1)"
    ),
    # MadLoop takes the accuracy that its card asks for, unless it is given one.
    r"-1\.0D0(?=[\s$]*,[\s$]*PREC_FOUND)": "MN_ACCURACY()",
    r"INTEGER ML_RET_CODE": r"\g<0>\n      REAL*8 MN_ACCURACY",
    r"IF \(H\.EQ\.4\) THEN": (
        rf"\g<0>\n      PRINT *, '{UNSTABLE}'"
        rf"\n      CALL MN_NOTE({Note.Kind.UNSTABLE_POINT:d},0,0,0)"
    ),
}


def is_loop_induced(root: Path) -> bool:
    return (root / "SubProcesses/MadLoop_makefile_definitions").exists()


def compile_madloop(root: Path, cores: int) -> None:
    """After a launch's initialisation of MadLoop, this only packs its objects."""
    run(["make", "libdhelas"], root / "Source")
    make = ["make", "-f", "makefile_MadLoop"]
    # The makefile does not know that the other files use this one's module.
    modules = (path.with_suffix(".o") for path in root.glob("SubProcesses/PV*/polynomial.f"))
    first = [str(path.relative_to(root / "SubProcesses")) for path in modules]
    for targets in filter(None, (first, ["OLP_static"])):
        run([*make, f"-j{cores}", *targets], root / "SubProcesses")


def helicity_work(root: Path, matrix: str) -> float:
    """Microseconds for one helicity on our reference core, from the text of a matrix element."""
    sizes: list[str] = []
    for prefix in root.glob("SubProcesses/PV*/proc_prefix.txt"):
        if f"{prefix.read_text().strip()}SLOOPMATRIX".upper() in matrix.upper():
            for calls in prefix.parent.glob("loop_CT_calls_*.f"):
                sizes += re.findall(r"CALL \w*LOOP_(\d+)\(", calls.read_text("latin-1"))
    largest = max(tuning.REDUCTION_WORK)
    return 100 + sum(tuning.REDUCTION_WORK[min(int(size), largest)] for size in sizes)
