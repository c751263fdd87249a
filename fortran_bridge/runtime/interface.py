"""The C interface of `templates/library/interface.h`, as cffi sees it."""

from __future__ import annotations

from functools import cache
from typing import Any

import cffi

from ..files import TEMPLATES


@cache
def ffi() -> Any:
    declared = cffi.FFI()
    declared.cdef((TEMPLATES / "library/interface.h").read_text())
    return declared


def pointer(array: Any) -> Any:
    """Give the address of a contiguous array, which must outlive the call that gets it."""
    return ffi().cast("void *", ffi().from_buffer(array))


def weight_field() -> slice:
    """Tell where an event's weight stands in the text that `ProcessLibrary.events` returns."""
    constants: Any = ffi().dlopen(None)
    return slice(constants.MN_WEIGHT_OFFSET, constants.MN_WEIGHT_OFFSET + constants.MN_WEIGHT_WIDTH)
