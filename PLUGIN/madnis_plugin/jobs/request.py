"""A run as MG5 asks for it, and the small files through which its steps talk."""

from __future__ import annotations

import json
import math
import os
import zlib
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from fortran_bridge import backend_for
from fortran_bridge.backend import Backend, BuildOptions, MatchedBackend
from madnis_core.events.demand import Demand
from madnis_core.planning import tuning
from madnis_core.planning.presets import Recipe

from ..standalone.files import replacing
from .switches import RunSettings, Switches

GENERATOR = "generator.npz"
# What a task that writes the generator starts from, so that a retry starts from the same.
START = "start.npz"
# The points with the largest weights, for a training that is to fill holes.
HEAVY_POINTS = "heavy.npz"
# The most events that are unweighted together, which bounds the memory.
BLOCK_EVENTS = 1_000_000


def cpu_seconds() -> float:
    """Of this process and its finished children."""
    return sum(os.times()[:4])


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
        diagram_groups: how many channel groups MadEvent would integrate.
        survey_accuracy: what `--accuracy` asked of MadEvent.
        lhapdf: the `lhapdf-config` that MG5 has, if any.
        node_scratch: `cluster_temp_path`, whose variables a node expands.
        beams: the first line of `<init>`, by the names of the Les Houches accord.
        required_accuracy: at NLO, `req_acc`: the error, over the absolute cross section.
        known_absolute: at NLO with `-o`, that cross section, from the launch that set it up.
        own_cuts: the user has written cuts or a bias, which may have any structure.
        events_per_file: at NLO, the most that MG5 gets in one file.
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
    diagram_groups: int = 4
    survey_accuracy: float = 1.0
    cluster: bool = False
    use_syst: bool = False
    systematics_program: str = "none"
    lhapdf: str = ""
    node_scratch: str = ""
    required_accuracy: float = 0.0
    known_absolute: float = 0.0
    events_per_file: int = BLOCK_EVENTS
    own_cuts: bool = False

    @classmethod
    def read(cls, work: Path) -> Request:
        return cls(**read_json(work / "request.json"))

    @cached_property
    def chosen(self) -> Switches:
        return Switches.parse(self.switches)

    @property
    def recipe(self) -> Recipe:
        """The user's, over the backend's settings."""
        chosen = self.chosen.recipe
        own = {**self.backend.settings(), **chosen.overrides}
        return Recipe.of(chosen.preset, own)

    @cached_property
    def backend(self) -> Backend:
        return backend_for(Path(self.root), self.built_in)

    @property
    def matched(self) -> MatchedBackend | None:
        """The backend, if the run is at NLO."""
        return self.backend if isinstance(self.backend, MatchedBackend) else None

    @property
    def only_sets_up(self) -> bool:
        """Whether later jobs will make the events."""
        return self.gridpack or bool(self.matched and not self.events)

    @property
    def build_options(self) -> BuildOptions:
        chosen, any_cpu = self.chosen, self.gridpack or self.cluster
        return BuildOptions(
            chosen.prior, **self.build, amplitudes=chosen.amplitudes, any_cpu=any_cpu
        )

    @property
    def demand(self) -> Demand:
        """A gridpack's own run only calibrates it, and writes no events."""
        calibration = min(max(self.events, tuning.GRIDPACK_CALIBRATION), BLOCK_EVENTS)
        events = calibration if self.only_sets_up else self.events
        overweight = self.chosen.overweight or tuning.OVERWEIGHT
        demand = Demand(events, overweight, shows_tails=events >= tuning.SHOWS_TAILS)
        if self.matched:
            accuracy = (
                None if self.known_absolute else self.chosen.accuracy or self.required_accuracy
            )
            return replace(demand, accuracy=accuracy, with_signs=self.event_norm != "bias")
        usual = RunSettings.accuracy
        if self.chosen.accuracy or self.survey_accuracy < usual:
            return replace(demand, accuracy=self.chosen.accuracy or self.survey_accuracy)
        if self.backend.has_loops:
            most = tuning.STOCK_LOOP_POINTS_PER_GROUP * self.diagram_groups
            most += tuning.STOCK_LOOP_POINTS_PER_EVENT * events
            return replace(demand, accuracy=usual, most_trials=most)
        most = (
            tuning.STOCK_POINTS_PER_GROUP * self.diagram_groups
            + tuning.STOCK_POINTS_PER_EVENT * events
        )
        return replace(
            demand,
            accuracy=usual,
            most_trials=max(most, tuning.SPARE_TRIALS),
            spare_trials=tuning.SPARE_TRIALS,
        )

    @property
    def resolution(self) -> float:
        """The share of the cross section that the sample can tell. It sets what may be missed."""
        statistical = math.inf if self.matched else 1 / math.sqrt(max(self.demand.events, 1))
        return self.chosen.overweight or min(statistical, tuning.COARSEST_RESOLUTION)

    @property
    def block_events(self) -> list[int]:
        """The events of each block, with the largest first."""
        events = int(self.demand.events)
        n = max(1, math.ceil(events / BLOCK_EVENTS))
        return [(events + n - 1 - k) // n for k in range(n)]

    @property
    def block_demand(self) -> Demand:
        sizes = self.block_events
        return replace(self.demand.for_share(1 / len(sizes)), events=sizes[0], blocks=len(sizes))

    def training_demand(self, share: float, mends: int = 0) -> Demand:
        """For a subprocess with `share` of the cross section, which has failed so many audits."""
        least = tuning.GRIDPACK_EVENTS if self.only_sets_up else tuning.LEAST_PLANNED
        events = max(self.events, least) * tuning.MEND_EFFORT**mends
        return replace(self.demand, events=events).for_share(share)

    def rng(self, purpose: str) -> np.random.Generator:
        """Independent of which job runs it, and when."""
        return np.random.default_rng([abs(self.seed), zlib.crc32(purpose.encode())])
