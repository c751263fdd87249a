"""What training measured. It is saved with the generator, and plans the next step."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from .integrand import Doubles
from .metrics import Sample, efficiency

_WIDE_SHARE = 0.05
_OUTLIERS = 3
# The events' worth of weight above the maximum at which a sample's own tail is half believed.
_TELLING_TAIL = 20
_TELLING_EVENTS, _MOST_CAUTION = 500, 5


@dataclass
class Snapshot:
    """How good a generator was at one time.

    Attributes:
        integral: of the absolute value.
        passing: the share of trials that reach the costly part of the integrand.
        points: the size of the sample.
        shares, errors: each group's part of the integral, and its error.
        weights, measures: the distribution of the weights, in narrow logarithmic bins.
    """

    integral: float
    error: float
    relative_std: float
    passing: float
    points: float
    shares: list[float]
    errors: list[float]
    weights: list[float]
    measures: list[float]

    @classmethod
    def of(cls, sample: Sample, effort: Doubles, passing: float) -> Snapshot:
        sums = sample.sums
        weight, measure = sample.mixed(effort)
        pooled = Sample(np.zeros(len(weight), np.int32), weight, measure, 1).binned()
        shares, errors = (values / (sums.integral or 1) for values in (sums.means, sums.errors))
        lists = (values.tolist() for values in (shares, errors, pooled.weight, pooled.count))
        return cls(sums.integral, sums.error, sums.relative_std, passing, sums.count.sum(), *lists)

    def efficiency(self, overweight: float) -> float:
        return efficiency(np.array(self.weights), np.array(self.measures), overweight)

    def without_outliers(self) -> Snapshot:
        """With its few largest weights cut down to the next, as one can outweigh the rest."""
        weights, measures = np.array(self.weights), np.array(self.measures)
        if not weights.any():
            return self
        order = np.argsort(-weights)
        last = np.searchsorted(measures[order].cumsum() * self.points, _OUTLIERS)
        cut = np.minimum(weights, weights[order[min(last, np.count_nonzero(weights) - 1)]])
        spread = float(np.sqrt(max(cut**2 @ measures / (cut @ measures) ** 2 - 1, 0)))
        return replace(self, weights=cut.tolist(), relative_std=min(self.relative_std, spread))

    @property
    def caution(self) -> float:
        """How much costlier to expect events than this sample shows, if it is too small for a tail.

        Where few trials are accepted, a few thousand are worth only a handful of events.
        """
        events = self.points * self.efficiency(_WIDE_SHARE)
        return float(np.clip(_TELLING_EVENTS / max(events, 1), 1, _MOST_CAUTION))

    def expected_efficiency(self, overweight: float) -> float:
        """Steadier than what was seen, which in a small sample hangs on a few weights.

        The efficiency at a wide share is well known. Towards smaller shares it falls as a power,
        which for MadEvent's integrands is the steeper, the lower that efficiency is.
        """
        seen, wide = self.efficiency(overweight), self.efficiency(_WIDE_SHARE)
        typical = wide * min(1, overweight / _WIDE_SHARE) ** (0.75 - 0.7 * wide)
        in_tail = self.points * seen * overweight
        trust = in_tail / (in_tail + _TELLING_TAIL)
        return float(seen**trust * typical ** (1 - trust))


@dataclass
class History:
    """
    Attributes:
        vegas, latest: after the VEGAS stage, and now.
        point_work: the counted cost of a point that passes the cuts, in microseconds.
        events: how many it was last trained for.
        thrift: the part of a cold start's training that it needs.
        setbacks: how often training diverged.
        revisions: how often generation showed `latest` to be too hopeful.
        points: evaluations of the integrand in all training so far.
        work: what they and the updates cost, in counted microseconds.
        progress: how far an unfinished training came; 1 once it has ended.
        curve: rows of points so far, sigma / I and efficiency at 1% overweight.
        settings: those of the last training.
    """

    vegas: Snapshot
    latest: Snapshot
    point_work: float
    events: float = 0.0
    thrift: float = 1.0
    setbacks: int = 0
    revisions: int = 0
    points: int = 0
    work: float = 0.0
    progress: float = 0.0
    curve: list[list[float]] = field(default_factory=list)
    settings: dict[str, Any] = field(default_factory=dict)

    @classmethod
    def from_json(cls, data: dict[str, Any]) -> History:
        snapshots: dict[str, Any] = {name: Snapshot(**data[name]) for name in ("vegas", "latest")}
        return cls(**data | snapshots)
