"""An aMC@NLO process directory, as the jobs see it."""

from __future__ import annotations

import math
import shutil
from collections.abc import Callable, Collection, Sequence
from dataclasses import replace
from itertools import chain
from pathlib import Path
from typing import Any

from madnis_plugin.standalone.directories import listed

from madnis_core.events.demand import Demand

from ..backend import AS_MADE, Backend, BuildOptions
from ..collider import Collider
from ..orders import Order, Sample
from ..runtime.stream import Stream
from . import event_files, streams, witness
from .build import compile_and_test
from .header import Header
from .library import StreamLibrary, with_libraries

# In `SubProcesses`: the points of the last launch's events.
_LAST_EVENTS = "madnis_events"
# What the integrand is made of, besides the cards. MG5 writes the rest of `Source` from those.
_SOURCES = (
    "SubProcesses/FKS_params.dat", "SubProcesses/subproc.mg", "SubProcesses/*.cc",
    *(f"SubProcesses/{place}*.{end}" for place in ("", "P*/", "P*/V*/") for end in ("f", "inc")),
    "SubProcesses/*.f90", "Source/*.f", "Source/DHELAS/*.f", "Source/MODEL/*.f", "Source/PDF/*.f",
)  # fmt: skip


class AMCatNLO(Backend):
    """MG5 tests the process before it is sampled."""

    needs_origins = True
    is_own_gridpack = True

    def directories(self) -> list[Path]:
        return listed(self.root)

    def step(self, name: str, cores: int) -> object:
        """Do one of the steps that MG5's side asks for.

        `compile` also runs MG5's tests, and `compare` holds a library against MG5's own program.
        `weights` writes the last launch's events again, with the weights of the present run card.
        """
        directories = self.directories()
        if name == "compile":
            print(f"MadNIS: compiling and testing {len(directories)} subprocess directories")
            compile_and_test(directories, cores)
            return None
        if name == "compare":
            witness.compare(directories)
            return None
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
        log(f"calibrating {len(directories)} subprocess directories")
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

    def events_of_jobs(self, order: Order) -> float:
        """Tell a pilot run by its accuracy, which is that of more events than it makes."""
        if self.only_sets_up(order) or order.known_absolute:
            return math.inf
        return order.required_accuracy**-2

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

    def header_of_jobs(self, order: Order, sample: Sample) -> tuple[str, dict[str, Any]]:
        header = Header.of(sample.streams[0].folder)
        totals = event_files.totals(order, sample)
        facts = event_files.init_facts(header, totals["processes"]) | totals
        return event_files.banner(sample.work, header), facts

    def library_files(self, stream: Stream) -> list[Path]:
        return streams.files_to_run(stream.folder)

    def sources_in_gridpack(self) -> list[str]:
        paths = (path for pattern in _SOURCES for path in self.root.glob(pattern))
        own = (path for path in paths if path.suffix == ".dat" or not path.is_symlink())
        return sorted(path.relative_to(self.root).as_posix() for path in own)

    def furnish_gridpack(self, home: Path, lhapdf: str) -> None:
        for card in AS_MADE:
            shutil.copy(self.root / card, home / "madnis")
