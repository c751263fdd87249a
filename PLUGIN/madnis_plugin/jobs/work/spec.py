"""What a task is told, and what it reports."""

from __future__ import annotations

from dataclasses import asdict, dataclass, field
from enum import Enum
from pathlib import Path
from typing import Any

from ..request import read_json, write_json


class Stage(Enum):
    """The value begins the names of its tasks."""

    SURVEY = "survey"
    TRAIN = "train"
    AUDIT = "audit"
    GENERATE = "generate"

    @classmethod
    def of(cls, task: str) -> Stage:
        return cls(task.partition("-")[0])


@dataclass(frozen=True)
class TaskSpec:
    """
    Attributes:
        seconds: its counted work, by which tasks are packed into jobs.
        share: for training, the subprocess's share of the cross section.
        counts, floors: for generation, each group's trials and the least key that it keeps.
        efficiency: for generation, what the whole run is expected to reach.
        same_cuts: for a survey, that of its warm start; None for a cold one.
        mends: for training, how many audits the subprocess has failed in this launch.
        terms: for an audit, the fields of `audit.Terms`.
        search: for an audit that looks for holes too, the numbers that `holes.search` takes.
        fills_holes: for training, whether it is on the heavy points in the folder.
    """

    folder: str
    seconds: float
    share: float = 0.0
    counts: list[int] = field(default_factory=list)
    floors: list[float] = field(default_factory=list)
    efficiency: float = 0.0
    same_cuts: bool | None = None
    mends: int = 0
    terms: dict[str, Any] = field(default_factory=dict)
    search: dict[str, Any] = field(default_factory=dict)
    fills_holes: bool = False


Tasks = dict[str, TaskSpec]


def read_tasks(work: Path) -> Tasks:
    return {name: TaskSpec(**spec) for name, spec in read_json(work / "tasks.json").items()}


def write_tasks(work: Path, tasks: Tasks) -> None:
    write_json(work / "tasks.json", {name: asdict(spec) for name, spec in tasks.items()})


@dataclass(frozen=True)
class TaskResult:
    """
    Attributes:
        points: of training.
        divisible_seconds: the part of `seconds` that more cores would share.
        files: what the launch must see before it goes on, for `exchange.arrival`.
        audit: the fields of `audit.Verdict`, if the generator has passed.
        mended: why an audit has replaced the generator.
        survey_seconds: the part of `seconds` that the new one took.
        holes: why a generator that has passed must train on the heavy points in its folder.
    """

    points: int = 0
    not_finite: int = 0
    unstable: int = 0
    seconds: float = 0.0
    divisible_seconds: float = 0.0
    fortran_seconds: float = 0.0
    files: Any = None
    audit: dict[str, Any] = field(default_factory=dict)
    mended: str = ""
    survey_seconds: float = 0.0
    holes: str = ""
