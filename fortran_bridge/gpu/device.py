"""All that we ask of CuPy: memory, copies, and the launch of kernels on one stream."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

import numpy as np
from madnis_plugin.standalone.gpu import CURE
from numpy.typing import NDArray

from ..errors import GpuError

# The points of a warp, as in engine.cu.
TILE = 32
# Functions and constants that do not say otherwise are the device's.
NVRTC_OPTIONS = ("-default-device", "-w")
# It takes a kernel's name, its blocks, their rows, the tiles, and addresses or whole numbers.
Launch = Callable[..., None]


class Device:
    """The first GPU that `CUDA_VISIBLE_DEVICES` shows."""

    def __init__(self) -> None:
        try:
            import cupy
        except ImportError as error:
            raise GpuError(f"CuPy cannot be imported ({_first_line(error)}). {CURE}") from None
        self._cupy = cupy
        self._runtime = cupy.cuda.runtime
        try:
            self.name: str = self._runtime.getDeviceProperties(0)["name"].decode()
            self.free_bytes()
        except RuntimeError as error:
            raise GpuError(f"CuPy finds no usable GPU ({_first_line(error)})") from None

    def free_bytes(self) -> int:
        return int(self._runtime.memGetInfo()[0])

    def allocate(self, size: int) -> Any:
        """Return memory whose address is its `ptr`, and which is freed with the object."""
        return self._cupy.cuda.Memory(max(size, 1))

    def upload(self, array: NDArray[Any]) -> Any:
        memory = self.allocate(array.nbytes)
        self._runtime.memcpy(
            memory.ptr, array.ctypes.data, array.nbytes, self._runtime.memcpyDefault
        )
        return memory

    @contextmanager
    def pinned(self, array: NDArray[Any]) -> Iterator[None]:
        """Let the device copy from and to an array of the host by itself."""
        self._runtime.hostRegister(array.ctypes.data, array.nbytes, 0)
        try:
            yield
        finally:
            self._runtime.hostUnregister(array.ctypes.data)

    def copy(self, target: int, source: int, size: int) -> None:
        """Queue a copy between the device and pinned memory."""
        self._runtime.memcpyAsync(target, source, size, self._runtime.memcpyDefault, 0)

    def compile(self, text: str) -> Launch:
        module = self._cupy.RawModule(code=text, options=NVRTC_OPTIONS)
        module.compile()
        function = cache(module.get_function)

        def launch(name: str, blocks: int, rows: int, tiles: int, *arguments: int) -> None:
            words = tuple(map(np.int64, arguments))
            function(name)((blocks, tiles), (TILE, rows), words)

        return launch

    def mark(self) -> Callable[[], None]:
        """Return a function that sleeps until all that is now queued has been done."""
        event = self._cupy.cuda.Event(block=True, disable_timing=True)
        event.record()
        return event.synchronize  # type: ignore[no-any-return]


def _first_line(error: Exception) -> str:
    return next((line for line in str(error).splitlines() if line.strip("= ")), repr(error))
