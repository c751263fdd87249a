"""Keeps threads from hanging a job that runs under a memory limit.

Python waits for ever for a new thread that got its stack, but no memory for its first call. So
under a limit a thread starts only with room to spare, and otherwise that is a `MemoryError`.
"""

from __future__ import annotations

import ctypes
import mmap
import resource
import sys

from ..exchange import limits

# A thread's stack is as large as `ulimit -s`, or at most this if there is no such limit.
_USUAL_STACK_BYTES = 8 << 20
_SPARE_BYTES = 16 << 20
# The option of glibc's `mallopt` for the number of heaps.
_M_ARENA_MAX = -8


def _require_room(event: str, arguments: object) -> None:
    """Refuse a thread without room. Python calls such an audit hook before it starts one."""
    if not event.startswith("_thread.start_"):
        return
    stack = max(resource.getrlimit(resource.RLIMIT_STACK)[0], _USUAL_STACK_BYTES)
    try:
        mmap.mmap(-1, stack + _SPARE_BYTES, flags=mmap.MAP_PRIVATE).close()
    except OSError:
        raise MemoryError("there is no room for another thread") from None


def keep_room_for_threads() -> None:
    """From now on, check the room for each new thread, if this process has a memory limit."""
    if not limits.memory_limit():
        return
    # glibc would reserve a heap of 64 MiB for each thread, which `ulimit -v` counts as used.
    set_option = getattr(ctypes.CDLL(None), "mallopt", None)
    if set_option:
        set_option(_M_ARENA_MAX, 1)
    sys.addaudithook(_require_room)
