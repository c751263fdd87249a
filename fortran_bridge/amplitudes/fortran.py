"""Parses the routines, arguments and expressions of the Fortran that MG5 writes."""

from __future__ import annotations

import ast
import re
from functools import cache

from ..fortran_text import statements

_UNIT = re.compile(r"(?:SUBROUTINE|[A-Z*\d]*FUNCTION)(\w+)\(([\w,]*)\)$")
_COMPARISONS = {"NE": "!=", "EQ": "==", "GT": ">", "LT": "<", "GE": ">=", "LE": "<="}


class Untranslatable(ValueError):
    """Fortran that the tables do not know. The message says which."""


def units(text: str) -> dict[str, tuple[list[str], list[str]]]:
    """List the arguments and statements of each subroutine and function, by name."""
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
    """Split at the commas that are in no brackets.

    >>> arguments("W(1,2),-GC_3,DCMPLX(ZERO)")
    ['W(1,2)', '-GC_3', 'DCMPLX(ZERO)']
    """
    return re.findall(r"(?:[^,()]|\((?:[^()]|\([^()]*\))*\))+", text)


@cache
def expression(text: str) -> ast.expr:
    """Parse arithmetic as Python's, where arrays read as calls and complex numbers as pairs."""
    text = re.sub(r"\.(NE|EQ|GT|LT|GE|LE)\.", lambda found: _COMPARISONS[found[1]], text)
    try:
        return ast.parse(re.sub(r"(?<![\w.])([\d.]+)D([+-]?\d)", r"\1E\2", text), mode="eval").body
    except (SyntaxError, RecursionError, MemoryError):
        raise Untranslatable(f"the expression {text[:60]}") from None
