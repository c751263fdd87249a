"""Writes a gzip file whose members several cores put together and compress."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import TypeVar

from isal import igzip
from madnis_plugin.standalone import lhe
from madnis_plugin.standalone.cores import shared
from madnis_plugin.standalone.files import replacing

_Result = TypeVar("_Result")
# Fewer calls than this for each core do not repay its process.
_CALLS_PER_CORE = 4


def in_order(calls: Sequence[Callable[[], _Result]], cores: int) -> Iterator[_Result]:
    """Yield the results of the calls. Only one for each core is in memory at a time."""
    workers = min(cores, len(calls) // _CALLS_PER_CORE)
    return shared(lambda numbers: (calls[number]() for number in numbers), len(calls), workers)


def _member(piece: Callable[[], bytes]) -> bytes:
    return igzip.compress(piece(), lhe.COMPRESSION, mtime=0)


def write_packed(path: Path, pieces: Sequence[Callable[[], bytes]], cores: int) -> None:
    with replacing(path) as file:
        file.writelines(in_order([partial(_member, piece) for piece in pieces], cores))
