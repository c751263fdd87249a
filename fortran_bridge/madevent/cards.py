"""The cards as data. MadEvent compiles their values in; our copies of its files read them.

MG5 writes each card as a list of assignments, which the Fortran includes. We put a call to
`templates/madevent/cards.f90` in the place of each value, so the code depends only on the names.
The digits are the same, and are rounded in the same way. What is no plain value stays compiled in.
"""

from __future__ import annotations

import re
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from ..files import read
from ..fortran_text import FLAGS, fixed_form

FILE = "cards.dat"
# The name of each kind in `cards.f90`, with its type and its values. A real without D is single.
_KINDS = {
    "REAL": ("REAL*8", r"[+-]?(?:\d{1,15}|[\d.]+D[+-]?\d+)"),
    "QUADRUPLE": ("REAL(16)", r"[+-]?\d*\.\d*(?:E[+-]?\d+)?(?=_16)"),
    "LOGICAL": ("LOGICAL", r"\.(?:TRUE|FALSE)\."),
    "TEXT": ("CHARACTER*200", r"(?<=')[^'\n]*(?=')"),
}
_VALUE = "|".join(f"(?P<{kind}>{pattern})" for kind, (_, pattern) in _KINDS.items())
# An assignment that goes on in the next line does not match.
_ASSIGNMENT = re.compile(
    rf"^ {{6,}}(?P<name>\w{{1,63}})(?:\((?P<index>\d+)\))? *= *'?(?:{_VALUE})(?:'|_16)? *\n"
    r"(?! {5}\S)",
    FLAGS,
)
_DECLARED = [
    "INTEGER MN_K,MN_CARD_ENTRIES,MN_CARD_INDEX",
    *(f"{declared} MN_CARD_{kind}" for kind, (declared, _) in _KINDS.items()),
]
# The lines break by hand, since a break within a key would put blanks into it.
_SCALAR = "      {name}=\n     & MN_CARD_{kind}('{key}',1)\n"
_ARRAY = """\
      DO MN_K=1,MN_CARD_ENTRIES('{key}')
      {name}(\n     & MN_CARD_INDEX('{key}',MN_K))=\n     & MN_CARD_{kind}('{key}',MN_K)
      ENDDO
"""


@dataclass(frozen=True)
class Card:
    """The run card or the param card, split into code and data.

    Attributes:
        code: fixed-form statements that set all that the card does.
        entries: for each value, its name, its index in an array or 0, and its text.
    """

    code: str
    entries: list[tuple[str, int, str]]

    @classmethod
    def of(cls, assignments: str, prefix: str) -> Card:
        r"""Split the text of an include file. `prefix` keeps the names of two cards apart.

        >>> card = Card.of("      PTJ = 2.0D+01\n      LPP(1) = 1\n      LPP(2) = -1\n", "r")
        >>> card.entries
        [('r.PTJ', 0, '2.0D+01'), ('r.LPP', 1, '1'), ('r.LPP', 2, '-1')]
        >>> card.code == Card.of("      PTJ = 35\n      LPP(1) = 0\n", "r").code
        True
        """
        values: dict[str, list[tuple[int, str]]] = {}

        def reading(found: re.Match[str]) -> str:
            name = found["name"]
            kind = str(found.lastgroup)
            key = f"{prefix}.{name}"
            is_new = key not in values
            if found["index"] is None:
                values[key] = [(0, found[kind])]
                code = _SCALAR
            else:
                values.setdefault(key, []).append((int(found["index"]), found[kind]))
                code = _ARRAY
            return code.format(name=name, kind=kind, key=key) if is_new else ""

        body = re.sub(r"\n\s*\n", "\n", _ASSIGNMENT.sub(reading, f"{assignments}\n"))
        code = fixed_form(["BLOCK", *_DECLARED]) + body + fixed_form(["END BLOCK"])
        return cls(code, [(key, *entry) for key, listed in values.items() for entry in listed])


def _include(name: str) -> re.Pattern[str]:
    return re.compile(rf"""^ +include *['"](?:[\w.]+/)*{name}\.inc['"].*\n""", FLAGS)


@dataclass(frozen=True)
class Cards:
    """The cards of the process directory `root`, once MG5 has written their include files."""

    root: Path

    @cached_property
    def run(self) -> Card:
        return Card.of(read(self.root / "Source/run_card.inc"), "r")

    @cached_property
    def parameters(self) -> Card:
        return Card.of(read(self.root / "Source/param_card.inc"), "p")

    @property
    def data(self) -> str:
        """Return the text of `FILE`."""
        entries = self.run.entries + self.parameters.entries
        rows = (f"{name} {index}\n{text}\n" for name, index, text in entries)
        return f"{len(entries)}\n{''.join(rows)}"

    def setting(self, name: str) -> str:
        """Return a value of the run card as text, by its Fortran name; empty if it has none."""
        return next((text for key, _, text in self.run.entries if key == f"r.{name}"), "")

    def read_at_run_time(self, text: str) -> str:
        """Make Fortran read the cards from `FILE` where it included them."""
        if not re.search(r"_card\.inc|param_read\.inc", text, FLAGS):
            return text
        reader = self.root / "Source/MODEL/param_read.inc"
        text = _include("param_read").sub(lambda _: f"{read(reader)}\n", text)
        text = _include("param_card").sub(lambda _: self.parameters.code, text)
        return _include("run_card").sub(lambda _: self.run.code, text)
