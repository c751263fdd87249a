"""Shares work among cores by forking, as grid nodes may lack what `multiprocessing` needs."""

import contextlib
import ctypes
import os
import pickle
import signal
import sys
from typing import IO, Any, Callable, Generator, Iterator, Sequence, Tuple, TypeVar

from .errors import MadnisError

_Result = TypeVar("_Result")
_PR_SET_PDEATHSIG = 1


def end_with_parent() -> None:
    """Have Linux kill this process once its parent has ended, even by `kill -9`."""
    if sys.platform == "linux":
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, ctypes.c_ulong(signal.SIGKILL))


@contextlib.contextmanager
def _child(results: Iterator[object]) -> Iterator[Tuple[int, IO[bytes]]]:
    """Fork a child that sends each result, or else its error. Yield its number and its pipe."""
    readable, writable = os.pipe()
    child = os.fork()
    if not child:
        try:
            end_with_parent()
            with os.fdopen(writable, "wb") as pipe:
                try:
                    for result in results:
                        pickle.dump(result, pipe)
                        pipe.flush()
                except Exception as error:
                    pickle.dump(error, pipe)
        finally:
            os._exit(0)
    os.close(writable)
    try:
        with os.fdopen(readable, "rb") as answers:
            yield child, answers
    finally:
        with contextlib.suppress(ChildProcessError):
            if not os.waitpid(child, os.WNOHANG)[0]:
                os.kill(child, signal.SIGKILL)
                os.waitpid(child, 0)


def shared(
    make: Callable[[range], Iterator[_Result]], count: int, cores: int
) -> Generator[_Result, None, None]:
    """Yield results 0 to `count` - 1 in order. Given its numbers, `make` yields those of a core."""
    cores = min(cores, count)
    if cores < 2:
        yield from make(range(count))
        return
    with contextlib.ExitStack() as stack:
        children = [stack.enter_context(_child(make(range(k, count, cores)))) for k in range(cores)]
        for number in range(count):
            child, pipe = children[number % cores]
            try:
                result = pickle.load(pipe)
            except (EOFError, pickle.UnpicklingError):
                status = os.waitpid(child, 0)[1]
                how = f" on signal {os.WTERMSIG(status)}" if os.WIFSIGNALED(status) else ""
                raise MadnisError(f"the process of one core ended{how}") from None
            if isinstance(result, Exception):
                raise result
            yield result


@contextlib.contextmanager
def in_background(
    calls: Sequence[Callable[[], _Result]], cores: int
) -> Iterator[Iterator[_Result]]:
    """Start the calls at once on other cores, and give their results in order.

    On one core, each call is made when its result is taken. Enter this before any thread starts.
    """

    def make(numbers: range) -> Iterator[Any]:
        return (calls[number - 1]() if number else None for number in numbers)

    # `shared` forks when its first result is taken, so that one is a blank.
    results = shared(make, 1 + len(calls), cores)
    with contextlib.closing(results):
        next(results)
        yield results
