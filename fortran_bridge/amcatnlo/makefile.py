"""What aMC@NLO's makefile says of a subprocess directory, and the archive that it still builds."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path

from madnis_plugin.standalone import directories

from ..errors import BridgeError
from ..toolchain import run
from ..toolchain.makefile import MakeRules

MADLOOP = "libMadLoop.a"
_SUFFIXES = (".f", ".f90", ".for", ".cc")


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

    def split_libraries(self) -> tuple[list[Path], list[str]]:
        """Return the archives of the process directory, and the flags for all other libraries."""
        archives = []
        flags = []
        for word in self.libraries:
            archive = self.root / "lib" / f"lib{word.removeprefix('-l')}.a"
            if word == MADLOOP:
                archives.append(self.directory / word)
            elif word.startswith("-l") and archive.exists():
                archives.append(archive)
            elif word.startswith("-L"):
                flags.append(f"-L{self.directory / word[2:]}")
            else:
                flags.append(word)
        return archives, flags

    def compile_madloop(self) -> None:
        """Compile MadLoop by MG5's rules, as code for a shared library. Stock can link that too."""
        mark = self.directory / "madnis/madloop_is_shared"
        directories.remove_unshared(self.directory.glob("V*/*.o"), mark)
        for source in self.directory.glob("V*/loop_matrix.f"):
            run(["env", f"FFLAGS={directories.shared_flags()}", "make"], source.parent)
        mark.touch()
