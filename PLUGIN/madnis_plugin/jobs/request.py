"""A run as MG5 asks for it, and the small files through which its steps talk."""

from __future__ import annotations

import json
import zlib
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from madnis_core.planner import Demand
from madnis_core.storage import replacing
from madnis_core.unweighting import default_overweight

from .switches import Switches

GENERATOR = "generator.npz"
# A gridpack is trained for at least this many events, since it will be run many times.
_GRIDPACK_EVENTS = 100_000
_GRIDPACK_CALIBRATION = 20_000


def read_json(path: Path) -> Any:
    return json.loads(path.read_text(encoding="utf-8"))


def write_json(path: Path, data: object, indent: int | None = None) -> None:
    with replacing(path) as file:
        file.write(json.dumps(data, indent=indent, default=lambda array: array.tolist()).encode())


@dataclass
class Request:
    """
    Attributes:
        root: the process directory or, if `built_in`, where to build the built-in process.
        output: the run's folder in `Events`.
        run_card, param_card: what of the cards can change the integrand.
        previous_point: the output of the last point, in a parameter scan.
        pdf_files: the parton densities that a gridpack must carry.
        beams: the first line of `<init>`, by the names of the Les Houches accord.
    """

    version: str
    root: str
    output: str
    title: str
    events: int
    seed: int
    beams: dict[str, float]
    switches: dict[str, str] = field(default_factory=dict)
    cores: int = 1
    build: dict[str, bool] = field(default_factory=dict)
    built_in: bool = False
    run_card: dict[str, str] = field(default_factory=dict)
    param_card: str = ""
    previous_point: str | None = None
    start_folder: str = "."
    gridpack: bool = False
    pdf_files: list[str] = field(default_factory=list)
    event_norm: str = "average"
    generator_tag: str | None = None
    decay: bool = False
    source_seconds: float = 0.0

    @classmethod
    def read(cls, work: Path) -> Request:
        return cls(**read_json(work / "request.json"))

    @cached_property
    def chosen(self) -> Switches:
        return Switches.parse(self.switches)

    @property
    def demand(self) -> Demand:
        """A gridpack's own run only calibrates it, and writes no events."""
        events = max(self.events, _GRIDPACK_CALIBRATION) if self.gridpack else self.events
        return Demand(events, self.chosen.overweight or default_overweight(events))

    def training_demand(self, share: float) -> Demand:
        """For a subprocess with `share` of the cross section."""
        events = max(self.events, _GRIDPACK_EVENTS) if self.gridpack else self.events
        return Demand(share * events, self.demand.overweight)

    def rng(self, purpose: str) -> np.random.Generator:
        """Independent of which job runs it, and when."""
        return np.random.default_rng([abs(self.seed), zlib.crc32(purpose.encode())])
