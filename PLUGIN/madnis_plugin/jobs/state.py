"""What a run remembers from one step to the next."""

from __future__ import annotations

from collections import defaultdict
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from madnis_core.events.demand import Demand
from madnis_core.events.selection import TrialSchedule

from .request import read_json, write_json
from .spec import Remedy, Retraining, Stage

_FILE = "state.json"


@dataclass
class RunState:
    """It names streams and directories by their names.

    Attributes:
        stage: the one whose tasks are listed next.
        folders: those of all streams.
        quick: the directories that were built without optimisation.
        reused: the streams whose generators come from another launch, with the same cards.
        audits: the verdict on each stream's present generator.
        retrainings: each time that a stream was sent back in this launch.
        pending: the remedies that have yet to be applied.
        block: how many blocks of events are done.
        trials: the generation tasks of this block, each with its stream.
        without_trials: the streams that have lost their trials, and are being planned again.
        announced: the heavy tails that the user has been told of.
        seconds, stream_seconds: the CPU time of each stage, and of each stream's tasks.
        tallies, rounds: counts of points, and the times of all tasks, for the summary.
    """

    stage: Stage = Stage.BUILD
    folders: list[str] = field(default_factory=list)
    quick: list[str] = field(default_factory=list)
    reused: list[str] = field(default_factory=list)
    audits: dict[str, dict[str, Any]] = field(default_factory=dict)
    retrainings: dict[str, list[Retraining]] = field(default_factory=dict)
    pending: dict[str, Remedy] = field(default_factory=dict)
    schedule: TrialSchedule | None = None
    block: int = 0
    trials: dict[str, str] = field(default_factory=dict)
    without_trials: list[str] = field(default_factory=list)
    announced: list[str] = field(default_factory=list)
    seconds: dict[str, float] = field(default_factory=dict)
    stream_seconds: dict[str, float] = field(default_factory=dict)
    tallies: dict[str, float] = field(default_factory=dict)
    rounds: list[dict[str, list[float]]] = field(default_factory=list)

    def __post_init__(self) -> None:
        self.retrainings = defaultdict(list, self.retrainings)
        self.seconds = defaultdict(float, self.seconds)
        self.stream_seconds = defaultdict(float, self.stream_seconds)
        self.tallies = defaultdict(int, self.tallies)

    def begin(self, stream: str, retraining: Retraining) -> None:
        """Note a retraining, whose remedy the next stages will apply."""
        self.retrainings[stream].append(retraining)
        self.pending[stream] = retraining.remedy
        if retraining.remedy.is_survey and stream in self.reused:
            self.reused.remove(stream)

    def reasons(self, stream: str, *remedies: Remedy) -> list[str]:
        """List why a stream was sent back for any of these remedies."""
        return [past.reason for past in self.retrainings.get(stream, []) if past.remedy in remedies]

    def failed_audits(self, stream: str) -> int:
        return len(self.reasons(stream, Remedy.FROM_PROBES, Remedy.OTHER_CHANNELS))

    def write(self, work: Path) -> None:
        schedule = asdict(self.schedule) if self.schedule else None
        write_json(work / _FILE, vars(self) | {"schedule": schedule})

    @classmethod
    def read(cls, work: Path) -> RunState:
        """Read the state in a work folder, or start one."""
        if not (work / _FILE).exists():
            return cls()
        data = read_json(work / _FILE)
        data["stage"] = Stage(data["stage"])
        data["pending"] = {name: Remedy(text) for name, text in data["pending"].items()}
        data["retrainings"] = {
            name: [Retraining.of(*row) for row in rows]
            for name, rows in data["retrainings"].items()
        }
        fields = data["schedule"]
        if fields:
            arrays = {key: np.array(row) for key, row in fields.items() if isinstance(row, list)}
            demand = Demand(**fields["demand"])
            data["schedule"] = TrialSchedule(**fields | arrays | {"demand": demand})
        return cls(**data)
