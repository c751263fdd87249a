"""Lets the terms of a sum over helicities share their wavefunctions, which changes no digit.

MG5 keeps a wavefunction in `W` only while it is needed. Here each has a place of its own in the
table of `waves.f90`, beside the others of the same legs, and is computed only if it is new there.
"""

from __future__ import annotations

import re
import textwrap

from ..errors import BridgeError

_ROUTINE = re.compile(r"(?ms)^ +SUBROUTINE (?:MATRIX_\d+|BORN)\(P,NHEL,.*?^ +END *$")
_SUM = re.compile(r"(?ms)^      DO IHEL=1,NCOMB\n.*?^      ENDDO\n")
_CONTINUATION = re.compile(r"\n     \S *")
# Those of HELAS. A long name may not fit on its line.
_CALL = re.compile(r"(?m)^ +CALL (\w|\n     \S *)+\((\n     \S *)?[PW]\b.*(\n     \S.*)*\n")
_USE = "      USE WAVES, ONLY: MN_W, MN_PLACE_WAVES\n"
_WAVE = re.compile(r"\bW\(1,(\d+)\)")


def recycled(name: str, text: str) -> str:
    """`text` is that of `born.f`, or of a real emission's `matrix_N.f`."""
    found = _ROUTINE.search(text)
    first = found and _CALL.search(found[0])
    # A process without a Born has a routine that only returns 0.
    if not (found and first):
        return text
    head, body = found[0][: first.start()], found[0][first.start() :]
    width = re.search(r"\bW\((\d+),NWAVEFUNCS\)", _CONTINUATION.sub("", head))
    if not (width and "IMPLICIT NONE\n" in head):
        raise BridgeError(f"aMC@NLO's {name} has an unknown layout: it lacks `W(n,NWAVEFUNCS)`")
    table = _Table(int(width[1]))
    body = _CALL.sub(lambda call: table.rewritten(call[0]), body)
    if re.search(r"(?m)^ .*\bW\(", body):
        raise BridgeError(f"aMC@NLO's {name} has an unknown layout: it uses `W` outside a call")
    head = re.sub(r" +IMPLICIT NONE\n", rf"{_USE}\g<0>{table.declarations()}", head)
    sums = _SUM.sub(
        r"      CALL MN_SHARE_WAVES(.TRUE.)\n\g<0>      CALL MN_SHARE_WAVES(.FALSE.)\n",
        text[: found.start()],
    )
    return sums + head + table.placing() + body + text[found.end() :]


class _Table:
    """Takes the HELAS calls in their order. A set of legs has a bit for each."""

    def __init__(self, width: int) -> None:
        self._width = width
        # The room that the wavefunctions of each set of legs take.
        self._sizes: dict[int, int] = {}
        # The legs and the place of what MG5 now has in each column of `W`.
        self._columns: dict[str, tuple[int, str]] = {}

    def rewritten(self, lines: str) -> str:
        call = _CONTINUATION.sub("", lines).strip()
        made = re.search(rf",{_WAVE.pattern}\)$", call)
        given = call[: made.start()] if made else call
        legs = sum({1 << int(leg) - 1 for leg in re.findall(r"NHEL\((\d+)\)", given)})
        for column in _WAVE.findall(given):
            legs |= self._columns[column][0]
        given = _WAVE.sub(lambda wave: self._columns[wave[1]][1], given)
        if not made:
            return _statement(given)
        self._sizes[legs] = (taken := self._sizes.get(legs, 0)) + self._width
        number = list(self._sizes).index(legs) + 1
        self._columns[made[1]] = legs, (place := f"MN_W(MN_START({number})+{taken + 1})")
        return _statement(f"IF (MN_NEW({number})) {given},{place})")

    def declarations(self) -> str:
        n = len(self._sizes)
        legs, sizes = (",".join(map(str, own)) for own in (self._sizes, self._sizes.values()))
        lines = (
            f"INTEGER MN_LEGS({n}),MN_SIZES({n}),MN_START({n})",
            f"LOGICAL MN_NEW({n})",
            f"PARAMETER (MN_LEGS=(/{legs}/))",
            f"PARAMETER (MN_SIZES=(/{sizes}/))",
        )
        return "".join(map(_statement, lines))

    def placing(self) -> str:
        return _statement(
            "CALL MN_PLACE_WAVES(NHEL,SIZE(NHEL),MN_LEGS,MN_SIZES,SIZE(MN_LEGS),MN_START,MN_NEW)"
        )


def _statement(text: str) -> str:
    """In fixed form, where a line may end anywhere."""
    return "      " + "\n     $".join(textwrap.wrap(text, 66)) + "\n"
