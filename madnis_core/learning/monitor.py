"""What recent batches say about a generator, and the decisions that need no gradient."""

from __future__ import annotations

from collections import deque
from collections.abc import Collection

import numpy as np

from ..events.metrics import Sample, Sums
from ..events.summary import WeightSummary
from ..integrand import NEGLIGIBLE_PRIOR, Doubles, Flags, Indices
from ..margins import ENOUGH_HITS, FEW_POINTS, FLAT_SHARE, MOST_POINTS, SMALL_SHARE
from ..model.generator import Batch, Generator
from ..planning.trials import update_trial_shares
from .coverage import Overlap, replaceable

# So many whole points are kept, to see what the groups share.
INSPECTED_POINTS = 12_000
# A step changes the odds by at most this factor, raised to this power.
ODDS_STEP = 4
ODDS_DAMPING = 0.7
# No discrete choice gets rarer than this beside the commonest.
LEAST_CHOICE_ODDS = 2e-3


class WeightMonitor:
    """Running means per group, the latest weights, and which groups reach what."""

    def __init__(self, generator: Generator, reach: Flags, kept: Collection[int] = ()) -> None:
        """Watch a generator. The groups in `kept` are never dropped."""
        self.generator = generator
        self.kept = kept
        self.n_groups = len(generator.trial_shares)
        self.points = 0
        self.passing = 1.0
        self._hits = np.zeros(self.n_groups, np.int64)
        self._first = np.searchsorted(generator.groups, np.arange(self.n_groups))
        # Each entry is a set of groups, packed into bits, of which one has to stay.
        self.covers: set[bytes] = set()
        self._cover(reach.T)
        self._tally = np.zeros((2, *reach.shape))
        self.forget()

    def forget(self) -> None:
        """Discard the weights seen so far, as the generator has changed."""
        self.running = Sums.empty(self.n_groups)
        self.batches: deque[Batch] = deque()
        self._recent: deque[tuple[Indices, Doubles]] = deque()
        self._n_recent = 0

    def record(self, batch: Batch, window: float) -> None:
        """Add a batch; the running means and the latest weights span about `window` batches."""
        weight = np.abs(batch.weight)
        found = batch.evaluation
        self.points += len(weight)
        meant = batch.group[batch.alpha > NEGLIGIBLE_PRIOR]
        self._hits += np.bincount(meant, minlength=self.n_groups)
        passing = float((found.choice >= 0).mean())
        self.passing += (passing - self.passing) / min(len(self._recent) + 1, window)
        self.running = self.running.plus(
            Sums.of(batch.group, weight, self.n_groups), 1 - 1 / window
        )
        self._recent.append((batch.group, weight))
        self._n_recent += len(weight)
        while len(self._recent) > 1 and (
            len(self._recent) > window or self._n_recent > MOST_POINTS
        ):
            self._n_recent -= len(self._recent.popleft()[1])
        self.batches.append(batch)
        while sum(len(b.group) for b in self.batches) > INSPECTED_POINTS + len(weight):
            self.batches.popleft()
        reached = found.prior[batch.target != 0] > NEGLIGIBLE_PRIOR
        self._cover(reached[:1] if reached.all() else reached)
        cell = batch.channel * self._tally.shape[2] + np.maximum(found.choice, 0)
        for tally, terms in zip(self._tally, (found.choice >= 0, weight), strict=True):
            tally += np.bincount(cell, terms, tally.size).reshape(tally.shape)

    @property
    def recent(self) -> Sample:
        groups, weights = zip(*self._recent, strict=True)
        return Sample.of(np.concatenate(groups), np.concatenate(weights), self.n_groups)

    @property
    def overlap(self) -> Overlap:
        return Overlap.of(self.generator, self.batches)

    def summarise(self) -> WeightSummary:
        """Summarise the latest weights, and bring the generator's trial shares up to date."""
        sample = self.recent
        update_trial_shares(self.generator, sample)
        return WeightSummary.of(sample, self.generator.trial_shares, self.passing)

    def _cover(self, channels: Flags) -> None:
        bits = np.packbits(np.logical_or.reduceat(channels, self._first, axis=1), axis=1)
        self.covers.update(np.ascontiguousarray(bits).view(f"V{bits.shape[1]}").ravel().tolist())

    @property
    def _cover_table(self) -> Flags:
        packed = np.array([list(cover) for cover in self.covers], np.uint8)
        return np.unpackbits(packed, axis=1, count=self.n_groups).astype(bool)

    @property
    def has_orphans(self) -> bool:
        """Say whether a point was seen that only dropped groups are meant for."""
        covers = self._cover_table
        return bool((covers.any(axis=1) & ~covers[:, self.generator.active].any(axis=1)).any())

    def _with_evidence(self, candidates: list[int]) -> list[int]:
        """Keep the groups whose region has been seen, by their own points or by those of others.

        Of a group that has found nothing, nobody can tell who would carry its region.
        """
        seen = self._hits >= ENOUGH_HITS
        if not seen[candidates].all() and self.batches:
            seen |= (self.overlap.alpha > SMALL_SHARE).sum(axis=0) >= FEW_POINTS
        return [group for group in candidates if seen[group] and group not in self.kept]

    def drop(self, candidates: list[int]) -> list[int]:
        """Drop those of the groups that others stand in for at every point seen, and one stays."""
        covers = self._cover_table
        dropped = []
        for group in self._with_evidence(candidates):
            active = self.generator.active
            alone = covers[:, group] & ((covers & active).sum(axis=1) == 1)
            if active[group] and active.sum() > 1 and not alone.any():
                self.generator.drop(group)
                dropped.append(group)
        return dropped

    def drop_small(self, cutoff: float, spare: float = 0.0) -> list[int]:
        """Drop the smallest groups that together hold under `cutoff` of the integral.

        Args:
            spare: keep a group where those that remain have less channel weight than this. They
                could take over, but only with very large weights.
        """
        size = self.running.absolute_means * self.generator.active
        order = np.argsort(size, kind="stable")
        small = order[size[order].cumsum() < cutoff * size.sum()]
        candidates = self._with_evidence(small[self.generator.active[small]].tolist())
        if spare and candidates:
            overlap = self.overlap
            candidates = replaceable(overlap.share, overlap.alpha, candidates, spare)
        return self.drop(candidates)

    def update_odds(self) -> None:
        """Move the odds of channels and discrete choices towards equal mean weights."""
        count, total = self._tally
        generator = self.generator
        per_channel = count.sum(axis=1), total.sum(axis=1)
        choices = generator.choice_odds * _excess(count, total, *(n[:, None] for n in per_channel))
        generator.choice_odds = np.maximum(
            choices / choices.max(axis=1, keepdims=True), LEAST_CHOICE_ODDS
        )

        def per_group(values: Doubles) -> Doubles:
            return np.asarray(np.bincount(generator.groups, values), float)[generator.groups]

        members = generator.member_odds * _excess(*per_channel, *map(per_group, per_channel))
        least = FLAT_SHARE / per_group(np.ones_like(members))
        members = np.maximum(members / per_group(members), least)
        generator.member_odds = members / per_group(members)
        self._tally[:] = 0


def _excess(count: Doubles, total: Doubles, all_count: Doubles, all_total: Doubles) -> Doubles:
    """Return a cell's mean weight over that of all cells, drawn towards 1 where points are few."""
    scaled = total * all_count / np.where(all_total > 0, all_total, 1)
    excess = np.where(all_total > 0, (scaled + ENOUGH_HITS) / (count + ENOUGH_HITS), 1)
    damped: Doubles = np.clip(excess, 1 / ODDS_STEP, ODDS_STEP) ** ODDS_DAMPING
    return damped
