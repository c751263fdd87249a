"""What passes between the jobs and a backend: the order for a run, and its finished sample."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .runtime.stream import Stream

# Gives the texts of some events, and for each the sign of its weight over its bias.
Piece = Callable[[], tuple[list[bytes], NDArray[np.float64]]]


@dataclass(kw_only=True)
class Order:
    """The sample that the cards ask for.

    Attributes:
        output: the run's folder in `Events`.
        beams: the first line of `<init>`, by the names of the Les Houches accord.
        generator_tag: the version of MG5, if `<init>` is to name it.
        decay: whether the process is a decay, whose integral is a width.
        diagram_groups: how many channel groups MadEvent would integrate.
        survey_accuracy: what `--accuracy` asked of MadEvent.
        required_accuracy: aMC@NLO's `req_acc`: the error, over the absolute cross section.
        known_absolute: in a job that only generates, that cross section as its set-up found it.
        known_processes: likewise each directory's process number, cross section and error.
    """

    output: str
    events: int
    beams: dict[str, float]
    cores: int = 1
    gridpack: bool = False
    event_norm: str = "average"
    generator_tag: str | None = None
    decay: bool = False
    diagram_groups: int = 4
    survey_accuracy: float = 1.0
    required_accuracy: float = 0.0
    known_absolute: float = 0.0
    known_processes: list[list[float]] = field(default_factory=list)


@dataclass(frozen=True)
class Sample:
    """The unweighted events of a run. A very small run has more of them than were ordered.

    Attributes:
        pieces: the events, in random order.
        origins: for each event, the index of its stream in `streams`, if the backend needs that.
        biased: whether a bias has made their weights unequal.
        summary: the run's figures, as `summary.json` will have them.
        work: the folder through which the run talks to MG5.
    """

    pieces: list[Piece]
    streams: list[Stream]
    origins: NDArray[np.uint16]
    biased: bool
    work: Path
    summary: dict[str, Any] = field(repr=False)
