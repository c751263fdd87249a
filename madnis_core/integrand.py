"""What the method needs to know of a function."""

from __future__ import annotations

from typing import Protocol

import numpy as np
from numpy.typing import NDArray

Doubles = NDArray[np.float64]
Floats = NDArray[np.float32]
Indices = NDArray[np.int32]
Flags = NDArray[np.bool_]

# A prior below this marks a channel that reaches a point without being meant for it.
NEGLIGIBLE_PRIOR = 1e-20


class Evaluation(Protocol):
    """A batch of n evaluated points.

    Attributes:
        value: f over the density of the channel's mapping, without channel weight, shape (n,).
        prior: channel weights up to a factor, 0 where a mapping cannot reach, shape (n, channels).
        features: inputs of the channel-weight network, shape (n, n_features). Like `prior`, they
            depend on the point alone and not on the channel that sampled it.
        choice: the discrete choice made, or -1 if the point failed cheaply, shape (n,).
    """

    value: Doubles
    prior: Floats
    features: Floats
    choice: Indices


class Integrand(Protocol):
    """A function behind one mapping of the unit cube per channel.

    Attributes:
        groups: the group of each channel, in rising order. A group shares one flow.
        reach: which discrete choices each channel can make, shape (channels, choices). The
            integrand draws one per point, leaning on `odds`, and divides by its probability.
    """

    dims: int
    n_features: int
    groups: Indices
    reach: Flags

    @property
    def work(self) -> float:
        """Return the cost of a point in microseconds, counted and not timed."""

    def __call__(
        self, unit: Doubles, channel: Indices, seed: NDArray[np.uint64], odds: Doubles
    ) -> Evaluation: ...


class Invertible(Integrand, Protocol):
    """An integrand that can take given points, as `records` of shape (n, size) in its own form."""

    def revisit(self, records: Doubles, seed: NDArray[np.uint64]) -> Evaluation:
        """Evaluate the points. Their `value` is f alone, for the discrete choice of each."""

    def locate(self, records: Doubles, channel: Indices, odds: Doubles) -> tuple[Doubles, Doubles]:
        """Find the points in the cubes of their channels.

        Returns:
            Their places, shape (n, dims), and the factors that turn f into a call's `value`
            there, shape (n,). A factor is 0 if the place was not found.
        """
