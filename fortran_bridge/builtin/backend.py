"""The built-in process, as the jobs see it. It has one directory, and no cards."""

from __future__ import annotations

from collections.abc import Callable, Collection, Sequence
from pathlib import Path

from ..backend import AS_MADE, Backend, BuildOptions
from ..particles import Names
from ..runtime.stream import Stream
from .muon_pair import DIRECTORY, build


class BuiltIn(Backend):
    @property
    def has_poles(self) -> bool:
        return False

    @property
    def particle_names(self) -> Names:
        return Names()

    def directories(self) -> list[Path]:
        return [self.root / DIRECTORY]

    def prepare(
        self,
        directories: Sequence[Path],
        options: BuildOptions,
        cores: int = 1,
        quick: Collection[Path] = (),
        log: Callable[[str], None] = lambda message: None,
    ) -> list[Stream]:
        log("compiling the built-in process")
        return [self.stream_in(build(self.root))]

    def furnish_gridpack(self, home: Path, lhapdf: str) -> None:
        for name in ("bin", "Cards"):
            (home / name).mkdir()
        for name in ("run_card.dat", "param_card.dat"):
            (home / "Cards" / name).touch()
        for card in AS_MADE:
            (home / "madnis" / Path(card).name).touch()
