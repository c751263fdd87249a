"""A run under way: its request, its state, and the generators of its directories."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import accumulate
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fortran_bridge.runtime.manifest import read_manifest
from madnis_core import storage
from madnis_core.events.selection import TrialSchedule
from madnis_core.planning import cost
from madnis_core.planning.trials import plan_trials
from madnis_core.storage import Saved

from ..request import GENERATOR, Request, cpu_seconds
from .state import RunState


@dataclass
class Run:
    """
    Attributes:
        work: the folder through which the steps and tasks talk.
        own_seconds: the CPU time of this step that has gone to a named stage.
    """

    work: Path
    request: Request
    state: RunState
    own_seconds: float = 0.0

    @cached_property
    def generators(self) -> list[tuple[Path, Saved]]:
        return [(Path(own), storage.load(Path(own, GENERATOR))) for own in self.state.folders]

    @cached_property
    def parts(self) -> list[tuple[Path, Saved]]:
        """The subprocesses that have a cross section."""
        return [
            (folder, saved) for folder, saved in self.generators if saved.history.latest.integral
        ]

    def is_as_set_up(self, folder: Path, saved: Saved) -> bool:
        """Whether this is an NLO job with `-o`, whose set-up has trained and audited the stream."""
        is_kept = folder.parent.name in self.state.reused or not saved.history.latest.integral
        return bool(self.request.known_absolute) and is_kept

    def store(self, part: int, saved: Saved) -> None:
        folder, _ = self.parts[part]
        self.parts[part] = folder, saved
        storage.save(folder / GENERATOR, saved)

    @contextmanager
    def timed(self, stage: str) -> Iterator[None]:
        start = cpu_seconds()
        yield
        seconds = cpu_seconds() - start
        self.own_seconds += seconds
        self.state.seconds[stage] += seconds

    @property
    def revision(self) -> str:
        """Part of each task's name, and so of its seed."""
        revisions = sum(saved.history.revisions for _, saved in self.parts)
        mends = sum(map(len, [*self.state.mends.values(), *self.state.holes.values()]))
        return f"{revisions}.{mends}" if mends else str(revisions)

    @property
    def offsets(self) -> list[int]:
        """The first stratum of each part, and then the number of strata."""
        return [0, *accumulate(len(saved.generator.trial_shares) for _, saved in self.parts)]

    def split(self, values: NDArray[Any]) -> list[NDArray[Any]]:
        """One value for each stratum, as an array for each part."""
        return np.split(values, self.offsets[1:-1])

    def plan(self, for_accuracy: bool = True) -> TrialSchedule:
        """The trials that one block of events is expected to need."""
        demand = self.request.block_demand
        demand = demand if for_accuracy else replace(demand, accuracy=None)
        parts = [(saved.generator.trial_shares, saved.history.latest) for _, saved in self.parts]
        numbers = [read_manifest(folder)["process"] for folder, _ in self.parts]
        works = [cost.trial_work(saved.history) for _, saved in self.parts]
        return plan_trials(parts, demand, numbers, works)
