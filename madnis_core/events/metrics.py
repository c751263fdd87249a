"""Figures of merit of a stratified sample of weights."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..integrand import Doubles, Indices

# One weight can outweigh all others, so plans count so many of the largest as the next.
OUTLIERS = 3


@dataclass
class Sums:
    """Sums of powers of the weights in each stratum, of shape (strata,) each."""

    count: Doubles
    plain: Doubles
    absolute: Doubles
    square: Doubles

    @classmethod
    def of(cls, stratum: Indices, weight: Doubles, size: int) -> Sums:
        terms = np.ones_like(weight), weight, np.abs(weight), weight**2
        return cls(*(np.bincount(stratum, term, size).astype(float) for term in terms))

    @classmethod
    def empty(cls, size: int) -> Sums:
        return cls(*np.zeros((4, size)))

    def plus(self, other: Sums, decay: float = 1.0) -> Sums:
        pairs = zip(vars(self).values(), vars(other).values(), strict=True)
        return Sums(*(decay * mine + theirs for mine, theirs in pairs))

    def _mean(self, total: Doubles) -> Doubles:
        return total / np.where(self.count > 0, self.count, 1)

    @property
    def means(self) -> Doubles:
        return self._mean(self.plain)

    @property
    def absolute_means(self) -> Doubles:
        return self._mean(self.absolute)

    @property
    def sigmas(self) -> Doubles:
        spread = np.maximum(self.square - self.plain * self.means, 0)
        return np.sqrt(spread / np.maximum(self.count - 1, 1))

    @property
    def errors(self) -> Doubles:
        return np.sqrt(self._mean(self.sigmas**2))

    @property
    def integral(self) -> float:
        return float(self.means.sum())

    @property
    def error(self) -> float:
        return math.hypot(*self.errors)

    @property
    def relative_std(self) -> float:
        """Return the paper's sigma / I under optimal stratification; I is the integral of |f|."""
        return float(self.sigmas.sum() / (self.absolute_means.sum() or 1))


def capped(values: Doubles, count: Doubles | None = None) -> Doubles:
    """Cut the `OUTLIERS` largest values down to the next, so that no outlier decides.

    Args:
        count: how often each value occurs, if not once.

    >>> capped(np.array([1.0, 2.0, 3.0, 4.0, 1e9]))
    array([1., 2., 2., 2., 2.])
    """
    order = np.argsort(-values)[: np.count_nonzero(values)]
    if not len(order):
        return values
    so_far = np.cumsum(np.ones(len(order)) if count is None else count[order])
    following = min(int(np.searchsorted(so_far, OUTLIERS + 0.5)), len(order) - 1)
    return np.asarray(np.minimum(values, values[order[following]]), np.float64)


def maximum_weight(weight: Doubles, measure: Doubles, share: float) -> float:
    """Return the least t with sum(measure * max(weight - t, 0)) <= share * sum(measure * weight).

    >>> maximum_weight(np.array([1.0, 1.0, 8.0]), np.ones(3), 0.1)
    7.0
    """
    order = np.argsort(-weight)
    above = np.cumsum((measure * weight)[order])
    return float(np.max((above - share * above[-1]) / np.cumsum(measure[order])))


@dataclass
class Sample:
    """Absolute weights, zeros included, with their stratum and how often each occurred."""

    stratum: Indices
    weight: Doubles
    count: Doubles
    strata: int

    @classmethod
    def of(cls, stratum: Indices, weight: Doubles, strata: int) -> Sample:
        return cls(stratum, np.abs(weight), np.ones(len(weight)), strata)

    @classmethod
    def joined(cls, samples: Sequence[Sample]) -> Sample:
        arrays = zip(*((one.stratum, one.weight, one.count) for one in samples), strict=True)
        stratum, weight, count = map(np.concatenate, arrays)
        return cls(stratum, weight, count, samples[0].strata)

    def binned(self) -> Sample:
        """Bound the memory: replace each weight by the mean of its bin, of 100 to a decade."""
        level = (100 * (np.log10(np.maximum(self.weight, 1e-300)) + 310)).astype(np.int64)
        cells, index = np.unique(self.stratum.astype(np.int64) << 16 | level, return_inverse=True)
        count = np.bincount(index, self.count).astype(float)
        weight = np.bincount(index, self.count * self.weight) / count
        return Sample((cells >> 16).astype(np.int32), weight, count, self.strata)

    def between(self, first: int, end: int) -> Sample:
        """Take the strata from `first` up to `end`."""
        rows = (first <= self.stratum) & (self.stratum < end)
        return Sample(self.stratum[rows] - first, self.weight[rows], self.count[rows], end - first)

    def _total(self, terms: Doubles) -> Doubles:
        return np.bincount(self.stratum, self.count * terms, self.strata).astype(float)

    @property
    def sums(self) -> Sums:
        count, first, second = (self._total(self.weight**power) for power in range(3))
        return Sums(count, first, first, second)

    @property
    def trials(self) -> Doubles:
        return self._total(np.ones_like(self.weight))

    def above(self, maximum: float, trial_shares: Doubles) -> Doubles:
        """Return each stratum's integral above a maximum weight, if drawn with these shares."""
        maxima = (maximum * trial_shares)[self.stratum]
        return self._total(np.maximum(self.weight - maxima, 0)) / np.maximum(self.trials, 1)

    def tops(self, share: float) -> Doubles:
        """Return the mean of the largest `share` of each stratum's weights, without outliers.

        >>> Sample.of(np.zeros(100, np.int32), np.append(np.ones(99), 1e9), 1).tops(0.01)
        array([1.])
        """
        tops = np.zeros(self.strata)
        order = np.lexsort((-self.weight, self.stratum))
        edges = np.searchsorted(self.stratum[order], np.arange(1, self.strata))
        for stratum, rows in enumerate(np.split(order, edges)):
            count = self.count[rows]
            n = max(2 * OUTLIERS, share * count.sum())
            counted = np.clip(n - count.cumsum() + count, 0, count)
            tops[stratum] = capped(self.weight[rows], count) @ counted / n
        return tops

    def mixed(self, trial_shares: Doubles | None = None) -> tuple[Doubles, Doubles]:
        """Return the weights and their probabilities, were the strata drawn with these shares."""
        trials = self.trials
        share = (trials / trials.sum() if trial_shares is None else trial_shares)[self.stratum]
        rows = share > 0
        return self.weight[rows] / share[rows], (share * self.count / trials[self.stratum])[rows]

    def efficiency(self, overweight: float, trial_shares: Doubles | None = None) -> float:
        return efficiency(*self.mixed(trial_shares), overweight)

    def median_efficiency(self, size: float) -> float:
        """Return the paper's efficiency (arXiv:2001.10028).

        A stratum's maximum weight is the median maximum of bootstrap samples, which have `size`
        points over all strata. That median is a quantile, so nothing has to be resampled.
        """
        maxima = 0.0
        trials = self.trials
        for stratum in np.unique(self.stratum):
            rows = np.flatnonzero(self.stratum == stratum)
            rows = rows[np.argsort(self.weight[rows])]
            quantile = 0.5 ** (1 / max(1.0, size * trials[stratum] / trials.sum()))
            at = np.searchsorted(self.count[rows].cumsum(), quantile * trials[stratum])
            maxima += self.weight[rows[min(at, len(rows) - 1)]]
        return self.sums.integral / maxima if maxima else 0.0


def efficiency(weight: Doubles, probability: Doubles, overweight: float) -> float:
    """Return the accepted share of the trials, with `overweight` above the maximum weight."""
    if not weight.any():
        return 0.0
    accepted = (1 - overweight) * float(weight @ probability)
    return accepted / maximum_weight(weight, probability, overweight)
