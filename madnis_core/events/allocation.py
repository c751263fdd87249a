"""Where further trials lower the weight above the maximum, or the error, for the least work.

A *stream* is a set of strata whose trials keep their proportions. With g times its trials, its
weight above a maximum t is expected to be Σ max(v - g t, 0), over its present trials. So a step
gains in proportion to *how many* of them lie above, however far: one outlier never outweighs a
tail.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ..integrand import Doubles, Flags

# A stream that needs this many times its planned trials ends the run with an error.
MOST_GROWTH = 300
# The searches below go in steps of this factor, which is finer than any plan is certain.
_STEP = 1.01


@dataclass(frozen=True)
class Tails:
    """The trials of all streams that lie above the maximum weight.

    Attributes:
        stream, weight, count: each one's stream, its weight over the maximum, and how often it
            occurs; shape (n,).
        work: what the present trials of each stream cost, shape (streams,).
    """

    stream: NDArray[np.int64]
    weight: Doubles
    count: Doubles
    work: Doubles

    @classmethod
    def of(cls, stream: NDArray[np.int64], weight: Doubles, count: Doubles, work: Doubles) -> Tails:
        rows = weight > 1
        return cls(stream[rows], weight[rows], count[rows], work)

    def growth(self, least: Doubles, among: Flags, allowed: float) -> Doubles:
        """Find the cheapest factors on the trials that leave `allowed` maxima above the maximum.

        Args:
            least: the factors to start from, shape (streams,).
            among: the streams that count, and that may grow.

        >>> tails = Tails(np.array([0, 1]), np.array([3.0, 3.0]), np.ones(2), np.array([1.0, 9.0]))
        >>> tails.growth(np.ones(2), np.ones(2, bool), allowed=3.0).round(1)
        array([2., 1.])
        """
        growth = least.copy()
        count = self.count * among[self.stream]
        while count @ np.maximum(self.weight - growth[self.stream], 0) > allowed:
            is_above = self.weight > growth[self.stream]
            gain = np.bincount(self.stream, count * is_above, len(growth)) / self.work
            gain[growth > MOST_GROWTH] = 0
            if not gain.any():
                break
            growth[gain == gain.max()] *= _STEP
        return growth


def growth_for_error(errors: Doubles, work: Doubles, least: Doubles, shortfall: float) -> Doubles:
    """Find the cheapest factors, from `least` on, that divide the squared error by `shortfall`.

    >>> growth_for_error(np.array([3.0, 0.1]), np.ones(2), np.ones(2), 2.0).round(1)
    array([2., 1.])
    """
    worth = errors / np.sqrt(work)
    if not worth.any():
        return np.maximum(least, shortfall)
    growth = least
    level = (least[worth > 0] / worth[worth > 0]).min()
    while errors**2 @ (1 / growth) > errors @ errors / shortfall:
        level *= _STEP
        growth = np.maximum(least, level * worth)
    return growth
