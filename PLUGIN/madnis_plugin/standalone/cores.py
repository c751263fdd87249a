"""Shares the parts of a job among cores. Grid nodes may lack what `multiprocessing` needs."""

import ctypes
import os
import pickle
import signal
import sys
import traceback
from typing import IO, Callable, Iterator, Tuple, TypeVar

_Part = TypeVar("_Part")
_PR_SET_PDEATHSIG = 1


def end_with_parent() -> None:
    """After a `kill -9` of the job, its child would otherwise go on filling the disk."""
    ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, ctypes.c_ulong(signal.SIGKILL))


def _start(parts: Iterator[object]) -> Tuple[int, IO[bytes]]:
    """A child that sends each part, or else why it has ended. Returns its number and its pipe."""
    readable, writable = os.pipe()
    child = os.fork()
    if child:
        os.close(writable)
        return child, os.fdopen(readable, "rb")
    try:
        end_with_parent()
        with os.fdopen(writable, "wb") as pipe:
            try:
                for part in parts:
                    pickle.dump(part, pipe)
                    pipe.flush()
            except (SystemExit, OSError) as error:
                pickle.dump(error, pipe)
    except Exception:
        traceback.print_exc()
    finally:
        os._exit(0)


def shared(make: Callable[[range], Iterator[_Part]], count: int, cores: int) -> Iterator[_Part]:
    """Parts 0 to `count` - 1 in their order. `make` yields those of one core, by their numbers."""
    cores = min(cores, count)
    if cores == 1:
        yield from make(range(count))
        return
    children = [_start(make(range(core, count, cores))) for core in range(cores)]
    for number in range(count):
        child, pipe = children[number % cores]
        try:
            part = pickle.load(pipe)
        except (EOFError, pickle.UnpicklingError):
            status = os.waitpid(child, 0)[1]
            how = f" on signal {os.WTERMSIG(status)}" if os.WIFSIGNALED(status) else ""
            sys.exit(f"error: a part of the job ended{how}")
        if isinstance(part, BaseException):
            raise part
        yield part
    for child, pipe in children:
        pipe.close()
        os.waitpid(child, 0)
