"""Says so when a fault comes from the memory or the disk running out.

A memory limit has no error of its own: it may strike in an import, at the start of a thread or in
the compiler. This file still works when NumPy could not be loaded.
"""

from __future__ import annotations

import contextlib
import errno
import re
import resource
import shutil
from pathlib import Path
from typing import Iterator

# The most events of one run, or of one job of a gridpack.
MOST_EVENTS = 100_000_000
_MEMORY_LIMITS = {"-v": resource.RLIMIT_AS, "-d": resource.RLIMIT_DATA}
# How Python, the dynamic loader, the compiler and the Fortran runtime say that they got no memory.
_NO_MEMORY = re.compile(
    r"out of memory|memory exhausted|cannot allocate|error allocating|would exceed memory"
    r"|can't allocate|failed to map segment|cannot map zero-fill|bad_alloc|MemoryError",
    re.IGNORECASE,
)
# A limit on the number of processes gives the same words.
_NO_THREAD = "can't start new thread"
# A disk with fewer bytes free than this holds no launch.
_LEAST_FREE = 1 << 20


def memory_limit() -> str | None:
    """Describe the limit that this process is under, such as `488 MiB (ulimit -v 500000)`."""
    found = []
    for flag, kind in _MEMORY_LIMITS.items():
        size = resource.getrlimit(kind)[0]
        if size != resource.RLIM_INFINITY:
            found.append(f"{size >> 20:,} MiB (ulimit {flag} {size >> 10})")
    return " and ".join(found) or None


def _with_causes(error: BaseException | None) -> Iterator[BaseException]:
    while error is not None:
        yield error
        error = error.__cause__ or error.__context__


def _out_of_memory(error: BaseException) -> str | None:
    """Return the message for an error that came from a lack of memory, or None for any other."""
    limit = memory_limit()
    # NumPy and others wrap the loader's words in a page of advice, so the first cause is the best.
    for cause in reversed(list(_with_causes(error))):
        lines = str(cause).splitlines()
        signs = [line for line in lines if _NO_MEMORY.search(line) or _NO_THREAD in line]
        certain = isinstance(cause, MemoryError) or getattr(cause, "errno", 0) == errno.ENOMEM
        # Compiled modules that get no memory often fail without setting any error.
        if not (certain or (limit and (signs or isinstance(cause, SystemError)))):
            continue
        detail = [*signs, *lines, "an allocation failed"][0].strip()
        if limit:
            return (
                f"out of memory under the memory limit of {limit}: {detail}. "
                "Raise that limit, or remove it"
            )
        return f"out of memory: {detail}. Use fewer cores, or a machine with more memory"
    return None


def describe_os_error(error: OSError, folder: Path | None = None) -> str:
    """Give the cause and the path. Python names no file for a failed write: `folder` stands in."""
    cause = error.strerror or str(error)
    # A copy names its source first, but it is the target that has no room.
    path = error.filename2 or error.filename or folder
    return f"{cause}: {path}" if path else cause


def explain(error: BaseException, folder: Path | None = None) -> str | None:
    """Return the message for an error of the memory or of a file, or None for any other."""
    of_file = describe_os_error(error, folder) if isinstance(error, OSError) else None
    return _out_of_memory(error) or of_file


def suspects(folder: Path) -> str:
    """Return sentences to add to an unexplained fault, if the disk or a limit may be its cause."""
    found = ""
    with contextlib.suppress(OSError):
        if shutil.disk_usage(str(folder)).free < _LEAST_FREE:
            found += f"\nNo space left on the disk of {folder}."
    if memory_limit():
        found += f"\nThe memory limit of {memory_limit()} may be too low."
    return found
