"""Figures of merit of a stratified sample of weights."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from .integrand import Doubles, Indices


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
        """The paper's sigma / I under optimal stratification; I is the integral of |f|."""
        return float(self.sigmas.sum() / (self.absolute_means.sum() or 1))


def maximum_weight(weight: Doubles, measure: Doubles, share: float) -> float:
    """The least t with sum(measure * max(weight - t, 0)) <= share * sum(measure * weight).

    >>> maximum_weight(np.array([1.0, 1.0, 8.0]), np.ones(3), 0.1)
    7.0
    """
    order = np.argsort(-weight)
    above, mass = np.cumsum((measure * weight)[order]), np.cumsum(measure[order])
    return float(np.max((above - share * above[-1]) / mass))


@dataclass
class Sample:
    """Absolute weights with their groups; zeros count as trials."""

    group: Indices
    weight: Doubles
    groups: int

    @property
    def sums(self) -> Sums:
        return Sums.of(self.group, self.weight, self.groups)

    def norms(self, power: float) -> Doubles:
        """mean(w^p)^(1/p) of each group."""
        scale = self.weight.max(initial=0) or 1
        moment = Sums.of(self.group, (self.weight / scale) ** power, self.groups).means
        norms: Doubles = scale * moment ** (1 / power)
        return norms

    def mixed(self, effort: Doubles) -> tuple[Doubles, Doubles]:
        """The weights, and their probabilities, if groups were drawn in proportion to `effort`."""
        rows = effort[self.group] > 0
        share, count = effort[self.group[rows]], np.bincount(self.group)[self.group[rows]]
        return self.weight[rows] / share, share / count

    def efficiency(self, effort: Doubles, overweight: float) -> float:
        """Accepted points over all trials, with a share `overweight` above the maximum weight."""
        weight, measure = self.mixed(effort)
        if not weight.any():
            return 0.0
        return (1 - overweight) * float(weight @ measure) / maximum_weight(weight, measure, overweight)

    def median_efficiency(self, size: int) -> float:
        """The paper's efficiency (arXiv:2001.10028): each group's maximum weight is the median
        maximum of bootstrap samples, of `size` points over all groups.

        That median is a quantile of the weights, so nothing has to be resampled.
        """
        maxima = 0.0
        for group in np.unique(self.group):
            own = self.weight[self.group == group]
            replica = max(1.0, size * len(own) / len(self.weight))
            maxima += np.quantile(own, 0.5 ** (1 / replica), method="inverted_cdf")
        return float(self.sums.absolute_means.sum() / maxima) if maxima else 0.0
