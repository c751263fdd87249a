"""The squared matrix elements of a process directory, as a NumPy function."""

from __future__ import annotations

import math
import re
import sys
import tempfile
import threading
import weakref
from collections import defaultdict
from collections.abc import Iterator, Mapping
from contextlib import ExitStack
from numbers import Real
from pathlib import Path
from typing import NamedTuple

import numpy as np
from madnis_plugin.standalone import gpu
from madnis_plugin.standalone.written import faults
from numpy.typing import ArrayLike, NDArray

from ..amplitudes import SPACELIKE, SPACELIKE_DECLARATIONS, Translator, Untranslatable, library
from ..amplitudes.library import Amplitudes, Integers, Reals
from ..errors import BridgeError, as_bridge_errors
from ..files import read, write_if_changed
from ..fortran_text import find, fixed_form, parameter, statements, without
from ..runtime.manifest import TABLES
from ..toolchain import Toolchain, common
from ..toolchain.cache import usual_caches
from . import copies, rolling
from .cards import Cards
from .directory import Subprocess, subprocess_directories
from .layout import preprocessing
from .makefiles import MakeSettings, listed_sources, treat_cards
from .spacelike import lost_widths
from .translation import mended_matrices

# Inputs of the model, by their names or as (block, number), such as "MT" or ("mass", 6).
Parameters = Mapping[str | tuple[str | int, ...], float]
_FLAVOURS = re.compile(r"DATA\(IDUP\(I,\d+,(\d+)\),I=1,\d+\)/(.*)/")
# Sets all inputs of the model, and lists the couplings for each of MN_N values of alpha_s.
_MODEL = """\
SUBROUTINE MN_MODEL(MN_TABLE,MN_VALUES,MN_N,MN_ALPHAS,MN_SIZE,MN_OUT)
IMPLICIT NONE
{declarations}
INTEGER MN_TABLE,MN_N,MN_SIZE,MN_K
REAL*8 MN_VALUES(*),MN_ALPHAS(*)
COMPLEX*16 MN_OUT(MN_SIZE,*)
{assignments}
CALL COUP()
DO MN_K=1,MAX(MN_N,1)
IF(MN_N.GT.0)AS=MN_ALPHAS(MN_K)
CALL UPDATE_AS_PARAM2(0D0,(AS){lane})
CALL MN_COUPLINGS(MN_TABLE,MN_OUT(1,MN_K))
ENDDO
END"""


class _Matrix(NamedTuple):
    """Where a matrix element is, and the PDG codes in the order in which it takes the particles."""

    directory: Subprocess
    table: int
    codes: tuple[int, ...]


class MatrixElements:
    """|M|² at leading order, summed and averaged as by MG5's standalone `smatrix`.

    The parameters are those that `Cards/param_card.dat` has when the object is made. A subprocess
    directory is compiled when a call first needs it.

    Args:
        directory: what MG5's `output` has written.
        process: take only the process with this number after `@`.
        device: `cpu`, or `cuda` for a GPU, which is held for as long as the object lives.

    Attributes:
        flavours: the PDG codes of each subprocess, the incoming particles first.
    """

    def __init__(
        self, directory: str | Path, process: int | None = None, device: str = "cpu"
    ) -> None:
        if device not in ("cpu", "cuda"):
            raise ValueError(f"device is {device!r}, but must be 'cpu' or 'cuda'")
        root = Path(directory).resolve()
        everyone = [Subprocess(path) for path in dict.fromkeys(subprocess_directories(root))]
        if everyone[0].loop_induced or (root / "Source/RUNNING").exists():
            raise BridgeError(f"MatrixElements serves no loops or running couplings, as in {root}")
        with as_bridge_errors():
            faults.check(root)
        self._incoming = parameter(read(everyone[0].path / "nexternal.inc"), "NINCOMING")
        self._matrices: dict[tuple[int, ...], list[_Matrix]] = defaultdict(list)
        for sub in (sub for sub in everyone if process in (None, sub.process_number)):
            lines = statements(read(sub.path / "leshouche.inc"))
            for found in filter(None, map(_FLAVOURS.fullmatch, lines)):
                matrix = _Matrix(sub, int(found[1]) - 1, tuple(map(int, found[2].split(","))))
                self._matrices[self._key(matrix.codes)].append(matrix)
        if not self._matrices:
            raise ValueError(f"{root} has no process @{process}")
        self.flavours = [matrices[0].codes for matrices in self._matrices.values()]
        treat_cards(root)
        self._inputs = _ModelInputs(root)
        self._built: dict[Subprocess, tuple[Amplitudes, list[int]]] = {}
        # The model's Fortran and a handle each serve one call at a time.
        self._lock = threading.Lock()
        self._server = self._start_server() if device == "cuda" else None

    def _start_server(self) -> gpu.Server:
        stack = ExitStack()
        weakref.finalize(self, stack.close)
        with as_bridge_errors():
            return stack.enter_context(gpu.started(sys.executable))

    def __call__(
        self,
        momenta: ArrayLike,
        flavours: ArrayLike,
        *,
        helicities: ArrayLike | None = None,
        alpha_s: ArrayLike | None = None,
        parameters: Parameters | None = None,
    ) -> Reals:
        """Return |M|² at each point, shape (n,).

        Args:
            momenta: E, px, py, pz in GeV, shape (n, particles, 4), the incoming particles first.
            flavours: PDG codes, shape (particles,) or (n, particles).
            helicities: of either shape, to take only their term of the sum.
            alpha_s: a number or shape (n,), in place of the card's.
            parameters: inputs of the model that differ from the card's, for this call alone.
        """
        points = _checked_momenta(momenta)
        result = np.empty(len(points))
        for rows, _, values in self._run(points, flavours, helicities, alpha_s, parameters, False):
            result[rows] = values[:, 0]
        return result

    def by_helicity(
        self,
        momenta: ArrayLike,
        flavours: ArrayLike,
        *,
        alpha_s: ArrayLike | None = None,
        parameters: Parameters | None = None,
    ) -> tuple[Integers, Reals]:
        """Return all h helicities, shape (h, particles), and their terms of the sum, shape (n, h).

        A term is 0 if the point's particles do not have that helicity.
        """
        points = _checked_momenta(momenta)
        found = list(self._run(points, flavours, None, alpha_s, parameters, True))
        listed = sorted({tuple(row) for _, table, _ in found for row in table.tolist()})
        columns = {row: column for column, row in enumerate(listed)}
        result = np.zeros((len(points), len(listed)))
        for rows, table, values in found:
            result[rows[:, None], [columns[tuple(row)] for row in table.tolist()]] = values
        return np.array(listed, np.int32).reshape(-1, points.shape[1]), result

    def _run(
        self,
        points: Reals,
        flavours: ArrayLike,
        helicities: ArrayLike | None,
        alpha_s: ArrayLike | None,
        parameters: Parameters | None,
        by_helicity: bool,
    ) -> Iterator[tuple[NDArray[np.intp], Integers, Reals]]:
        """Yield for each list of flavours its rows, its table of helicities, and its values."""
        codes = _for_each_particle("flavours", flavours, points)
        given = None if helicities is None else _for_each_particle("helicities", helicities, points)
        strong = np.asarray(() if alpha_s is None else alpha_s, float)
        if alpha_s is not None and (
            strong.shape not in ((), (len(points),)) or not all(strong.ravel() >= 0)
        ):
            raise ValueError(f"alpha_s must be one number or {len(points)}, and none negative")
        values = self._inputs.values(parameters or {})
        # Sorting many equal rows would take longer than a small matrix element.
        for wanted in np.unique(codes if np.ndim(flavours) == 2 else codes[:1], axis=0):
            rows = np.flatnonzero((codes == wanted).all(axis=1))
            matrix, order = self._find(tuple(wanted.tolist()))
            with self._lock:
                if matrix.directory not in self._built:
                    self._built[matrix.directory] = self._build(matrix.directory)
                amplitudes, divisors = self._built[matrix.directory]
                table = amplitudes.helicities[matrix.table][:, np.argsort(order)]
                if given is not None:
                    _check_helicities(given[rows], table, wanted)
                alphas = strong[rows] if strong.shape == (len(points),) else strong.ravel()
                squares = amplitudes.run(
                    matrix.table,
                    points[rows[:, None], order],
                    amplitudes.couplings(matrix.table, values, alphas),
                    helicities=None if given is None else given[rows[:, None], order],
                    by_helicity=by_helicity,
                )
            yield rows, table, squares / divisors[matrix.table]

    def _key(self, codes: tuple[int, ...]) -> tuple[int, ...]:
        return *codes[: self._incoming], *sorted(codes[self._incoming :])

    def _find(self, codes: tuple[int, ...]) -> tuple[_Matrix, list[int]]:
        """Return the matrix element, and the place in `codes` of each of its particles."""
        n = self._incoming
        mirrored = *codes[:n][::-1], *codes[n:]
        found = self._matrices.get(self._key(codes)) or self._matrices.get(self._key(mirrored))
        if not found:
            raise ValueError(
                f"the process has no flavours {list(codes)}. It has {list(self.flavours[0])}, "
                "and the others that `flavours` lists"
            )
        if len(found) > 1:
            names = " and ".join(matrix.directory.path.name for matrix in found)
            raise ValueError(
                f"several matrix elements have the flavours {list(codes)}, in {names}. Give each "
                "its own number after @, and choose one with `process`"
            )
        # Like particles keep their order, which tells the decay that each comes from.
        order: list[int] = []
        for place, code in enumerate(found[0].codes):
            side = range(n) if place < n else range(n, len(codes))
            order.append(next(k for k in side if codes[k] == code and k not in order))
        return found[0], order

    def _build(self, sub: Subprocess) -> tuple[Amplitudes, list[int]]:
        """Return a directory's checked library, and what MG5 divides each matrix element by."""
        texts = mended_matrices(sub)
        lost = max(map(lost_widths, texts.values()))
        if lost:
            raise BridgeError(
                f"in {sub.path}, MG5 has left out a t-channel width that may be {' or '.join(lost)}"
                ". Write the process again after `set zerowidth_tchannel False`"
            )
        translator = Translator(sub.vertices, sub.layout.coupling_files)
        try:
            tables = translator.tables(texts)
        except Untranslatable as error:
            raise BridgeError(f"in {sub.path}, the amplitude tables do not know {error}") from None
        plain = (without(rf"SMATRIX|{sub.layout.uncalled}", text) for text in texts.values())
        sources = {
            "model": self._inputs.fortran(sub),
            "vertices": "\n".join(copies.aloha(sub, True)),
            "matrices": "\n".join([*map(rolling.rolled, plain), tables.fortran]),
        }
        make = MakeSettings.of(sub.path)
        includes = [sub.path, sub.root / "Source", sub.root / "Source/MODEL"]
        with tempfile.TemporaryDirectory() as scratch:
            folder = Path(scratch)
            tools = Toolchain(make.compiler, folder / "objects", others=usual_caches())
            objects = [common.fortran(tools, "unrolling")]
            for name, text in sources.items():
                flags = [*make.flags, "-std=legacy", "-O0", *preprocessing(text)]
                objects.append(
                    tools.compile(write_if_changed(folder / f"{name}.f", text), flags, includes)
                )
            (folder / TABLES).write_bytes(tables.data)
            translator.seal(folder / TABLES)
            amplitudes = Amplitudes(
                library.build(tools, folder, translator.kernels, objects), folder / TABLES
            )
            if self._server:
                amplitudes.use_gpu(self._server.socket, folder / "kernels.h")
            tools.forget_others()
        amplitudes.check(self._inputs.values({}), self._incoming)
        divisors = (find(r"DATA IDEN/ *(\d+)/", text, sub.path) for text in texts.values())
        return amplitudes, [int(found[1]) for found in divisors]


class _ModelInputs:
    """The values of the param card, by the Fortran's names."""

    def __init__(self, root: Path) -> None:
        entries = Cards(root).parameters.entries
        self._card = {
            key.removeprefix("p."): float(text.replace("D", "E")) for key, _, text in entries
        }
        self._variables: dict[tuple[str, ...], str] = {}
        for row in map(str.split, read(root / "Cards/ident_card.dat").upper().splitlines()):
            if len(row) > 2 and row[-1] in self._card:
                self._variables[tuple(row[:-1])] = row[-1]

    def values(self, changes: Parameters) -> list[float]:
        """List the values with these changes, in the order in which `fortran` takes them."""
        values = dict(self._card)
        for key, value in changes.items():
            if not (isinstance(value, Real) and math.isfinite(value)):
                raise ValueError(f"the parameter {key!r} must be a finite number, not {value!r}")
            values[self._variable(key)] = float(value)
        # MG5 gives a width the sign of its mass.
        for (block, *number), width in self._variables.items():
            mass = self._variables.get(("MASS", *number))
            if block == "DECAY" and mass:
                values[width] = math.copysign(values[width], values[mass])
        return list(values.values())

    def _variable(self, key: str | tuple[str | int, ...]) -> str:
        names = {name.removeprefix("MDL_"): name for name in self._variables.values()}
        if isinstance(key, tuple):
            found = self._variables.get(tuple(str(word).upper() for word in key))
        else:
            found = names.get(str(key).upper().removeprefix("MDL_"))
        if not found:
            raise ValueError(
                f"{key!r} is no input of the model, which may derive or fix it. "
                f"The inputs are {', '.join(names)}"
            )
        return found

    def fortran(self, sub: Subprocess) -> str:
        """Join the model's code for its couplings with a routine that sets the inputs."""
        includes = (f"INCLUDE '{name}'" for name in (*sub.layout.coupling_files, "input.inc"))
        assignments = (f"{name}=MN_VALUES({k})" for k, name in enumerate(self._card, 1))
        text = _MODEL.format(
            declarations="\n".join([*includes, *SPACELIKE_DECLARATIONS]),
            assignments="\n".join([f"{SPACELIKE}=1", *assignments]),
            lane=",1" if sub.layout.vectorised else "",
        )
        paths = listed_sources(sub.root / "Source/MODEL")
        model = (read(path) for path in paths if re.search("couplings|functions", path.stem))
        return "\n".join([*model, fixed_form(text.splitlines())])


def _checked_momenta(momenta: ArrayLike) -> Reals:
    points = np.asarray(momenta, float)
    if points.ndim != 3 or points.shape[2] != 4:
        raise ValueError(f"momenta must have the shape (n, particles, 4), not {points.shape}")
    return points


def _for_each_particle(name: str, numbers: ArrayLike, points: Reals) -> Integers:
    given = np.asarray(numbers)
    shape = points.shape[:2]
    if given.shape not in (shape, shape[1:]):
        raise ValueError(f"{name} must have the shape {shape[1:]} or {shape}, not {given.shape}")
    if given.dtype.kind not in "iuf" or not np.all((given % 1 == 0) & (np.abs(given) < 2**31)):
        raise ValueError(f"{name} must be whole numbers")
    return np.broadcast_to(given.astype(np.int32), shape)


def _check_helicities(given: Integers, table: Integers, codes: Integers) -> None:
    for particle, code in enumerate(codes):
        states = np.unique(table[:, particle])
        if not np.isin(given[:, particle], states).all():
            raise ValueError(f"the helicity of particle {code} must be one of {states.tolist()}")
