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

from madnis_core.planning import tuning

# Numbers are text for `templates/madevent/unrolling.f90`: digits of this base, so many to a line.
_BASE, _PER_LINE = 64, 63
_FLAGS = re.IGNORECASE | re.MULTILINE
_LISTED = r"(?:CALL \w+\(W\(|(?:TMP_JAMP|JAMP|AMP2|PRMASS|PRWIDTH|POW)\([-\d, ]+\) *=)"
# Such statements in a row, with their further lines and the comments between them.
_LIST = re.compile(rf"^ {{6,}}{_LISTED}.*\n(?:(?: {{6,}}{_LISTED}| {{5}}[^ 0\n]|C).*\n)+", _FLAGS)
# The one or two subscripts of an array, but for the first of a wavefunction.
_SUBSCRIPT = re.compile(r"(?<=\w\()(?<!\bW\()-?\d+(?=\)|,-?\d+\))|(?<=\d,)-?\d+(?=\))")
_FLOW = re.compile(r"^(JAMP\(\d+,\d+\))=(.*)", re.MULTILINE)
_NUMBER = re.compile(r"(?<![A-Z_\d])-?\d+")
# A DATA statement with # for each number: an element, any loop over I, and the values.
_DATA = re.compile(r"DATA\(?(\w+\([#I,]+\))(?:,I=(#),(#|[A-Z]+)\))?/([#,]+)/")


def rolled(text: str) -> str:
    """Fixed-form Fortran that does what `text` does, in the same order."""
    return _LIST.sub(lambda found: _roll(found[0]), text)


def rolled_data(text: str) -> str:
    """Statements that set what the DATA statements of `text` do. They must run before its use.

    Long lists of DATA take the compiler longer than all else in a large process.
    """
    bare = _bare(text)
    logical = set(re.findall(r"DATA\(?(\w+)[^/\n]*/\.", bare))
    numeric = bare.replace(".TRUE.", "1").replace(".FALSE.", "0")
    kept, by_form = [], defaultdict(list)
    rows = zip(_NUMBER.sub("#", numeric).split(), numeric.split(), bare.split(), strict=True)
    for form, with_numbers, statement in rows:
        by_form[form].append((with_numbers, statement))
    loops = []
    for form, statements in by_form.items():
        if len(statements) >= tuning.LEAST_ROLLED and (found := _DATA.fullmatch(form)):
            own = _NUMBER.findall("".join(with_numbers for with_numbers, _ in statements))
            loops.append(_filling(found, np.array(own, np.int64), logical))
        else:
            kept += [statement for _, statement in statements]
    return _fixed(kept) + "".join(loops)


def _filling(form: re.Match[str], numbers: NDArray[np.int64], logical: set[str]) -> str:
    """A loop over the numbers of all DATA statements of one form."""
    element, first, last = form[1], form[2], form[3]
    taken = (f"MN_N(MN_AT+{k})" for k in count(1))
    element, first, last = (
        re.sub("#", lambda _: next(taken), own) for own in (element, first or "1", last or "1")
    )
    value = f"{next(taken)[:-1]}+I-{first})"
    if element.partition("(")[0] in logical:
        value += ".NE.0"
    loops = f"DO MN_AT=0,{len(numbers) - 1},{form[0].count('#')}", f"DO I={first},{last}"
    return _with_numbers(numbers, [*loops, f"{element}={value}", "ENDDO", "ENDDO"])


def _bare(text: str) -> str:
    """A statement to a line, in upper case, without comments and spaces."""
    text = re.sub(r"\nC.*|!.*", "", f"\n{text.upper()}")
    return re.sub(r"\n {5}\S", "", text).replace(" ", "")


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
    bare = _FLOW.sub(_term_by_term, _bare(text))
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
    """
    >>> _case(2, "AMP2(#)=AMP(#)")
    ['CASE(2)', 'AMP2(MN_N(MN_AT+1))=AMP(MN_N(MN_AT+2))', 'MN_AT=MN_AT+3']
    """
    first, *rest = form.split("#")
    statement = first + "".join(f"MN_N(MN_AT+{k}){part}" for k, part in enumerate(rest, 1))
    return [f"CASE({case})", statement, f"MN_AT=MN_AT+{1 + len(rest)}"]


def _with_numbers(numbers: NDArray[np.int64], statements: list[str]) -> str:
    """A block of `statements`, which find the `numbers` in the array MN_N."""
    least, n = int(numbers.min()), len(numbers)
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
    return _fixed(head) + data + _fixed([*reading, *statements, "END BLOCK"])


def _fixed(statements: list[str]) -> str:
    """Spaces mean nothing in fixed form, so a line may break anywhere."""
    pieces = ([own[k : k + 66] for k in range(0, len(own), 66)] for own in statements)
    return "".join("      " + "\n     &".join(lines) + "\n" for lines in pieces)
