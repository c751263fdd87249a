"""What a library returns."""

from __future__ import annotations

from dataclasses import dataclass
from enum import IntEnum

import numpy as np
from numpy.typing import NDArray


@dataclass
class Points:
    """A batch of evaluated points. The integral is the sum over channels of the mean of
    `value * prior[:, channel]`.

    Attributes:
        value: the integrand over the channel's density, in pb (GeV for a decay), shape (n,).
        bias: the factor that a bias module put into `value`, shape (n,).
        choice: the subprocess, mirror and helicity drawn, or -1 outside the cuts, shape (n,).
        prior: MadEvent's channel weights, normalised, shape (n, channels).
        features: inputs for a channel-weight network, shape (n, features).
        momenta: E, px, py, pz in the laboratory, shape (n, particles, 4).
        record: what `ProcessLibrary.events` needs, shape (n, size).
    """

    value: NDArray[np.float64]
    bias: NDArray[np.float64]
    choice: NDArray[np.int32]
    prior: NDArray[np.float32]
    features: NDArray[np.float32]
    momenta: NDArray[np.float64]
    record: NDArray[np.float64]


@dataclass(frozen=True)
class TableFacts:
    """What a library tells of its amplitude tables. All is 0 if it has none.

    Attributes:
        cheap_operations, exact_operations: floating-point operations for a point in each stage.
        deviation: the largest relative difference from the Fortran on the test points asked for.
    """

    cheap_operations: float
    exact_operations: float
    deviation: float
    has_estimate: bool


@dataclass(frozen=True, order=True)
class Note:
    """What a matrix element has reported. Its numbers count from 1, and 0 stands for all."""

    class Kind(IntEnum):
        GOOD_HELICITY = 0
        ZERO_AMPLITUDE = 1
        UNSTABLE_POINT = 2

    kind: int
    subprocess: int
    helicity: int
    amplitude: int
