"""Amplitude tables: MG5's own HELAS calls, run for a vector of points at a time."""

from __future__ import annotations

import re
import zlib
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ..fortran_text import fixed_form
from .aloha import Kernel, Routines
from .fortran import Untranslatable
from .matrix import Matrix
from .merging import Sum
from .table import Table

__all__ = ["Tables", "Translator", "Untranslatable", "checksum"]

# The factor by which `madevent/spacelike.py` turns the widths of t-channel propagators on and off.
SPACELIKE = "MN_SPACELIKE"
SPACELIKE_DECLARATIONS = (f"REAL*8 {SPACELIKE}", f"COMMON/MN_WIDTHS/{SPACELIKE}")

_FORTRAN = """\
SUBROUTINE MN_COUPLINGS(MN_N,MN_OUT)
IMPLICIT NONE
{includes}
REAL*8 ZERO,SMALL_WIDTH_TREATMENT
INTEGER MN_N,IVEC
PARAMETER (ZERO=0D0,IVEC=1)
COMMON/NARROW_WIDTH/SMALL_WIDTH_TREATMENT
COMPLEX*16 MN_OUT(*)
{declarations}
SELECT CASE(MN_N)
{couplings}
END SELECT
END
SUBROUTINE MN_PLAIN_TERM(N,P,NHEL,IHEL,T)
IMPLICIT NONE
INCLUDE 'maxamps.inc'
REAL*8 P(*),T,{functions},AMP2(MAXAMPS),JAMP2(0:MAXFLOW)
COMMON/TO_AMPS/AMP2,JAMP2
INTEGER N,NHEL(*),IC({particles}),IHEL,IVEC
PARAMETER (IVEC=1,IC=1)
SELECT CASE(N)
{terms}
END SELECT
END"""


@dataclass(frozen=True)
class Tables:
    """The tables of one subprocess directory.

    Attributes:
        data: what `amplitudes.c` reads, but for the seal.
        fortran: two routines that take the number of a matrix element, from 1. MN_COUPLINGS lists
            its couplings, and MN_PLAIN_TERM calls the function that its table is checked against.
    """

    data: bytes
    fortran: str


def checksum(data: bytes) -> int:
    """Sum (2 k + 1) times word k, modulo 2³², which any change of one word alters."""
    words = np.frombuffer(data, np.uint32)
    return int((words * np.arange(1, 2 * len(words), 2, dtype=np.uint32)).sum(dtype=np.uint32))


class Translator:
    """Makes the tables of a process's directories, and the kernels that they share."""

    def __init__(self, aloha: str, coupling_files: Iterable[str] = ("coupl.inc",)) -> None:
        self._routines = Routines(aloha)
        self._includes = "\n".join(f"INCLUDE '{name}'" for name in coupling_files)
        self._kernels: dict[Kernel | Sum, tuple[int, list[str]]] = {}

    def table(self, matrix: Matrix) -> Table:
        return Table(matrix, self._routines, self._number)

    def tables(self, matrices: Mapping[str, str]) -> Tables:
        """Translate the text of each matrix element, given by the suffix of its routines."""
        data, couplings, terms = [], [], []
        declarations = dict.fromkeys(SPACELIKE_DECLARATIONS)
        for n, (suffix, text) in enumerate(matrices.items(), 1):
            matrix = Matrix.read(text, suffix)
            table = self.table(matrix)
            data.append(table.to_bytes())
            widths = re.findall(r"\bSAVE(FK_\w+)", " ".join(matrix.declarations))
            declarations |= dict.fromkeys(f"REAL*8 {name}" for name in widths)
            couplings += [f"CASE({n})", *(f"{name}=0" for name in widths), *matrix.widths]
            couplings += [f"MN_OUT({k})={value}" for k, value in enumerate(table.couplings, 1)]
            terms += [f"CASE({n})", f"T=MATRIX{suffix}({','.join(matrix.arguments)})"]
        text = _FORTRAN.format(
            includes=self._includes,
            declarations="\n".join(declarations),
            couplings="\n".join(couplings),
            terms="\n".join(terms),
            functions=",".join(f"MATRIX{suffix}" for suffix in matrices),
            particles=matrix.helicities.shape[1],
        )
        return Tables(b"".join(data), fixed_form(text.splitlines()))

    def seal(self, file: Path) -> bytes:
        """End a file of tables with its seal, once all kernels are known. Returns its content."""
        data = file.read_bytes()
        data += np.uint32((checksum(data) + self._stamp) % 2**32).tobytes()
        file.write_bytes(data)
        return data

    @property
    def _stamp(self) -> int:
        return zlib.crc32(repr(self._kernels).encode())

    def _number(self, kernel: Kernel | Sum) -> int:
        if kernel not in self._kernels:
            body = kernel.body() if isinstance(kernel, Sum) else self._routines.translate(kernel)
            self._kernels[kernel] = len(self._kernels), body
        return self._kernels[kernel][0]

    @property
    def kernels(self) -> str:
        """Write the text of `kernels.h`."""
        functions, names, costs = [], [], []
        for kernel, (number, body) in self._kernels.items():
            names.append(f"{kernel.routine}_{number}")
            statements = sum("pool[" not in line for line in body)
            costs.append(str(kernel.operations if isinstance(kernel, Sum) else statements))
            head = f"static void {names[-1]}(V *pool, const int32_t *at) {{"
            functions.append("\n    ".join([head, *body]) + "\n}\n")
        return (
            f"{''.join(functions)}static const kernel KERNELS[] = {{{', '.join(names)}}};\n"
            f"static const int32_t COSTS[] = {{{', '.join(costs)}}};\n"
            f"#define STAMP {self._stamp}u\n"
        )
