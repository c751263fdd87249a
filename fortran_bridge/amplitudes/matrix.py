"""Reads MG5's function for one helicity, and refuses a statement that MG5 would not write."""

from __future__ import annotations

import math
import re
from dataclasses import dataclass, field
from itertools import product

import numpy as np
from numpy.typing import NDArray

from . import fortran
from .calls import Call, follow
from .fortran import Untranslatable

# A linear combination: each factor, and the name of what it multiplies.
Terms = list[tuple[complex, str]]

_DECLARATION = re.compile(
    r"(IMPLICIT|INTEGER|REAL|COMPLEX|LOGICAL|DOUBLE|COMMON|SAVE)[^=]*|PARAMETER\(.*|DATA.*/"
    # Any other file may hold statements that do something.
    r"|INCLUDE'(\.\./\.\./SOURCE/)?(GENPS|NEXTERNAL|MAXAMPS|COUPL|VECTOR|RUN)\.INC'"
)
_WIDTH = re.compile(
    r"IF\(\w+\.NE\.0D0\)(FK_\w+)=SIGN\(MAX\(ABS\(\w+\),ABS\(\w+\*SMALL_\w+\)\),\w+\)"
)
# The same as a block, which also sets the widths that are zero.
_WIDTH_BLOCK = re.compile(r"(IF\(\w+\.NE\.0D0\))THEN (FK_\w+)(=\S+) ELSE \2=0D0 ENDIF|FK_ZERO=0D0 ")
_CALL = re.compile(r"CALL\w+\(.*\)")
_ARGUMENTS = {"P", "NHEL", "IC", "IHEL", "AMP2", "JAMP2", "IVEC"}
_SQUARE = re.compile(r"(AMP\(\d+\)|\(AMP\(\d+\)(?:\+AMP\(\d+\))+\))\*DCONJG\(([^*]*?\))\)(?:\+|$)")
_NUMBER = r"[+-]?[\d.]+(?:D[+-]?\d+)?"
_TERM = re.compile(
    rf"([+-]?)(?:\(\(({_NUMBER}),({_NUMBER})\)\)\*|\(({_NUMBER})\)\*|({_NUMBER})\*)?(IMAG1\*)?"
    r"((?:AMP|TMP_JAMP)\(\d+\))"
)
# All else that the function does. Those marked ? depend on the layout and the process.
_FRAME = """IF(FIRST)THEN FIRST=.FALSE. ?IF(INIT_MODE)THEN ?ZEROAMP_{n}(:,:)=.TRUE. ?ENDIF ENDIF
    ?JAMP(:,:)=(0D0,0D0) ?IF(INIT_MODE)THEN ?DOI=1,NGRAPHS ?IF(AMP(I).NE.0)THEN
    ?ZEROAMP_{n}(IHEL,I)=.FALSE. ?ENDIF ?ENDDO ?ENDIF
    MATRIX{n}=0.D0 DOM=1,NAMPSO {row} ENDDO DON=1,NAMPSO ?{chosen}
    MATRIX{n}=MATRIX{n}+ZTEMP*DCONJG(JAMP(I,N)) ?ENDIF ENDDO ENDDO ENDDO {division}
    ?IF(SDE_STRAT.EQ.1)THEN ?ENDIF
    DOI=1,NCOLOR DOM=1,NAMPSO DON=1,NAMPSO ?{chosen}
    JAMP2(I)=JAMP2(I)+DABS(DBLE(JAMP(I,M)*DCONJG(JAMP(I,N)))) ?ENDIF ENDDO ENDDO ENDDO"""
# The colour matrix is given whole, or as a triangle of integers with their denominator.
_WHOLE_ROW = "DOI=1,NCOLOR ZTEMP=(0.D0,0.D0) DOJ=1,NCOLOR ZTEMP=ZTEMP+CF(J,I)*JAMP(J,M)"
_TRIANGLE_ROW = """CF_INDEX=0 DOI=1,NCOLOR ZTEMP=(0.D0,0.D0) DOJ=I,NCOLOR CF_INDEX=CF_INDEX+1
    ZTEMP=ZTEMP+CF(CF_INDEX)*JAMP(J,M)"""


@dataclass
class Matrix:
    """The content of one matrix element.

    Attributes:
        helicities: shape (helicities, particles).
        arguments: those of the function.
        declarations, widths: the statements that the calls' couplings, masses and widths need.
        calls: those of HELAS routines, in order.
        sums: linear combinations of amplitudes and earlier sums, by name. JAMP are colour flows.
        squares: the diagram that each amplitude or sum adds its square to.
        colours: the colour matrix.
        orders: the pairs of coupling orders whose flows interfere.
    """

    helicities: NDArray[np.int32]
    colours: NDArray[np.float64]
    orders: list[tuple[int, int]]
    arguments: list[str]
    declarations: list[str] = field(default_factory=list)
    widths: list[str] = field(default_factory=list)
    calls: list[Call] = field(default_factory=list)
    sums: dict[str, Terms] = field(default_factory=dict)
    squares: list[tuple[int, str]] = field(default_factory=list)

    @classmethod
    def read(cls, text: str, suffix: str) -> Matrix:
        units = fortran.units(text)
        if not {f"SMATRIX{suffix}", f"MATRIX{suffix}"} <= units.keys():
            raise Untranslatable("a matrix element of another layout")
        arguments, body = units[f"MATRIX{suffix}"]
        if not set(arguments) <= _ARGUMENTS:
            raise Untranslatable(f"the arguments {','.join(arguments)}")
        body = _WIDTH_BLOCK.sub(r"\1\2\3", " ".join(body)).split()
        chosen = f"IF(CHOSEN_SO_CONFIGS(SQSOINDEX{suffix}(M,N)))THEN"
        everything = [statement for _, unit in units.values() for statement in unit]
        helicities = _data(units[f"SMATRIX{suffix}"][1], "NHEL").astype(np.int32)
        triangular = "CF_INDEX=0" in body
        colours = _from_triangle(body) if triangular else _data(body, "CF")
        matrix = cls(helicities, colours, _orders(everything, chosen in body), arguments)
        rest = " ".join(statement for statement in body if not matrix._take(statement))
        matrix.calls = follow(filter(_CALL.fullmatch, body))
        row = _TRIANGLE_ROW if triangular else _WHOLE_ROW
        division = f"MATRIX{suffix}=MATRIX{suffix}/DENOM" if triangular else ""
        words = _FRAME.format(n=suffix, chosen=chosen, row=row, division=division).split()
        frame = "".join(f"({re.escape(w.lstrip('?'))} ){'?' * (w[0] == '?')}" for w in words)
        if not re.fullmatch(frame, rest + " "):
            known = {word.lstrip("?") for word in words}
            unknown = next((word for word in rest.split() if word not in known), "order")
            raise Untranslatable(f"the statement {unknown[:60]}")
        return matrix

    def _take(self, statement: str) -> bool:
        """Record a statement, and tell whether it may stand here."""
        if _DECLARATION.fullmatch(statement):
            self.declarations.append(statement)
        elif _WIDTH.fullmatch(statement):
            self.widths.append(statement)
        elif _CALL.fullmatch(statement):
            return not self.sums
        elif found := re.fullmatch(r"(TMP_JAMP\(\d+\)|JAMP\(\d+,\d+\))=(.*)", statement):
            if found[1] in self.sums:
                return False
            self.sums[found[1]] = _terms(found[2])
        elif found := re.fullmatch(r"AMP2\((\d+)\)=AMP2\(\1\)\+(.*)", statement):
            return self._take_squares(int(found[1]), found[2])
        else:
            return False
        return True

    def _take_squares(self, diagram: int, text: str) -> bool:
        for left, right in _SQUARE.findall(text):
            if left not in (right, f"({right})"):
                return False
            if "+" in right:
                self.sums[right] = _terms(right)
            self.squares.append((diagram, right))
        return not _SQUARE.sub("", text)


def _number(text: str) -> float:
    return float(text.replace("D", "E"))


def _terms(text: str) -> Terms:
    """Split a sum into factors and names.

    >>> _terms("AMP(2)-TMP_JAMP(1)+((0D0,-5.0D-01))*AMP(3)")
    [((1+0j), 'AMP(2)'), ((-1+0j), 'TMP_JAMP(1)'), (-0.5j, 'AMP(3)')]
    """
    if _TERM.sub("", text) not in ("", "0D0"):
        raise Untranslatable(f"the sum {text[:60]}")
    terms = []
    for sign, real, imaginary, bracketed, plain, times_i, name in _TERM.findall(text):
        factor = complex(_number(real or bracketed or plain or "1"), _number(imaginary or "0"))
        terms.append((0 + factor * (-1 if sign == "-" else 1) * (1j if times_i else 1), name))
    return terms


def _data(body: list[str], name: str) -> NDArray[np.float64]:
    """Read a table that DATA statements fill one row after the other."""
    rows: dict[int, list[float]] = {}
    row = re.compile(rf"DATA\({name}\((?:I,(\d+)|(\d+),I)\),I=\d+,\d+\)/(.*)/")
    for found in filter(None, map(row.fullmatch, body)):
        rows.setdefault(int(found[1] or found[2]), []).extend(map(_number, found[3].split(",")))
    if not rows or list(rows) != list(range(1, len(rows) + 1)):
        raise Untranslatable(f"the table {name}")
    return np.array(list(rows.values()))


def _from_triangle(body: list[str]) -> NDArray[np.float64]:
    """Read a colour matrix that is given as a triangle.

    >>> _from_triangle(["DATADENOM/3/", "DATA(CF(I),I=1,2)/15,-6/", "DATA(CF(I),I=3,3)/15/"])
    array([[ 5., -1.],
           [-1.,  5.]])
    """
    text = " ".join(body)
    parts = re.findall(r"DATA\(CF\(I\),I=\d+,\d+\)/([-\d,]+)/", text)
    values = [int(value) for part in parts for value in part.split(",")]
    size = math.isqrt(2 * len(values))
    denominator = re.search(r"DATADENOM/(\d+)/", text)
    if not values or not denominator or size * (size + 1) != 2 * len(values):
        raise Untranslatable("the table CF")
    triangle = np.zeros((size, size))
    triangle[np.triu_indices(size)] = values
    return (triangle + triangle.T) / (2 * int(denominator[1]))


def _orders(statements: list[str], selects: bool) -> list[tuple[int, int]]:
    amplitudes, squared = (_data(statements, f"{kind}SPLITORDERS") for kind in ("AMP", "SQ"))
    flags = next((s for s in statements if s.startswith("DATACHOSEN_SO_CONFIGS/")), "").split(",")
    chosen = [row.tolist() for row, flag in zip(squared, flags, strict=False) if ".TRUE." in flag]
    pairs = product(range(len(amplitudes)), repeat=2)
    return [
        (m, n) for m, n in pairs if not selects or list(amplitudes[m] + amplitudes[n]) in chosen
    ]
