"""An aMC@NLO process directory, as the jobs see it."""

from __future__ import annotations

import multiprocessing
import re
from collections.abc import Callable, Collection, Sequence
from concurrent.futures import ProcessPoolExecutor
from itertools import chain
from pathlib import Path
from typing import TypeVar

from ..backend import BuildOptions, MatchedBackend
from ..collider import Collider
from ..files import read
from ..particles import Names
from . import streams
from .build import compile_and_test
from .controls import control_sum
from .library import StreamLibrary

_Result = TypeVar("_Result")


def _map(function: Callable[[Path], _Result], paths: Sequence[Path], cores: int) -> list[_Result]:
    """Call a function that opens libraries, of which a process can have one at a time."""
    if cores == 1:
        return list(map(function, paths))
    with ProcessPoolExecutor(cores, multiprocessing.get_context("fork")) as pool:
        return list(pool.map(function, paths))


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
        return list(chain.from_iterable(_map(streams.prepare, directories, cores)))

    def control_sums(self, cores: int) -> dict[str, float]:
        folders = self.build(self.directories(), BuildOptions(), cores)
        sums = _map(control_sum, folders, cores)
        return {folder.parent.name: value for folder, value in zip(folders, sums, strict=True)}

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
