"""The matrix elements of a process's libraries, under any parameters of the model."""

import contextlib
import ctypes
import json
import os
import re
from array import array
from pathlib import Path
from typing import Any, Dict, Iterator, List, NamedTuple, Optional, Sequence, Tuple

from .. import cards, gpu, library
from ..directories import is_nlo, listed
from ..errors import UnsuitedError

# The values of a param card, by MG5's names for them, such as MASS_6.
Parameters = Dict[str, float]
# MG5's key of a subprocess: the sorted PDG codes of the incoming and of the outgoing particles.
Tag = Tuple[Tuple[int, ...], Tuple[int, ...]]
# Where a subprocess directory's library lies, in a process directory and in a gridpack.
_PLACES = ("SubProcesses/{}/madnis", "madnis/{}")
_PROC_CARD = "Cards/proc_card_mg5.dat"
_BUILT_FOR = "SubProcesses/madnis_proc_card.dat"
_DEFINING = "import|set|define|generate|add|customize_model"


def library_folders(root: Path) -> List[Path]:
    """List the libraries of a process directory or a gridpack. There are none at NLO."""
    if is_nlo(root):
        return []
    # After `output -noclean`, a name may be listed twice, and others' folders may lie beside.
    names = sorted({directory.name for directory in listed(root)})
    places = [place.format(name) for place in _PLACES for name in names]
    return [root / place for place in places if (root / place / library.FILE).exists()]


def _definition(proc_card: str) -> List[List[str]]:
    """List the commands of a proc card that decide its matrix elements, each as its words."""
    return [[name, *rest.split()] for name, rest in cards.commands(proc_card, _DEFINING)]


@contextlib.contextmanager
def building(root: Path) -> Iterator[None]:
    """Record the process for which a launch builds the libraries.

    `output -noclean` replaces the proc card and leaves the libraries. Until a launch of another
    process has succeeded, they may be of either, and the record is empty.
    """
    record = root / _BUILT_FOR
    card = (root / _PROC_CARD).read_bytes()
    if not record.exists() or record.read_bytes() != card:
        record.write_bytes(b"")
    yield
    record.write_bytes(card)


def check_process(root: Path, header: str) -> None:
    """Raise `UnsuitedError` unless the libraries have the process and model of these events."""
    found = [root / name for name in (_BUILT_FOR, _PROC_CARD) if (root / name).exists()]
    built = _definition(cards.read(found[0])) if found else []
    of_events = re.search(r"(?is)<MG5ProcCard>(.*?)</MG5ProcCard>", header)
    if not built or not of_events or _definition(of_events.group(1)) != built:
        raise UnsuitedError("as the libraries were not built for the events' process and model")


class Directory:
    """The matrix elements of one subprocess directory, whose process has `number` after its `@`."""

    def __init__(self, folder: Path, variables: Dict[str, str], log: Path) -> None:
        """Load its library. `variables` has the Fortran's name of each input of the model."""
        manifest = _checked_manifest(folder)
        self.number = manifest["process"]
        self.gains_from_gpu = manifest.get("gains_from_gpu", False)
        self._folder = folder
        self._variables = variables
        self._parameters: Parameters = {}
        self._library = library.Library(folder, log)
        self.close = self._library.close

    def open(self) -> List[List[Tuple[List[int], List[int]]]]:
        """List for each subprocess the incoming and outgoing PDG codes of each of its flavours."""
        if not hasattr(self._library.functions, "mn_squares"):
            raise UnsuitedError("as an earlier release has built the libraries")
        before = os.getcwd()
        os.chdir(self._folder)
        try:
            sizes = self._library.open_matrices()
        finally:
            os.chdir(before)
        particles = sizes.particles
        incoming = sizes.incoming
        flavours = sizes.flavours
        codes = library.zeros("i", particles * flavours * sizes.subprocesses)
        self._library.call("mn_flavours", codes)
        rows = [list(codes[k : k + particles]) for k in range(0, len(codes), particles)]
        return [
            [(row[:incoming], row[incoming:]) for row in rows[first : first + flavours] if row[0]]
            for first in range(0, len(rows), flavours)
        ]

    def use_gpu(self, server: gpu.Server) -> None:
        kernels = self._folder.resolve().parents[2] / gpu.KERNELS
        self._library.call("mn_use_gpu", os.fsencode(server.socket), os.fsencode(kernels))

    def _take(self, parameters: Parameters) -> None:
        if parameters is not self._parameters:
            changed = {
                variable: parameters[name]
                for name, variable in self._variables.items()
                if name in parameters and parameters[name] != self._parameters.get(name)
            }
            self._library.set_parameters(list(changed), list(changed.values()))
            self._parameters = parameters

    def squares(self, subprocess: int, points: "Points", parameters: Parameters) -> "array[float]":
        self._take(parameters)
        values = library.zeros("d", len(points.scales) // 2)
        self._library.call("mn_squares", subprocess, len(values), *points, values)
        return values

    def plain_square(self, subprocess: int, point: "Points", parameters: Parameters) -> float:
        """Evaluate one point with MadEvent's Fortran, and not with the tables."""
        self._take(parameters)
        value = library.zeros("d", 1)
        self._library.call("mn_plain_square", subprocess, *point, value)
        return float(value[0])


class Points(NamedTuple):
    """Flat arrays for n points.

    Attributes:
        scales: the scale in GeV and αs, shape (n, 2).
        momenta: E, px, py, pz in GeV, shape (n, particles, 4).
        helicities: shape (n, particles), or None to sum over them.
    """

    scales: "array[float]"
    momenta: "array[float]"
    helicities: "Optional[array[int]]"


class Matrix(NamedTuple):
    """One subprocess. `order` has the PDG codes of its incoming and its outgoing particles."""

    directory: Directory
    subprocess: int
    order: Tuple[List[int], List[int]]


def _checked_manifest(folder: Path) -> Any:
    manifest = json.loads((folder / "process.json").read_text())
    if manifest["amplitudes"] != "tables":
        raise UnsuitedError(f"as {manifest['name']} has no amplitude tables")
    if manifest.get("running_couplings"):
        raise UnsuitedError("as the model has running couplings")
    return manifest


def _load_dependencies(files: Sequence[Path]) -> None:
    """Load a gridpack's Fortran runtime and LHAPDF, which need each other in some order."""
    for _ in files:
        for file in files:
            with contextlib.suppress(OSError):
                ctypes.CDLL(str(file))


def _by_tag(directories: List[Directory]) -> Dict[Tag, Matrix]:
    """Open the directories, and key their subprocesses by the particles alone, as MG5 does."""
    found: Dict[Tag, Matrix] = {}
    for directory in directories:
        for subprocess, orders in enumerate(directory.open()):
            for incoming, outgoing in orders:
                new = Matrix(directory, subprocess, (incoming, outgoing))
                old = found.setdefault((tuple(sorted(incoming)), tuple(sorted(outgoing))), new)
                is_mirror = old.order[0] != incoming and old.directory.number == directory.number
                if old is not new and not is_mirror:
                    raise UnsuitedError(f"as two subprocesses make {outgoing} from {incoming}")
    return found


@contextlib.contextmanager
def opened(root: Path, log: Path) -> Iterator[Dict[Tag, Matrix]]:
    """Yield all matrix elements of the process in `root`. Their Fortran prints to `log`."""
    inputs = cards.model_inputs(root / "Cards/ident_card.dat")
    variables = {"_".join(key).upper(): name for key, name in inputs.items()}
    _load_dependencies(list(root.glob("madnis/lib/*.so*")))
    with contextlib.ExitStack() as stack:
        loading = (Directory(folder, variables, log) for folder in library_folders(root))
        try:
            directories = [stack.enter_context(contextlib.closing(each)) for each in loading]
        except OSError as error:
            raise UnsuitedError(f"as a library cannot be loaded: {error}") from None
        try:
            yield _by_tag(directories)
        except library.LibraryError as error:
            last_line = str(error).strip().rpartition("\n")[2].strip()
            raise UnsuitedError(f"as a library has stopped: {last_line}") from None
