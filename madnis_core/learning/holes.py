"""Regions that a generator visits so seldom that one trial there is written many times.

The sample stays unbiased, but a histogram would show the copies as a spike. So the points with the
largest weights are kept, and a further training sees them in every update. Each counts for its
amount of the integral, which a batch of a few hundred points could never measure.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import product
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..integrand import Doubles, Floats, Integrand, Invertible
from ..margins import EXPLORING_SHARE, KEPT_POINTS
from ..model.generator import Batch, Counts, Generator, in_batches
from .audit import thinned
from .buffer import TrainingBatch

# So many of the largest weights are kept. They join every batch, so more would slow an update.
_HEAVIEST = 64
# A tail holds this share of the integral. Copies may add so much to its variance, over Poisson's.
TAIL = 1e-4
MOST_NOISE = 0.3
# Anywhere else, trials with over so many copies may hold this share of the integral.
MANY_COPIES = 10
MOST_IN_SPIKES = 5e-4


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
    def of_probes(
        cls,
        integrand: Invertible,
        generator: Generator,
        records: Doubles,
        amount: Doubles,
        rng: np.random.Generator,
    ) -> HeavyPoints:
        """Take an audit's probes into the generator's coordinates.

        They go to every channel that could be given their region. Otherwise the channel weights
        would learn to hand it to a group that never looks there, where it seems to cost nothing.
        """
        rows, factor = thinned(amount, KEPT_POINTS, rng)
        records = records[rows]
        amount = factor * amount[rows]
        found = integrand.revisit(records, rng.integers(2**63, size=len(rows), dtype=np.uint64))
        odds = np.sqrt(np.nan_to_num(found.prior * generator.weights.active), dtype=np.float64)
        odds /= np.maximum(odds.sum(axis=1, keepdims=True), 1e-300)
        channel = np.argmax(odds / rng.exponential(size=odds.shape), axis=1).astype(np.int32)
        unit, jacobian = integrand.locate(records, channel, generator.choice_odds)
        group = generator.groups[channel]
        member = generator.member_odds[channel]
        x, grid_density = generator.before_grid(group, unit)
        with np.errstate(divide="ignore", invalid="ignore"):
            target = np.abs(found.value) * jacobian / grid_density
            density = target * odds[np.arange(len(rows)), channel] / (member * amount)
        points = TrainingBatch(
            group, channel, x.astype(np.float32), density, target, member,
            found.features, found.prior,
        )  # fmt: skip
        located = np.flatnonzero(np.isfinite(density) & (density > 0))
        return cls(points, np.full(len(rows), np.inf)).taken(located)

    @classmethod
    def joined(cls, sets: Sequence[HeavyPoints]) -> HeavyPoints:
        points = TrainingBatch.joined([one.points for one in sets])
        return cls(points, np.concatenate([one.copies for one in sets]))

    def taken(self, rows: NDArray[np.intp]) -> HeavyPoints:
        return HeavyPoints(self.points.taken(rows), self.copies[rows])

    def heaviest(self) -> HeavyPoints:
        return self.taken(np.argsort(-self.copies, kind="stable")[:_HEAVIEST])

    def among(self, drawn: NDArray[Any]) -> HeavyPoints:
        """Count the points as found among so many in each group."""
        density = self.points.density * drawn[self.points.group]
        return replace(self, points=replace(self.points, density=density))

    def added_to(self, batch: TrainingBatch, rng: np.random.Generator) -> TrainingBatch:
        """Mix the points into a batch, in which each then has its true measure on average."""
        (rows,) = np.nonzero(np.isin(self.points.group, batch.group))
        chance = min(2 * _HEAVIEST / max(len(rows), 1), 1)
        points = self.points.taken(rows[rng.random(len(rows)) < chance])
        counts = np.bincount(np.append(batch.group, points.group))
        points = replace(points, density=chance * points.density / counts[points.group])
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
    """Look for large weights with trials, and with as many flat points, which meet a hole sooner.

    The tails are both ends of each input of the channel weights: the pT and the invariant masses.

    Args:
        maximum: the maximum weight, where the mean weight of a trial is the generator's integral.
        total: the integral of the whole sample, to which other generators may add.
    """
    drawn = generator.trial_counts(points // 2, EXPLORING_SHARE)
    repeated = []
    shares = []
    features = []
    all_copies = []
    for counts, is_flat in product(in_batches(drawn), (False, True)):
        found, size, flat_density = _draw(integrand, generator, counts, is_flat, rng)
        copies = size / (found.density * generator.trial_shares[found.group] * maximum)
        found = replace(found, density=(found.density + flat_density) * drawn[found.group])
        repeated.append(HeavyPoints(found, copies).taken(np.flatnonzero(copies > 1)))
        shares.append(size / (found.density * total))
        features.append(found.features)
        all_copies.append(copies)
    share = np.concatenate(shares)
    copies = np.concatenate(all_copies)
    excess = share * np.maximum(copies - 1, 0)
    in_tail = np.zeros(len(share), bool)
    noise = 0.0
    for rows in _tails(np.concatenate(features), share):
        in_tail[rows] = True
        noise = max(noise, float(excess[rows].sum()) / TAIL)
    heavy = HeavyPoints.joined(repeated)
    in_tail = in_tail[copies > 1]
    kept = [heavy.taken(np.flatnonzero(rows)).heaviest() for rows in (in_tail, ~in_tail)]
    return Holes(HeavyPoints.joined(kept), noise, float(share[copies > MANY_COPIES].sum()))


def _draw(
    integrand: Integrand,
    generator: Generator,
    counts: Counts,
    is_flat: bool,
    rng: np.random.Generator,
) -> tuple[TrainingBatch, Doubles, Doubles]:
    """Draw trials, or points that are flat in each channel's cube.

    Returns:
        Those that have a weight, as the generator would have drawn them. Their weights times that
        density, and the density that flat points have in the same coordinates; shape (n,) each.
    """
    source = replace(generator, flows=None, grid=None) if is_flat else generator
    batch = source.sample(integrand, counts, rng)
    (rows,) = np.nonzero(batch.weight)
    found = TrainingBatch.of(batch).taken(rows)
    if is_flat:
        x, grid_density = generator.before_grid(found.group, found.x.astype(np.float64))
        # What no grid reaches is for the audit's probes to find.
        target = np.divide(found.target, grid_density, np.zeros(len(x)), where=grid_density > 0)
        density = generator.flow_density(found.group, x)
        found = replace(found, x=x.astype(np.float32), density=density, target=target)
    size = batch.alpha[rows] * np.abs(found.target) / found.member
    flat_density = found.target / batch.evaluation.value[rows]
    return replace(found, density=np.maximum(found.density, 1e-30)), size, flat_density


def _tails(features: Floats, share: Doubles) -> Iterator[NDArray[np.intp]]:
    """Yield the rows at each end of each feature that together hold the share `TAIL`."""
    for values in features.T:
        order = np.argsort(values)
        for rows in (order, order[::-1]):
            yield rows[: np.searchsorted(share[rows].cumsum(), TAIL)]
