"""The pool for all threads of the jobs, which does not hang under a memory limit.

Python waits for ever for a new thread that got its stack, but no memory for its first call.
"""

import mmap
import resource
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, Callable, TypeVar

_Result = TypeVar("_Result")
# A thread's stack is as large as `ulimit -s`, or at most this if there is no such limit.
_USUAL_STACK_BYTES = 8 << 20
_SPARE_BYTES = 16 << 20


class Pool(ThreadPoolExecutor):
    """Takes work only with room for another thread, and else raises a `MemoryError`."""

    def submit(self, __work: Callable[..., _Result], *args: Any, **more: Any) -> "Future[_Result]":
        stack = max(resource.getrlimit(resource.RLIMIT_STACK)[0], _USUAL_STACK_BYTES)
        try:
            mmap.mmap(-1, stack + _SPARE_BYTES, flags=mmap.MAP_PRIVATE).close()
        except OSError:
            raise MemoryError("there is no room for another thread") from None
        return super().submit(__work, *args, **more)
