"""Rolls a long list of like statements into a loop, which takes the compiler far less time.

A large matrix element is thousands of statements that differ only in their subscripts. Each
distinct form becomes one case of the loop, and the subscripts become data. This goes by the text
alone, and leaves the meaning of each statement to the compiler. So a rolled matrix element is
still a check of the amplitude tables that owes nothing to their translation.
"""

from __future__ import annotations

import re
import textwrap

import numpy as np

from madnis_core.planning import tuning

# Three digits of this base hold a number, as `templates/madevent/unrolling.f90` reads them.
_BASE, _OFFSET, _PER_LINE = 64, 64, 21
_FLAGS = re.IGNORECASE | re.MULTILINE
_LISTED = r"(?:CALL \w+\(W\(|(?:TMP_JAMP|JAMP|AMP2|PRMASS|PRWIDTH|POW)\([-\d, ]+\) *=)"
# Such statements in a row, with their further lines and the comments between them.
_LIST = re.compile(rf"^ {{6,}}{_LISTED}.*\n(?:(?: {{6,}}{_LISTED}| {{5}}[^ 0\n]|C).*\n)+", _FLAGS)
# The one or two subscripts of an array, but for the first of a wavefunction.
_SUBSCRIPT = re.compile(r"(?<=\w\()(?<!\bW\()-?\d+(?=\)|,-?\d+\))|(?<=\d,)-?\d+(?=\))")
_FLOW = re.compile(r"^(JAMP\(\d+,\d+\))=(.*)", re.MULTILINE)


def rolled(text: str) -> str:
    """Fixed-form Fortran that does what `text` does, in the same order."""
    return _LIST.sub(lambda found: _roll(found[0]), text)


def _term_by_term(flow: re.Match[str]) -> str:
    """No two colour flows have the same form, but their terms do."""
    first, *rest = terms = re.split(r"(?<=\))(?=[+-])", flow[2])
    if any(term.count("(") != term.count(")") for term in terms):
        return flow[0]
    steps = [f"MN_SUM={first}", *(f"MN_SUM=MN_SUM{term}" for term in rest), f"{flow[1]}=MN_SUM"]
    return "\n".join(steps)


def _roll(text: str) -> str:
    if text.count("\n") < tuning.LEAST_ROLLED:
        return text
    bare = re.sub(r"\n {5}\S", "", re.sub(r"\nC.*|!.*", "", text, flags=_FLAGS))
    bare = _FLOW.sub(_term_by_term, bare.replace(" ", "").upper())
    forms = _SUBSCRIPT.sub("#", bare).split()
    cases = {form: case for case, form in enumerate(dict.fromkeys(forms), 1)}
    sizes = np.array([form.count("#") for form in forms])
    subscripts = np.array(_SUBSCRIPT.findall(bare), np.int64)
    numbers = np.insert(subscripts, sizes.cumsum() - sizes, [cases[form] for form in forms])
    if not -_OFFSET <= numbers.min() <= numbers.max() < _BASE**3 - _OFFSET:
        return text
    lines = _encoded(numbers)
    head = [
        "BLOCK",
        f"CHARACTER*{3 * _PER_LINE} MN_TEXT({len(lines)})",
        f"INTEGER MN_AT,MN_N({len(numbers)})",
        "COMPLEX*16 MN_SUM",
        "SAVE MN_N,MN_TEXT",
    ]
    loop = [
        f"IF(MN_N(1).EQ.0)CALL MN_UNROLL(MN_TEXT,MN_N,{len(numbers)})",
        "MN_AT=1",
        f"DO WHILE(MN_AT.LE.{len(numbers)})",
        "SELECT CASE(MN_N(MN_AT))",
        *(statement for form, case in cases.items() for statement in _case(case, form)),
        "END SELECT",
        "ENDDO",
        "END BLOCK",
    ]
    data = "      DATA MN_TEXT/\n     &'" + "',\n     &'".join(lines) + "'/\n"
    return _fixed(head) + data + _fixed(loop)


def _case(case: int, form: str) -> list[str]:
    """
    >>> _case(2, "AMP2(#)=AMP(#)")
    ['CASE(2)', 'AMP2(MN_N(MN_AT+1))=AMP(MN_N(MN_AT+2))', 'MN_AT=MN_AT+3']
    """
    first, *rest = form.split("#")
    statement = first + "".join(f"MN_N(MN_AT+{k}){part}" for k, part in enumerate(rest, 1))
    return [f"CASE({case})", statement, f"MN_AT=MN_AT+{1 + len(rest)}"]


def _encoded(numbers: np.typing.NDArray[np.int64]) -> list[str]:
    digits = (numbers[:, None] + _OFFSET) // [_BASE**2, _BASE, 1] % _BASE
    text = (digits + ord("0")).astype(np.uint8).tobytes().decode()
    return [text[k : k + 3 * _PER_LINE] for k in range(0, len(text), 3 * _PER_LINE)]


def _fixed(statements: list[str]) -> str:
    lines = ("\n     &".join(textwrap.wrap(statement, 66)) for statement in statements)
    return "".join(f"      {line}\n" for line in lines)
