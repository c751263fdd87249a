"""Groups whose flow has lost its share of the integral, which no variance can show.

Group j should find I_j = ∫ α_j f. The points of the other groups measure ∫ α_j (1 - α_j) f, which
cannot be larger, and do so whatever has become of the flow of j.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from ..events.metrics import Sums
from ..integrand import Doubles, Flags, Floats, Indices
from ..margins import FLAT_SHARE, SMALL_SHARE, TELLING_POINTS
from ..model.generator import Batch, Generator

# A group is lost if it finds less than this share of what it must.
LOST_BELOW = 0.1
# Where a dropped group leaves its region to groups that are not meant for it, their weights grow.
# That may add this much to (σ/I)².
STRANDED_VARIANCE = 0.05
# A balanced prior is scaled by this power of its group's share.
BALANCING_POWER = 2


@dataclass
class Overlap:
    """Points of non-zero weight, as every group sees them.

    Attributes:
        share: each point's share of the integral, shape (n,).
        alpha: the channel weight of each group, shape (n, groups).
    """

    group: Indices
    share: Doubles
    alpha: Floats

    @classmethod
    def of(cls, generator: Generator, batches: Iterable[Batch]) -> Overlap:
        seen = ((b.group, b.weight, b.evaluation.features, b.evaluation.prior) for b in batches)
        group, weight, features, prior = map(np.concatenate, zip(*seen, strict=True))
        share = np.abs(weight) / np.bincount(group)[group]
        rows = weight != 0
        alpha = generator.backend.alpha(generator.weights, None, features[rows], prior[rows])
        first = np.searchsorted(generator.groups, np.arange(len(generator.trial_shares)))
        return cls(group[rows], share[rows] / (share.sum() or 1), np.add.reduceat(alpha, first, 1))

    @property
    def least_shares(self) -> Doubles:
        """Return the least share of the integral that each group has to find, shape (groups,)."""
        # No single point may decide.
        share = np.minimum(self.share, SMALL_SHARE / 2)
        by_itself = share * self.alpha[np.arange(len(share)), self.group]
        least_shares = share @ self.alpha - np.bincount(self.group, by_itself, self.alpha.shape[1])
        return np.asarray(least_shares, np.float64)

    def replaceable(self, candidates: list[int], spare: float) -> list[int]:
        """List the groups that can go together, and leave the rest a channel weight of `spare`."""
        left = np.ones(len(self.share))
        found = []
        for candidate in candidates:
            rest = np.maximum(left - self.alpha[:, candidate], 1e-7)
            stranded = self.share * (rest < spare)
            if stranded.sum() < SMALL_SHARE and stranded @ (1 / rest) < STRANDED_VARIANCE:
                left -= self.alpha[:, candidate]
                found.append(candidate)
        return found


def balance(generator: Generator, sizes: Doubles) -> None:
    """Multiply each group's prior by the square of its share of the `sizes`, shape (groups,).

    One factor is for its trials, and one as its flow will learn the less. Otherwise a small group
    would be left the edges of a large group's region.
    """
    factors = np.maximum(sizes / (sizes.sum() or 1), FLAT_SHARE) ** BALANCING_POWER
    generator.weights.active[:] = (factors * generator.active)[generator.groups]


def lost(shares: Doubles, least_shares: Doubles) -> Flags:
    """Say which groups found far less of the integral than their least share.

    >>> lost(np.array([0.99, 0.01, 1e-4, 0.0]), np.array([0.1, 0.02, 0.01, 1e-5]))
    array([False, False,  True, False])
    """
    return (least_shares > SMALL_SHARE) & (shares < LOST_BELOW * least_shares)


def lost_in(sums: Sums, least_shares: Doubles) -> Flags:
    """Say which groups are lost, judging by enough of their trials."""
    shares = sums.means / (sums.integral or 1.0)
    return lost(shares, least_shares) & (sums.count >= TELLING_POINTS)
