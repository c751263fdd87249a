"""VEGAS grids: adapting them with the `vegas` package, and turning them into splines."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..events.metrics import OUTLIERS
from ..integrand import Doubles, Floats, Indices, Integrand
from ..margins import ENOUGH_HITS, EXPLORING_SHARE
from ..model.edges import equal_bins
from ..model.generator import Batch, in_batches, stratified_counts
from ..model.networks import LEAST_BIN, Flows
from ..settings import Settings
from .monitor import INSPECTED_POINTS, WeightMonitor

# Where cuts are tight, a search ends after so many points, or so many that reach the integrand.
MOST_TRIES = 3_000_000
MOST_PASSED = 20_000
# An empty bin of a small sample is not known to be empty. It gets its error divided by this.
EMPTY_BIN = 3


@dataclass
class GridAdapter:
    """Adapts the VEGAS grid of every group of the generator of `monitor`."""

    integrand: Integrand
    monitor: WeightMonitor
    settings: Settings
    rng: np.random.Generator

    def __post_init__(self) -> None:
        self.generator = generator = self.monitor.generator
        if generator.grid is None:
            edges = np.linspace(0, 1, self.settings.vegas.vegas_bins + 1)
            generator.grid = np.tile(edges, (self.monitor.n_groups, generator.dims, 1))
        self.grid = generator.grid
        self.hopeless = np.zeros(self.monitor.n_groups, bool)
        self.features: Floats = np.zeros((0, self.integrand.n_features), np.float32)

    def iterate(self, points: int, adapt: bool = True) -> None:
        """Make one iteration of about `points` points, and more where they find too little."""
        generator = self.generator
        monitor = self.monitor
        share = EXPLORING_SHARE if self.settings.training.learn_choices else 1.0
        counts = stratified_counts(monitor.running.sigmas, generator.active, points, share)
        monitor.forget()
        found: list[tuple[Indices, Floats, Doubles]] = []
        hits, passed, tried = np.zeros((3, len(counts)), np.int64)
        while counts.any():
            for chunk in in_batches(counts):
                batch = generator.sample(self.integrand, chunk, self.rng)
                monitor.record(batch, window=np.inf)
                found.append(self._keep(batch))
                hits += np.bincount(found[-1][0], minlength=len(hits))
                inside = batch.group[batch.evaluation.choice >= 0]
                passed += np.bincount(inside, minlength=len(hits))
            tried += counts
            starved = generator.active & ~self.hopeless & (hits < ENOUGH_HITS)
            spent = tried[starved].sum() > MOST_TRIES or passed[starved].sum() > MOST_PASSED
            self.hopeless |= starved & spent & (hits == 0)
            counts = tried * (starved & (not spent))
        # A group that finds nothing goes only if the others find its region, and take its weight.
        if hits.any() and monitor.drop(np.flatnonzero(self.hopeless & (hits == 0)).tolist()):
            return self.iterate(points, adapt)
        if adapt:
            self._adapt(*map(np.concatenate, zip(*found, strict=True)))
            if self.settings.training.learn_choices:
                monitor.update_odds()
        return None

    def widen(self, share: float) -> None:
        """Mix the grids with flat ones, which get this share of the points along each axis."""
        even = np.linspace(0, 1, self.grid.shape[2])
        for edges in self.grid.reshape(-1, len(even)):
            edges[:] = equal_bins(edges, even, len(even) - 1, share)

    def _keep(self, batch: Batch) -> tuple[Indices, Floats, Doubles]:
        rows = batch.weight != 0
        self.features = np.concatenate(
            [self.features[-INSPECTED_POINTS:], batch.evaluation.features[rows]]
        )
        return batch.group[rows], batch.x[rows], np.abs(batch.weight[rows])

    def _adapt(self, group: Indices, x: Floats, weight: Doubles) -> None:
        import vegas  # half a second that generation does not need

        bins = self.grid.shape[2] - 1
        centres = (np.arange(bins)[:, None] + 0.5) / bins
        for number in np.unique(group):
            terms = weight[group == number] / weight[group == number].max()
            # Squares minimise the variance, if each bin has more of them than its outliers.
            if (terms**2).sum() ** 2 > (OUTLIERS + 1) * bins * (terms**4).sum():
                terms = terms**2
            floor = terms.sum() / (EMPTY_BIN * bins * np.sqrt(len(terms)))
            cells = np.minimum(x[group == number] * bins, bins - 1).astype(int)
            for edges, cell in zip(self.grid[number], cells.T, strict=True):
                axis = vegas.AdaptiveMap([edges])
                axis.add_training_data(centres, np.bincount(cell, terms, bins) + floor)
                axis.adapt(alpha=self.settings.vegas.vegas_damping)
                edges[:] = axis.extract_grid()[0]

    def standardise_features(self) -> None:
        if len(self.features) > 1:
            weights = self.generator.weights
            weights.shift = self.features.mean(axis=0)
            weights.scale = (1 / np.maximum(self.features.std(axis=0), 1e-2)).astype(np.float32)


def merge_bins(edges: Doubles, bins: int) -> tuple[Doubles, Doubles, Doubles]:
    """Return the widths, heights and knot derivatives of a spline that follows a grid.

    As in the paper, neighbours of the most similar slope merge first, and large bins wait until
    no small ones are left. Slopes are compared by ratio, as they span orders of magnitude.
    """
    if len(edges) <= bins:
        edges = np.interp(np.linspace(0, 1, bins + 1), np.linspace(0, 1, len(edges)), edges)
    x = edges
    z = np.linspace(0, 1, len(edges))
    knots = np.arange(len(x))
    after = np.minimum(knots + 1, len(x) - 1)
    before = np.maximum(knots - 1, 0)
    derivative = (z[after] - z[before]) / (x[after] - x[before])
    while len(x) > bins + 1:
        difference = np.abs(np.diff(np.log(np.diff(z) / np.diff(x))))
        size = z[2:] - z[:-2]
        knot = 1 + np.argmin(difference + 1e3 * np.maximum(size - 2 / bins, 0))
        x, z, derivative = (np.delete(values, knot) for values in (x, z, derivative))
    return np.diff(x), np.diff(z), derivative


def initialise_flows(flows: Flows, grid: Doubles) -> None:
    """Make new flows follow the grids, through the biases of the two blocks nearest the data."""
    bins = flows.settings.bins
    for parameters, edges in zip(flows.parameters, grid, strict=True):
        done = np.zeros(len(edges), bool)
        for mask, subnet, weights in list(flows.blocks(parameters))[:2]:
            bias = list(subnet.layers(weights))[-1][1].reshape(-1, 3 * bins + 1)
            for row, dim in zip(bias, np.flatnonzero(mask), strict=True):
                if not done[dim]:
                    widths, heights, derivative = merge_bins(edges[dim], bins)
                    sizes = np.maximum(np.concatenate([widths, heights]) - LEAST_BIN, 1e-9)
                    row[:] = np.log(np.concatenate([sizes * bins, derivative]))
            done |= mask
