"""The two tables that MINT would fill as it goes: the loop's approximation, and the folds' grid.

Any tables give the same cross section. They decide how many events are negative, so they are made
as MINT makes them, from fixed random numbers, and frozen before any flow is trained. A job of a
stored set-up makes them again, and is refused if a change of these numbers has moved them.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from madnis_core.model.edges import equal_bins

from .library import RADIATION, Doubles, Integrand, StreamLibrary, Terms

# Each iteration of a channel's grid takes so many points, in so many bins.
_POINTS = 600
BINS = 16
# So many of the largest weights pull a grid equally. More would hide the collinear peak.
_LARGEST = 5
# The share of a grid that is flat: while it adapts, and in the folds' grid.
_ADAPTING_FLAT_SHARE = 0.3
_FOLD_FLAT_SHARE = 0.02
# The error of the loop's approximation shifts the absolute cross section. A diagram that has all
# of the Born gets the loops that so many microseconds buy, within these limits.
_LOOP_WORK = 400_000.0
_LOOP_LIMITS = 200, 4000
# The approximation has MINT's bins. A bin's own ratio is believed from about so many loops on.
_RATIO_BINS = 8
_PSEUDO_COUNT = 3


@dataclass(frozen=True)
class _Sample:
    """Weighted points of one channel.

    Attributes:
        unit: the points of one channel, shape (n, dims).
        weight, log_s: what each adds to its integral, and the log of its partonic s; shape (n,).
    """

    unit: Doubles
    weight: Doubles
    log_s: Doubles


def plain_integrand(library: StreamLibrary, terms: Terms, diagrams: dict[int, int]) -> Integrand:
    """Make an integrand without folding, and with 0 for the loop's approximation."""
    shape = len(diagrams), library.orders, library.dims - RADIATION, _RATIO_BINS
    return Integrand(terms, diagrams, np.zeros(shape))


def with_loop_ratios(library: StreamLibrary, plain: Integrand, loop_work: float) -> Integrand:
    """Fit the loop's approximation at points that follow the Born. A loop costs `loop_work`."""
    loops = int(np.clip(_LOOP_WORK / loop_work, *_LOOP_LIMITS))
    sizes = [max(loops, _POINTS)] * 3
    rng = np.random.default_rng(1)
    ratios = plain.loop_ratios.copy()
    library.use_integrand(replace(plain, terms=Terms.BORN).numbers())
    samples = [_adapted_sample(library, k, sizes, rng) for k in range(len(plain.diagrams))]
    total = sum(sample.weight.sum() for sample in samples)
    if not total:
        return plain
    plain = replace(plain, usual_s=float(np.exp(sum(s.weight @ s.log_s for s in samples) / total)))
    library.use_integrand(replace(plain, terms=Terms.VIRTUAL).numbers())
    for channel, sample in enumerate(samples):
        if size := sample.weight.sum():
            count = max(_LOOP_LIMITS[0] // 10, round(loops * np.sqrt(size / total)))
            unit = sample.unit[_resampled(sample.weight, count, rng)]
            points = library(unit, channel, rng.integers(2**63, size=count))
            features = library.born_features(points)
            ratios[channel] = _binned_ratios(features, *library.loops_and_borns(points))
    return replace(plain, loop_ratios=ratios)


def _resampled(weight: Doubles, count: int, rng: np.random.Generator) -> NDArray[np.intp]:
    """Draw `count` rows, each about as often as its weight asks."""
    steps = (np.arange(count) + rng.random()) / count
    return np.searchsorted(weight.cumsum() / weight.sum(), steps).clip(max=len(weight) - 1)


def _binned_ratios(features: Doubles, loops: Doubles, borns: Doubles) -> Doubles:
    """Bin loop / Born at points of equal Born weight, in shape (orders, features, bins).

    A bin with few points is drawn towards the ratio of all.
    """
    size = np.abs(borns).sum(axis=1)
    bins = _RATIO_BINS
    rows = (size > 0) & np.isfinite(loops).all(axis=1)
    cells = np.clip(features[rows] * bins, 0, bins - 1).astype(int)
    ratios = np.zeros((loops.shape[1], features.shape[1], bins))
    for order, (loop, born) in enumerate(zip(loops[rows].T, borns[rows].T, strict=True)):
        if born.any():
            # A least-squares fit, as the Born of an interference has both signs.
            above = loop * born / size[rows] ** 2
            below = (born / size[rows]) ** 2
            for row, cell in zip(ratios[order], cells.T, strict=True):
                row[:] = np.bincount(cell, above, bins) + _PSEUDO_COUNT * above.mean()
                row /= np.bincount(cell, below, bins) + _PSEUDO_COUNT * below.mean()
    return ratios


def fold_edges(library: StreamLibrary, unfolded: Integrand) -> Doubles:
    """Make bins of about equal absolute cross section in all sectors, shape (3, bins + 1)."""
    library.use_integrand(unfolded.numbers())
    rng = np.random.default_rng(2)
    sizes = [_POINTS] * 4 + [5 * _POINTS]
    samples = [_adapted_sample(library, k, sizes, rng) for k in range(len(library.groups))]
    unit = np.concatenate([sample.unit for sample in samples])
    pull = np.concatenate([_capped(sample.weight) for sample in samples])
    return np.array([_edges(x, pull, _FOLD_FLAT_SHARE) for x in unit.T[-RADIATION:]])


def _capped(weight: Doubles) -> Doubles:
    """Cut the largest weights down, so that a few do not take a whole grid."""
    return weight.clip(max=float(np.sort(weight)[-_LARGEST] or weight.max()))


def _adapted_sample(
    library: StreamLibrary, channel: int, sizes: Sequence[int], rng: np.random.Generator
) -> _Sample:
    """Adapt a grid in iterations of these sizes, and return the last one's points."""
    edges = np.tile(np.linspace(0, 1, BINS + 1), (library.dims, 1))
    axes = np.arange(library.dims)
    for n in sizes:
        cell = rng.integers(BINS, size=(n, library.dims))
        widths = np.diff(edges)[axes, cell]
        unit = (edges[axes, cell] + rng.random(cell.shape) * widths).clip(0, 1)
        points = library(unit, channel, rng.integers(2**63, size=n))
        weight = np.abs(np.nan_to_num(points.value, posinf=0, neginf=0))
        weight *= (BINS * widths).prod(axis=1) / n
        edges = np.array([_edges(x, _capped(weight), _ADAPTING_FLAT_SHARE) for x in unit.T])
    return _Sample(unit, weight, np.log(np.maximum(4 * points.momenta[:, :2, 0].prod(axis=1), 1)))


def _edges(x: Doubles, weight: Doubles, flat_share: float) -> Doubles:
    """Make bins of equal content in a mixture of the weighted points and a flat density."""
    if not weight.any():
        return np.linspace(0, 1, BINS + 1)
    knots = np.linspace(0, 1, 4 * BINS + 1)
    below = np.append(0, np.histogram(x, knots, weights=weight)[0].cumsum()) / weight.sum()
    return np.append(equal_bins(knots, below, BINS, flat_share)[:-1], 1)


def find_weight(library: StreamLibrary, integrand: Integrand) -> None:
    """Evaluate points until one has a weight, so that aMC@NLO has chosen its scales."""
    library.use_integrand(integrand.numbers())
    rng = np.random.default_rng(3)
    n = 20
    for _ in range(1000):
        channel = rng.integers(len(library.groups), size=n)
        if library(rng.random((n, library.dims)), channel, rng.integers(2**63, size=n)).value.any():
            return
