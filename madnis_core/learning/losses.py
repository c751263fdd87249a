"""Losses over strata (groups or channels), with their gradients in closed form.

For points drawn with density q, a flow of density g and w = alpha |f| / g, the moments of a
stratum are m_p = mean(w^p g / q), and its variance is m_2 - m_1^2.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..integrand import Doubles, Indices


class Loss(NamedTuple):
    """The log of a loss, and its derivatives by each point's log g and log alpha."""

    value: float
    by_density: Doubles
    by_alpha: Doubles

    def times(self, factor: float) -> Loss:
        """Multiply the derivatives."""
        return Loss(self.value, factor * self.by_density, factor * self.by_alpha)


class Strata:
    """The weights of a batch, with `ratio` = g / q."""

    def __init__(self, index: Indices, weight: Doubles, ratio: Doubles) -> None:
        self.index = index
        self.counts = np.bincount(index)
        self.scale = float(np.abs(weight).max())
        self.weight = np.abs(weight) / self.scale
        self.measure = ratio / self.counts[index]

    def terms(self, power: float) -> Doubles:
        """Return each point's term in m_p of its stratum, in units of `scale`."""
        terms: Doubles = self.weight**power * self.measure
        return terms

    def sum(self, terms: Doubles) -> Doubles:
        return np.asarray(np.bincount(self.index, terms), np.float64)

    def centred(self, by_density: Doubles, flow_share: Doubles) -> Doubles:
        """Subtract a control variate, so that the noise vanishes as the weights become equal.

        The expected gradient stays the same, as the mean of d log g under a flow g is zero.

        Args:
            flow_share: the share of each point's density that is the flow's and not the guard's.
        """
        measure = self.measure * flow_share
        return by_density - _divide(self.sum(by_density), self.sum(measure))[self.index] * measure


def _divide(above: Doubles, below: Doubles) -> Doubles:
    quotient: Doubles = np.divide(above, below, out=np.zeros_like(above), where=below > 0)
    return quotient


def variance_loss(strata: Strata, stratified: bool, flow_share: Doubles | float = 1.0) -> Loss:
    """Return sum(N / N_i sigma_i^2) or, if `stratified`, the MadNIS loss (sum sigma_i)^2.

    The variance is estimated as mean((w - m_1)^2 g / q). m_2 - m_1^2 tends to the same, but its
    noise and that of its gradient stay as the weights become equal. That noise is all that a well
    trained flow would see, and would hide from the channel weights which group is best.

    Args:
        flow_share: as in `Strata.centred`.
    """
    first = strata.terms(1)
    index = strata.index
    mean = strata.sum(first)
    offset = strata.weight - mean[index]
    # A lone point has no spread.
    variance = np.maximum(strata.sum(offset**2 * strata.measure), 1e-6 * mean**2)
    if stratified:
        sigma = np.sqrt(variance)
        loss = sigma.sum() ** 2
        slope = _divide(np.full_like(sigma, sigma.sum()), sigma)
    else:
        slope = _divide(np.full_like(mean, len(first)), strata.counts.astype(float))
        loss = slope @ variance
    slope = (slope / loss)[index]
    by_density = slope * (flow_share * mean[index] ** 2 - strata.weight**2) * strata.measure
    by_alpha = 2 * slope * first * (offset - strata.sum(offset * strata.measure)[index])
    return Loss(float(np.log(loss) + 2 * np.log(strata.scale)), by_density, by_alpha)


def tail_loss(strata: Strata, power: float) -> Loss:
    """Return sum(m_p^(1/p)) / sum(m_1), which tends to the inverse efficiency as p grows.

    The divisor is a constant in truth. Its estimate is not, and without it the channel weights
    would gain by moving the integral to where no flow samples.
    """
    terms = strata.terms(power)
    first = strata.terms(1)
    moment = strata.sum(terms)
    norm = moment ** (1 / power)
    pull = terms * (_divide(norm, moment) / norm.sum())[strata.index]
    value = float(np.log(norm.sum() / first.sum()))
    return Loss(value, (1 / power - 1) * pull, pull - first / first.sum())
