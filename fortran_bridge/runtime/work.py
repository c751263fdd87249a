"""What a library costs, in microseconds of our reference core. Internal.

The costs are counted from its sizes and never timed, so a seed fixes every plan. They are a fit to
two dozen directories of two to six final particles, and `benchmarks/work.py` checks them.
"""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path

from madnis_core.planning import tuning

from .manifest import TABLES, read_manifest


@dataclass(frozen=True)
class Sizes:
    """
    Attributes:
        labels, choices: MadEvent's channels, and the discrete choices of a point.
        densities: the collider channels whose density each point needs.
        quick: whether the library was built without optimisation.
    """

    particles: int
    labels: int
    choices: int
    densities: int
    quick: bool

    @property
    def around_matrix(self) -> float:
        """For a point inside the cuts. Cuts and clustering go through pairs of particles."""
        own = 0.16 * self.particles**2 + 0.08 * self.particles * self.densities
        own += 0.022 * self.labels + self.choices * (0.5 + 2.5e-4 * self.labels)
        return max(tuning.LEAST_AROUND_MATRIX, own * (tuning.QUICK_SLOWDOWN if self.quick else 1))

    @property
    def smatrix(self) -> float:
        return tuning.SMATRIX_WORK + tuning.SMATRIX_PER_LABEL * self.labels


def opening_work(folder: Path) -> float:
    """What it costs to open the library in `folder`, in microseconds of our reference core."""
    has_tables = read_manifest(folder).get("amplitudes") == "tables"
    return tuning.OPENING_PER_BYTE * (folder / TABLES).stat().st_size if has_tables else 0.0
