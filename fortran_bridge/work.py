"""What a library costs, in microseconds of our reference core. Internal.

The costs are counted from its sizes and never timed, so a seed fixes every plan. They are a fit to
two dozen directories of two to six final particles, and `benchmarks/work.py` checks them.
"""

from __future__ import annotations

from dataclasses import dataclass

# The least for mapping, cuts, scales and parton densities.
LEAST_AROUND_MATRIX = 8.0
# One operation of an amplitude table in single precision.
OPERATION = 5e-5
# MadEvent's SMATRIX around a table, which estimates skip: a least, and its part for each label.
_SMATRIX, _SMATRIX_PER_LABEL = 2.0, 0.04
# Without optimisation, the Fortran takes so many times as long.
_QUICK = 2.0
# Loading, trimming and checking one byte of the tables.
OPENING_PER_BYTE = 0.06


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
        return max(LEAST_AROUND_MATRIX, own * (_QUICK if self.quick else 1))

    @property
    def smatrix(self) -> float:
        return _SMATRIX + _SMATRIX_PER_LABEL * self.labels
