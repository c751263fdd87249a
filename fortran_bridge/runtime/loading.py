"""Loading a process library so that its Fortran starts from nothing. Internal."""

from __future__ import annotations

import ctypes
import os
import shutil
import tempfile
from pathlib import Path
from typing import Any

from ..errors import BridgeError
from .interface import ffi


def load_afresh(path: Path) -> Any:
    """Load a library with none of the state that an earlier use has left in it.

    Closing does not always unload one: C++ code in it, as LHAPDF's, keeps it in memory through its
    `thread_local` objects. The system would hand that one out again, so we then load a copy.
    """
    try:
        if not _is_loaded(path):
            return ffi().dlopen(str(path))
        with tempfile.NamedTemporaryFile(dir=path.parent, suffix=f".{os.getpid()}.part") as copy:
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
