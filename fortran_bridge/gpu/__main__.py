"""python -m fortran_bridge.gpu SOCKET: serves the amplitude libraries of one launch.

Starting CUDA takes seconds, and no process can fork afterwards. So one program does that for all
tasks and cores. It prints one line, which is `ready:` and the GPU's name or else says why there is
none, and runs until its standard input ends.

`templates/amplitudes/gpu.c` is the client. A message is five 64-bit integers, and each array that
follows is its size in bytes and its content:

    HELLO  the stamp of the kernels, the bytes to share; the path of kernels.h
    PLAN   its number; the arrays of `Plan`
    RUN    the plan's number, the points, what is wanted, where the inputs lie in the shared memory

HELLO and RUN are answered by the byte 0, the first with the memory's descriptor. A failure is the
byte 1 and a text, and ends the connection.
"""

from __future__ import annotations

import contextlib
import mmap
import os
import socket
import socketserver
import struct
import sys
import threading
from pathlib import Path

import numpy as np
from madnis_plugin.standalone.gpu import READY

from ..errors import GpuError
from .device import Device
from .engine import Engine
from .plan import ARRAYS, Plan

_HEAD = struct.Struct("5q")
_PLAN = 1


class _Server(socketserver.ThreadingUnixStreamServer):
    daemon_threads = True
    request_queue_size = socket.SOMAXCONN

    def __init__(self, address: str, engine: Engine) -> None:
        super().__init__(address, _Connection)
        self.engine = engine


class _Connection(socketserver.StreamRequestHandler):
    server: _Server

    def handle(self) -> None:
        try:
            self._serve(self.server.engine)
        except (ConnectionError, struct.error):
            pass  # The client has gone.
        except Exception as error:
            cause = error if isinstance(error, GpuError) else repr(error)
            message = " ".join(f"The GPU has failed: {cause}.".split())
            with contextlib.suppress(ConnectionError):
                self.wfile.write(b"\1" + message.encode())

    def _array(self) -> bytes:
        return self.rfile.read(struct.unpack("q", self.rfile.read(8))[0])

    def _serve(self, engine: Engine) -> None:
        _, stamp, size, _, _ = _HEAD.unpack(self.rfile.read(_HEAD.size))
        engine.learn(stamp, Path(os.fsdecode(self._array())))
        plans: dict[int, Plan] = {}
        with open(os.memfd_create("points"), "rb") as file:
            os.ftruncate(file.fileno(), size)
            shared = np.frombuffer(mmap.mmap(file.fileno(), size), np.uint8)
            with engine.device.pinned(shared):
                socket.send_fds(self.connection, [b"\0"], [file.fileno()])
                while head := self.rfile.read(_HEAD.size):
                    verb, number, n, wanted, offset = _HEAD.unpack(head)
                    if verb == _PLAN:
                        plans[number] = engine.plan(tuple(self._array() for _ in range(ARRAYS)))
                    else:
                        engine.run(stamp, plans[number], n, wanted, shared.ctypes.data + offset)
                        self.wfile.write(b"\0")


def main(address: str) -> int:
    try:
        server = _Server(address, Engine(Device()))
    except (GpuError, OSError) as error:
        print(error, flush=True)
        return 1
    threading.Thread(target=server.serve_forever, daemon=True).start()
    print(READY + server.engine.device.name, flush=True)
    sys.stdin.read()
    # Whoever has started us was killed, and could not clear up.
    with contextlib.suppress(OSError):
        os.remove(address)
        os.rmdir(os.path.dirname(address))
    return 0


if __name__ == "__main__":
    os._exit(main(sys.argv[1]))
