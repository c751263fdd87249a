"""A process library, through ctypes. `templates/library/interface.h` explains each call.

`setup.py` turns that header into `declarations.py`, as the jobs have cffi read it.
"""

import _ctypes
import ctypes
import mmap
import os
from array import array
from pathlib import Path
from typing import Any, List, Optional, Sequence

from .declarations import ARGUMENTS, MN_GPU_FAILED, mn_matrices, mn_shape
from .errors import MadnisError

FILE = "process.so"
_NAME_LENGTH = 64
# The room for the events of one call. At NLO, a single one may need megabytes.
_TEXT_BYTES = 1 << 26


class LibraryError(Exception):
    """The Fortran has stopped. The message has its last words."""


def address(values: "Optional[array[Any]]") -> ctypes.c_void_p:
    return ctypes.c_void_p(None if values is None else values.buffer_info()[0])


def zeros(kind: str, size: int) -> "array[Any]":
    return array(kind, [0]) * size


class Library:
    """The library in `folder`, which reads from the working directory and prints to `log`."""

    def __init__(self, folder: Path, log: Path) -> None:
        self.functions = ctypes.CDLL(str(folder / FILE))
        self._log = log

    def close(self) -> None:
        _ctypes.dlclose(self.functions._handle)  # type: ignore[attr-defined, unused-ignore]

    def call(self, name: str, *arguments: Any) -> None:
        """Call a function that returns a status. An array is passed as its address."""
        passed = [address(value) if isinstance(value, array) else value for value in arguments]
        function = getattr(self.functions, name)
        function.argtypes = ARGUMENTS[name]
        fault = function(*passed)
        if fault == MN_GPU_FAILED:
            raise MadnisError(str(self.failure()).splitlines()[-1])
        if fault:
            raise self.failure()

    def failure(self) -> LibraryError:
        return LibraryError("\n".join(self._log.read_text(errors="replace").splitlines()[-6:]))

    def open(self, collider: "Optional[array[Any]]", stream: "Optional[array[Any]]") -> mn_shape:
        """Open it for sampling, with collider channels and an NLO stream if these are given."""
        shape = mn_shape()
        self.call("mn_open", os.fsencode(self._log), ctypes.byref(shape))
        if stream is not None:
            self.call("mn_use_stream", stream, ctypes.byref(shape))
        if collider is not None:
            self.call("mn_use_collider", collider, ctypes.byref(shape))
        return shape

    def events(self, count: int, records: "array[float]", width: int) -> List[bytes]:
        """Return the Les Houches events of the first `count` records, each of `width` numbers."""
        limit = self.functions.mn_event_limit()
        most = max(1, min(count, _TEXT_BYTES // limit))
        texts: List[bytes] = []
        # Few events come near the limit, and a mapping takes memory only where it is written.
        with mmap.mmap(-1, most * limit) as text:
            room = ctypes.addressof(ctypes.c_char.from_buffer(text))
            for first in range(0, count, most):
                ends = zeros("q", min(most, count - first))
                rows = records[first * width : (first + len(ends)) * width]
                self.call("mn_write_events", len(ends), rows, room, ends)
                texts += [text[start:end] for start, end in zip([0, *ends], ends)]
        return texts

    def open_matrices(self) -> mn_matrices:
        """Open it for its matrix elements alone."""
        sizes = mn_matrices()
        self.call("mn_open_matrices", os.fsencode(self._log), ctypes.byref(sizes))
        return sizes

    def set_parameters(self, names: Sequence[str], values: Sequence[float]) -> None:
        padded = "".join(name.ljust(_NAME_LENGTH) for name in names).encode()
        self.call("mn_set_parameters", len(names), padded, array("d", values))
