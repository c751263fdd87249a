"""Reads the statements of fixed-form Fortran."""

import re
from pathlib import Path
from typing import List

_STRING_OR_COMMENT = re.compile(r"""('[^']*'|"[^"]*")|!.*""")


def whole_lines(text: str) -> List[str]:
    r"""List the statements as they are written, with continued lines joined and no comments.

    >>> whole_lines("c     Twice\n      call f(2 * ! it's y\n\n     $  y, 'Oh!')\n")
    ["      call f(2 *y, 'Oh!')"]
    """
    found: List[str] = []
    for line in text.split("\n"):
        code = (_STRING_OR_COMMENT.sub(r"\1", line) if "!" in line else line).rstrip()
        if not code or code[0] in "cC*":
            continue
        if found and code.startswith("     ") and code[5] not in " \t0":
            found[-1] += code[6:].lstrip()
        else:
            found.append(code)
    return found


def statements(text: str) -> List[str]:
    r"""List the statements in capitals and without blanks, which mean nothing in fixed form.

    >>> statements("      x = a +\r\n     & b\r\n 10   continue\r\n")
    ['X=A+B', '10CONTINUE']
    """
    return ["".join(line.split()) for line in whole_lines(text.upper())]


def bare(text: str) -> str:
    """Join the `statements` of a text, one to a line, to be searched."""
    return "".join(f"{statement}\n" for statement in statements(text))


def code(folder: Path, files: str) -> str:
    """Join the files that match a pattern, as `bare` Fortran."""
    return bare("\n".join(file.read_text("latin-1") for file in sorted(folder.glob(files))))
