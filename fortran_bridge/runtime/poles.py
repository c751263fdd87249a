"""The propagators of a directory's diagrams, and on which of them some points lie. Internal."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ..particles import particle_name
from .loading import LoadedLibrary

# A point is on a resonance's peak within so many widths.
_ON_PEAK = 5
# It is on a pole without a width if |q² - m²| is below this share of the partonic s.
_NEAR_POLE = 1e-3


@dataclass(frozen=True)
class Pole:
    """A propagator that any number of diagrams may have.

    Attributes:
        legs: the particles on one side of it, counted from 0, the incoming ones first.
        codes: their PDG codes, in the first subprocess.
        incoming: how many of `legs` come in. With one, the line is spacelike.
        mass, width: in GeV.
        channels: MadEvent's channels that have it.
    """

    legs: tuple[int, ...]
    codes: tuple[int, ...]
    incoming: int
    mass: float
    width: float
    channels: tuple[int, ...] = ()

    def __str__(self) -> str:
        """Describe it for a message.

        >>> print(Pole((2, 3), (-15, 15), 0, 125.0, 0.0064))
        the peak at 125 GeV, of width 0.0064 GeV, in particles 3 4 (ta ta)
        """
        numbers = " ".join(str(leg + 1) for leg in self.legs)
        where = f"particles {numbers} ({' '.join(map(particle_name, self.codes))})"
        if self.is_resonance:
            return f"the peak at {self.mass:.6g} GeV, of width {self.width:.3g} GeV, in {where}"
        kind = "t-channel pole" if self.incoming else "pole"
        return f"the {kind} of mass {self.mass:.6g} GeV in {where}"

    @property
    def is_resonance(self) -> bool:
        return self.width > 0 and not self.incoming

    def holds(self, momenta: NDArray[np.float64], incoming: int) -> NDArray[np.bool_]:
        """Tell which points lie on it, shape (n,), from momenta of shape (n, particles, 4)."""
        signs = np.where(np.arange(len(self.legs)) < self.incoming, -1.0, 1.0)
        distance = np.abs(_square(signs @ momenta[:, self.legs]) - self.mass**2)
        if self.is_resonance:
            return distance < 2 * _ON_PEAK * self.mass * self.width
        return distance < _NEAR_POLE * _square(momenta[:, :incoming].sum(axis=1))


def ask_poles(library: LoadedLibrary, labels: int) -> list[Pole]:
    """Ask a library for the distinct propagators of its diagrams, of which it has `labels`."""
    shape = library.shape
    count = np.zeros(1, np.int32)
    codes = np.zeros(shape.particles, np.int32)
    of_label = np.zeros((labels, shape.particles - 3), np.int32)
    for _ in ("count", "fill"):
        rows = np.zeros((count[0], 3))
        library.call("mn_poles", count, rows, codes, of_label)
    found = []
    for row, (bits, mass, width) in enumerate(rows.tolist()):
        legs = tuple(leg for leg in range(len(codes)) if int(bits) >> leg & 1)
        incoming = sum(leg < shape.incoming for leg in legs)
        channels = tuple(np.flatnonzero((of_label == row).any(axis=1)).tolist())
        found.append(Pole(legs, tuple(codes[list(legs)].tolist()), incoming, mass, width, channels))
    return found


def _square(p: NDArray[np.float64]) -> NDArray[np.float64]:
    return np.asarray(p[:, 0] ** 2 - (p[:, 1:] ** 2).sum(axis=1), np.float64)


def holding(
    poles: Sequence[Pole], momenta: NDArray[np.float64], weights: NDArray[np.float64], incoming: int
) -> list[Pole]:
    """List the poles that hold over half of the points' weight, narrowest resonance first."""
    found = (pole for pole in poles if weights @ pole.holds(momenta, incoming) > weights.sum() / 2)
    return sorted(found, key=lambda pole: pole.width / pole.mass if pole.is_resonance else np.inf)
