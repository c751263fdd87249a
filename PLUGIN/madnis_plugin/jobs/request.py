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
from fortran_bridge.backend import Backend, BuildOptions
from fortran_bridge.orders import Order
from fortran_bridge.runtime.stream import Stream
from madnis_core.events.demand import OVERWEIGHT, Demand
from madnis_core.planning.presets import Recipe
from madnis_core.planning.trials import LEAST_PLANNED

from ..standalone.files import replacing
from .switches import Switches

GENERATOR = "generator.npz"
# What a task that writes the generator starts from, so that a retry starts from the same.
START = "start.npz"
# The points with the largest weights, for a training that is to fill holes.
HEAVY_POINTS = "heavy.npz"
# The most events that are unweighted together, which bounds the memory.
BLOCK_EVENTS = 1_000_000
# From so many events on, repeats would show in a sample's tails. A set-up for later jobs makes at
# least so many events' trials to find its maximum weight, and trains for the second number.
_LARGE_EVENTS = 20_000
_SET_UP_EVENTS = 100_000
# A run resolves its statistical error, or this share of its cross section if that is less.
_COARSEST_RESOLUTION = 0.01
# After each failed audit a stream trains for so many times the events, which shortens its tail,
# and may take so many times the trials.
EFFORT_STEP = 3


def cpu_seconds() -> float:
    """Return the CPU time of this process and its finished children."""
    return sum(os.times()[:4])


def read_json(path: Path) -> Any:
    return json.loads(path.read_text(encoding="utf-8"))


def write_json(path: Path, data: object, indent: int | None = None) -> None:
    with replacing(path) as file:
        file.write(json.dumps(data, indent=indent, default=lambda array: array.tolist()).encode())


def save_arrays(path: Path, arrays: dict[str, Any]) -> None:
    with replacing(path) as file:
        np.savez(file, **arrays)


@dataclass(kw_only=True)
class Request(Order):
    """An order, with the process, the cards and the machines that it is for.

    Attributes:
        root: the process directory or, if `built_in`, where to build the built-in process.
        build: the run card's `nhel` and `hel_*`.
        run_card, param_card: what of the cards can change the integrand.
        weight_settings: at NLO, the run card's entries for scale and PDF weights.
        reads_pdf_members: whether these make the libraries read a set's error members.
        order: in an NLO directory, "NLO" or "LO".
        previous_point: the output of the last point, in a parameter scan.
        scan_point: the values of the scanned parameters, by their names.
        pdf_files: the parton densities that a gridpack must carry.
        source_seconds: the CPU time that MG5 has spent on compiling.
        lhapdf: the `lhapdf-config` that MG5 has, if any.
        node_scratch: `cluster_temp_path`, whose variables a node expands.
        own_cuts: the user has written cuts or a bias, which may have any structure.
        own_files: at NLO, the user's Fortran outside the process directory.
    """

    version: str
    root: str
    title: str
    seed: int
    switches: dict[str, str] = field(default_factory=dict)
    build: dict[str, bool] = field(default_factory=dict)
    built_in: bool = False
    run_card: dict[str, str] = field(default_factory=dict)
    param_card: str = ""
    weight_settings: dict[str, str] = field(default_factory=dict)
    reads_pdf_members: bool = False
    order: str | None = None
    previous_point: str | None = None
    scan_point: dict[str, str] = field(default_factory=dict)
    start_folder: str = "."
    pdf_files: list[str] = field(default_factory=list)
    source_seconds: float = 0.0
    cluster: bool = False
    use_syst: bool = False
    systematics_program: str = "none"
    lhapdf: str = ""
    node_scratch: str = ""
    own_cuts: bool = False
    own_files: list[str] = field(default_factory=list)

    @classmethod
    def read(cls, work: Path) -> Request:
        return cls(**read_json(work / "request.json"))

    @cached_property
    def chosen(self) -> Switches:
        return Switches.parse(self.switches)

    @property
    def recipe(self) -> Recipe:
        """Return the user's settings of the method, over those of the backend."""
        chosen = self.chosen.recipe
        return Recipe.of(chosen.preset, {**self.backend.settings(), **chosen.overrides})

    @cached_property
    def backend(self) -> Backend:
        return backend_for(Path(self.root), self.built_in)

    @property
    def only_sets_up(self) -> bool:
        return self.backend.only_sets_up(self)

    @property
    def _events_of_jobs(self) -> int:
        """Count the events that the generators are to be trained for, if later jobs use them."""
        return round(min(self.backend.events_of_jobs(self), _SET_UP_EVENTS))

    @property
    def is_for_jobs(self) -> bool:
        """Tell whether later jobs matter more than the run's own events, as they do for a pilot."""
        return self.only_sets_up or self._events_of_jobs > self.events

    @property
    def build_options(self) -> BuildOptions:
        return BuildOptions(
            self.chosen.prior,
            **self.build,
            amplitudes=self.chosen.amplitudes,
            any_cpu=self.gridpack or self.cluster,
        )

    @cached_property
    def demand(self) -> Demand:
        """Return what the sample must reach. That of a set-up only calibrates the later jobs."""
        events = self.events
        if self.is_for_jobs:
            events = min(max(events, min(self._events_of_jobs, _LARGE_EVENTS)), BLOCK_EVENTS)
        overweight = self.chosen.overweight or OVERWEIGHT
        plain = Demand(
            events, overweight, self.chosen.accuracy, shows_tails=events >= _LARGE_EVENTS
        )
        return self.backend.demand(self, plain)

    @property
    def resolution(self) -> float:
        """Return the share of the cross section that the sample can tell from nothing."""
        statistical = self.backend.resolution(self.demand.events)
        return self.chosen.overweight or min(statistical, _COARSEST_RESOLUTION)

    @property
    def block_events(self) -> list[int]:
        """List the number of events in each block, with the largest first."""
        events = int(self.demand.events)
        n = max(1, math.ceil(events / BLOCK_EVENTS))
        return [(events + n - 1 - k) // n for k in range(n)]

    @property
    def block_demand(self) -> Demand:
        sizes = self.block_events
        return replace(self.demand.for_share(1 / len(sizes)), events=sizes[0], blocks=len(sizes))

    def training_demand(self, share: float, failed_audits: int = 0) -> Demand:
        """Return what a stream with this share of the cross section trains for."""
        events = max(self.events, self._events_of_jobs, LEAST_PLANNED) * EFFORT_STEP**failed_audits
        return replace(self.demand, events=events).for_share(share)

    def runs_on_gpu(self, stream: Stream) -> bool:
        return self.chosen.device == "cuda" and stream.manifest.get("gains_from_gpu", False)

    def rng(self, purpose: str) -> np.random.Generator:
        """Return random numbers that do not depend on which job draws them, or when."""
        return np.random.default_rng([abs(self.seed), zlib.crc32(purpose.encode())])
