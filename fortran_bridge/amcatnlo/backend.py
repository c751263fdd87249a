"""An aMC@NLO process directory, as the jobs see it."""

from __future__ import annotations

import multiprocessing
import re
from collections.abc import Collection, Sequence
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

from ..backend import BuildOptions, MatchedBackend
from ..collider import Collider
from ..files import read
from ..particles import Names
from . import streams
from .build import compile_and_test
from .library import StreamLibrary


def is_nlo(root: Path) -> bool:
    return (root / "SubProcesses/driver_mintMC.f").exists()


class AMCatNLO(MatchedBackend):
    @property
    def particle_names(self) -> Names:
        return Names.of_process(self.root)

    def directories(self) -> list[Path]:
        listed = self.root / "SubProcesses/subproc.mg"
        return [listed.with_name(name) for name in read(listed).split()]

    def compile(self, cores: int) -> None:
        compile_and_test(self.directories(), cores)

    def build(
        self,
        directories: Sequence[Path],
        options: BuildOptions,
        cores: int = 1,
        quick: Collection[Path] = (),
    ) -> list[Path]:
        if cores == 1:
            return [folder for own in directories for folder in streams.prepare(own)]
        with ProcessPoolExecutor(cores, multiprocessing.get_context("fork")) as pool:
            return [folder for own in pool.map(streams.prepare, directories) for folder in own]

    def open(
        self, folder: Path, log: Path, features: str, channels: str | Collider
    ) -> StreamLibrary:
        return StreamLibrary(folder, log, features=features, channels=channels)

    def settings(self) -> dict[str, object]:
        # Most channels have their part of the integrand to themselves.
        return {"learn_weights": False}

    def directory_of(self, folder: Path) -> Path:
        return folder.parent.with_name(f"P{folder.parent.name[1:]}")

    def event_header(self, directory: Path, events: int) -> bytes:
        text = (directory / "madnis" / streams.HEADER).read_bytes()
        return re.sub(rb"(?<=<header>\n).*", b" %8d" % events, text, count=1)
