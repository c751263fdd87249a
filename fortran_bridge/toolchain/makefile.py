"""Asks MG5's makefiles how they would compile and link, at either order."""

from __future__ import annotations

import re
import shlex
from dataclasses import dataclass
from pathlib import Path
from typing import ClassVar, TypeVar

from ..files import TEMPLATES
from .cache import usual_caches
from .compiler import Toolchain
from .programs import require, run

_Rules = TypeVar("_Rules", bound="MakeRules")


def ask_make(folder: Path, questions: str) -> dict[str, list[str]]:
    """Read variables of MG5's makefiles in `folder`, each as a list of words.

    Args:
        questions: a makefile in `templates`, which prints a line `name=words` for each.
    """
    require("make", "compile the process")
    answers = run(["make", "-s", "-f", TEMPLATES / questions, "madnis_settings"], folder)
    return {name: shlex.split(words) for name, words in re.findall(r"(?m)^(\w+)=(.*)$", answers)}


@dataclass(frozen=True)
class MakeRules:
    """The answers in a subprocess `directory`. A backend adds a field for each further question.

    Attributes:
        compiler, flags: for all Fortran.
        cxx: the compiler of C++.
        libraries: for the linker.
    """

    questions: ClassVar[str]
    directory: Path
    compiler: list[str]
    flags: list[str]
    cxx: list[str]
    libraries: list[str]

    @classmethod
    def of(cls: type[_Rules], directory: Path) -> _Rules:
        return cls(directory, **ask_make(directory, cls.questions))

    @property
    def root(self) -> Path:
        return self.directory.parents[1]

    def toolchain(self, cores: int) -> Toolchain:
        """Make the toolchain that all subprocess directories of the process share."""
        return Toolchain(self.compiler, self.root / "lib/madnis", cores, usual_caches(), self.cxx)
