"""Builds, loads and checks a library with the interface `templates/amplitudes/amplitudes.h`."""

from __future__ import annotations

import os
from collections.abc import Callable, Mapping, Sequence
from functools import cache, partial
from pathlib import Path
from typing import Any

import cffi
import numpy as np
from numpy.typing import NDArray

from ..errors import GpuError, TablesError
from ..files import TEMPLATES, write_if_changed
from ..toolchain import Toolchain, common, engines

Reals = NDArray[np.float64]
Integers = NDArray[np.int32]
Complexes = NDArray[np.complex128]
# A table must be this close to the Fortran. Rounding stays far below it.
TOLERANCE = 1e-6
_FORTRAN = """
void mn_model_(void *number, void *parameters, void *n, void *alpha_s, void *size, void *couplings);
void mn_plain_term_(void *number, void *momenta, void *helicity, void *row, void *term);
"""


def compilations(
    tools: Toolchain, folder: Path, kernels: str, any_cpu: bool = False
) -> list[Callable[[], list[Path]]]:
    """List the steps that give the library's objects. They may run side by side.

    Args:
        kernels: the text of `kernels.h`, which goes into `folder`. Without any, there is no engine.
    """
    sets = engines.instruction_sets(any_cpu) if kernels else []
    write_if_changed(folder / "kernels.h", kernels)

    def compiled(flags: list[str]) -> list[Path]:
        return [tools.compile(TEMPLATES / "amplitudes/kernels.c", flags, [folder])]

    steps = (partial(compiled, flags) for flags in engines.engine_flags(sets))
    return [*steps, partial(common.table_runners, tools, sets)]


def build(tools: Toolchain, folder: Path, kernels: str, fortran: Sequence[Path]) -> Path:
    """Link a library in `folder`, with the objects of its model and of its check."""
    objects = [path for step in compilations(tools, folder, kernels) for path in step()]
    return tools.link(folder / "amplitudes.so", [*objects, *fortran], ["-shared"])


@cache
def _ffi() -> Any:
    declared = cffi.FFI()
    declared.cdef((TEMPLATES / "amplitudes/amplitudes.h").read_text() + _FORTRAN)
    return declared


def _address(values: Any, kind: str = "double[]") -> Any:
    """Point to the numbers as C's `kind`. They live as long as the pointer."""
    if values is None:
        return _ffi().NULL
    dtype = np.int32 if kind == "int32_t[]" else complex if np.iscomplexobj(values) else float
    return _ffi().from_buffer(kind, np.ascontiguousarray(values, dtype))


def _integers(values: Any) -> Any:
    return _address(values, "int32_t[]")


class Amplitudes:
    """A handle of the library `code` on a file of tables. Its caller checks the arrays' shapes.

    Attributes:
        helicities: those of each table, shape (helicities, particles).
    """

    def __init__(self, code: Path, tables: Path) -> None:
        ffi = _ffi()
        self._code = ffi.dlopen(str(code))
        error = ffi.new("char[]", 5000)
        handle = self._code.mn_amplitudes_open(os.fsencode(tables), error, len(error))
        if not handle:
            raise TablesError(os.fsdecode(ffi.string(error)))
        # The destructor keeps the code loaded for as long as it needs it.
        self._handle = ffi.gc(handle, lambda it, code=self._code: code.mn_amplitudes_close(it))
        self.helicities: list[Integers] = []
        self._couplings: list[int] = []
        shape = ffi.new("mn_table_shape *")
        while self._code.mn_amplitudes_shape(handle, len(self.helicities), shape):
            listed = ffi.unpack(shape.helicity, shape.helicities * shape.particles)
            self.helicities.append(np.array(listed, np.int32).reshape(-1, shape.particles))
            self._couplings.append(shape.couplings)

    def use_gpu(self, socket: str, kernels: Path) -> None:
        """Run on the GPU of this server. It reads the file `kernels.h` now."""
        paths = os.fsencode(socket), os.fsencode(kernels)
        self._require(self._code.mn_amplitudes_use_gpu(self._handle, *paths))

    def _require(self, has_worked: int) -> None:
        if not has_worked:
            raise GpuError(os.fsdecode(_ffi().string(self._code.mn_amplitudes_error(self._handle))))

    def couplings(self, table: int, parameters: Sequence[float], alpha_s: Reals) -> Complexes:
        """Ask the model for a row of couplings for each of `alpha_s`; with none, for one row."""
        size = self._couplings[table]
        rows = np.empty((max(1, len(alpha_s)), size), complex)
        number, n, width = map(_integers, (table + 1, len(alpha_s), size))
        self._code.mn_model_(
            number, _address(parameters), n, _address(alpha_s), width, _address(rows)
        )
        return rows

    def run(
        self,
        table: int,
        momenta: Reals,
        couplings: Complexes,
        *,
        helicities: Integers | None = None,
        waves: Mapping[int, Complexes] | None = None,
        by_helicity: bool = False,
    ) -> Reals:
        """Return |M|² with the shape (n, helicities) if `by_helicity`, and else (n, 1).

        Args:
            helicities: shape (n, particles), in place of the sum.
            waves: wavefunctions that stand in for some particles, by their places.
        """
        n, particles, _ = momenta.shape
        width = len(self.helicities[table]) if by_helicity and helicities is None else 1
        wanted = self._code.MN_TERMS if by_helicity else self._code.MN_SUM
        given = [_address((waves or {}).get(particle)) for particle in range(particles)]
        inputs = _address(momenta), given, _integers(helicities), _address(couplings)
        out = np.empty((n, width))
        arguments = self._handle, table, n, *inputs, len(couplings), wanted, _address(out)
        self._require(self._code.mn_amplitudes_run(*arguments))
        return out

    def check(self, parameters: Sequence[float], incoming: int) -> None:
        """Compare each table with MG5's Fortran, helicity by helicity, at one test point."""
        for table, helicities in enumerate(self.helicities):
            point = _test_point(helicities.shape[1], incoming)
            couplings = self.couplings(table, parameters, np.empty(0))
            ours = self.run(table, point[None], couplings, by_helicity=True)[0]
            theirs = np.empty((len(helicities), 1))
            for row, helicity in enumerate(helicities):
                given = _address(point), _integers(helicity), _integers(row + 1)
                self._code.mn_plain_term_(_integers(table + 1), *given, _address(theirs[row]))
            if not np.abs(ours - theirs[:, 0]).sum() <= TOLERANCE * np.abs(theirs).sum():
                raise TablesError(
                    f"the table of matrix element {table + 1} gives {ours.sum()} at a test point, "
                    f"and MG5's Fortran {theirs.sum()}"
                )


def _test_point(particles: int, incoming: int) -> Reals:
    """Draw momenta that are conserved. They need not be on shell for two codes to agree."""
    point = np.random.default_rng(0).uniform(-100, 100, (particles, 4))
    point[incoming:, 0] += 1000
    point[:incoming] += (point[incoming:].sum(axis=0) - point[:incoming].sum(axis=0)) / incoming
    return point
