"""What `fortran_bridge/gpu/device.py` takes from CuPy, on the CPU: g++ compiles the CUDA text.

The rows of a block take turns from barrier to barrier, the last row first. That is slow, so in a
batch of several tiles such a block runs as one row. These variables plant faults:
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
#include <ucontext.h>
#define __global__
using std::fabs;
using std::sqrt;
typedef void (*any_kernel)(long, long, long, long, long, long);
static struct { long x, y; } blockIdx, threadIdx, blockDim;
static struct { any_kernel kernel; const long *a; bool take_turns, is_done; } run;
static struct { ucontext_t context; char stack[1 << 16]; } rows[32], scheduler;

static void __syncthreads() {
    if (run.take_turns) swapcontext(&rows[threadIdx.y].context, &scheduler.context);
}

static void run_thread() {
    run.kernel(run.a[0], run.a[1], run.a[2], run.a[3], run.a[4], run.a[5]);
    run.is_done = true;
}

static void run_rows_in_turns() {
    for (long y = 0; y < blockDim.y; y++) {
        getcontext(&rows[y].context);
        rows[y].context.uc_stack = {rows[y].stack, 0, sizeof rows[y].stack};
        rows[y].context.uc_link = &scheduler.context;
        makecontext(&rows[y].context, run_thread, 0);
    }
    for (run.is_done = false; !run.is_done;)
        for (threadIdx.y = blockDim.y - 1; threadIdx.y >= 0; threadIdx.y--)
            swapcontext(&scheduler.context, &rows[threadIdx.y].context);
}

extern "C" void run_grid(any_kernel kernel, const long *size, const long *a, int has_barriers) {
    run = {kernel, a, has_barriers && size[1] == 1};
    blockDim = {size[2], has_barriers && !run.take_turns ? 1 : size[3]};
    for (blockIdx.y = 0; blockIdx.y < size[1]; blockIdx.y++)
        for (blockIdx.x = 0; blockIdx.x < size[0]; blockIdx.x++)
            for (threadIdx.x = 0; threadIdx.x < blockDim.x; threadIdx.x++)
                if (run.take_turns) run_rows_in_turns();
                else for (threadIdx.y = 0; threadIdx.y < blockDim.y; threadIdx.y++) run_thread();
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
            words = (ctypes.c_long * 4)(*grid, *block), (ctypes.c_long * 6)(*arguments)
            self.library.run_grid(self.library[name], *words, "__syncthreads" in body)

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
