"""What the steps and tasks of a run leave for each other in its work folder."""

from __future__ import annotations

from collections import defaultdict
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from madnis_core.events.demand import Demand
from madnis_core.events.selection import TrialSchedule

from ..request import read_json, write_json
from ..work.spec import Stage


@dataclass
class RunState:
    """
    Attributes:
        stage: the one whose tasks are listed next.
        quick: the directories that were built without optimisation.
        chunks: the generation tasks of this block, each with the number of its subprocess.
        revised: the subprocesses that have lost their trials, and are being planned again.
        announced: the heavy tails that the user has been told of.
        seconds, tallies, rounds: for the summary.
        reused: the directories whose generators come from another launch, with the same cards.
        audits, mends: by directory, the audit of its present generator, and why earlier ones went.
        holes: by directory, why it was sent to train on its heavy points, each time.
        to_fill: the directories that have such a training ahead.
    """

    stage: Stage = Stage.SURVEY
    folders: list[str] = field(default_factory=list)
    quick: list[str] = field(default_factory=list)
    schedule: TrialSchedule | None = None
    chunks: list[tuple[str, int]] = field(default_factory=list)
    block: int = 0
    seconds: dict[str, float] = field(default_factory=dict)
    tallies: dict[str, float] = field(default_factory=dict)
    rounds: list[dict[str, list[float]]] = field(default_factory=list)
    reused: list[str] = field(default_factory=list)
    audits: dict[str, dict[str, Any]] = field(default_factory=dict)
    mends: dict[str, list[str]] = field(default_factory=dict)
    revised: list[int] = field(default_factory=list)
    announced: list[str] = field(default_factory=list)
    holes: dict[str, list[str]] = field(default_factory=dict)
    to_fill: list[str] = field(default_factory=list)

    def __post_init__(self) -> None:
        self.seconds = defaultdict(float, self.seconds)
        self.tallies = defaultdict(int, self.tallies)

    def send_to_fill(self, directory: str, reason: str) -> None:
        self.holes.setdefault(directory, []).append(reason)
        self.to_fill.append(directory)
        self.stage = Stage.TRAIN

    def write(self, file: Path) -> None:
        schedule = asdict(self.schedule) if self.schedule else None
        write_json(file, vars(self) | {"stage": self.stage.value, "schedule": schedule})

    @classmethod
    def read(cls, file: Path) -> RunState:
        data = read_json(file)
        data["stage"] = Stage(data["stage"])
        if own := data["schedule"]:
            arrays = {key: np.array(value) for key, value in own.items() if isinstance(value, list)}
            data["schedule"] = TrialSchedule(**own | arrays | {"demand": Demand(**own["demand"])})
        return cls(**data)
