"""Starts `fortran_bridge.gpu`, the program that runs amplitude tables on a GPU."""

import contextlib
import os
import subprocess
import tempfile
from typing import IO, Iterator, NamedTuple, cast

from .errors import MadnisError

# Where a process directory has the vertices of its tables.
KERNELS = "lib/madnis_sources/kernels.h"
CURE = "Install mg5-madnis with its extra cuda12 or cuda13, as in `pip install '.[cuda13]'`"
READY = "ready: "
# Tells the programs that we start of a running server, by its socket and the GPU's name.
_VARIABLE = "MADNIS_GPU_SERVER"


class Server(NamedTuple):
    socket: str
    gpu: str


def is_asked_for(switch: str) -> bool:
    """Tell whether this value of `madnis_device` asks for a GPU."""
    return switch.strip("'\" ").lower() == "cuda"


@contextlib.contextmanager
def started(python: str) -> Iterator[Server]:
    """Run a server in the `python` that has mg5-madnis. Only this user can reach its socket."""
    with tempfile.TemporaryDirectory(prefix="madnis") as folder:
        socket = os.path.join(folder, "gpu")
        with subprocess.Popen(
            [python, "-E", "-m", "fortran_bridge.gpu", socket],
            cwd=folder,
            env=dict(os.environ, OPENBLAS_NUM_THREADS="1"),
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            # Ctrl-C is for its clients.
            start_new_session=True,
        ) as process:
            try:
                line = cast(IO[bytes], process.stdout).readline().decode(errors="replace").strip()
                if not line.startswith(READY):
                    cause = line or f"its program has ended with status {process.wait()}"
                    raise MadnisError(f"the device 'cuda' cannot be used: {cause}")
                yield Server(socket, line[len(READY) :])
            finally:
                process.kill()


@contextlib.contextmanager
def serving(python: str) -> Iterator[Server]:
    """Yield the server of the launch under way, or else start one for all that we start."""
    if _VARIABLE in os.environ:
        yield Server(*os.environ[_VARIABLE].rsplit("\n", 1))
        return
    with started(python) as server:
        os.environ[_VARIABLE] = "\n".join(server)
        try:
            yield server
        finally:
            del os.environ[_VARIABLE]
