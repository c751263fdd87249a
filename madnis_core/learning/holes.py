"""Regions that a generator visits so seldom that one trial there is written many times.

The sample stays unbiased, but a histogram would show the copies as a spike. So the points with the
largest weights are kept, and a further training sees them in every update. Each counts for the part
of the integral that it stands for, which a batch of a few hundred points could never measure.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..integrand import Doubles, Floats, Integrand
from ..model.generator import Batch, Generator, in_batches, stratified_counts
from .buffer import TrainingBatch

# So many of the largest weights are kept. They join every batch, so more would slow an update.
_MOST_POINTS = 64
# The share of a search's points that bypass the flows, and that is spread evenly over the groups.
_SEARCH_GUARD, _SEARCH_EVEN_SHARE = 0.5, 0.2
# A tail holds this share of the integral. Copies may add so much to its variance, over Poisson's.
TAIL, MOST_NOISE = 1e-4, 0.3
# Anywhere else, trials with over so many copies may hold this share of the integral.
MANY_COPIES, MOST_IN_SPIKES = 10, 5e-4


@dataclass(frozen=True)
class HeavyPoints:
    """Points with large weights, among many that were drawn.

    Attributes:
        points: their `density` is that of all the points that their group drew: the density of one
            times their number.
        copies: how often a trial would be written there, shape (n,).
    """

    points: TrainingBatch
    copies: Doubles

    @classmethod
    def of(cls, batch: Batch, rows: NDArray[np.intp], copies: Doubles) -> HeavyPoints:
        """Take some rows of a batch. `among` must then be told how many points were drawn."""
        return cls(TrainingBatch.of(batch).taken(rows), copies[rows])

    @classmethod
    def joined(cls, parts: Sequence[HeavyPoints]) -> HeavyPoints:
        points = TrainingBatch.joined([part.points for part in parts])
        return cls(points, np.concatenate([part.copies for part in parts]))

    def taken(self, rows: NDArray[np.intp]) -> HeavyPoints:
        return HeavyPoints(self.points.taken(rows), self.copies[rows])

    def heaviest(self) -> HeavyPoints:
        return self.taken(np.argsort(-self.copies, kind="stable")[:_MOST_POINTS])

    def among(self, drawn: NDArray[Any]) -> HeavyPoints:
        """Count the points as found among so many in each group."""
        density = self.points.density * drawn[self.points.group]
        return replace(self, points=replace(self.points, density=density))

    def added_to(self, batch: TrainingBatch) -> TrainingBatch:
        """Mix the points into a batch, in which each then has its true measure."""
        points = self.points.taken(np.flatnonzero(np.isin(self.points.group, batch.group)))
        counts = np.bincount(np.append(batch.group, points.group))
        points = replace(points, density=points.density / counts[points.group])
        whole = TrainingBatch.joined([batch, points])
        return whole.taken(np.argsort(whole.group, kind="stable"))

    def arrays(self) -> dict[str, Any]:
        """Return the fields, under names that a file may have beside others."""
        fields = vars(self.points) | {"copies": self.copies}
        return {f"heavy_{name}": array for name, array in fields.items() if array is not None}

    @classmethod
    def from_arrays(cls, arrays: Any) -> HeavyPoints:
        names = (name for name in arrays if name.startswith("heavy_"))
        fields = {name.removeprefix("heavy_"): arrays[name] for name in names}
        copies = fields.pop("copies")
        return cls(TrainingBatch(**fields), copies)


@dataclass(frozen=True)
class Holes:
    """What a search has found.

    Attributes:
        noise: what copies add to the variance of the worst tail, over that of independent events.
        in_spikes: the share of the sample whose trials have over `MANY_COPIES` copies.
    """

    heavy: HeavyPoints
    noise: float
    in_spikes: float

    @property
    def complaint(self) -> str:
        """Say what a histogram would show, if anything."""
        if self.in_spikes > MOST_IN_SPIKES:
            return f"{self.in_spikes:.2%} of the events would have over {MANY_COPIES} copies"
        if self.noise > MOST_NOISE:
            return f"repeats would add {self.noise:.0%} to the variance of a tail"
        return ""


def search(
    integrand: Integrand,
    generator: Generator,
    maximum: float,
    total: float,
    points: int,
    rng: np.random.Generator,
) -> Holes:
    """Look for large weights with a wide guard, which meets a hole far sooner than trials do.

    The tails are both ends of each input of the channel weights: the pT and the invariant masses.

    Args:
        maximum: the maximum weight, where the mean weight of a trial is the generator's integral.
        total: the integral of the whole sample, to which other generators may add.
    """
    shares = generator.trial_shares
    drawn = stratified_counts(shares, generator.active, points, _SEARCH_EVEN_SHARE)
    wide = replace(generator, guard=max(generator.guard, _SEARCH_GUARD))
    repeated, parts, features, all_copies = [], [], [], []
    for counts in in_batches(drawn):
        batch = wide.sample(integrand, counts, rng)
        size = np.abs(batch.weight)
        copies = size / (shares[batch.group] * maximum)
        if generator.flows:
            flow_density = np.maximum(batch.density - wide.guard, 1e-12) / (1 - wide.guard)
            copies *= batch.density / ((1 - generator.guard) * flow_density + generator.guard)
        repeated.append(HeavyPoints.of(batch, np.flatnonzero(copies > 1), copies))
        parts.append((size / drawn[batch.group] / total)[size > 0])
        features.append(batch.evaluation.features[size > 0])
        all_copies.append(copies[size > 0])
    share, copies = np.concatenate(parts), np.concatenate(all_copies)
    excess = share * np.maximum(copies - 1, 0)
    in_tail, noise = np.zeros(len(share), bool), 0.0
    for rows in _tails(np.concatenate(features), share):
        in_tail[rows] = True
        noise = max(noise, float(excess[rows].sum()) / TAIL)
    heavy = HeavyPoints.joined(repeated).among(drawn)
    in_tail = in_tail[copies > 1]
    kept = [heavy.taken(np.flatnonzero(rows)).heaviest() for rows in (in_tail, ~in_tail)]
    return Holes(HeavyPoints.joined(kept), noise, float(share[copies > MANY_COPIES].sum()))


def _tails(features: Floats, share: Doubles) -> Iterator[NDArray[np.intp]]:
    """Yield the rows at each end of each feature that together hold the share `TAIL`."""
    for values in features.T:
        order = np.argsort(values)
        for rows in (order, order[::-1]):
            yield rows[: np.searchsorted(share[rows].cumsum(), TAIL)]
