"""What a library costs, in microseconds of our reference core. Internal.

The costs are counted from its sizes and never timed, so a seed fixes every plan. They are a fit to
two dozen directories of two to six final particles, and `benchmarks/work.py` checks them.
"""

from __future__ import annotations

import re
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from ..files import read
from .manifest import TABLES, Manifest, read_manifest

# One HELAS call for one helicity.
HELAS_CALL = 0.045
# One operation of an amplitude table in single precision. It takes twice as long in double.
TABLE_OPERATION = 5e-5
# A GPU runs a table so many times as fast.
GPU_GAIN = 50.0
# It is used where an estimate has this much work for each table of the directory. A batch takes a
# run for each table, and the runs of many cores would otherwise queue up.
_GPU_WORK = 3.0
# Without optimisation, the Fortran takes so many times as long.
QUICK_SLOWDOWN = 2.0
# Loading, trimming and checking one byte of the tables.
_OPENING_PER_BYTE = 0.025
# CutTools, with its stability tests, for a loop of 1, 2, ... propagators, and of 5 or more.
_REDUCTION = 10.0, 40.0, 130.0, 400.0, 1200.0


def around_matrix(shape: Any, manifest: Manifest, labels: int, densities: int) -> float:
    """Count the mapping, cuts, scales and parton densities of a point inside the cuts.

    Args:
        shape: the library's `mn_shape`.
        labels, densities: MadEvent's channels, and the collider channels whose density is needed.
    """
    # A sampled helicity is a choice that needs no luminosity of its own.
    choices = min(shape.choices, 2 * manifest.get("subprocesses", shape.choices))
    # Cuts and clustering go through pairs of particles.
    work = 0.16 * shape.particles**2 + 0.08 * shape.particles * densities
    work += 0.022 * labels + choices * (0.5 + 2.5e-4 * labels)
    return float(max(8.0, work * (QUICK_SLOWDOWN if manifest.get("quick") else 1)))


def exact_matrix(operations: float, labels: int) -> float:
    """Count a table in double precision, and MadEvent's SMATRIX around it, which estimates skip."""
    return 2.0 + 0.04 * labels + 2 * TABLE_OPERATION * operations


def gains_from_gpu(operations: float, tables: int) -> bool:
    """Tell whether tables whose estimate takes so many operations are worth sending to a GPU."""
    return TABLE_OPERATION * operations > _GPU_WORK * tables


def reduction_work(folders: Iterable[Path]) -> float:
    """Count the reduction of all loops in some folders of MadLoop, for one helicity."""
    files = (file for folder in folders for file in folder.glob("loop_CT_calls_*.f"))
    sizes = (size for file in files for size in re.findall(r"CALL \w*LOOP_(\d+)\(", read(file)))
    return sum(_REDUCTION[min(int(size), len(_REDUCTION)) - 1] for size in sizes)


def opening_work(folder: Path) -> float:
    """Count what it costs to open the library in `folder`."""
    has_tables = read_manifest(folder).get("amplitudes") == "tables"
    return _OPENING_PER_BYTE * (folder / TABLES).stat().st_size if has_tables else 0.0
