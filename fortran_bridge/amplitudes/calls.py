"""Follows the wavefunctions through MG5's list of HELAS calls.

A wavefunction depends only on the helicities of the external particles that it contains. So the
terms of a sum over helicities share it wherever they agree in these.
"""

from __future__ import annotations

import re
from collections.abc import Iterable
from dataclasses import dataclass

from . import fortran
from .fortran import Untranslatable


@dataclass(frozen=True)
class Call:
    """One call of a HELAS routine.

    Attributes:
        arguments: all but the result. A wavefunction is the number of the call that has made it,
            since MG5 reuses the columns of `W`.
        result: a column of `W`, or an amplitude.
        legs: a bit for each external particle on whose helicity the result depends.
    """

    routine: str
    arguments: list[int | str]
    result: str
    legs: int

    @property
    def makes_wave(self) -> bool:
        return self.result.startswith("W(")


def follow(statements: Iterable[str]) -> list[Call]:
    """Read CALL statements, which have capitals and no blanks.

    >>> follow(["CALLVXXXXX(P(0,3),NHEL(3),W(1,1))", "CALLVV_1(W(1,1),GC_1,W(1,1))"])[1]
    Call(routine='VV_1', arguments=[0, 'GC_1'], result='W(1,1)', legs=4)
    """
    calls: list[Call] = []
    makers: dict[str, int] = {}
    for statement in statements:
        routine, _, listed = statement.removeprefix("CALL")[:-1].partition("(")
        *texts, result = fortran.arguments(listed) or [""]
        arguments = [makers.get(text, text) for text in texts]
        legs = sum({1 << int(leg) - 1 for leg in re.findall(r"NHEL\((\d+)\)", listed)})
        for argument in arguments:
            if isinstance(argument, int):
                legs |= calls[argument].legs
            elif re.search(r"\bW\(", argument):
                raise Untranslatable(f"the argument {argument}")
        calls.append(Call(routine, arguments, result, legs))
        if calls[-1].makes_wave:
            makers[result] = len(calls) - 1
    return calls
