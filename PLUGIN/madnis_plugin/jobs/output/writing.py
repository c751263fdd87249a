"""One gzip stream from parts that several cores put together and compress."""

from __future__ import annotations

import multiprocessing
import struct
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ProcessPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

from isal import isal_zlib

from ...standalone.files import replacing
from . import lhe

_Result = TypeVar("_Result")
_GZIP_HEADER = b"\x1f\x8b\x08\x00\x00\x00\x00\x00\x00\xff"
_LAST_DEFLATE_BLOCK = b"\x03\x00"
# Fewer calls than this for each core do not repay its process.
_CALLS_PER_CORE = 4
# Forked workers find their work here, as it cannot be pickled.
_calls: list[Callable[[], Any]] = []


def _call(number: int) -> Any:
    return _calls[number]()


def in_order(calls: Sequence[Callable[[], _Result]], cores: int) -> Iterator[_Result]:
    """The results of the calls. Only a few are in memory at a time."""
    workers = min(cores, len(calls) // _CALLS_PER_CORE)
    if workers < 2:
        yield from (call() for call in calls)
        return
    _calls[:] = calls
    with ProcessPoolExecutor(workers, multiprocessing.get_context("fork")) as pool:
        pending = deque[Future[_Result]]()
        for number in range(len(calls)):
            pending.append(pool.submit(_call, number))
            if len(pending) > 2 * workers:
                yield pending.popleft().result()
        yield from (future.result() for future in pending)
    _calls.clear()


def _deflate(part: Callable[[], bytes]) -> tuple[bytes, int, int]:
    text, packer = part(), isal_zlib.compressobj(lhe.COMPRESSION, wbits=-isal_zlib.MAX_WBITS)
    packed = packer.compress(text) + packer.flush(isal_zlib.Z_FULL_FLUSH)
    return packed, isal_zlib.crc32(text), len(text)


def write_packed(path: Path, parts: Sequence[Callable[[], bytes]], cores: int) -> None:
    checksum = total = 0
    with replacing(path) as file:
        file.write(_GZIP_HEADER)
        for packed, own, size in in_order([partial(_deflate, part) for part in parts], cores):
            file.write(packed)
            checksum, total = isal_zlib.crc32_combine(checksum, own, size), total + size
        file.write(_LAST_DEFLATE_BLOCK + struct.pack("<II", checksum, total % 2**32))
