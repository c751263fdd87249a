"""The two tables that MINT would fill as it goes: the loop's approximation, and the folds' grid.

Any tables give the same cross section. They decide how many events are negative, so they are made
as MINT makes them, from fixed random numbers, and frozen before any flow is trained.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from madnis_core.planning import tuning

from .library import RADIATION, Doubles, Part, Stream, StreamLibrary

_SEARCH_BATCH = 20


@dataclass(frozen=True)
class _Sample:
    """
    Attributes:
        unit: the points of one channel, shape (n, dims).
        part, log_s: their parts of its integral, and the log of their partonic s; shape (n,).
    """

    unit: Doubles
    part: Doubles
    log_s: Doubles


def plain_stream(library: StreamLibrary, part: Part, diagrams: dict[int, int]) -> Stream:
    """Without folding, and with 0 for the loop's approximation."""
    shape = len(diagrams), library.orders, library.dims - RADIATION, tuning.LOOP_RATIO_BINS
    return Stream(part, diagrams, np.zeros(shape))


def with_loop_ratios(library: StreamLibrary, plain: Stream, loop_work: float) -> Stream:
    """From loops at points that are distributed as the Born. One takes `loop_work` microseconds."""
    loops = int(np.clip(tuning.CALIBRATING_WORK / loop_work, *tuning.CALIBRATING_LOOPS))
    sizes = [max(loops, tuning.CALIBRATING_POINTS)] * tuning.CALIBRATING_ITERATIONS
    rng, ratios = np.random.default_rng(1), plain.loop_ratios.copy()
    library.use_stream(replace(plain, part=Part.BORN).numbers())
    samples = [_adapted_sample(library, k, sizes, rng) for k in range(len(plain.diagrams))]
    if not (total := sum(sample.part.sum() for sample in samples)):
        return plain
    plain = replace(plain, usual_s=float(np.exp(sum(s.part @ s.log_s for s in samples) / total)))
    library.use_stream(replace(plain, part=Part.VIRTUAL).numbers())
    for channel, sample in enumerate(samples):
        if size := sample.part.sum():
            count = max(tuning.LEAST_LOOPS, round(loops * np.sqrt(size / total)))
            unit = sample.unit[_resampled(sample.part, count, rng)]
            points = library(unit, channel, rng.integers(2**63, size=count))
            features = library.born_features(points)
            ratios[channel] = _binned_ratios(features, *library.loops_and_borns(points))
    return replace(plain, loop_ratios=ratios)


def _resampled(part: Doubles, count: int, rng: np.random.Generator) -> NDArray[np.intp]:
    """So many rows, each about as often as its part asks."""
    steps = (np.arange(count) + rng.random()) / count
    return np.searchsorted(part.cumsum() / part.sum(), steps).clip(max=len(part) - 1)


def _binned_ratios(features: Doubles, loops: Doubles, borns: Doubles) -> Doubles:
    """Of points that stand for equal parts of the Born. Shape (orders, features, bins).

    A bin with few points is drawn towards the ratio of all.
    """
    size, bins = np.abs(borns).sum(axis=1), tuning.LOOP_RATIO_BINS
    rows = (size > 0) & np.isfinite(loops).all(axis=1)
    cells = np.clip(features[rows] * bins, 0, bins - 1).astype(int)
    ratios = np.zeros((loops.shape[1], features.shape[1], bins))
    for order, (loop, born) in enumerate(zip(loops[rows].T, borns[rows].T, strict=True)):
        if born.any():
            # A least-squares fit, as the Born of an interference has both signs.
            above, below = loop * born / size[rows] ** 2, (born / size[rows]) ** 2
            for row, cell in zip(ratios[order], cells.T, strict=True):
                row[:] = np.bincount(cell, above, bins) + tuning.LOOP_PSEUDO_COUNT * above.mean()
                row /= np.bincount(cell, below, bins) + tuning.LOOP_PSEUDO_COUNT * below.mean()
    return ratios


def fold_edges(library: StreamLibrary, unfolded: Stream) -> Doubles:
    """Bins of about equal absolute cross section, for all sectors. Shape (3, bins + 1)."""
    library.use_stream(unfolded.numbers())
    rng, channels = np.random.default_rng(2), len(library.groups)
    samples = [_adapted_sample(library, k, tuning.FOLD_POINTS, rng) for k in range(channels)]
    unit = np.concatenate([own.unit for own in samples])
    pull = np.concatenate([_capped(own.part) for own in samples])
    return np.array([_edges(x, pull, tuning.FOLD_FLAT_SHARE) for x in unit.T[-RADIATION:]])


def _capped(part: Doubles) -> Doubles:
    """A few large weights must not take a whole grid."""
    return part.clip(max=float(np.sort(part)[-tuning.CALIBRATING_LARGEST] or part.max()))


def _adapted_sample(
    library: StreamLibrary, channel: int, sizes: Sequence[int], rng: np.random.Generator
) -> _Sample:
    """The last of some iterations of these sizes, each on a grid that follows the one before."""
    bins = tuning.CALIBRATING_BINS
    edges = np.tile(np.linspace(0, 1, bins + 1), (library.dims, 1))
    axes = np.arange(library.dims)
    for n in sizes:
        cell = rng.integers(bins, size=(n, library.dims))
        widths = np.diff(edges)[axes, cell]
        unit = (edges[axes, cell] + rng.random(cell.shape) * widths).clip(0, 1)
        points = library(unit, channel, rng.integers(2**63, size=n))
        part = np.abs(np.nan_to_num(points.value, posinf=0, neginf=0))
        part *= (bins * widths).prod(axis=1) / n
        edges = np.array([_edges(x, _capped(part), tuning.SEED_FLAT_SHARE) for x in unit.T])
    return _Sample(unit, part, np.log(np.maximum(4 * points.momenta[:, :2, 0].prod(axis=1), 1)))


def _edges(x: Doubles, weight: Doubles, flat_share: float) -> Doubles:
    """Bins of equal content, in a mixture of the weighted points and a flat density."""
    even = np.linspace(0, 1, tuning.CALIBRATING_BINS + 1)
    if not weight.any():
        return even
    knots = np.linspace(0, 1, 4 * tuning.CALIBRATING_BINS + 1)
    below = np.append(0, np.histogram(x, knots, weights=weight)[0].cumsum()) / weight.sum()
    edges = np.interp(even, flat_share * knots + (1 - flat_share) * below, knots)
    edges[-1] = 1
    return edges


def find_weight(library: StreamLibrary, stream: Stream) -> None:
    """Evaluates points until one has a weight, so that aMC@NLO has chosen its scales."""
    library.use_stream(stream.numbers())
    rng, n = np.random.default_rng(3), _SEARCH_BATCH
    for _ in range(tuning.MOST_PASSED // n):
        channel = rng.integers(len(library.groups), size=n)
        if library(rng.random((n, library.dims)), channel, rng.integers(2**63, size=n)).value.any():
            return
