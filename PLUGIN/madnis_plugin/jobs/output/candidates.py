"""The results of all generation tasks, as one sample. Each group of each stream is a *stratum*."""

from __future__ import annotations

import os
from collections.abc import Mapping
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from fortran_bridge.runtime.stream import Stream
from madnis_core.events.metrics import Sample
from madnis_core.events.trials import Trials
from madnis_core.integrand import Doubles
from madnis_core.learning.holes import HeavyPoints


class Candidates:
    """The trials that may become events. Their numbers are in memory, and their text on disk.

    Attributes:
        least_shares: the share of its stream that each group should have found, at least.
        works: each stream's counted work for an estimate and for an exact point.
    """

    def __init__(self, work: Path, tasks: Mapping[str, str], strata: dict[Stream, slice]) -> None:
        """Read the files of some tasks, each given with the name of its stream."""
        self._work = work
        self._tasks = tasks
        self.strata = strata
        self.least_shares: dict[Stream, Doubles] = {
            stream: np.zeros(span.stop - span.start) for stream, span in strata.items()
        }
        self.works = dict.fromkeys(strata, (0.0, 0.0))
        streams = {stream.name: stream for stream in strata}
        all_strata = max(span.stop for span in strata.values())
        trials, edges, biases = [], [], []
        for task, name in tasks.items():
            stream = streams[name]
            with np.load(work / f"{task}.npz") as arrays:
                trials.append(Trials.from_arrays(arrays).placed(strata[stream].start, all_strata))
                if not self.least_shares[stream].any():
                    self.least_shares[stream] = arrays["least_shares"]
                self.works[stream] = tuple(arrays["works"].tolist())
                edges.append(arrays["edges"])
                biases.append(arrays["bias"])
        self.trials = Trials.joined(trials)
        self.bias = np.concatenate(biases)
        self._file = np.repeat(np.arange(len(edges), dtype=np.int32), [len(e) - 1 for e in edges])
        self._start = np.concatenate([of_file[:-1] for of_file in edges])
        self._size = np.concatenate([np.diff(of_file).astype(np.int32) for of_file in edges])

    def sample_of(self, stream: Stream) -> Sample:
        """Return the weights of all trials of a stream."""
        return self.trials.sample.between(self.strata[stream].start, self.strata[stream].stop)

    def heavy_points(self, stream: Stream) -> HeavyPoints:
        """Return the trials of a stream that have the largest weights."""
        found = []
        for task, name in self._tasks.items():
            if name == stream.name:
                with np.load(self._work / f"{task}.npz") as arrays:
                    found.append(HeavyPoints.from_arrays(arrays))
        drawn = self.trials.sums.count[self.strata[stream]]
        return HeavyPoints.joined(found).heaviest().among(drawn)

    def texts(self, rows: NDArray[np.intp]) -> list[bytes]:
        """Read the events of `rows`, in that order."""
        texts = [b""] * len(rows)
        tasks = list(self._tasks)
        files = self._file[rows]
        for number in np.unique(files):
            (places,) = np.nonzero(files == number)
            columns = places, self._size[rows[places]], self._start[rows[places]]
            spans = zip(*(column.tolist() for column in columns), strict=True)
            with (self._work / f"{tasks[number]}.lhe").open("rb", buffering=0) as file:
                for place, size, start in spans:
                    texts[place] = os.pread(file.fileno(), size, start)
        return texts
