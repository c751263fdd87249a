"""Files on a shared disk reach other machines late, and not in the order of their writing.

Any access to such a disk may also fail, and work again a moment later.
"""

from __future__ import annotations

import errno
import os
import time
import zlib
from typing import Callable, Iterable, TypeVar

# An archive ends with the checksums of its members, so a file's end tells its versions apart.
_TAIL = 1 << 16
_POLL_SECONDS = 0.25
_PASSING = (errno.EIO, errno.ESTALE, errno.ETIMEDOUT, errno.EAGAIN, errno.EINTR, errno.ENOTCONN)
# The seconds before each further attempt at something that met a passing error.
PAUSES = (0.25, 1.0, 5.0)

_Result = TypeVar("_Result")


def is_passing(error: BaseException) -> bool:
    """Tell whether this is an error that a shared disk gives now and then."""
    return isinstance(error, OSError) and error.errno in _PASSING


def patiently(action: Callable[[], _Result]) -> _Result:
    """Return the result of `action`, which is tried again after a passing error."""
    for pause in PAUSES:
        try:
            return action()
        except OSError as error:
            if not is_passing(error):
                raise
        time.sleep(pause)
    return action()


def _read_stamp(path: str) -> str:
    # Listing a folder makes NFS forget that a name was not in it.
    os.listdir(os.path.dirname(path))
    with open(path, "rb") as file:
        size = file.seek(0, os.SEEK_END)
        file.seek(max(0, size - _TAIL))
        return f"{size}-{zlib.crc32(file.read())}"


def _stamp(path: str) -> str | None:
    try:
        return patiently(lambda: _read_stamp(path))
    except OSError:
        return None


def stamps(paths: Iterable[object]) -> dict[str, str]:
    """Describe each file that exists, so that another machine can tell when it has arrived."""
    found = {str(path): _stamp(str(path)) for path in paths}
    return {path: stamp for path, stamp in found.items() if stamp}


def late(expected: dict[str, str]) -> list[str]:
    return [path for path, stamp in expected.items() if _stamp(path) != stamp]


def wait(condition: Callable[[], object], seconds: float) -> bool:
    """Wait for a condition, and tell whether it came true in time."""
    deadline = time.monotonic() + seconds
    while not condition():
        if time.monotonic() >= deadline:
            return False
        time.sleep(_POLL_SECONDS)
    return True
