"""Removes the unfinished files of work that was killed in a process directory.

Most files have no name until they are complete (`standalone.files.replacing`). These are the
others: the compiler's output, a gridpack's scratch folder, and all on a file system such as NFS.
"""

from __future__ import annotations

import contextlib
import shutil
from pathlib import Path

# Their names hold the number of the process that wrote them.
_NUMBERED = (
    ".*_gridpack.tar.gz.*{pid}.part",
    "Events/*/.*.{pid}.part",
    "Events/*/madnis/.*.{pid}.part",
    "Events/*/madnis/generators/.*.{pid}.part",
    "SubProcesses/madnis/.*.{pid}.part",
    "SubProcesses/[PV]*/madnis/*.{pid}.part",
    "lib/madnis/*/*.{pid}.part",
)
_OTHERS = (
    ".gridpack????????",
    "Events/*/madnis/report.html.part",
    "SubProcesses/P*/madnis/recycled*.part",
)


def remove(root: Path, pid: int | None = None) -> None:
    """Those of one process; or without `pid`, when nothing else is at work there, all of them."""
    patterns = [pattern.format(pid=pid or "[0-9]*") for pattern in _NUMBERED]
    for pattern in patterns if pid else [*patterns, *_OTHERS]:
        # Whatever cannot be removed now does no harm, and the next launch tries again.
        with contextlib.suppress(OSError):
            for path in list(root.glob(pattern)):
                if path.is_dir():
                    shutil.rmtree(path, ignore_errors=True)
                else:
                    path.unlink()
