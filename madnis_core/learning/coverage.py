"""Groups whose flow has lost its part of the integral, which no variance can show.

Group j should find I_j = ∫ α_j f. The points of the other groups measure ∫ α_j (1 - α_j) f, which
cannot be larger, and do so whatever has become of the flow of j.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from ..events.metrics import Sums
from ..integrand import Doubles, Flags, Floats, Indices
from ..model.generator import Batch, Generator

# The share of the integral that dropping may leave to groups that are not meant for it.
STRANDED = 1e-3
# Their weights there grow as their channel weight was small. This much may add to (sigma / I)^2.
STRANDED_VARIANCE = 0.05
# A group is lost if it must find this share of the integral, and finds under this part of that.
LOST_SHARE = 0.001
LOST_PART = 0.1
# With fewer points than this, it may do so by chance.
TELLING_POINTS = 300


@dataclass
class Overlap:
    """Points of non-zero weight, as every group sees them.

    Attributes:
        part: each point's share of the integral, shape (n,).
        alpha: the channel weight of each group, shape (n, groups).
    """

    group: Indices
    part: Doubles
    alpha: Floats

    @classmethod
    def of(cls, generator: Generator, batches: Iterable[Batch]) -> Overlap:
        seen = ((b.group, b.weight, b.evaluation.features, b.evaluation.prior) for b in batches)
        group, weight, features, prior = map(np.concatenate, zip(*seen, strict=True))
        part, rows = np.abs(weight) / np.bincount(group)[group], weight != 0
        alpha = generator.backend.alpha(generator.weights, None, features[rows], prior[rows])
        first = np.searchsorted(generator.groups, np.arange(len(generator.trial_shares)))
        return cls(group[rows], part[rows] / (part.sum() or 1), np.add.reduceat(alpha, first, 1))

    @property
    def least_shares(self) -> Doubles:
        """The least share of the integral that each group has to find, shape (groups,)."""
        # No single point may decide.
        part = np.minimum(self.part, LOST_SHARE / 2)
        own = part * self.alpha[np.arange(len(part)), self.group]
        least_shares = part @ self.alpha - np.bincount(self.group, own, self.alpha.shape[1])
        return np.asarray(least_shares, np.float64)

    def replaceable(self, candidates: list[int], spare: float) -> list[int]:
        """Those that can go together and leave the rest a channel weight of at least `spare`."""
        left, found = np.ones(len(self.part)), []
        for candidate in candidates:
            rest = np.maximum(left - self.alpha[:, candidate], 1e-7)
            stranded = self.part * (rest < spare)
            if stranded.sum() < STRANDED and stranded @ (1 / rest) < STRANDED_VARIANCE:
                left -= self.alpha[:, candidate]
                found.append(candidate)
        return found


def lost(shares: Doubles, least_shares: Doubles) -> Flags:
    """Which groups found far less of the integral than their least share.

    >>> lost(np.array([0.99, 0.01, 1e-4, 0.0]), np.array([0.1, 0.02, 0.01, 1e-5]))
    array([False, False,  True, False])
    """
    return (least_shares > LOST_SHARE) & (shares < LOST_PART * least_shares)


def lost_in(sums: Sums, least_shares: Doubles) -> Flags:
    """Which groups are lost, judging by enough of their trials."""
    shares = sums.means / (sums.integral or 1.0)
    return lost(shares, least_shares) & (sums.count >= TELLING_POINTS)
