"""The built-in process, as the jobs see it. It has one directory, and no cards."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from pathlib import Path

from ..backend import AS_MADE, Backend, BuildOptions
from .muon_pair import DIRECTORY, build


class BuiltIn(Backend):
    def directories(self) -> list[Path]:
        return [self.root / DIRECTORY]

    def build(
        self,
        directories: Sequence[Path],
        options: BuildOptions,
        cores: int = 1,
        quick: Collection[Path] = (),
    ) -> list[Path]:
        return [build(self.root)]

    def furnish_gridpack(self, home: Path, lhapdf: str) -> None:
        for name in ("bin", "Cards"):
            (home / name).mkdir()
        for name in ("run_card.dat", "param_card.dat"):
            (home / "Cards" / name).touch()
        for card in AS_MADE:
            (home / "madnis" / Path(card).name).touch()
