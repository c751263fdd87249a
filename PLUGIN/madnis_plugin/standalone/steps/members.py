"""Loads each member of a PDF set only once. That loading is much of a systematics step's time.

Our loop needs the members behind LHAPDF's interface for Fortran, and MG5 would load them all again
behind that for Python. So MG5 gets stand-ins, which pass its questions on to the first.
"""

import ctypes
import sys
from ctypes import byref, c_double, c_int32
from typing import Any, Dict, List


class Lhapdf:
    """Stands in for LHAPDF's Python `module`.

    Attributes:
        functions: its interface for Fortran, which keeps each set in a numbered slot.
    """

    def __init__(self, module: Any) -> None:
        self.module = module
        self.functions = ctypes.CDLL(sys.modules[module.PDF.__module__].__file__)
        self._slots: Dict[str, int] = {}

    def __getattr__(self, name: str) -> Any:
        return getattr(self.module, name)

    def mkPDF(self, *which: Any) -> Any:
        pdf = self.module.mkPDF(*which)
        return pdf and Member(self, pdf.set(), pdf.memberID, pdf.lhapdfID)

    def slot(self, name: str) -> int:
        if name not in self._slots:
            self._slots[name] = len(self._slots) + 1
            text = name.encode()
            slot = byref(c_int32(self._slots[name]))
            self.functions.lhapdf_initpdfset_byname_(slot, text, len(text))
        return self._slots[name]

    def close(self) -> None:
        for slot in self._slots.values():
            self.functions.lhapdf_delpdfset_(byref(c_int32(slot)))
        self._slots.clear()


class Member:
    """Stands in for a `lhapdf.PDF`, under the same names."""

    def __init__(self, lhapdf: Lhapdf, pdf_set: Any, number: int, lhapdf_id: int) -> None:
        self.memberID = number
        self.lhapdfID = lhapdf_id
        self._lhapdf = lhapdf
        self._set = pdf_set

    def loaded(self) -> Any:
        """Load what it stands in for."""
        return self._lhapdf.module.mkPDF(self._set.name, self.memberID)

    def set(self) -> "_Set":
        return _Set(self._set, self)

    def sibling(self, number: int) -> "Member":
        # A set that LHAPDF's index lacks has the id -1 in each member.
        shift = number - self.memberID if self.lhapdfID >= 0 else 0
        return Member(self._lhapdf, self._set, number, self.lhapdfID + shift)

    def _ask(self, function: str, *arguments: Any) -> float:
        value = c_double()
        which = c_int32(self._lhapdf.slot(self._set.name)), c_int32(self.memberID)
        getattr(self._lhapdf.functions, function)(*map(byref, (*which, *arguments, value)))
        return value.value

    def _density(self, function: str, code: int, x: float, scale: float) -> float:
        # LHAPDF would end the program.
        if not (0 <= x <= 1 and scale >= 0):
            raise ValueError(f"no density at x = {x} and the scale {scale}")
        return self._ask(function, c_int32(code), c_double(x), c_double(scale))

    def xfxQ(self, code: int, x: float, q: float) -> float:
        return self._density("lhapdf_xfxq_", code, x, q)

    def xfxQ2(self, code: int, x: float, q2: float) -> float:
        return self._density("lhapdf_xfxq2_", code, x, q2)

    def alphasQ(self, q: float) -> float:
        return self.alphasQ2(q * q)

    def alphasQ2(self, q2: float) -> float:
        if not q2 >= 0:
            raise ValueError(f"no coupling at the squared scale {q2}")
        return self._ask("lhapdf_alphasq2_", c_double(q2))


class _Set:
    """Stands in for the `lhapdf.PDFSet` of a member."""

    def __init__(self, pdf_set: Any, member: Member) -> None:
        self._set = pdf_set
        self._member = member

    def __getattr__(self, name: str) -> Any:
        return getattr(self._set, name)

    def mkPDFs(self) -> List[Member]:
        return list(map(self._member.sibling, range(self._set.size)))


def load(step: Any, only_central: bool = False) -> None:
    """Give one of MG5's `Systematics` real members: all, or that which made the events."""
    wanted = [step.orig_pdf, *([] if only_central else step.pdf)]
    real = {id(pdf): pdf.loaded() for pdf in wanted if isinstance(pdf, Member)}
    step.orig_pdf = real.get(id(step.orig_pdf), step.orig_pdf)
    step.pdf = [real.get(id(pdf), pdf) for pdf in step.pdf]
    step.args = [[*row[:4], real.get(id(row[4]), row[4])] for row in step.args]
