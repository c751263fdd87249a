"""Amplitude tables: MG5's own HELAS calls, run for a vector of points at a time."""

from __future__ import annotations

import textwrap
from collections.abc import Iterable, Mapping
from dataclasses import dataclass

from .aloha import Kernel, Routines
from .fortran import Untranslatable
from .matrix import Matrix
from .table import Table

__all__ = ["Tables", "Translator", "Untranslatable"]

# A factor that a matrix element may have in the arguments of its calls.
SPACELIKE = "MN_SPACELIKE"
SPACELIKE_DECLARATIONS = (f"REAL*8 {SPACELIKE}", f"COMMON/MN_WIDTHS/{SPACELIKE}")

_INPUTS = """\
SUBROUTINE MN_INPUTS{n}(P,NHEL,SAMPLED,IN)
IMPLICIT NONE
{includes}
REAL*8 P(0:3,*),ZERO,SMALL_WIDTH_TREATMENT
INTEGER IVEC
PARAMETER (ZERO=0D0,IVEC=1)
COMMON/NARROW_WIDTH/SMALL_WIDTH_TREATMENT
INTEGER NHEL(*)
LOGICAL SAMPLED
COMPLEX*16 IN(*)
{body}
END
SUBROUTINE MN_PLAIN_TERM{n}(P,NHEL,IC,IHEL,T)
IMPLICIT NONE
INCLUDE 'maxamps.inc'
REAL*8 P(*),T,MATRIX{suffix},AMP2(MAXAMPS),JAMP2(0:MAXFLOW)
COMMON/TO_AMPS/AMP2,JAMP2
INTEGER NHEL(*),IC(*),IHEL,IVEC
PARAMETER (IVEC=1)
T=MATRIX{suffix}({arguments})
END"""


@dataclass(frozen=True)
class Tables:
    """Of one subprocess directory.

    Attributes:
        data: what `table.c` reads.
        inputs: the fixed-form Fortran that gives it couplings and external wavefunctions, and
            calls the function that it is checked against.
    """

    data: bytes
    inputs: str


class Translator:
    """Makes the tables of a process's directories, and the kernels that they share."""

    def __init__(self, aloha: str, coupling_files: Iterable[str] = ("coupl.inc",)) -> None:
        self._routines = Routines(aloha)
        self._includes = "\n".join(f"INCLUDE '{name}'" for name in coupling_files)
        self._kernels: dict[Kernel, tuple[int, list[str]]] = {}

    def tables(self, matrices: Mapping[str, str]) -> Tables:
        """From the text of each matrix element, by the suffix of its routines."""
        data, inputs = [], []
        for suffix, text in matrices.items():
            matrix = Matrix.read(text, suffix)
            table = Table(matrix, self._routines, self._number)
            data.append(table.to_bytes())
            widths = [
                s.removeprefix("SAVE") for s in matrix.declarations if s.startswith("SAVEFK_")
            ]
            body = [f"REAL*8 {name}" for name in widths] + [f"{name}=0" for name in widths]
            text = _INPUTS.format(
                suffix=suffix,
                n=suffix or 1,
                arguments=",".join(matrix.arguments),
                includes=self._includes,
                body="\n".join([*SPACELIKE_DECLARATIONS, *body, *matrix.widths, *table.inputs]),
            )
            inputs.append(_fixed_form(text.splitlines()))
        return Tables(b"".join(data), "".join(inputs))

    def _number(self, kernel: Kernel) -> int:
        if kernel not in self._kernels:
            self._kernels[kernel] = len(self._kernels), self._routines.translate(kernel)
        return self._kernels[kernel][0]

    @property
    def kernels(self) -> str:
        """The C that `engine.c` includes."""
        functions, names, costs = [], [], []
        for kernel, (number, body) in self._kernels.items():
            names.append(f"{kernel.routine}_{number}")
            costs.append(str(sum("pool[" not in line for line in body)))
            head = f"static void {names[-1]}(V *pool, const int32_t *at) {{"
            functions.append("\n    ".join([head, *body]) + "\n}\n")
        return (
            f"{''.join(functions)}static const kernel KERNELS[] = {{{', '.join(names)}}};\n"
            f"static const int32_t COSTS[] = {{{', '.join(costs)}}};\n"
        )


def _fixed_form(statements: Iterable[str]) -> str:
    """Spaces mean nothing in fixed form, so a line may break anywhere."""
    lines = ("\n     &".join(textwrap.wrap(statement, 66)) for statement in statements)
    return "".join(f"      {line}\n" for line in lines)
