"""What `fortran_bridge/gpu/device.py` takes from CuPy, on the CPU: g++ compiles the CUDA text.

A block whose threads wait for each other runs as one row. These variables plant faults:
STAND_IN_FREE_BYTES; and STAND_IN_EDIT, with `old=>new` for the text.
"""

import ctypes
import os
import subprocess
import tempfile
from types import SimpleNamespace

import numpy as np

_HOST = """
#include <cmath>
#define __global__
#define __syncthreads()
using std::fabs;
using std::sqrt;
static struct { long x, y; } blockIdx, threadIdx, blockDim;
typedef void (*any_kernel)(long, long, long, long, long, long);
extern "C" void run_grid(any_kernel kernel, const long *size, const long *a) {
    blockDim = {size[2], size[3]};
    for (blockIdx.y = 0; blockIdx.y < size[1]; blockIdx.y++)
        for (blockIdx.x = 0; blockIdx.x < size[0]; blockIdx.x++)
            for (threadIdx.y = 0; threadIdx.y < blockDim.y; threadIdx.y++)
                for (threadIdx.x = 0; threadIdx.x < blockDim.x; threadIdx.x++)
                    kernel(a[0], a[1], a[2], a[3], a[4], a[5]);
}
"""


class RawModule:
    def __init__(self, code, options):
        old, _, new = os.environ.get("STAND_IN_EDIT", "").partition("=>")
        assert old in code
        self.code = code.replace(old, new)

    def compile(self):
        with tempfile.TemporaryDirectory() as folder:
            command = ["g++", "-O1", "-w", "-shared", "-fPIC", "-xc++", "-", "-o", f"{folder}/k.so"]
            subprocess.run(command, input=_HOST + self.code, text=True, check=True)
            self.library = ctypes.CDLL(f"{folder}/k.so")

    def get_function(self, name):
        body = self.code.partition(f"void {name}(")[2].partition("\n}")[0]

        def launch(grid, block, arguments):
            assert min(*grid, *block) > 0
            rows = 1 if "__syncthreads" in body else block[1]
            size = (ctypes.c_long * 4)(*grid, block[0], rows)
            self.library.run_grid(self.library[name], size, (ctypes.c_long * 6)(*arguments))

        return launch


class _Memory:
    """It starts as NaN, so that a read of what nothing has written shows."""

    def __init__(self, size):
        self.array = np.full(size, 255, np.uint8)
        self.ptr = self.array.ctypes.data


def _copy(target, source, size, *_):
    ctypes.memmove(target, source, size)


def _nothing(*_):
    pass


cuda = SimpleNamespace(
    Memory=_Memory,
    Event=lambda **_: SimpleNamespace(record=_nothing, synchronize=_nothing),
    runtime=SimpleNamespace(
        getDeviceProperties=lambda _: {"name": b"stand-in for a GPU"},
        memGetInfo=lambda: (int(os.environ.get("STAND_IN_FREE_BYTES", 10**8)), 0),
        memcpyDefault=4,
        memcpy=_copy,
        memcpyAsync=_copy,
        hostRegister=_nothing,
        hostUnregister=_nothing,
    ),
)
