"""A run under way: its request, its state, and the generators of its streams."""

from __future__ import annotations

from collections.abc import Collection, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import accumulate, pairwise
from pathlib import Path
from typing import Any

from numpy.typing import NDArray

from fortran_bridge.runtime.stream import Stream
from madnis_core import storage
from madnis_core.events.selection import TrialSchedule
from madnis_core.planning import cost
from madnis_core.planning.trials import plan_trials
from madnis_core.storage import Saved

from ..request import GENERATOR, Request, cpu_seconds
from ..state import RunState


@dataclass
class Run:
    """What the planning of a run works with.

    Attributes:
        work: the folder through which the steps and tasks talk.
        timed_seconds: the CPU time of this step that has gone to a named stage.
    """

    work: Path
    request: Request
    state: RunState
    timed_seconds: float = 0.0

    @classmethod
    def open(cls, work: Path) -> Run:
        return cls(work, Request.read(work), RunState.read(work))

    @property
    def all_streams(self) -> list[Stream]:
        return [self.request.backend.stream_in(Path(folder)) for folder in self.state.folders]

    @cached_property
    def generators(self) -> dict[Stream, Saved]:
        return {stream: storage.load(stream.folder / GENERATOR) for stream in self.all_streams}

    @property
    def sampled(self) -> dict[Stream, Saved]:
        """Return the generators of the streams that have a cross section."""
        everyone = self.generators.items()
        return {stream: saved for stream, saved in everyone if saved.history.latest.integral}

    @property
    def total(self) -> float:
        """Return the absolute cross section, as training has last seen it."""
        return sum(saved.history.latest.integral for saved in self.generators.values())

    def is_as_set_up(self, stream: Stream) -> bool:
        """Tell whether this is a job whose set-up has trained and audited the stream."""
        is_empty = not self.generators[stream].history.latest.integral
        return bool(self.request.known_absolute) and (is_empty or stream.name in self.state.reused)

    def store(self, stream: Stream, saved: Saved) -> None:
        self.generators[stream] = saved
        storage.save(stream.folder / GENERATOR, saved)

    @contextmanager
    def timed(self, stage: str) -> Iterator[None]:
        start = cpu_seconds()
        yield
        seconds = cpu_seconds() - start
        self.timed_seconds += seconds
        self.state.seconds[stage] += seconds

    @property
    def attempt(self) -> int:
        """Count the retrainings so far. A task's name, and so its seed, holds this number."""
        return sum(map(len, self.state.retrainings.values()))

    @property
    def strata(self) -> dict[Stream, slice]:
        """Number the groups of all sampled streams in a row, and return the span of each stream."""
        sampled = self.sampled
        ends = accumulate(len(saved.generator.trial_shares) for saved in sampled.values())
        spans = (slice(first, end) for first, end in pairwise([0, *ends]))
        return dict(zip(sampled, spans, strict=True))

    def by_stream(self, values: NDArray[Any]) -> dict[Stream, NDArray[Any]]:
        """Split an array with one value for each stratum into a view for each stream."""
        return {stream: values[span] for stream, span in self.strata.items()}

    def seconds_of(self, trials: NDArray[Any]) -> dict[Stream, float]:
        """Return each stream's counted seconds for so many trials in each stratum."""
        return {
            stream: float(counts.sum()) * cost.trial_work(self.generators[stream].history) / 1e6
            for stream, counts in self.by_stream(trials).items()
        }

    def plan(self, for_accuracy: bool = True) -> TrialSchedule:
        """Plan the trials that one block of events is expected to need."""
        demand = self.request.block_demand
        if not for_accuracy:
            demand = replace(demand, accuracy=None)
        sampled = self.sampled
        return plan_trials(
            [(saved.generator.trial_shares, saved.history.latest) for saved in sampled.values()],
            demand,
            [stream.manifest["process"] for stream in sampled],
            [cost.trial_work(saved.history) for saved in sampled.values()],
        )

    def drop_trials(self, streams: Collection[str]) -> None:
        """Forget the trials of the streams with these names."""
        for task, stream in list(self.state.trials.items()):
            if stream in streams:
                del self.state.trials[task]
                for file in self.work.glob(f"{task}.*"):
                    file.unlink()
