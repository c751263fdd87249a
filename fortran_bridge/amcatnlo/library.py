"""A library of aMC@NLO, which gives the integrand of one stream."""

from __future__ import annotations

import multiprocessing
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass, replace
from enum import IntEnum
from functools import cached_property, partial
from pathlib import Path
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from ..collider import BEYOND_CUTS, Collider
from ..collider.facts import Facts
from ..runtime.facts import ask_facts
from ..runtime.library import ProcessLibrary
from ..runtime.points import Points
from . import born_channels
from .header import Header
from .pairs import Pairs

Doubles = NDArray[np.float64]
# The file in a library's folder that has the numbers of its `Integrand`.
STREAM = "stream.bin"
# xi, y and phi, which are the last coordinates.
RADIATION = 3
UNFOLDED = (1, 1, 1)
# A record's numbers before the point of the cube. The first is `net`.
_HEAD = 8
# The room for the header of an event file, and for the events of one call.
_HEADER_BYTES = 1 << 21
_TEXT_BYTES = 1 << 26
# So many points without a weight confirm that a group is empty.
_CONFIRMING_POINTS = 500
_Given = TypeVar("_Given")
_Result = TypeVar("_Result")


def with_libraries(
    function: Callable[[_Given], _Result], given: Sequence[_Given], cores: int
) -> list[_Result]:
    """Map a function that opens libraries, of which a process can have one at a time."""
    if cores == 1:
        return list(map(function, given))
    with ProcessPoolExecutor(cores, multiprocessing.get_context("fork")) as pool:
        return list(pool.map(function, given))


class Terms(IntEnum):
    """The terms of a stream: all but the loop; the loop less its approximation; or the Born."""

    SUBTRACTED = 0
    VIRTUAL = 1
    BORN = 2


@dataclass(frozen=True)
class Integrand:
    """All that makes a compiled directory the integrand of one stream.

    Attributes:
        diagrams: for how many Born diagrams each one that MG5 integrates stands, by its number.
        loop_ratios: the loop over the Born, shape (diagrams, orders, features, bins). Their mean
            over the Born's features approximates the loop. The two streams of a directory add up to
            the whole only if they have the same.
        usual_s: the partonic energy squared at which the first feature is a half.
        folds: of xi, y and phi.
        fold_edges: the grid on which the folds are spaced, shape (3, bins + 1).
        turns_azimuth: phi is measured from the Born's jets, and not as MadFKS does.
    """

    terms: Terms
    diagrams: dict[int, int]
    loop_ratios: Doubles
    usual_s: float = 1.0
    folds: tuple[int, ...] = UNFOLDED
    fold_edges: Doubles | None = None
    turns_azimuth: bool = True

    def numbers(self) -> Doubles:
        """Flatten it into the numbers that `streams.f90` reads."""
        edges = np.zeros((RADIATION, 0)) if self.fold_edges is None else self.fold_edges
        sizes = len(self.diagrams), self.loop_ratios.shape[-1], edges.shape[-1]
        head = [self.terms, self.turns_azimuth, self.usual_s, *self.folds, *sizes]
        head += [*self.diagrams, *self.diagrams.values()]
        return np.concatenate([np.array(head, float), self.loop_ratios.ravel(), edges.ravel()])


class StreamLibrary(ProcessLibrary):
    """A point's `value` is the sum of its absolute contributions, with the sign of its event."""

    def _open(self, features: str, channels: str | Collider) -> None:
        super()._open(features, "diagrams")
        self._born_dims = self.dims - RADIATION
        self._at_features = _HEAD + self.dims + 4 * (self.shape.particles - 1)
        self.orders: int = (self.shape.record - self._at_features - self._born_dims) // 2
        if (self.folder / STREAM).exists():
            self.use_integrand(np.fromfile(self.folder / STREAM))
        if channels == "collider":
            self._plan_collider()
        elif isinstance(channels, Collider):
            self.use(channels)

    def _plan_collider(self) -> None:
        """Follow those of the run card's cuts that the Born keeps, and then its emissions."""
        facts = ask_facts(self, self.shape.particles - 1)
        sectors = self.manifest["sectors"]
        if self._numbers[0] != Terms.SUBTRACTED:
            self._use_kept_cuts(facts, partial(born_channels.within_cuts, sectors=sectors))
            return
        with self._born_alone():
            facts = self._use_kept_cuts(facts, partial(born_channels.within_cuts, sectors=[""]))
            self.use(None)
        facts = self._use_kept_cuts(facts, partial(born_channels.across_cuts, sectors=sectors))
        if facts:
            self._drop_empty_groups(facts)

    def _drop_empty_groups(self, facts: Facts) -> None:
        """Spare the survey its search in groups beyond the cuts that no emission brings back.

        Groups take the sectors in turn, so only the last can go. A user's `cuts.f` may differ from
        the card, so some points must confirm that each is empty.
        """
        emitters = Pairs.of(self.folder.parent).sector_emitters
        unit = np.random.default_rng(0).random((_CONFIRMING_POINTS, self.dims))
        while self.collider and BEYOND_CUTS in self.collider.groups[-1]:
            last = len(self.collider.groups) - 1
            is_expected = born_channels.cannot_cross(facts, emitters[last % len(emitters)])
            if not is_expected or self(unit, last, seed=0).value.any():
                return
            self.use(replace(self.collider.only(range(last)), kept=[]))

    def use_integrand(self, numbers: Doubles) -> None:
        self.call("mn_use_stream", numbers, self.shape)
        self._numbers = numbers
        self._labels = self.shape.channels
        self.use(self.collider)

    @property
    def guide_work(self) -> float:
        """Let the Born guide the loop, as the few loops that a survey affords miss too much."""
        return self.manifest["born_work"] if self._numbers[0] == Terms.VIRTUAL else 0.0

    def guiding(self) -> AbstractContextManager[None]:
        return self._born_alone()

    @contextmanager
    def _born_alone(self) -> Iterator[None]:
        usual = self._numbers
        self.use_integrand(np.append(Terms.BORN, usual[1:]))
        try:
            yield
        finally:
            self.use_integrand(usual)

    @property
    def work(self) -> float:
        return self.manifest["point_work"]

    def net(self, points: Points) -> Doubles:
        return points.record[:, 0]

    def born_features(self, points: Points) -> Doubles:
        """Give the variables of the loop's approximation, from 0 to 1, shape (n, features)."""
        return points.record[:, self._at_features : self._at_features + self._born_dims]

    def loops_and_borns(self, points: Points) -> tuple[Doubles, Doubles]:
        """Give both weights at points of the virtual stream, shape (n, orders) each."""
        loops, borns = np.split(points.record[:, -2 * self.orders :], 2, axis=1)
        return loops, borns

    def events(self, record: Doubles) -> tuple[bytes, NDArray[np.int64]]:
        """Write a few at a time, as an event with all its contributions may be very long."""
        most = max(1, _TEXT_BYTES // self.c.mn_event_limit())
        texts = []
        ends = [np.zeros(1, np.int64)]
        for first in range(0, len(record), most):
            text, ends_in_text = super().events(record[first : first + most])
            texts.append(text)
            ends.append(ends[-1][-1] + ends_in_text)
        return b"".join(texts), np.concatenate(ends)[1:]

    def candidates(self, record: Doubles) -> tuple[bytes, NDArray[np.int64]]:
        """Follow each event by the bytes of its record, from which it can be written again.

        Where the run card asks for PDF weights, that is done at the end. Loading the members of a
        set takes seconds, which each task would pay.
        """
        self.call("mn_use_weights", not self._varies_densities)
        text, ends = self.events(record)
        self.call("mn_use_weights", True)
        spans = zip([0, *ends.tolist()], ends.tolist(), record, strict=False)
        joined = b"".join([text[start:end] + row.tobytes() for start, end, row in spans])
        return joined, ends + record[:1].nbytes * np.arange(1, len(ends) + 1)

    @cached_property
    def _varies_densities(self) -> bool:
        return Header.of(self.folder).varies_densities

    def write_header(self, path: Path) -> None:
        """Write the text that `Header` reads. It names the scales of the last point."""
        text = np.empty(_HEADER_BYTES, np.uint8)
        size = np.zeros(1, np.int64)
        self.call("mn_write_header", text, len(text), size)
        path.write_bytes(text[: size[0]].tobytes())
