"""What aMC@NLO's makefile says of a subprocess directory, of MadLoop and of `Source`."""

from __future__ import annotations

import re
import shlex
from collections.abc import Collection
from dataclasses import dataclass
from itertools import dropwhile
from pathlib import Path

from ..errors import BridgeError
from ..toolchain import run
from ..toolchain.makefile import MakeRules

MADLOOP = "libMadLoop.a"
_SUFFIXES = (".f", ".f90", ".for", ".cc")
# How the makefile of `Source` starts that of another folder.
_DESCENT = re.compile(r"cd (\S+) *; *make\b([^;]*).*")


@dataclass(frozen=True)
class Compilation:
    """How MG5 would compile a file. `folders` are those of its flags `-I`."""

    path: Path
    flags: tuple[str, ...]
    folders: tuple[Path, ...]


@dataclass(frozen=True)
class Makefile(MakeRules):
    """aMC@NLO's rules. The paths in `libraries` start from `directory`.

    Attributes:
        cxx_flags: for C++.
        integrand: the objects of `madevent_mintMC`.
        limits, poles: those of MG5's two tests.
        symmetry: those of `gensym`, which finds the channels.
    """

    questions = "amcatnlo/settings.mk"
    cxx_flags: list[str]
    integrand: list[str]
    limits: list[str]
    poles: list[str]
    symmetry: list[str]

    def source_of(self, name: str) -> Path:
        """Find the source of an object such as `cuts.o`."""
        for folder in (self.directory, self.root / "FixedOrderAnalysis"):
            for path in ((folder / name).with_suffix(suffix) for suffix in _SUFFIXES):
                if path.exists():
                    return path
        raise BridgeError(f"the makefile in {self.directory} asks for {name}, which has no source")

    def split_libraries(self, replaced: Collection[str]) -> tuple[list[Path], list[str]]:
        """Return the archives of the process directory, and the flags for all other libraries.

        Args:
            replaced: the names of the archives that we do without, besides MadLoop's.
        """
        archives = []
        flags = []
        for word in self.libraries:
            archive = self.root / "lib" / f"lib{word.removeprefix('-l')}.a"
            if word == MADLOOP or (word.startswith("-l") and archive.name in replaced):
                continue
            if word.startswith("-l") and archive.exists():
                archives.append(archive)
            elif word.startswith("-L"):
                flags.append(f"-L{self.directory / word[2:]}")
            else:
                flags.append(word)
        return archives, flags

    def madloop(self) -> list[Compilation]:
        folders = (source.parent for source in sorted(self.directory.glob("V*/loop_matrix.f")))
        return _compilations([command for folder in folders for command in _rehearsal(folder)])

    def source_folder(self) -> tuple[list[Compilation], set[str]]:
        """List what `Source` compiles, and name the archives that it would make of that."""
        commands = _rehearsal(self.root / "Source")
        words = (Path(word).name for _, line in commands for word in line.split())
        return _compilations(commands), {word for word in words if re.fullmatch(r"lib\w+\.a", word)}


def _rehearsal(folder: Path, *options: str) -> list[tuple[Path, str]]:
    """List the commands of a `make` from nothing, each with its folder. None of them is run."""
    commands = []
    for line in run(["make", "--dry-run", "--always-make", *options], folder).splitlines():
        if descent := _DESCENT.fullmatch(line.strip()):
            commands += _rehearsal(folder / descent[1], *descent[2].split())
        else:
            commands.append((folder, line))
    return commands


def _compilations(commands: list[tuple[Path, str]]) -> list[Compilation]:
    found = {}
    for folder, line in commands:
        if " -c " not in line:
            continue
        # Before the first flag stands the compiler.
        words = shlex.split(re.sub(r" -c(?= )| -o +\S+", "", re.sub(r" -I +", " -I", line)))
        [file] = (word for word in words if word.endswith((*_SUFFIXES, ".F", ".F90", ".c")))
        flags = list(dropwhile(lambda word: not word.startswith("-"), words))
        found[folder / file] = Compilation(
            folder / file,
            tuple(flag for flag in flags if flag != file and not flag.startswith("-I")),
            tuple(folder / flag[2:] for flag in flags if flag.startswith("-I")),
        )
    return list(found.values())
