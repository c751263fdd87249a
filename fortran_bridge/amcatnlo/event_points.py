"""The points of the last launch's events. From them the events can be written with other weights.

A point's record takes a few hundred bytes, where `<mgrwgt>` would take several thousand.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
from madnis_plugin.standalone import lhe
from numpy.typing import NDArray

from ..errors import BridgeError
from ..orders import Piece, Sample
from ..packing import in_order
from ..runtime.library import LOADING
from ..runtime.stream import Stream
from .library import StreamLibrary, with_libraries

_ORDER = "order.npz"
_PIECE_EVENTS = 5000


@dataclass(frozen=True)
class EventPoints:
    """The events of a sample. `folder` has the records of each stream, in the order of the events.

    Attributes:
        names: those of the streams.
        origins: for each event, the index of its stream.
        factors: for each event, the sign of its weight over its bias.
    """

    folder: Path
    names: list[str]
    origins: NDArray[np.uint16]
    factors: NDArray[np.float64]

    @classmethod
    def keep(cls, sample: Sample, events: int, folder: Path, cores: int) -> EventPoints:
        """Save the points of the first `events` of a sample."""
        names = [stream.name for stream in sample.streams]
        origins = sample.origins[:events]
        factors = []
        with ExitStack() as stack:
            files = [stack.enter_context(_records_of(folder, name).open("wb")) for name in names]
            next_files = (files[origin] for origin in origins)
            for records, of_piece in in_order([partial(_records, p) for p in sample.pieces], cores):
                factors.append(of_piece)
                for record, file in zip(records, next_files, strict=False):
                    file.write(record)
        kept = cls(folder, names, origins, np.concatenate(factors)[:events])
        np.savez(folder / _ORDER, names=names, origins=kept.origins, factors=kept.factors)
        return kept

    @classmethod
    def load(cls, folder: Path) -> EventPoints:
        with np.load(folder / _ORDER) as saved:
            return cls(folder, saved["names"].tolist(), saved["origins"], saved["factors"])

    def written(self, streams: Sequence[Stream], work: Path, cores: int) -> list[Piece]:
        """Have the streams' libraries write the events, to files in `work`, and return them."""
        parts = self._parts({stream.name: stream for stream in streams}, work, cores)
        edges = with_libraries(_Part.write, parts, cores)
        return [
            partial(self._piece, parts, edges, first)
            for first in range(0, len(self.origins), _PIECE_EVENTS)
        ]

    def _parts(self, streams: dict[str, Stream], work: Path, cores: int) -> list[_Part]:
        """Split the streams no further than the cores ask for, as each part loads all PDF sets."""
        parts = []
        for number, name in enumerate(self.names):
            (events,) = np.nonzero(self.origins == number)
            if not len(events):
                continue
            if name not in streams:
                raise BridgeError(f"some events are from {name}, which this launch does not have")
            count = min(math.ceil(cores * len(events) / len(self.origins)), len(events))
            records = _records_of(self.folder, name)
            for rows in np.array_split(np.arange(len(events)), count):
                target = work / f"{name}-{rows[0]}.events"
                parts.append(_Part(streams[name].folder, records, rows[0], events[rows], target))
        return sorted(parts, key=lambda part: -len(part.events))

    def _piece(
        self, parts: list[_Part], edges: list[NDArray[np.int64]], first: int
    ) -> tuple[list[bytes], NDArray[np.float64]]:
        factors = self.factors[first : first + _PIECE_EVENTS]
        texts = [b""] * len(factors)
        for part, its_edges in zip(parts, edges, strict=True):
            start, stop = np.searchsorted(part.events, [first, first + len(factors)])
            sizes = np.diff(its_edges[start : stop + 1])
            with part.target.open("rb") as file:
                file.seek(its_edges[start])
                for event, size in zip(part.events[start:stop], sizes, strict=True):
                    texts[event - first] = file.read(size)
        return texts, factors


@dataclass(frozen=True)
class _Part:
    """Some events of one stream, which one core writes to `target`.

    Attributes:
        records, first: the file that has their points, and its row at which they start.
        events: their places in the sample.
    """

    folder: Path
    records: Path
    first: int
    events: NDArray[np.intp]
    target: Path

    def write(self) -> NDArray[np.int64]:
        """Return where each event starts, and where the last one ends."""
        edges = [np.zeros(1, np.int64)]
        log = self.target.with_suffix(".log")
        with LOADING, StreamLibrary(self.folder, log) as library, self.target.open("wb") as file:
            rows = np.memmap(self.records, np.float64, "r").reshape(-1, library.shape.record)
            rows = rows[self.first : self.first + len(self.events)]
            for start in range(0, len(rows), _PIECE_EVENTS):
                text, ends = library.events(rows[start : start + _PIECE_EVENTS])
                edges.append(file.tell() + ends)
                file.write(text)
        return np.concatenate(edges)


def without_records(piece: Piece) -> tuple[list[bytes], NDArray[np.float64]]:
    """Take from each text the record that `StreamLibrary.candidates` has put behind it."""
    texts, factors = piece()
    return [text[: text.index(lhe.END) + len(lhe.END)] for text in texts], factors


def _records(piece: Piece) -> tuple[list[bytes], NDArray[np.float64]]:
    texts, factors = piece()
    return [text[text.index(lhe.END) + len(lhe.END) :] for text in texts], factors


def _records_of(folder: Path, stream: str) -> Path:
    return folder / f"{stream}.records"
