"""Loop-induced processes: MadLoop is linked as MG5 builds it, with its filters and its rescue."""

from __future__ import annotations

from pathlib import Path

from ..files import read
from ..runtime.points import Note
from ..runtime.work import reduction_work
from ..toolchain import run

RESOURCES = "MadLoop5_resources"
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
    # A point that stays unstable gets the weight 0. We count those.
    r"IF \(H\.EQ\.4\) THEN": (
        r"\g<0>\n      PRINT *, 'MadLoop: unstable point'"
        rf"\n      CALL MN_NOTE({Note.Kind.UNSTABLE_POINT:d},0,0,0)"
    ),
}
# Microseconds that MadLoop takes besides the reduction of its loops.
_AROUND_LOOPS = 100


def is_loop_induced(root: Path) -> bool:
    return (root / "SubProcesses/MadLoop_makefile_definitions").exists()


def compile_madloop(root: Path, cores: int) -> None:
    """Build MadLoop's archives. A launch has compiled their objects to initialise MadLoop."""
    run(["make", "libdhelas"], root / "Source")
    make = ["make", "-f", "makefile_MadLoop"]
    # The makefile does not know that the other files use this one's module.
    modules = (path.with_suffix(".o") for path in root.glob("SubProcesses/PV*/polynomial.f"))
    first = [str(path.relative_to(root / "SubProcesses")) for path in modules]
    for targets in filter(None, (first, ["OLP_static"])):
        run([*make, f"-j{cores}", *targets], root / "SubProcesses")


def helicity_work(root: Path, matrix: str) -> float:
    """Count the microseconds for one helicity of the loops that a matrix element's text calls."""
    prefixes = root.glob("SubProcesses/PV*/proc_prefix.txt")
    called = (
        file for file in prefixes if f"{read(file).strip().upper()}SLOOPMATRIX" in matrix.upper()
    )
    return _AROUND_LOOPS + reduction_work(file.parent for file in called)
