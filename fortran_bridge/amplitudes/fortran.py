"""Reading the fixed-form Fortran that MG5 writes."""

from __future__ import annotations

import ast
import re
from functools import cache

_UNIT = re.compile(r"(?:SUBROUTINE|[A-Z*\d]*FUNCTION)(\w+)\(([\w,]*)\)$")
_COMPARISONS = {"NE": "!=", "EQ": "==", "GT": ">", "LT": "<", "GE": ">=", "LE": "<="}


class Untranslatable(ValueError):
    """Fortran that the tables do not know. The message says which."""


def statements(text: str) -> list[str]:
    """Whole statements in upper case, without comments and spaces."""
    found: list[str] = []
    for line in text.upper().splitlines():
        code = line.partition("!")[0]
        if code[:1] in "C*" or not code.strip():
            continue
        if code[:5].isspace() and code[5] not in " 0" and found:
            found[-1] += "".join(code[6:].split())
        else:
            found.append("".join(code.split()))
    return found


def units(text: str) -> dict[str, tuple[list[str], list[str]]]:
    """The arguments and statements of each subroutine and function, by name."""
    found: dict[str, tuple[list[str], list[str]]] = {}
    body: list[str] | None = None
    for statement in statements(text):
        if body is None:
            if head := _UNIT.match(statement):
                body = []
                found[head[1]] = head[2].split(","), body
        elif re.fullmatch(r"END(SUBROUTINE\w*|FUNCTION\w*)?", statement):
            body = None
        else:
            body.append(statement)
    return found


def arguments(text: str) -> list[str]:
    """Splits at the commas that are in no brackets.

    >>> arguments("W(1,2),-GC_3,DCMPLX(ZERO)")
    ['W(1,2)', '-GC_3', 'DCMPLX(ZERO)']
    """
    return re.findall(r"(?:[^,()]|\((?:[^()]|\([^()]*\))*\))+", text)


@cache
def expression(text: str) -> ast.expr:
    """Fortran's arithmetic is nearly Python's. Arrays read as calls, complex numbers as pairs."""
    text = re.sub(r"\.(NE|EQ|GT|LT|GE|LE)\.", lambda found: _COMPARISONS[found[1]], text)
    try:
        return ast.parse(re.sub(r"(?<![\w.])([\d.]+)D([+-]?\d)", r"\1E\2", text), mode="eval").body
    except (SyntaxError, RecursionError, MemoryError):
        raise Untranslatable(f"the expression {text[:60]}") from None
