"""A library of aMC@NLO, which gives one *stream*: one part of the integrand, unweighted apart."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from enum import IntEnum
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..collider import Collider
from ..runtime.facts import ask_facts
from ..runtime.interface import pointer
from ..runtime.library import ProcessLibrary
from ..runtime.points import Points
from . import born_channels

Doubles = NDArray[np.float64]
# The file in a library's folder that has its stream.
STREAM = "stream.bin"
# xi, y and phi, which are the last coordinates.
RADIATION = 3
UNFOLDED = (1, 1, 1)
# A record's numbers before the point of the cube. The first is `net`.
_HEAD = 8
_HEADER_BYTES, _TEXT_BYTES = 1 << 14, 1 << 26


class Part(IntEnum):
    """All but the loop; what the loop adds to its approximation; and the Born alone."""

    SUBTRACTED = 0
    VIRTUAL = 1
    BORN = 2


@dataclass(frozen=True)
class Stream:
    """
    Attributes:
        diagrams: for how many Born diagrams each one that MG5 integrates stands, by its number.
        loop_ratios: the loop over the Born, shape (diagrams, orders, features, bins). Their mean
            over the Born's features approximates the loop. The two parts of a directory add up to
            the whole only if they have the same.
        usual_s: the partonic energy squared at which the first feature is a half.
        folds: of xi, y and phi.
        fold_edges: the grid on which the folds are spaced, shape (3, bins + 1).
        turns_azimuth: phi is measured from the Born's jets, and not as MadFKS does.
    """

    part: Part
    diagrams: dict[int, int]
    loop_ratios: Doubles
    usual_s: float = 1.0
    folds: tuple[int, ...] = UNFOLDED
    fold_edges: Doubles | None = None
    turns_azimuth: bool = True

    def numbers(self) -> Doubles:
        """As `streams.f90` reads them."""
        edges = np.zeros((RADIATION, 0)) if self.fold_edges is None else self.fold_edges
        sizes = len(self.diagrams), self.loop_ratios.shape[-1], edges.shape[-1]
        head = [self.part, self.turns_azimuth, self.usual_s, *self.folds, *sizes]
        head += [*self.diagrams, *self.diagrams.values()]
        return np.concatenate([np.array(head, float), self.loop_ratios.ravel(), edges.ravel()])


class StreamLibrary(ProcessLibrary):
    """A point's `value` is the sum of its absolute contributions, with the sign of its event."""

    has_bounds = False

    def _open(self, features: str, channels: str | Collider) -> None:
        super()._open(features, "diagrams")
        self._born_dims = self.dims - RADIATION
        self._at_features = _HEAD + self.dims + 4 * (self._shape.particles - 1)
        self.orders: int = (self._shape.record - self._at_features - self._born_dims) // 2
        if (self.folder / STREAM).exists():
            self.use_stream(np.fromfile(self.folder / STREAM))
        if channels == "collider":
            facts = ask_facts(self._library, self._born_shape, self._call)
            self.use(born_channels.plan(facts, self.manifest["sectors"]) if facts else None)
        elif isinstance(channels, Collider):
            self.use(channels)

    @property
    def _born_shape(self) -> Any:
        return SimpleNamespace(particles=self._shape.particles - 1, incoming=self.incoming)

    def use_stream(self, numbers: Doubles) -> None:
        self._call(self._library.mn_use_stream, pointer(numbers), self._shape)
        self._numbers, self._labels = numbers, self._shape.channels
        self._describe()

    @property
    def guide_work(self) -> float:
        """The Born guides the loop, as the few loops that a survey could afford miss too much."""
        return self.manifest["born_work"] if self._numbers[0] == Part.VIRTUAL else 0.0

    @contextmanager
    def guiding(self) -> Iterator[None]:
        own = self._numbers
        self._switch_to(np.append(Part.BORN, own[1:]))
        try:
            yield
        finally:
            self._switch_to(own)

    def _switch_to(self, numbers: Doubles) -> None:
        self.use_stream(numbers)
        self.use(self.collider)

    @property
    def work(self) -> float:
        return self.manifest["point_work"]

    def net(self, points: Points) -> Doubles:
        return points.record[:, 0]

    def born_features(self, points: Points) -> Doubles:
        """Those on which the loop's approximation depends, from 0 to 1, shape (n, features)."""
        return points.record[:, self._at_features : self._at_features + self._born_dims]

    def loops_and_borns(self, points: Points) -> tuple[Doubles, Doubles]:
        """Their weights at points of the virtual stream, shape (n, orders) each."""
        loops, borns = np.split(points.record[:, -2 * self.orders :], 2, axis=1)
        return loops, borns

    def events(self, record: Doubles) -> tuple[bytes, NDArray[np.int64]]:
        """A few at a time, as an event that has all its contributions may be very long."""
        most = max(1, _TEXT_BYTES // self._library.mn_event_limit())
        texts, ends, size = [], [np.zeros(0, np.int64)], 0
        for first in range(0, len(record), most):
            text, own_ends = super().events(record[first : first + most])
            texts.append(text)
            ends.append(size + own_ends)
            size += len(text)
        return b"".join(texts), np.concatenate(ends)

    def write_header(self, path: Path) -> None:
        """What aMC@NLO starts an event file with. It names the scales of the last point."""
        text, size = np.empty(_HEADER_BYTES, np.uint8), np.zeros(1, np.int64)
        self._call(self._library.mn_write_header, pointer(text), len(text), pointer(size))
        path.write_bytes(text[: size[0]].tobytes())
