"""The files in a library's folder, and what the build has recorded of it."""

from __future__ import annotations

import json
from pathlib import Path
from typing import Any, TypedDict

LIBRARY = "process.so"
MANIFEST = "process.json"
TABLES = "amplitudes.bin"
# What the Fortran prints while the build tries a library out.
BUILD_LOG = "build.log"


class Manifest(TypedDict, total=False):
    """What the build records of a library. Every backend writes the first five entries.

    Attributes:
        name, process: the directory's name, and its number after `@`.
        groups: the diagrams and the propagators of each channel group, by its name.
        structure: a digest of the diagrams and flavours, which tells processes apart.
        code: a digest of the process's own source.
        subprocesses: how many matrix elements it has.
        quick: whether it was built without optimisation.
        running_couplings: whether couplings other than the strong one run with the scale.
        amplitudes: `tables`, `fortran` or `loops`.
        reason: why there are no tables, though they were wanted.
        deviation: the largest relative difference of the tables from their check.
        gains_from_gpu: whether the tables are large enough for that.
        matrix_work: without tables, microseconds for one matrix element.
        sectors: at NLO, a title for each group of FKS pairs that has channels of its own.
        point_work, born_work: at NLO, microseconds for a whole point, and for its Born alone.
        calibrated_for: at NLO, a digest of the code and the cards that the stream was made for.
    """

    name: str
    process: int
    groups: dict[str, Any]
    structure: str
    code: str
    subprocesses: int
    quick: bool
    running_couplings: bool
    amplitudes: str
    reason: str
    deviation: float
    gains_from_gpu: bool
    matrix_work: float
    sectors: list[str]
    point_work: float
    born_work: float
    calibrated_for: str


def read_manifest(folder: Path) -> Manifest:
    manifest: Manifest = json.loads((folder / MANIFEST).read_text())
    return manifest


def write_manifest(folder: Path, **facts: object) -> None:
    """Record what the build knows of a library and the library itself does not."""
    (folder / MANIFEST).write_text(json.dumps(facts, indent=1))
