"""Where further trials lower the weight above the maximum, or the error, for the least work.

A *part* is a set of strata whose trials keep their proportions, such as a subprocess directory.
With g times its trials, the weight that it has above a maximum t is expected to be the sum of
max(v - g t, 0) over its present trials. So a step gains in proportion to *how many* of them lie
above, however far: one outlier never outweighs a tail. Internal.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ..integrand import Doubles, Flags

# The search for the cheapest further trials goes in steps of this factor.
GROWTH_STEP = 1.01
# A round raises the trials by a factor between these. Needing so many times the plan is an error.
MOST_GROWTH = 300


@dataclass(frozen=True)
class Tails:
    """The trials of all parts that lie above the maximum weight.

    Attributes:
        part, weight, count: each one's part, its weight over the maximum, and how often it
            occurs; shape (n,).
        work: what the present trials of each part cost, shape (parts,).
    """

    part: NDArray[np.int64]
    weight: Doubles
    count: Doubles
    work: Doubles

    @classmethod
    def of(cls, part: NDArray[np.int64], weight: Doubles, count: Doubles, work: Doubles) -> Tails:
        rows = weight > 1
        return cls(part[rows], weight[rows], count[rows], work)

    def growth(self, least: Doubles, among: Flags, allowed: float) -> Doubles:
        """The cheapest factors on the trials that leave `allowed` maxima above the maximum.

        Args:
            least: the factors to start from, shape (parts,).
            among: the parts that count, and that may grow.

        >>> tails = Tails(np.array([0, 1]), np.array([3.0, 3.0]), np.ones(2), np.array([1.0, 9.0]))
        >>> tails.growth(np.ones(2), np.ones(2, bool), allowed=3.0).round(1)
        array([2., 1.])
        """
        growth, rows = least.copy(), among[self.part]
        part, weight, count = self.part[rows], self.weight[rows], self.count[rows]
        while count @ (excess := np.maximum(weight - growth[part], 0)) > allowed:
            gain = np.bincount(part, count * (excess > 0), len(growth)) / self.work
            gain[growth > MOST_GROWTH] = 0
            if not gain.any():
                break
            growth[gain == gain.max()] *= GROWTH_STEP
        return growth


def growth_for_error(errors: Doubles, work: Doubles, least: Doubles, shortfall: float) -> Doubles:
    """The cheapest factors, from `least` on, that divide the squared error by `shortfall`.

    >>> growth_for_error(np.array([3.0, 0.1]), np.ones(2), np.ones(2), 2.0).round(1)
    array([2., 1.])
    """
    worth, wanted = errors / np.sqrt(work), errors @ errors / shortfall
    if not worth.any():
        return np.maximum(least, shortfall)
    growth, level = least, (least[worth > 0] / worth[worth > 0]).min()
    while errors**2 @ (1 / growth) > wanted:
        level *= GROWTH_STEP
        growth = np.maximum(least, level * worth)
    return growth
