"""Keeps the threads of a job from using up its memory limit."""

import ctypes

from ..exchange import limits

# The option of glibc's `mallopt` for the number of heaps.
_M_ARENA_MAX = -8


def keep_room_for_threads() -> None:
    """Have them share one heap. glibc reserves 64 MiB for each, which `ulimit -v` counts."""
    set_option = getattr(ctypes.CDLL(None), "mallopt", None)
    if set_option and limits.memory_limit():
        set_option(_M_ARENA_MAX, 1)
