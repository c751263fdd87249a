"""At NLO, the events of each subprocess directory go to files of their own.

MG5 then adds scale and PDF weights with that directory's program, and joins the files.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import IO

import numpy as np

from fortran_bridge.backend import MatchedBackend

from ...standalone import lhe
from .blocks import Block

# The columns of the weight, in the line after `<event>`.
_WEIGHT = 11, 25


class _Files:
    """The files of one directory, which are filled one after the other."""

    def __init__(
        self, backend: MatchedBackend, directory: Path, events: int, most: int, work: Path
    ) -> None:
        count = math.ceil(events / most)
        self.sizes = {
            work / f"{directory.name}-{k}.events": (events + k) // count for k in range(count)
        }
        self.backend, self.directory = backend, directory

    def places(self) -> Iterator[IO[bytes]]:
        """The open file for each event in turn. The call after the last event closes it."""
        for path, events in self.sizes.items():
            with path.open("wb") as file:
                file.write(self.backend.event_header(self.directory, events))
                for _ in range(events):
                    yield file
                file.write(lhe.FOOTER)


def write(
    backend: MatchedBackend,
    folders: Sequence[Path],
    sample: Block,
    events: int,
    weight: float,
    most: int,
    work: Path,
) -> dict[str, dict[str, int]]:
    """Returns, by the directory's name, the events in each of its files in `work`.

    Args:
        folders: the library of each part of the sample.
        weight: of an event, before its sign and any bias.
        most: the events that one file may have.
    """
    directories = [backend.directory_of(folder) for folder in folders]
    counts = np.bincount(sample.parts[:events], minlength=len(folders))
    files = {
        own: _Files(backend, own, int(counts @ [own == d for d in directories]), most, work)
        for own in dict.fromkeys(directories)
    }
    with ExitStack() as stack:
        places = {directory: own.places() for directory, own in files.items()}
        for own in places.values():
            stack.callback(next, own, None)
        signed = (pair for piece in sample.pieces for pair in zip(*piece(), strict=True))
        for part, (text, factor) in zip(sample.parts[:events], signed, strict=False):
            line = text.index(b"\n") + 1
            field = slice(line + _WEIGHT[0], line + _WEIGHT[1])
            next(places[directories[part]]).write(lhe.with_weight(text, weight * factor, field))
    return {
        directory.name: {path.name: size for path, size in own.sizes.items()}
        for directory, own in files.items()
    }
