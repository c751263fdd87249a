"""What the jobs need of a kind of process. They know nothing else of MadEvent. Internal."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from pathlib import Path

from .collider import Collider
from .errors import BridgeError
from .particles import Names
from .runtime.library import ProcessLibrary
from .runtime.manifest import LIBRARY

# "best" is MadEvent's weights with sde_strategy = 1, and propagators with 2.
PRIORS = ("madevent", "propagators", "best")
AMPLITUDES = ("auto", "fortran")


@dataclass(frozen=True)
class BuildOptions:
    """The run card's `nhel` and `hel_*`, and which of `PRIORS` the library returns.

    Attributes:
        amplitudes: one of `AMPLITUDES`. `auto` takes tables wherever they can be made.
        any_cpu: whether the library must also run on other kinds of CPU than this one.
        whole_check: hold the tables against the matrix elements just as MG5 wrote them, which
            can take minutes to compile, and not against their rolled form.
    """

    prior: str = "madevent"
    nhel: bool = False
    hel_recycling: bool = True
    hel_filtering: bool = True
    hel_splitamp: bool = True
    hel_zeroamp: bool = True
    amplitudes: str = "auto"
    any_cpu: bool = False
    whole_check: bool = False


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
    """A process under `root`. Each of its *directories* has one library, in a folder inside it."""

    root: Path

    @property
    def has_poles(self) -> bool:
        """Whether its libraries tell their poles and invert their mappings, as an audit needs."""
        return False

    @property
    def has_loops(self) -> bool:
        """Whether its matrix elements come from a loop library, which we do not compile."""
        return False

    @property
    def particle_names(self) -> Names:
        return Names()

    @abstractmethod
    def directories(self) -> list[Path]: ...

    def size(self, directory: Path, options: BuildOptions) -> Size | None:
        """None if the directory is always built in the same way."""
        return None

    @abstractmethod
    def build(
        self,
        directories: Sequence[Path],
        options: BuildOptions,
        cores: int = 1,
        quick: Collection[Path] = (),
    ) -> list[Path]:
        """Brings the libraries up to date. Returns the folders of those that have phase space.

        Args:
            quick: the directories to build without optimisation.
        """

    def open(
        self, folder: Path, log: Path, features: str, channels: str | Collider
    ) -> ProcessLibrary:
        """The library in a folder that `build` has returned."""
        return ProcessLibrary(folder, log, features=features, channels=channels)

    def settings(self) -> dict[str, object]:
        """The settings of the method that suit its libraries, unless the user differs."""
        return {}

    def library_files(self, folder: Path) -> list[Path]:
        """The files and folders that a library needs beside it in a gridpack, itself included."""
        return [folder / LIBRARY]

    @abstractmethod
    def furnish_gridpack(self, home: Path, lhapdf: str) -> None:
        """Fills `home`, which has only an empty folder `madnis`, with what users' scripts expect.

        That is `bin` and `Cards`, and in `madnis` the `AS_MADE` copies of the cards.

        Args:
            lhapdf: the `lhapdf-config` for the programs in `bin`, if there is one.
        """


class MatchedBackend(Backend):
    """A process at NLO. MG5 tests it before it is sampled, and collects its events afterwards."""

    @property
    def has_poles(self) -> bool:
        return True

    @abstractmethod
    def compile(self, cores: int) -> None:
        """Compiles all directories and runs MG5's tests. `build` takes the libraries from here."""

    @abstractmethod
    def control_sums(self, cores: int) -> dict[str, float]:
        """Give, by the name of each stream, a number that changes whenever its integrand does."""

    @abstractmethod
    def directory_of(self, folder: Path) -> Path:
        """The subprocess directory of a library, of which it may have several."""

    @abstractmethod
    def event_header(self, directory: Path, events: int) -> bytes:
        """What a file of so many of a directory's events starts with."""

    def furnish_gridpack(self, home: Path, lhapdf: str) -> None:
        raise BridgeError("at NLO, the process directory itself serves as the gridpack")


# A gridpack's job compares its cards with these. The last three tell which parameters count.
AS_MADE = (
    "Cards/run_card.dat", "Cards/param_card.dat",
    "Cards/param_card_default.dat", "Cards/ident_card.dat", "Source/param_card.inc",
)  # fmt: skip
