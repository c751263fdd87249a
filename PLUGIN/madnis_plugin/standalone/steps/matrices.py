"""The matrix elements of a process's libraries, under any parameters of the model.

`templates/library/interface.h` explains the calls.
"""

import _ctypes
import contextlib
import ctypes
import json
import os
import re
from array import array
from pathlib import Path
from typing import Any, Dict, Iterator, List, NamedTuple, Optional, Sequence, Tuple

from .event_files import UnsuitedError

# The values of a param card, by MG5's names for them, such as MASS_6.
Parameters = Dict[str, float]
# MG5's key of a subprocess: the sorted PDG codes of the incoming and of the outgoing particles.
Tag = Tuple[Tuple[int, ...], Tuple[int, ...]]
_LIBRARY, _NAME_LENGTH = "process.so", 64
# Where a subprocess directory's library lies, in a process directory and in a gridpack.
_PLACES = ("SubProcesses/{}/madnis", "madnis/{}")
_PROC_CARD = "Cards/proc_card_mg5.dat"
_BUILT_FOR = "SubProcesses/madnis_proc_card.dat"
_DEFINING = ("import", "set", "define", "generate", "add", "customize_model")


def library_folders(root: Path) -> List[Path]:
    """Of a process directory, or of a gridpack's folder `madevent`. None at NLO."""
    if (root / "SubProcesses/driver_mintMC.f").exists():
        return []
    # After `output -noclean`, a name may be listed twice, and others' folders may lie beside.
    names = sorted(set((root / "SubProcesses/subproc.mg").read_text().split()))
    places = [place.format(name) for place in _PLACES for name in names]
    return [root / place for place in places if (root / place / _LIBRARY).exists()]


def _definition(proc_card: str) -> List[List[str]]:
    """List the commands of a proc card that decide its matrix elements, each as its words."""
    commands = (line.split("#")[0].split() for line in proc_card.replace("\\\n", "").splitlines())
    return [words for words in commands if words and words[0] in _DEFINING]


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
    cards = [root / name for name in (_BUILT_FOR, _PROC_CARD) if (root / name).exists()]
    built = _definition(cards[0].read_text("utf-8", "replace")) if cards else []
    of_events = re.search(r"(?is)<MG5ProcCard>(.*?)</MG5ProcCard>", header)
    if not built or not of_events or _definition(of_events.group(1)) != built:
        raise UnsuitedError("as the libraries were not built for the events' process and model")


def _address(values: "Optional[array[Any]]") -> ctypes.c_void_p:
    return ctypes.c_void_p(None if values is None else values.buffer_info()[0])


class Library:
    """One subprocess directory.

    Attributes:
        number: that of its process, after `@`.
    """

    def __init__(self, folder: Path, variables: Dict[str, str], log: Path) -> None:
        """
        Args:
            variables: the Fortran's name of each input of the model.
        """
        self.folder, self._variables, self._log = folder, variables, log
        self.number = _checked_manifest(folder)["process"]
        self._parameters: Optional[Parameters] = None
        self._library = ctypes.CDLL(str(folder / _LIBRARY))

    def open(self) -> List[List[Tuple[List[int], List[int]]]]:
        """For each subprocess, the incoming and outgoing PDG codes of each of its flavours."""
        if not hasattr(self._library, "mn_squares"):
            raise UnsuitedError("as an earlier release has built the libraries")
        shape, before = array("i", [0] * 4), os.getcwd()
        os.chdir(str(self.folder))
        try:
            self._call("mn_open_matrices", os.fsencode(str(self._log)), _address(shape))
        finally:
            os.chdir(before)
        particles, incoming, subprocesses, flavours = shape
        codes = array("i", [0] * (particles * flavours * subprocesses))
        self._call("mn_flavours", _address(codes))
        rows = [list(codes[k : k + particles]) for k in range(0, len(codes), particles)]
        return [
            [(row[:incoming], row[incoming:]) for row in rows[first : first + flavours] if row[0]]
            for first in range(0, len(rows), flavours)
        ]

    def close(self) -> None:
        _ctypes.dlclose(self._library._handle)  # type: ignore[attr-defined, unused-ignore]

    def _call(self, name: str, *arguments: object) -> None:
        if getattr(self._library, name)(*arguments):
            said = self._log.read_text(errors="replace").strip().rpartition("\n")[2]
            raise UnsuitedError(f"as the library in {self.folder} has stopped: {said.strip()}")

    def _take(self, parameters: Parameters) -> None:
        if parameters is self._parameters:
            return
        own = {
            variable: value
            for name, variable in self._variables.items()
            for value in [parameters.get(name)]
            if value is not None and (not self._parameters or self._parameters.get(name) != value)
        }
        names = "".join(variable.ljust(_NAME_LENGTH) for variable in own).encode()
        values = array("d", own.values())
        self._call("mn_set_parameters", len(own), names, _address(values))
        self._parameters = parameters

    def squares(self, subprocess: int, points: "Points", parameters: Parameters) -> "array[float]":
        self._take(parameters)
        values = array("d", [0.0]) * (len(points.scales) // 2)
        self._call("mn_squares", subprocess, len(values), *map(_address, (*points, values)))
        return values

    def plain_square(self, subprocess: int, point: "Points", parameters: Parameters) -> float:
        """Of one point, by MadEvent's Fortran and without the tables."""
        self._take(parameters)
        value = array("d", [0.0])
        self._call("mn_plain_square", subprocess, *map(_address, (*point, value)))
        return value[0]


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
    """
    Attributes:
        order: the PDG codes of the incoming and of the outgoing particles, as it takes them.
    """

    library: Library
    subprocess: int
    order: Tuple[List[int], List[int]]


def _checked_manifest(folder: Path) -> Any:
    manifest = json.loads((folder / "process.json").read_text())
    if manifest["amplitudes"] != "tables":
        raise UnsuitedError(f"as {manifest['name']} has no amplitude tables")
    if manifest.get("running_couplings"):
        raise UnsuitedError("as the model has running couplings")
    return manifest


def _variables(ident_card: Path) -> Dict[str, str]:
    rows = (line.upper().split() for line in ident_card.read_text(errors="replace").splitlines())
    return {
        "_".join(row[:-1]): row[-1]
        for row in rows
        if len(row) > 2 and all(re.fullmatch(r"-?\d+", word) for word in row[1:-1])
    }


def _load_dependencies(files: Sequence[Path]) -> None:
    """A gridpack has its own Fortran runtime and LHAPDF, which need each other in some order."""
    for _ in files:
        for file in files:
            with contextlib.suppress(OSError):
                ctypes.CDLL(str(file))


def _by_tag(libraries: List[Library]) -> Dict[Tag, Matrix]:
    """MG5 tells events apart by their particles alone, whichever beam each comes from."""
    found: Dict[Tag, Matrix] = {}
    for library in libraries:
        for subprocess, orders in enumerate(library.open()):
            for incoming, outgoing in orders:
                new = Matrix(library, subprocess, (incoming, outgoing))
                old = found.setdefault((tuple(sorted(incoming)), tuple(sorted(outgoing))), new)
                is_mirror = old.order[0] != incoming and old.library.number == library.number
                if old is not new and not is_mirror:
                    raise UnsuitedError(f"as two subprocesses make {outgoing} from {incoming}")
    return found


@contextlib.contextmanager
def opened(root: Path, log: Path) -> Iterator[Dict[Tag, Matrix]]:
    """All matrix elements of the process in `root`. What their Fortran prints goes to `log`."""
    variables = _variables(root / "Cards/ident_card.dat")
    _load_dependencies(list(root.glob("madnis/lib/*.so*")))
    with contextlib.ExitStack() as stack:
        libraries = []
        for folder in library_folders(root):
            try:
                library = Library(folder, variables, log)
            except OSError as error:
                raise UnsuitedError(f"as a library cannot be loaded: {error}") from None
            libraries.append(stack.enter_context(contextlib.closing(library)))
        yield _by_tag(libraries)
