"""What MG5 gives `madevent_mintMC` on its standard input, a line for each answer."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path

from ..files import read
from .edits import INPUT

# The lines that we read or change. From MG5 3.7.1 on, more follow these.
_PLACES = {"helicities": 5, "diagram": 6, "folds": 8, "terms": 9}


@dataclass(frozen=True)
class ProgramInput:
    lines: tuple[str, ...]

    @classmethod
    def of(cls, directory: Path) -> ProgramInput:
        return cls(tuple(read(directory.parent / INPUT).splitlines()))

    @property
    def text(self) -> str:
        return "".join(f"{line}\n" for line in self.lines)

    def words(self, name: str) -> list[str]:
        return self.lines[_PLACES[name]].partition("!")[0].split()

    def changed(self, **answers: str) -> ProgramInput:
        lines = list(self.lines)
        for name, answer in answers.items():
            lines[_PLACES[name]] = answer
        return ProgramInput(tuple(lines))
