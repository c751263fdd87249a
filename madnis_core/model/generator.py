"""A generator: all that is learned about where to sample, and the sampling itself."""

from __future__ import annotations

from dataclasses import dataclass, field, fields, replace
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from ..integrand import Doubles, Evaluation, Flags, Floats, Indices, Integrand
from ..margins import FLAT_SHARE
from ..settings import Network
from .native import Drawn, NativeBackend
from .networks import ChannelWeights, Flows

Counts = NDArray[np.int64]
_Holder = TypeVar("_Holder", "Generator", ChannelWeights, Flows)


class Diverged(ArithmeticError):
    """A network gave a number that is not finite."""


@dataclass
class Batch:
    """Points sorted by group. The integral is the sum over groups of the mean `weight`.

    Attributes:
        counts: points per group, shape (groups,).
        x: the points as the flow sees them, before any VEGAS grid, shape (n, dims).
        density: the density with which `x` was drawn, shape (n,).
        target: the integrand as a function of `x`, without channel weight, shape (n,).
        member: the probability of the channel within its group, shape (n,).
    """

    counts: Counts
    group: Indices
    channel: Indices
    x: Floats
    density: Doubles
    target: Doubles
    member: Doubles
    alpha: Floats
    evaluation: Evaluation

    @property
    def weight(self) -> Doubles:
        return self.alpha * self.target / (self.density * self.member)


@dataclass
class Generator:
    """A point passes through its group's flow, then its VEGAS grid, then its channel's mapping.

    Attributes:
        groups: the group of each channel, shape (channels,).
        member_odds: how often a channel is taken within its group, shape (channels,).
        choice_odds: preferences among discrete choices, shape (channels, choices).
        trial_shares: each group's share of the trials when unweighting, shape (groups,).
        grid: VEGAS edges, shape (groups, dims, bins + 1), or None.
        guard: the share of points that bypass the flow.
        backend: the kernel, which draws and weighs the points.
        device: the torch device on which the networks train; without one, the kernel trains them.
    """

    dims: int
    groups: Indices
    weights: ChannelWeights
    member_odds: Doubles
    choice_odds: Doubles
    trial_shares: Doubles
    grid: Doubles | None = None
    flows: Flows | None = None
    guard: float = 0.0
    backend: NativeBackend = field(default_factory=NativeBackend)
    device: str | None = None

    @classmethod
    def flat(cls, integrand: Integrand, settings: Network) -> Generator:
        """Make one that is uniform in each channel's cube, with the prior as channel weights."""
        groups = integrand.groups
        n = integrand.n_features
        possible = np.bincount(groups, integrand.reach.any(axis=1)) > 0
        active = possible[groups].astype(np.float32)
        return cls(
            dims=integrand.dims,
            groups=groups,
            weights=ChannelWeights(
                settings, np.zeros(n, np.float32), np.ones(n, np.float32), active
            ),
            member_odds=1 / np.bincount(groups)[groups],
            choice_odds=np.ones(integrand.reach.shape),
            trial_shares=possible / max(1, possible.sum()),
        )

    @property
    def active(self) -> Flags:
        """Say whether each group is sampled, shape (groups,)."""
        return np.bincount(self.groups, self.weights.active) > 0

    def trial_counts(self, points: int, even_share: float = FLAT_SHARE) -> Counts:
        """Split about so many points over the groups, nearly as trials are split."""
        return stratified_counts(self.trial_shares, self.active, points, even_share)

    def drop(self, group: int) -> None:
        self.weights.active[self.groups == group] = 0
        self.trial_shares[group] = 0
        self.trial_shares /= self.trial_shares.sum() or 1

    def copy(self) -> Generator:
        """Copy all that is learned. The backend is shared."""
        flows = self.flows and _copied(self.flows)
        return replace(_copied(self), weights=_copied(self.weights), flows=flows)

    def restore(self, earlier: Generator) -> None:
        """Go back to a `copy`, which stays as it is."""
        vars(self).update(vars(earlier.copy()))

    def density(self, group: Indices, unit: Doubles) -> Doubles:
        """Return each group's density at its point of the cube: (n,), (n, dims) -> (n,)."""
        x, density = self.before_grid(group, unit)
        return density * self.flow_density(group, x)

    def before_grid(self, group: Indices, unit: Doubles) -> tuple[Doubles, Doubles]:
        """Return the points that the grids take to `unit`, and the grids' density there."""
        if self.grid is None:
            return unit, np.ones(len(unit))
        edges = self.grid[group]
        bins = self.grid.shape[2] - 1
        cell = np.clip((edges <= unit[..., None]).sum(axis=2, keepdims=True), 1, bins) - 1
        lower, upper = (np.take_along_axis(edges, cell + k, 2)[..., 0] for k in (0, 1))
        x = (cell[..., 0] + (unit - lower) / (upper - lower)) / bins
        inside = ((edges[..., 0] <= unit) & (unit <= edges[..., -1])).all(axis=1)
        return x.clip(0, 1), inside / np.prod(bins * (upper - lower), axis=1)

    def flow_density(self, group: Indices, x: Doubles | Floats) -> Doubles:
        """Return the density of flow and guard, at points in any order. It is 1 without flows."""
        density = np.ones(len(x))
        if self.flows:
            order = np.argsort(group, kind="stable")
            log_q = self.backend.log_density(self.flows, group[order], x[order].astype(np.float32))
            density[order] = self.guarded(log_q)
        return density

    def guarded(self, log_q: Floats) -> Doubles:
        """Return the density of flow and guard, from the log of the flow's."""
        density: Doubles = (1 - self.guard) * np.exp(log_q, dtype=np.float64) + self.guard
        return density

    def sample(self, integrand: Integrand, counts: Counts, rng: np.random.Generator) -> Batch:
        """Draw and evaluate `counts` points in each group."""
        if len(counts) > self.groups[-1] + 1:
            raise ValueError(f"there are {self.groups[-1] + 1} groups, but {len(counts)} counts")
        group = np.repeat(np.arange(len(counts), dtype=np.int32), counts)
        drawn = Drawn.empty(group, self.dims)
        if not self.backend.draw(self, int(rng.integers(2**64, dtype=np.uint64)), drawn):
            raise Diverged("the flow's density is not finite")
        channel = drawn.channel
        found = integrand(drawn.unit, channel, drawn.seed, self.choice_odds)
        if not np.isfinite(found.value).all():
            where = drawn.unit[~np.isfinite(found.value)][0]
            raise ValueError(f"the integrand is not finite at {where}")
        alpha = self.alpha(channel, found.features, found.prior, found.value != 0)
        target = found.value * drawn.jacobian
        member = self.member_odds[channel]
        return Batch(counts, group, channel, drawn.x, drawn.density, target, member, alpha, found)

    def alpha(self, channel: Indices, features: Floats, prior: Floats, needed: Flags) -> Floats:
        """Return the weight of each point's channel where `needed`, and else 0."""
        alpha = np.zeros(len(channel), np.float32)
        rows = slice(None) if needed.all() else np.flatnonzero(needed)
        alpha[rows] = self.backend.alpha(self.weights, channel[rows], features[rows], prior[rows])
        return checked_alpha(alpha)


def checked_alpha(alpha: Floats) -> Floats:
    if not np.isfinite(alpha).all():
        raise Diverged("the channel weights are not finite")
    return alpha


def _copied(holder: _Holder) -> _Holder:
    values = {spec.name: getattr(holder, spec.name) for spec in fields(holder)}
    arrays: dict[str, Any] = {k: v.copy() for k, v in values.items() if isinstance(v, np.ndarray)}
    return replace(holder, **arrays)


def fits(integrand: Integrand, generator: Generator) -> bool:
    ours = generator.dims, len(generator.weights.shift), generator.choice_odds.shape
    theirs = integrand.dims, integrand.n_features, integrand.reach.shape
    return ours == theirs and np.array_equal(generator.groups, integrand.groups)


def in_batches(counts: Counts) -> list[Counts]:
    """Split `counts` into near-equal batches that fit in cache."""
    n = min(-(-int(counts.sum()) // 4096), int(counts.max()))
    return [counts * (k + 1) // n - counts * k // n for k in range(n)]


def stratified_counts(sigma: Doubles, active: Flags, total: int, uniform_share: float) -> Counts:
    """Split about `total` points over the active groups to minimise the variance.

    N_i = total * (r / n + (1 - r) * sigma_i / sum(sigma)), with r = `uniform_share`, and at
    least the two points that a variance needs.

    >>> stratified_counts(np.array([3.0, 1.0, 9.0]), np.array([True, True, False]), 100, 0.2)
    array([70, 30,  0])
    """
    even = active / max(1, active.sum())
    sigma = sigma * active
    best = sigma / sigma.sum() if sigma.any() else even
    share = uniform_share * even + (1 - uniform_share) * best
    counts: Counts = np.maximum(np.rint(total * share), 2 * active).astype(np.int64)
    return counts
