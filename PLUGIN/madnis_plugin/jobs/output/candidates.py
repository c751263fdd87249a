"""The results of all generation tasks, as one sample whose strata are (subprocess, group)."""

from __future__ import annotations

import os
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from madnis_core.events.trials import Trials
from madnis_core.learning.holes import HeavyPoints


class Candidates:
    """The numbers are in memory; the events' text stays on disk."""

    def __init__(self, work: Path, chunks: Sequence[tuple[str, int]], offsets: list[int]) -> None:
        """
        Args:
            chunks: each task's name and subprocess.
            offsets: the first stratum of each subprocess, then the number of strata.
        """
        self.offsets, self._files = offsets, [work / f"{name}.lhe" for name, _ in chunks]
        self._chunks = [(work / f"{name}.npz", part) for name, part in chunks]
        parts, edges, biases = [], [], []
        # The least share of its subprocess that each group should have found.
        self.least_shares = np.zeros(offsets[-1])
        # The counted work of an estimate and of an exact point, in each subprocess.
        self.works = [(0.0, 0.0)] * (len(offsets) - 1)
        for name, part in chunks:
            with np.load(work / f"{name}.npz") as arrays:
                parts.append(Trials.from_arrays(arrays).placed(offsets[part], offsets[-1]))
                own = self.least_shares[offsets[part] : offsets[part + 1]]
                own[:] = own if own.any() else arrays["least_shares"]
                self.works[part] = tuple(arrays["works"].tolist())
                edges.append(arrays["edges"])
                biases.append(arrays["bias"])
        self.trials, self.bias = Trials.joined(parts), np.concatenate(biases)
        self._file = np.repeat(np.arange(len(edges), dtype=np.int32), [len(e) - 1 for e in edges])
        self._start = np.concatenate([own[:-1] for own in edges])
        self._size = np.concatenate([np.diff(own).astype(np.int32) for own in edges])

    def heavy_points(self, part: int) -> HeavyPoints:
        """The trials of a subprocess that have the largest weights."""
        found = []
        for file in (file for file, number in self._chunks if number == part):
            with np.load(file) as arrays:
                found.append(HeavyPoints.from_arrays(arrays))
        drawn = self.trials.sums.count[self.offsets[part] : self.offsets[part + 1]]
        return HeavyPoints.joined(found).heaviest().among(drawn)

    def texts(self, rows: NDArray[np.intp], block: int = 10_000) -> Iterator[list[bytes]]:
        """The events of `rows`, in that order, a block at a time."""
        for first in range(0, len(rows), block):
            own = rows[first : first + block]
            texts, files = [b""] * len(own), self._file[own]
            for number in np.unique(files):
                (places,) = np.nonzero(files == number)
                columns = places, self._size[own[places]], self._start[own[places]]
                spans = zip(*(column.tolist() for column in columns), strict=True)
                with self._files[number].open("rb", buffering=0) as file:
                    for place, size, start in spans:
                        texts[place] = os.pread(file.fileno(), size, start)
            yield texts
