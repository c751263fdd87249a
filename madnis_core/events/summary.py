"""One sample of weights in a few numbers, from which the next step is planned."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..integrand import Doubles
from .metrics import Sample, capped, efficiency


@dataclass
class WeightSummary:
    """How good a generator was at one time.

    Attributes:
        integral: of the absolute value.
        passing: the share of trials that reach the costly part of the integrand.
        points: the size of the sample.
        shares, errors: each group's share of the integral, and its error.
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
    def of(cls, sample: Sample, trial_shares: Doubles, passing: float) -> WeightSummary:
        sums = sample.sums
        weight, measure = sample.mixed(trial_shares)
        pooled = Sample(np.zeros(len(weight), np.int32), weight, measure, 1).binned()
        shares, errors = (values / (sums.integral or 1) for values in (sums.means, sums.errors))
        lists = (values.tolist() for values in (shares, errors, pooled.weight, pooled.count))
        return cls(sums.integral, sums.error, sums.relative_std, passing, sums.count.sum(), *lists)

    def efficiency(self, overweight: float) -> float:
        return efficiency(np.array(self.weights), np.array(self.measures), overweight)

    def without_outliers(self) -> WeightSummary:
        """Cut the few largest weights down to the next."""
        if not any(self.weights):
            return self
        measures = np.array(self.measures)
        cut = capped(np.array(self.weights), measures * self.points)
        spread = float(np.sqrt(max(cut**2 @ measures / (cut @ measures) ** 2 - 1, 0)))
        return replace(self, weights=cut.tolist(), relative_std=min(self.relative_std, spread))
