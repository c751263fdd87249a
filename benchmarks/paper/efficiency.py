"""The readings of the paper's efficiency, which names neither its sample size nor its strata."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from madnis_core.events.metrics import Sample
from madnis_core.integrand import Doubles, Indices
from madnis_core.model.generator import Batch

SAMPLE_SIZES = (10_000, 100_000)


def by_channel(channel: Indices, weight: Doubles, size: float) -> tuple[float, float]:
    """Average the channels' own efficiencies, with and without the points that fail the cuts.

    Each channel counts, and gets its part of the `size` points, by its share of the integral.

    >>> by_channel(np.int32([0, 0, 1, 1]), np.array([2.0, 0.0, 3.0, 3.0]), 1000)
    (0.875, 1.0)
    """
    samples = [np.abs(weight[channel == number]) for number in np.unique(channel[weight != 0])]
    shares = np.array([sample.mean() for sample in samples])
    shares /= shares.sum()
    each = np.array(
        [
            Sample.of(np.zeros(len(sample), np.int32), sample, 1).median_efficiency(size * share)
            for sample, share in zip(samples, shares, strict=True)
        ]
    )
    passing = np.array([(sample > 0).mean() for sample in samples])
    return float(shares @ each), float(shares @ (each / passing))


@dataclass
class Readings:
    """Collects every trial, as the `keep` of `run_trials`."""

    channels: list[Indices] = field(default_factory=list)
    weights: list[Doubles] = field(default_factory=list)

    def __call__(self, batch: Batch, _rows: object) -> None:
        self.channels.append(batch.channel)
        self.weights.append(batch.weight * batch.member)

    def at_each_size(self, by_group: Sample) -> dict[str, list[float]]:
        """By group, by channel, and by channel after the cuts."""
        channel, weight = np.concatenate(self.channels), np.concatenate(self.weights)
        return {
            str(size): [by_group.median_efficiency(size), *by_channel(channel, weight, size)]
            for size in SAMPLE_SIZES
        }
