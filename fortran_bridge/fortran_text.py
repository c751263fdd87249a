"""Reads, edits and writes fixed-form Fortran: its statements and its routines.

An *anchor* is a regular expression that MG5's file must match. Case is ignored, and `^` and `$`
stand for the ends of a line.
"""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable, Mapping
from functools import lru_cache
from itertools import pairwise
from pathlib import Path

from madnis_plugin.standalone.fortran import statements as statements
from madnis_plugin.standalone.fortran import whole_lines as whole_lines

from .errors import BridgeError

FLAGS = re.IGNORECASE | re.MULTILINE
_END = re.compile(r"\n[ \d]{6}\s*end(?: +(?:subroutine|function|program)\b.*| *)(?=\n)", FLAGS)
# Code stands in columns 7 to 72.
_WIDTH = 66


def fixed_form(code: Iterable[str]) -> str:
    """Write statements as lines of fixed form, where a line may break anywhere."""
    pieces = ([line[k : k + _WIDTH] for k in range(0, len(line), _WIDTH)] for line in code)
    return "".join("      " + "\n     &".join(lines) + "\n" for lines in pieces)


def routines_of(text: str) -> list[str]:
    """Cut a file after the end of each routine."""
    ends = [0, *(found.end() + 1 for found in _END.finditer(text)), len(text)]
    return [text[start:end] for start, end in pairwise(ends)]


def by_routine(text: str, edit: Callable[[str], str]) -> str:
    """Edit each routine of a file by itself."""
    return "".join(map(edit, routines_of(text)))


@lru_cache(maxsize=64)  # most files are the same in every directory
def without(names: str, text: str) -> str:
    """Drop the routines whose names start with a match of `names`."""
    head = re.compile(rf"^ +(\w+ +)*(SUBROUTINE|FUNCTION) +({names})", FLAGS)
    return by_routine(text, lambda routine: "" if head.search(routine) else routine)


def unknown_layout(file: Path | str, lacking: str) -> BridgeError:
    """Make the error for a file of MG5's in which we do not find what we rely on."""
    return BridgeError(f"{file} has an unknown layout: it lacks `{lacking}`")


def find(anchor: str, text: str, file: Path | str) -> re.Match[str]:
    """Find an anchor in `text`, or raise an error that names it and its `file`."""
    found = re.search(anchor, text, FLAGS)
    if not found:
        raise unknown_layout(file, anchor)
    return found


def edited(text: str, edits: Mapping[str, str], file: Path | str, count: int = 0) -> str:
    """Replace each anchor of `edits`, or raise an error that names a missing one and its `file`.

    Args:
        count: how many matches of an anchor are replaced; 0 for all.
    """
    for anchor, replacement in edits.items():
        text, found = re.subn(anchor, replacement, text, count=count, flags=FLAGS)
        if not found:
            raise unknown_layout(file, anchor)
    return text


def parameter(text: str, name: str) -> int:
    """Read the value in `PARAMETER (name=...)`."""
    found = re.search(rf"[(,]\s*{name}\s*=\s*(\d+)\s*[),]", text, FLAGS)
    if not found:
        raise BridgeError(f"MG5's Fortran does not define {name}")
    return int(found[1])
