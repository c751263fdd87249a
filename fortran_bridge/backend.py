"""The seam: all that the jobs know of a kind of process.

A run calls `prepare` for its streams, `demand` for what its sample must reach, `open` in each
task, and at the end `deliver` or `furnish_gridpack`.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, ClassVar

from madnis_core.events.demand import Demand

from . import event_file
from .collider import Collider
from .errors import BridgeError
from .orders import Order, Sample
from .particles import Names
from .runtime.library import ProcessLibrary
from .runtime.manifest import LIBRARY
from .runtime.stream import Stream

# The relative error of a cross section at leading order, unless the user asks for another.
USUAL_ACCURACY = 0.003
# MadEvent takes about so many points for each channel group, and seldom fewer than so many for
# each event. Our points are better, so no more of them match its error. With loops it takes fewer.
_STOCK_POINTS = 15_000, 30
_STOCK_LOOP_POINTS = 4500, 5
# MadEvent beats the usual accuracy on simple processes. So many trials keep up with it there.
_SPARE_TRIALS = 40_000
# A gridpack's job compares its cards with these. The last three tell which parameters count.
AS_MADE = (
    "Cards/run_card.dat", "Cards/param_card.dat",
    "Cards/param_card_default.dat", "Cards/ident_card.dat", "Source/param_card.inc",
)  # fmt: skip
# "best" is MadEvent's weights with sde_strategy = 1, and propagators with 2.
PRIORS = ("madevent", "propagators", "best")
AMPLITUDES = ("auto", "fortran")


@dataclass(frozen=True)
class BuildOptions:
    """The run card's `nhel` and `hel_*`, and which of `PRIORS` the library returns.

    Attributes:
        amplitudes: one of `AMPLITUDES`. `auto` takes tables wherever they can be made.
        any_cpu: whether the library must also run on other kinds of CPU than this one.
    """

    prior: str = "madevent"
    nhel: bool = False
    hel_recycling: bool = True
    hel_filtering: bool = True
    hel_splitamp: bool = True
    hel_zeroamp: bool = True
    amplitudes: str = "auto"
    any_cpu: bool = False


@dataclass(frozen=True)
class Size:
    """What is known of a directory before it is built.

    Attributes:
        particles: the incoming and the outgoing ones.
        diagrams: those that a point's label and clustering go through.
        matrix_work: microseconds a point in matrix elements that the compiler would optimise.
        subprocesses: how many have code of their own.
    """

    particles: int
    diagrams: int
    matrix_work: float
    subprocesses: int = 1


@dataclass(frozen=True)
class Backend(ABC):
    """The process under `root`. The methods that have a body here are those of leading order."""

    root: Path
    # Whether `deliver` must know the stream of each event. That memory grows with the sample.
    needs_origins: ClassVar[bool] = False
    # Whether each run makes a gridpack of the process directory itself.
    is_own_gridpack: ClassVar[bool] = False

    @property
    def has_poles(self) -> bool:
        """Tell whether its libraries know their poles and invert their mappings, for an audit."""
        return True

    @property
    def has_loops(self) -> bool:
        """Tell whether its matrix elements come from a loop library, which we do not compile."""
        return False

    @property
    def particle_names(self) -> Names:
        return Names.of_process(self.root)

    @abstractmethod
    def directories(self) -> list[Path]:
        """List the subprocess directories."""

    def size(self, directory: Path, options: BuildOptions) -> Size | None:
        """Describe a directory for the choice of its build, or return None if it has only one."""
        return None

    @abstractmethod
    def prepare(
        self,
        directories: Sequence[Path],
        options: BuildOptions,
        cores: int = 1,
        quick: Collection[Path] = (),
        log: Callable[[str], None] = lambda message: None,
    ) -> list[Stream]:
        """Bring the libraries up to date, and return the streams that have phase space.

        Args:
            quick: the directories to build without optimisation.
        """

    def stream_in(self, folder: Path) -> Stream:
        """Return the stream whose library lies in `folder`."""
        return Stream(folder.parent.name, folder.parent, folder)

    def step(self, name: str, cores: int) -> object:
        """Do a step that MG5 asks for before a run, and return its result for a JSON file."""
        raise BridgeError(f"the process in {self.root} has no step '{name}'")

    def open(
        self, stream: Stream, log: Path, features: str, channels: str | Collider
    ) -> ProcessLibrary:
        return ProcessLibrary(stream.folder, log, features=features, channels=channels)

    def settings(self) -> dict[str, object]:
        """Return the settings of the method that suit its libraries. The user's take precedence."""
        return {}

    def only_sets_up(self, order: Order) -> bool:
        """Tell whether later jobs will make the events."""
        return order.gridpack

    def events_of_jobs(self, order: Order) -> float:
        """Estimate how many events later jobs will make with this run's generators."""
        return math.inf if self.only_sets_up(order) else 0.0

    def demand(self, order: Order, plain: Demand) -> Demand:
        """Complete a demand that has only the accuracy, if any, of `madnis_accuracy`."""
        if plain.accuracy or order.survey_accuracy < USUAL_ACCURACY:
            return replace(plain, accuracy=plain.accuracy or order.survey_accuracy)
        per_group, per_event = _STOCK_LOOP_POINTS if self.has_loops else _STOCK_POINTS
        spare = 0 if self.has_loops else _SPARE_TRIALS
        most = max(per_group * order.diagram_groups + per_event * plain.events, spare)
        return replace(plain, accuracy=USUAL_ACCURACY, most_trials=most, spare_trials=spare)

    def resolution(self, events: float) -> float:
        """Return the share of the cross section that the audit of a sample should resolve."""
        return 1 / math.sqrt(max(events, 1))

    def deliver(self, order: Order, sample: Sample) -> dict[str, Any]:
        """Write the ordered events where MG5 expects them, and return facts for the summary."""
        if order.events:
            event_file.write(order, sample)
        return {}

    def header_of_jobs(self, order: Order, sample: Sample) -> tuple[str, dict[str, Any]]:
        """Give a gridpack its text before `<init>`, and that block's facts with `absolute`."""
        facts = event_file.init_facts(order, sample) | {"absolute": sample.summary["absolute"]}
        return event_file.banner(sample), facts

    def library_files(self, stream: Stream) -> list[Path]:
        """List the files and folders that a stream needs in a gridpack."""
        return [stream.folder / LIBRARY]

    def sources_in_gridpack(self) -> list[str]:
        """List the files in a gridpack that a user could edit, expecting other physics."""
        return []

    @abstractmethod
    def furnish_gridpack(self, home: Path, lhapdf: str) -> None:
        """Give `home`, which has an empty folder `madnis`, what users' scripts expect.

        That is `bin` and `Cards`, and in `madnis` the `AS_MADE` copies of the cards.

        Args:
            lhapdf: the `lhapdf-config` for the programs in `bin`, if there is one.
        """
