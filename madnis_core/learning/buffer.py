"""Past batches, kept for weight updates that need no new evaluation of the integrand."""

from __future__ import annotations

from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from ..integrand import Doubles, Flags, Floats, Indices
from ..model.generator import Batch, Generator

MOST_BYTES = 900 * 2**20


@dataclass
class TrainingBatch:
    """What a weight update needs of a batch; the fields are those of `Batch`.

    Attributes:
        kept: the channels whose weights are in `prior`, shape (n, m); None if all are.
    """

    group: Indices
    channel: Indices
    x: Floats
    density: Doubles
    target: Doubles
    member: Doubles
    features: Floats
    prior: Floats
    kept: NDArray[np.int16] | None = None

    @classmethod
    def of(cls, b: Batch) -> TrainingBatch:
        found = b.evaluation
        return cls(
            b.group, b.channel, b.x, b.density, b.target, b.member, found.features, found.prior
        )

    @classmethod
    def joined(cls, batches: Sequence[TrainingBatch]) -> TrainingBatch:
        """Join batches that have all their channel weights."""
        names = (name for name, array in vars(batches[0]).items() if array is not None)
        return cls(**{name: np.concatenate([vars(b)[name] for b in batches]) for name in names})

    @property
    def nbytes(self) -> int:
        return sum(array.nbytes for array in vars(self).values() if array is not None)

    def compressed(self, m: int, active: Floats) -> TrainingBatch:
        """Keep the m largest active channel weights of each point, that of its channel too."""
        if self.prior.shape[1] <= m:
            return self
        rank = self.prior * active
        rank[np.arange(len(rank)), self.channel] = np.inf
        kept = np.argpartition(rank, -m, axis=1)[:, -m:]
        return replace(
            self, prior=np.take_along_axis(self.prior, kept, 1), kept=kept.astype(np.int16)
        )

    def expanded(self, channels: int) -> TrainingBatch:
        if self.kept is None:
            return self
        prior = np.zeros((len(self.prior), channels), np.float32)
        np.put_along_axis(prior, self.kept, self.prior, 1)
        return replace(self, prior=prior, kept=None)

    def under(self, generator: Generator) -> tuple[Doubles, Floats]:
        """Return the density and the channel weight that the points have in `generator`."""
        return generator.flow_density(self.group, self.x), self.alpha_under(generator)

    def alpha_under(self, generator: Generator) -> Floats:
        return generator.alpha(self.channel, self.features, self.prior, self.target != 0)

    def within(self, active: Flags) -> TrainingBatch:
        """Leave out the points of dropped groups."""
        rows = active[self.group]
        return self if rows.all() else self.taken(np.flatnonzero(rows))

    def taken(self, rows: NDArray[np.intp]) -> TrainingBatch:
        return TrainingBatch(**{k: v[rows] for k, v in vars(self).items() if v is not None})


class Buffer:
    """The newest batches, within `MOST_BYTES`."""

    def __init__(self, weights_kept: int) -> None:
        self.weights_kept = weights_kept
        self.nbytes = 0
        self.batches: deque[TrainingBatch] = deque()

    def add(self, batch: TrainingBatch, active: Floats, capacity: int) -> None:
        self.batches.append(batch.compressed(self.weights_kept, active))
        self.nbytes += self.batches[-1].nbytes
        while len(self.batches) > 1 and (len(self.batches) > capacity or self.nbytes > MOST_BYTES):
            self.nbytes -= self.batches.popleft().nbytes

    def draw(self, rng: np.random.Generator) -> TrainingBatch:
        """Return one of the batches, which may be compressed."""
        return self.batches[int(rng.integers(len(self.batches)))]
