"""Loads a process library, calls its C functions, and turns their faults into errors. Internal."""

from __future__ import annotations

import ctypes
import os
import shutil
import tempfile
import time
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
from madnis_plugin.standalone.files import draft_ending

from ..errors import BridgeError, GpuError, TablesError
from .interface import ffi, pointer

_Library = TypeVar("_Library", bound="LoadedLibrary")


class LoadedLibrary:
    """A library that implements `templates/library/interface.h`.

    Attributes:
        c: its functions and constants, through cffi.
        shape: its `mn_shape`, which the calls that open it or change its channels fill in.
        seconds: the CPU time spent inside the library so far.
    """

    def __init__(self, folder: Path, log: Path | None, library: str) -> None:
        self.folder = folder.resolve()
        self.log = (log or folder / "fortran.log").resolve()
        self.log.unlink(missing_ok=True)
        self.seconds = 0.0
        self.shape: Any = ffi().new("mn_shape *")
        self.c = _load_afresh(self.folder / library)

    def has(self, capability: str) -> bool:
        """Tell whether the library declares a capability of the interface, such as `NOTES`."""
        # A stored NLO set-up may hold a library that declares nothing, and answers every call.
        if not hasattr(self.c, "mn_capabilities"):
            return True
        return bool(self.c.mn_capabilities() & getattr(self.c, f"MN_HAS_{capability}"))

    def call(self, name: str, *arguments: object) -> None:
        """Call a function that returns a fault or 0. Arrays are passed by their addresses."""
        passed = [pointer(a) if isinstance(a, np.ndarray) else a for a in arguments]
        # MG5's Fortran finds its data files relative to the working directory.
        before = os.getcwd()
        os.chdir(self.folder)
        try:
            start = time.process_time()
            fault = getattr(self.c, name)(*passed)
            self.seconds += time.process_time() - start
        finally:
            os.chdir(before)
        if fault == self.c.MN_LACKING:
            raise BridgeError(f"the library in {self.folder} has no capability for `{name}`")
        if fault == self.c.MN_GPU_FAILED:
            raise GpuError(self.log.read_text(errors="replace").splitlines()[-1])
        if fault:
            error = TablesError if fault == self.c.MN_TABLES_REFUSED else BridgeError
            raise error(f"the Fortran stopped. {last_words(self.log)}")

    def close(self) -> None:
        ffi().dlclose(self.c)

    def __enter__(self: _Library) -> _Library:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


def last_words(log: Path) -> str:
    last = "\n".join(log.read_text(errors="replace").splitlines()[-6:])
    return f"The end of {log} says:\n{last}"


def _load_afresh(path: Path) -> Any:
    """Load a library with none of the state that an earlier use has left in it.

    Closing does not always unload one: C++ code in it, as LHAPDF's, keeps it in memory through its
    `thread_local` objects. The system would hand that one out again, so we then load a copy.
    """
    try:
        if not _is_loaded(path):
            return ffi().dlopen(str(path))
        suffix = draft_ending(os.getpid())
        with tempfile.NamedTemporaryFile(dir=path.parent, prefix=".", suffix=suffix) as copy:
            shutil.copyfile(path, copy.name)
            return ffi().dlopen(copy.name)
    except OSError as error:
        raise BridgeError(f"cannot load {path}: {error}") from None


def _is_loaded(path: Path) -> bool:
    try:
        # cffi would crash where this fails.
        ctypes.CDLL(str(path), os.RTLD_NOLOAD)
    except OSError:
        return False
    return True
