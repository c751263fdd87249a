"""What a task is told, and what it reports."""

from __future__ import annotations

from dataclasses import asdict, dataclass, field
from enum import Enum
from pathlib import Path
from typing import Any, NamedTuple

from .request import read_json, write_json


class Stage(str, Enum):
    """A stage of a run. The value begins the names of its tasks."""

    BUILD = "build"
    SURVEY = "survey"
    TRAIN = "train"
    AUDIT = "audit"
    GENERATE = "generate"

    @classmethod
    def of(cls, task: str) -> Stage:
        return cls(task.partition("-")[0])


class Remedy(str, Enum):
    """What is done about a generator that more trials would not cure, as the log says it."""

    # Its weights have a tail that its training had not seen.
    LONGER = "planning again"
    # It reaches a region, but so seldom that single trials become many events.
    HEAVY_POINTS = "training there"
    # It misses a region. A new survey starts from the probes that lie there.
    FROM_PROBES = "starting again from there"
    OTHER_CHANNELS = "starting again from there, with other channels if any are allowed"
    # It was trained on something else than the integrand.
    AFRESH = "training afresh"
    EXACT_WEIGHTS = "training afresh, with exact weights"

    @property
    def is_survey(self) -> bool:
        """Tell whether the generator gives way to a new one."""
        return self not in (Remedy.LONGER, Remedy.HEAVY_POINTS)


class Retraining(NamedTuple):
    remedy: Remedy
    reason: str

    @classmethod
    def of(cls, remedy: str, reason: str) -> Retraining:
        return cls(Remedy(remedy), reason)


@dataclass(frozen=True)
class TaskSpec:
    """The work of one task on one stream.

    Attributes:
        folder: the stream's.
        seconds: its counted work, by which tasks are packed into jobs.
        share: for training, the stream's share of the cross section.
        counts, floors: for generation, each group's trials and the least key that it keeps.
        efficiency: for generation, what the whole run is expected to reach.
        same_cuts: for a survey, that of its warm start; None for a cold one.
        failed_audits: for training, how many the stream has had in this launch.
        remedy: for a survey or a training, why the stream has come back to it.
        terms: for an audit, the fields of `audit.Terms`.
        search: for an audit that looks for holes too, the numbers that `holes.search` takes.
    """

    folder: str
    seconds: float
    share: float = 0.0
    counts: list[int] = field(default_factory=list)
    floors: list[float] = field(default_factory=list)
    efficiency: float = 0.0
    same_cuts: bool | None = None
    failed_audits: int = 0
    remedy: Remedy | None = None
    terms: dict[str, Any] = field(default_factory=dict)
    search: dict[str, Any] = field(default_factory=dict)


Tasks = dict[str, TaskSpec]


def read_tasks(work: Path) -> Tasks:
    return {
        name: TaskSpec(**spec | {"remedy": spec["remedy"] and Remedy(spec["remedy"])})
        for name, spec in read_json(work / "tasks.json").items()
    }


def write_tasks(work: Path, tasks: Tasks) -> None:
    write_json(work / "tasks.json", {name: asdict(spec) for name, spec in tasks.items()})


@dataclass(frozen=True)
class TaskResult:
    """What a task reports.

    Attributes:
        points: how many it took for training.
        divisible_seconds: how much of `seconds` more cores would share.
        files: what the launch must see on a shared disk before it goes on.
        audit: the fields of `audit.Verdict`, if the probes have found nothing missing.
        retraining: what an audit demands.
    """

    points: int = 0
    not_finite: int = 0
    unstable: int = 0
    seconds: float = 0.0
    divisible_seconds: float = 0.0
    fortran_seconds: float = 0.0
    files: Any = None
    audit: dict[str, Any] = field(default_factory=dict)
    retraining: Retraining | None = None

    @classmethod
    def read(cls, file: Path) -> TaskResult:
        data = read_json(file)
        return cls(
            **data | {"retraining": data["retraining"] and Retraining.of(*data["retraining"])}
        )
