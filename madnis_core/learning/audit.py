"""What a generator would miss, seen from points that owe nothing to its training.

A *probe* stands for a known amount of the integral. The inverse of the generator gives the weight
that the probe would have had as a trial. Where that weight is far above any that a run's trials
will meet, the generator has a hole, and the run would be low by the probes' amounts there.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..integrand import Doubles, Indices, Invertible
from ..margins import EXPLORING_SHARE, FEW_POINTS
from ..model.edges import equal_bins
from ..model.generator import Generator
from .coverage import balance

# A group with this share of what was missed is never dropped again.
HOLDS_FINDING = 0.02
# Flows work in single precision, whose last two steps below 1 they sample only roughly.
_BEYOND_FLOWS = 1 - 2**-23


@dataclass(frozen=True)
class Weighed:
    """Some n points as a generator would have made them.

    Attributes:
        channel: drawn by the channel weights, or -1 if no channel in use reaches the point.
        unit: the point in that channel's cube, shape (n, dims).
        weight: absolute, and with the group's trial share, so that its mean is the integral.
            Infinite out of reach, and NaN where the mapping could not be inverted.
    """

    channel: Indices
    unit: Doubles
    weight: Doubles


def weigh(
    integrand: Invertible, generator: Generator, records: Doubles, rng: np.random.Generator
) -> Weighed:
    """Find the weights that some points would have had as trials of `generator`.

    Args:
        records: the points, in the integrand's own form, shape (n, size).
    """
    n = len(records)
    found = integrand.revisit(records, rng.integers(2**63, size=n, dtype=np.uint64))
    value = np.abs(np.nan_to_num(found.value, posinf=0, neginf=0))
    (rows,) = np.nonzero((found.prior * generator.weights.active).any(axis=1) & (value > 0))
    weighed = Weighed(
        np.full(n, -1, np.int32), np.zeros((n, generator.dims)), np.where(value > 0, np.inf, 0.0)
    )
    if len(rows):
        inputs = found.features[rows], found.prior[rows]
        alpha = generator.backend.alpha(generator.weights, None, *inputs).astype(np.float64)
        channel = np.argmax(alpha / rng.exponential(size=alpha.shape), axis=1).astype(np.int32)
        unit, factor = integrand.locate(records[rows], channel, generator.choice_odds)
        group = generator.groups[channel]
        odds = generator.trial_shares[group] * generator.member_odds[channel]
        target = alpha[np.arange(len(rows)), channel] * value[rows] * factor
        with np.errstate(divide="ignore", over="ignore", invalid="ignore"):
            weight = target / (odds * generator.density(group, unit))
        if generator.flows:
            weight[(generator.before_grid(group, unit)[0] > _BEYOND_FLOWS).any(axis=1)] = np.inf
        weighed.channel[rows], weighed.unit[rows] = channel, unit
        weighed.weight[rows] = np.where(factor > 0, weight, np.nan)
    return weighed


def missed_parts(weight: Doubles, amount: Doubles, trials: float) -> Doubles:
    """Return each probe's amount, times the chance that no trial has so large a weight.

    N trials meet weights of at least w, on average, N times the sum of amount / weight over the
    probes with such weights. A weight that is not known counts as met.

    >>> missed_parts(np.array([1.0, 1e3, 1e9]), np.array([0.9, 0.09, 0.01]), 1e5).round(4)
    array([0.  , 0.  , 0.01])
    """
    (rows,) = np.nonzero(weight > 0)
    rows = rows[np.argsort(-weight[rows], kind="stable")]
    missed = np.zeros(len(amount))
    missed[rows] = amount[rows] * np.exp(-trials * np.cumsum(amount[rows] / weight[rows]))
    return missed


def thinned(amount: Doubles, most: int, rng: np.random.Generator) -> tuple[Indices, Doubles]:
    """Draw at most so many rows, with factors on their amounts that keep each sum's mean."""
    (rows,) = np.nonzero(amount)
    if len(rows) <= most:
        return rows.astype(np.int32), np.ones(len(rows))
    priority = amount[rows] / (1 - rng.random(len(rows)))
    order = np.argpartition(-priority, most)
    kept = rows[np.sort(order[:most])]
    return kept.astype(np.int32), np.maximum(priority[order[most]] / amount[kept], 1)


@dataclass(frozen=True)
class Finding:
    """Probes that a new generator is to cover.

    Attributes:
        records: shape (n, size).
        amount, missed: each one's amount of the integral, and how much is missed; shape (n,).
    """

    records: Doubles
    amount: Doubles
    missed: Doubles


def seed_grids(
    integrand: Invertible,
    generator: Generator,
    finding: Finding,
    bins: int,
    rng: np.random.Generator,
) -> list[int]:
    """Give a flat generator VEGAS grids that gather where the probes lie.

    Probes that have missed nothing are a fair sample of the integral, and `balance` the prior.

    Returns:
        The groups that are meant for what was missed.
    """
    weighed = weigh(integrand, generator, finding.records, rng)
    n_groups = len(generator.active)
    located = (weighed.channel >= 0) & (weighed.weight > 0)
    group = generator.groups[weighed.channel[located]]
    found = finding.amount[located] / (finding.amount.sum() or 1)
    missed = finding.missed[located] / (finding.missed.sum() or 1)
    # The root keeps a few large amounts from deciding alone.
    pull = np.sqrt(found + missed)
    generator.grid = np.tile(np.linspace(0, 1, bins + 1), (n_groups, generator.dims, 1))
    for number, edges in enumerate(generator.grid):
        rows = group == number
        if rows.sum() >= FEW_POINTS:
            edges[:] = [_edges(axis, pull[rows], bins) for axis in weighed.unit[located][rows].T]
    if not finding.missed.any():
        balance(generator, np.bincount(group, found, n_groups).astype(float))
    return np.flatnonzero(np.bincount(group, missed, n_groups) > HOLDS_FINDING).tolist()


def _edges(x: Doubles, weight: Doubles, bins: int) -> Doubles:
    """Lay bins of equal content, in a mixture of the weighted points and a flat density."""
    order = np.argsort(x)
    knots = np.concatenate([[0], x[order], [1]])
    below = np.concatenate([[0], (weight[order].cumsum() - weight[order] / 2) / weight.sum(), [1]])
    edges = equal_bins(knots, below, bins, EXPLORING_SHARE)
    # Equal points would leave a bin without width.
    return np.asarray((1 - 1e-12) * edges + 1e-12 * np.linspace(0, 1, bins + 1), np.float64)
