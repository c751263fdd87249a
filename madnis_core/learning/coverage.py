"""How the groups share the integral: which can go, and which has lost its part.

`replaceable` is the one rule by which scouting and training give up groups.

A flow that has lost its share of the integral shows that in no variance. But group j should find
I_j = ∫ α_j f. The points of the other groups measure ∫ α_j (1 - α_j) f, which cannot be larger, and
do so whatever has become of the flow of j.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from ..events.metrics import Sums, capped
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
        terms = self.share * self.alpha.T
        terms[self.group, np.arange(len(self.group))] = 0
        # The floor makes `capped` count every point, so that a lone one decides nothing.
        return np.array([capped(np.maximum(row, 1e-300)).sum() for row in terms])


def replaceable(
    share: Doubles,
    support: Doubles | Floats,
    candidates: Iterable[int],
    spare: float,
    most_stranded: float = SMALL_SHARE,
) -> list[int]:
    """List the candidates that can go together, trying each in its turn.

    A point is *stranded* if the support r that the other groups leave it is below `spare`. Its
    weight then grows as 1 / r. A group goes if the stranded points keep both

        Σ share < most_stranded,    Σ share / r < STRANDED_VARIANCE.

    Args:
        share: each point's share of the integral, shape (n,).
        support: how well each group samples each point, shape (n, groups). All that is to be had
            is about 1.

    >>> share = np.array([0.9995, 0.0005])
    >>> replaceable(share, np.array([[1, 0], [0.05, 0.95]]), [1], spare=0.1)
    [1]
    >>> replaceable(share, np.array([[1, 0], [0.0001, 0.9999]]), [1], spare=0.1)
    []
    """
    left = support.sum(axis=1, dtype=np.float64)
    found = []
    for candidate in candidates:
        rest = np.maximum(left - support[:, candidate], 1e-7)
        stranded = share * (rest < spare)
        if stranded.sum() < most_stranded and stranded @ (1 / rest) < STRANDED_VARIANCE:
            left -= support[:, candidate]
            found.append(candidate)
    return found


def balance(generator: Generator, sizes: Doubles) -> None:
    """Multiply each group's prior by the square of its share of the `sizes`, shape (groups,).

    One factor is for its trials, and one as its flow will learn the less. Otherwise a small group
    would be left the edges of a large group's region.
    """
    factors = np.maximum(sizes / (sizes.sum() or 1), FLAT_SHARE) ** BALANCING_POWER
    generator.weights.active[:] = (factors * generator.active)[generator.groups]


def rebalance(generator: Generator, overlap: Overlap) -> None:
    """Balance the prior anew, by the shares that the groups would have without any balance.

    With their present shares, the larger of two groups that overlap would starve the other.
    """
    first = np.searchsorted(generator.groups, np.arange(len(generator.active)))
    plain = overlap.alpha / np.where(generator.active, generator.weights.active[first], 1)
    sizes = (overlap.share / np.maximum(plain.sum(axis=1), 1e-30)) @ plain
    if sizes.any():
        balance(generator, sizes)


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
