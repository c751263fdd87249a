"""Points on which two states of a generator are compared.

A generator's own points cannot show that it has collapsed: they have a small variance, around a
wrong integral. And one large weight among them may only be bad luck. Two states are therefore
weighed on the same points, which either of them may have drawn.
"""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np

from ..events.metrics import capped
from ..integrand import Doubles
from ..margins import FEW_POINTS, SMALL_SHARE, TELLING_POINTS
from ..model.generator import Batch, Generator
from .audit import thinned
from .buffer import TrainingBatch


@dataclass(frozen=True)
class Witnesses:
    """Some n points, and the volume of its group's cube that each stands for, shape (n,)."""

    points: TrainingBatch
    volume: Doubles

    @classmethod
    def of(cls, batches: Collection[Batch], rng: np.random.Generator) -> Witnesses | None:
        """Draw some points by their weight, if enough have one."""
        drawn = TrainingBatch.joined([TrainingBatch.of(batch) for batch in batches])
        weight = np.abs(np.concatenate([batch.weight for batch in batches]))
        count = np.bincount(drawn.group)[drawn.group]
        rows, factor = thinned(weight / count, TELLING_POINTS, rng)
        volume = factor / (count * drawn.density * drawn.member)[rows]
        return cls(drawn.taken(rows.astype(np.intp)), volume) if len(rows) > FEW_POINTS else None

    def typical_weight(self, generator: Generator, tempering: float) -> float:
        """Return Σ_groups √⟨w²⟩ / I without outliers, where w is tempered as in the loss."""
        points = self.points
        density, alpha = points.under(generator)
        density = np.maximum(density, 1e-30)
        target = alpha * np.abs(points.target)
        weight = target / (density * points.member) / np.maximum(density, SMALL_SHARE) ** tempering
        amount = target * self.volume
        squares = np.bincount(points.group, capped(amount * weight))
        return float(np.sqrt(squares).sum() / (amount.sum() or np.nan))
