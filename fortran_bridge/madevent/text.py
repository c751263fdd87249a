"""Finding and removing things in fixed-form Fortran."""

from __future__ import annotations

import re
from collections.abc import Callable
from functools import lru_cache
from itertools import pairwise

from ..errors import BridgeError

_FLAGS = re.IGNORECASE | re.MULTILINE
_END = re.compile(r"\n[ \d]{6}\s*end(?: +(?:subroutine|function|program)\b.*| *)(?=\n)", _FLAGS)


def routines_of(text: str) -> list[str]:
    """Fixed-form Fortran, cut after the end of each routine."""
    ends = [0, *(found.end() + 1 for found in _END.finditer(text)), len(text)]
    return [text[start:end] for start, end in pairwise(ends)]


def by_routine(text: str, edit: Callable[[str], str]) -> str:
    """Fixed-form Fortran, with each of its routines edited by itself."""
    return "".join(map(edit, routines_of(text)))


@lru_cache(maxsize=64)  # most files are the same in every directory
def without(names: str, text: str) -> str:
    """Fortran without the routines whose names start with a match of `names`."""
    head = re.compile(rf"^ +(\w+ +)*(SUBROUTINE|FUNCTION) +({names})", _FLAGS)
    return by_routine(text, lambda routine: "" if head.search(routine) else routine)


def parameter(text: str, name: str) -> int:
    """The value in `PARAMETER (name=...)`."""
    found = re.search(rf"[(,]\s*{name}\s*=\s*(\d+)\s*[),]", text, _FLAGS)
    if not found:
        raise BridgeError(f"MadEvent's Fortran does not define {name}")
    return int(found[1])
