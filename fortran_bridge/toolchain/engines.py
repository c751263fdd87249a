"""The engines that run amplitude tables: one for each instruction set and precision."""

from __future__ import annotations

import platform
import re
from collections.abc import Iterator, Sequence
from pathlib import Path

# Best first: the bytes of a vector, and the CPU's features, which are the compiler's flags too.
INSTRUCTION_SETS = {
    "avx512": (64, ("avx2", "fma", "avx512f", "avx512dq")),
    "avx2": (32, ("avx2", "fma")),
    "portable": (16, ()),
}
# The kernels are straight-line code, which -O2 takes twice as long to make no faster.
_FLAGS = ("-O1", "-fexpensive-optimizations", "-ffp-contract=fast", "-fno-math-errno", "-w")
# External wavefunctions have the same bits on every CPU.
WAVE_FLAGS = ("-O2", "-ffp-contract=off", "-fno-math-errno")


def instruction_sets(any_cpu: bool) -> list[str]:
    """Name the best set of this machine, or all that another of its architecture may need."""
    if platform.machine() != "x86_64":
        return ["portable"]
    if any_cpu:
        return list(INSTRUCTION_SETS)
    info = Path("/proc/cpuinfo")
    found = re.search(r"(?m)^flags\s*:(.*)", info.read_text()) if info.exists() else None
    has = set(found[1].split() if found else ())
    return [next(name for name, (_, needs) in INSTRUCTION_SETS.items() if has >= set(needs))]


def engine_flags(
    names: list[str], reals: Sequence[str] = ("double", "float")
) -> Iterator[list[str]]:
    for name in names:
        size, features = INSTRUCTION_SETS[name]
        for real in reals:
            defined = f"-DBYTES={size}", f"-DREAL={real}", f"-DENGINE={name}_{real}"
            yield [*_FLAGS, *defined, *(f"-m{feature}" for feature in features)]
