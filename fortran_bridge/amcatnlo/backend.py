"""An aMC@NLO process directory, as the jobs see it."""

from __future__ import annotations

import math
from collections.abc import Callable, Collection, Sequence
from dataclasses import replace
from itertools import chain
from pathlib import Path
from typing import Any

from madnis_plugin.standalone.directories import listed

from madnis_core.events.demand import Demand

from ..backend import Backend, BuildOptions
from ..collider import Collider
from ..orders import Order, Sample
from ..runtime.stream import Stream
from . import event_files, streams
from .build import compile_and_test
from .controls import control_sum
from .library import StreamLibrary, with_libraries

# In `SubProcesses`: the points of the last launch's events.
_LAST_EVENTS = "madnis_events"


class AMCatNLO(Backend):
    """MG5 tests the process before it is sampled."""

    needs_origins = True

    def directories(self) -> list[Path]:
        return listed(self.root)

    def step(self, name: str, cores: int) -> object:
        """Do the step `compile`, which also runs MG5's tests, `controls` or `weights`.

        The second returns each stream's control sum, by which a job knows its set-up's integrand.
        The third writes the last launch's events again, with the weights of the present run card.
        """
        directories = self.directories()
        if name == "compile":
            print(f"MadNIS: compiling and testing {len(directories)} subprocess directories")
            compile_and_test(directories, cores)
            return None
        if name == "controls":
            print(f"MadNIS: calibrating {len(directories)} subprocess directories")
            found = self.prepare(directories, BuildOptions(), cores)
            sums = with_libraries(control_sum, [stream.folder for stream in found], cores)
            return {stream.name: value for stream, value in zip(found, sums, strict=True)}
        if name == "weights":
            found = self.prepare(directories, BuildOptions(), cores)
            folder = self.root / "SubProcesses"
            event_files.write_again(folder / _LAST_EVENTS, found, folder / "madnis", cores)
            return None
        return super().step(name, cores)

    def prepare(
        self,
        directories: Sequence[Path],
        options: BuildOptions,
        cores: int = 1,
        quick: Collection[Path] = (),
        log: Callable[[str], None] = lambda message: None,
    ) -> list[Stream]:
        folders = chain.from_iterable(with_libraries(streams.prepare, directories, cores))
        return list(map(self.stream_in, folders))

    def stream_in(self, folder: Path) -> Stream:
        """Return the stream in `folder`. `V0_gg_ttx` is the loop of the directory `P0_gg_ttx`."""
        name = folder.parent.name
        return Stream(name, folder.parent.with_name(f"P{name[1:]}"), folder)

    def open(
        self, stream: Stream, log: Path, features: str, channels: str | Collider
    ) -> StreamLibrary:
        return StreamLibrary(stream.folder, log, features=features, channels=channels)

    def settings(self) -> dict[str, object]:
        # Most channels have their region of the integrand to themselves.
        return {"learn_weights": False}

    def only_sets_up(self, order: Order) -> bool:
        return not order.events

    def demand(self, order: Order, plain: Demand) -> Demand:
        # A job that only generates gives its events the cross section of its set-up.
        accuracy = None if order.known_absolute else plain.accuracy or order.required_accuracy
        return replace(plain, accuracy=accuracy, with_signs=order.event_norm != "bias")

    def resolution(self, events: float) -> float:
        """Ask the audit for its coarsest resolution, whatever the size of the sample."""
        return math.inf

    def deliver(self, order: Order, sample: Sample) -> dict[str, Any]:
        signed = min(sample.summary["cross_section"] / sample.summary["absolute"], 1)
        if order.events:
            event_files.write(order, sample)
        return {"negative_share": (1 - signed) / 2, "biased": order.event_norm == "bias"}
