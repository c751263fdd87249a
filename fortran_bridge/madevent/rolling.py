"""Rolls a long list of like statements into a loop, which takes the compiler far less time.

A large matrix element is thousands of statements that differ only in their subscripts. Each
distinct form becomes one case of the loop, and the subscripts become data. This goes by the text
alone, and leaves the meaning of each statement to the compiler. So a rolled matrix element is
still a check of the amplitude tables that owes nothing to their translation.
"""

from __future__ import annotations

import re
from collections import defaultdict
from itertools import count

import numpy as np
from numpy.typing import NDArray

from ..fortran_text import FLAGS, fixed_form, statements

# A shorter list compiles faster as it stands.
_LEAST_ROLLED = 150
# Numbers are text for `templates/madevent/unrolling.f90`: digits of this base, so many to a line.
_BASE = 64
_PER_LINE = 63
_LISTED = r"(?:CALL \w+\(W\(|(?:TMP_JAMP|JAMP|AMP2|PRMASS|PRWIDTH|POW)\([-\d, ]+\) *=)"
# Such statements in a row, with their further lines and the comments between them.
_LIST = re.compile(rf"^ {{6,}}{_LISTED}.*\n(?:(?: {{6,}}{_LISTED}| {{5}}[^ 0\n]|C).*\n)+", FLAGS)
# The one or two subscripts of an array, but for the first of a wavefunction.
_SUBSCRIPT = re.compile(r"(?<=\w\()(?<!\bW\()-?\d+(?=\)|,-?\d+\))|(?<=\d,)-?\d+(?=\))")
_FLOW = re.compile(r"^(JAMP\(\d+,\d+\))=(.*)", re.MULTILINE)
_NUMBER = re.compile(r"(?<![A-Z_\d])-?\d+")
# A DATA statement with # for each number: an element, any loop over I, and the values.
_DATA = re.compile(r"DATA\(?(\w+\([#I,]+\))(?:,I=(#),(#|[A-Z]+)\))?/([#,]+)/")


def rolled(text: str) -> str:
    """Roll the long lists of `text` into loops that do the same, in the same order."""
    return _LIST.sub(lambda found: _roll(found[0]), text)


def rolled_data(text: str) -> str:
    """Turn DATA statements into code that sets the same values. It must run before their use.

    Long lists of DATA take the compiler longer than all else in a large process.
    """
    bare = "\n".join(statements(text))
    logical = set(re.findall(r"DATA\(?(\w+)[^/\n]*/\.", bare))
    numeric = bare.replace(".TRUE.", "1").replace(".FALSE.", "0")
    kept = []
    by_form = defaultdict(list)
    rows = zip(_NUMBER.sub("#", numeric).split(), numeric.split(), bare.split(), strict=True)
    for form, with_numbers, statement in rows:
        by_form[form].append((with_numbers, statement))
    loops = []
    for form, alike in by_form.items():
        if len(alike) >= _LEAST_ROLLED and (found := _DATA.fullmatch(form)):
            numbers = _NUMBER.findall("".join(with_numbers for with_numbers, _ in alike))
            loops.append(_filling(found, np.array(numbers, np.int64), logical))
        else:
            kept += [statement for _, statement in alike]
    return fixed_form(kept) + "".join(loops)


def _filling(form: re.Match[str], numbers: NDArray[np.int64], logical: set[str]) -> str:
    """Write a loop over the numbers of all DATA statements of one form."""
    taken = (f"MN_N(MN_AT+{k})" for k in count(1))
    element, first, last = (
        re.sub("#", lambda _: next(taken), text) for text in form.groups("1")[:3]
    )
    value = f"{next(taken)[:-1]}+I-{first})"
    if element.partition("(")[0] in logical:
        value += ".NE.0"
    loops = f"DO MN_AT=0,{len(numbers) - 1},{form[0].count('#')}", f"DO I={first},{last}"
    return _with_numbers(numbers, [*loops, f"{element}={value}", "ENDDO", "ENDDO"])


def _term_by_term(flow: re.Match[str]) -> str:
    """Sum a colour flow one term at a time: no two flows have one form, but their terms do."""
    first, *rest = terms = re.split(r"(?<=\))(?=[+-])", flow[2])
    if any(term.count("(") != term.count(")") for term in terms):
        return flow[0]
    steps = [f"MN_SUM={first}", *(f"MN_SUM=MN_SUM{term}" for term in rest), f"{flow[1]}=MN_SUM"]
    return "\n".join(steps)


def _roll(text: str) -> str:
    if text.count("\n") < _LEAST_ROLLED:
        return text
    bare = _FLOW.sub(_term_by_term, "\n".join(statements(text)))
    forms = _SUBSCRIPT.sub("#", bare).split()
    cases = {form: case for case, form in enumerate(dict.fromkeys(forms), 1)}
    sizes = np.array([form.count("#") for form in forms])
    subscripts = np.array(_SUBSCRIPT.findall(bare), np.int64)
    numbers = np.insert(subscripts, sizes.cumsum() - sizes, [cases[form] for form in forms])
    loop = [
        "MN_AT=1",
        f"DO WHILE(MN_AT.LE.{len(numbers)})",
        "SELECT CASE(MN_N(MN_AT))",
        *(statement for form, case in cases.items() for statement in _case(case, form)),
        "END SELECT",
        "ENDDO",
    ]
    return _with_numbers(numbers, loop)


def _case(case: int, form: str) -> list[str]:
    """Write the branch of the loop for one form.

    >>> _case(2, "AMP2(#)=AMP(#)")
    ['CASE(2)', 'AMP2(MN_N(MN_AT+1))=AMP(MN_N(MN_AT+2))', 'MN_AT=MN_AT+3']
    """
    first, *rest = form.split("#")
    statement = first + "".join(f"MN_N(MN_AT+{k}){text}" for k, text in enumerate(rest, 1))
    return [f"CASE({case})", statement, f"MN_AT=MN_AT+{1 + len(rest)}"]


def _with_numbers(numbers: NDArray[np.int64], code: list[str]) -> str:
    """Wrap `code` in a block, where it finds the `numbers` in the array MN_N."""
    least = int(numbers.min())
    n = len(numbers)
    width = next(k for k in count(1) if numbers.max() - least < _BASE**k)
    digits = (numbers[:, None] - least) // _BASE ** np.arange(width)[::-1] % _BASE
    text = (digits + ord("0")).astype(np.uint8).tobytes().decode()
    lines = [text[k : k + _PER_LINE] for k in range(0, len(text), _PER_LINE)]
    head = [
        "BLOCK",
        f"CHARACTER*{_PER_LINE} MN_TEXT({len(lines)})",
        f"INTEGER MN_AT,MN_N({n})",
        "LOGICAL::MN_READ=.FALSE.",
        "COMPLEX*16 MN_SUM",
        "SAVE MN_N,MN_TEXT",
    ]
    data = "      DATA MN_TEXT/\n     &'" + "',\n     &'".join(lines) + "'/\n"
    reading = f"IF(.NOT.MN_READ)CALL MN_UNROLL(MN_TEXT,{width},{least},MN_N,{n})", "MN_READ=.TRUE."
    return fixed_form(head) + data + fixed_form([*reading, *code, "END BLOCK"])
