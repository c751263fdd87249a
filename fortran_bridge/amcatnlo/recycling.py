"""Lets the terms of a sum over helicities share their wavefunctions, which changes no digit.

MG5 keeps a wavefunction in `W` only while it is needed. Here each has a place of its own in the
table of `waves.f90`, beside the others of the same legs, and is computed only if it is new there.
"""

from __future__ import annotations

import re

from ..amplitudes.calls import Call, follow
from ..fortran_text import find, fixed_form, statements, unknown_layout

_ROUTINE = re.compile(r"(?ms)^ +SUBROUTINE (?:MATRIX_\d+|BORN)\(P,NHEL,.*?^ +END *$")
_SUM = re.compile(r"(?ms)^      DO IHEL=1,NCOMB\n.*?^      ENDDO\n")
# A call of HELAS. A long name may not fit on its line.
_CALL = re.compile(r"(?m)^ +CALL (?:\w|\n     \S *)+\((?:\n     \S *)?[PW]\b.*(?:\n     \S.*)*\n")
_USE = "      USE WAVES, ONLY: MN_W, MN_PLACE_WAVES\n"
_PLACING = "CALL MN_PLACE_WAVES(NHEL,SIZE(NHEL),MN_LEGS,MN_SIZES,SIZE(MN_LEGS),MN_START,MN_NEW)"


def recycled(name: str, text: str) -> str:
    """Rewrite the text of `born.f`, or of a real emission's `matrix_N.f`."""
    found = _ROUTINE.search(text)
    first = found and _CALL.search(found[0])
    # A process without a Born has a routine that only returns 0.
    if not (found and first):
        return text
    head = found[0][: first.start()]
    body = found[0][first.start() :]
    width = find(r"[\d,]W\((\d+),NWAVEFUNCS\)", "\n".join(statements(head)), name)
    implicit = find(r" +IMPLICIT NONE\n", head, name)[0]
    if re.search(r"(?m)^ .*\bW\(", _CALL.sub("", body)):
        raise unknown_layout(name, "a list of calls that alone use W")
    declarations, calls = _shared(follow(statements("".join(_CALL.findall(body)))), int(width[1]))
    head = head.replace(implicit, _USE + implicit + fixed_form(declarations))
    body = _CALL.sub(lambda _: fixed_form([calls.pop(0)]), body)
    sums = _SUM.sub(
        r"      CALL MN_SHARE_WAVES(.TRUE.)\n\g<0>      CALL MN_SHARE_WAVES(.FALSE.)\n",
        text[: found.start()],
    )
    return sums + head + fixed_form([_PLACING]) + body + text[found.end() :]


def _shared(calls: list[Call], width: int) -> tuple[list[str], list[str]]:
    """Return the declarations, and the statement that takes the place of each call."""
    # The room that the wavefunctions of each set of legs take.
    sizes: dict[int, int] = {}
    results: list[str] = []
    rewritten = []
    for call in calls:
        condition = ""
        results.append(call.result)
        if call.makes_wave:
            taken = sizes.get(call.legs, 0)
            sizes[call.legs] = taken + width
            number = list(sizes).index(call.legs) + 1
            condition = f"IF (MN_NEW({number})) "
            results[-1] = f"MN_W(MN_START({number})+{taken + 1})"
        given = ",".join(results[x] if isinstance(x, int) else x for x in call.arguments)
        rewritten.append(f"{condition}CALL {call.routine}({given},{results[-1]})")
    n = len(sizes)
    declarations = [
        f"INTEGER MN_LEGS({n}),MN_SIZES({n}),MN_START({n})",
        f"LOGICAL MN_NEW({n})",
        f"PARAMETER (MN_LEGS={list(sizes)})",
        f"PARAMETER (MN_SIZES={list(sizes.values())})",
    ]
    return declarations, rewritten
