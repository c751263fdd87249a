"""Running the programs that a build needs."""

from __future__ import annotations

import shutil
import subprocess
from collections.abc import Sequence
from pathlib import Path

from ..errors import BridgeError

_LINES_SHOWN = 25


def require(program: str, purpose: str) -> None:
    """Raises a `BridgeError` that says what `program` is needed to do, unless it is on the PATH."""
    if not shutil.which(program):
        raise BridgeError(
            f"'{program}' is not on the PATH, and is needed to {purpose}. "
            "On Debian or Ubuntu: apt-get install gfortran make"
        )


def run(command: Sequence[str | Path], cwd: Path, stdin: str = "") -> str:
    """The output of a command that must succeed."""
    done = subprocess.run(
        command, cwd=cwd, input=stdin, capture_output=True, text=True, errors="replace", check=False
    )
    if done.returncode:
        last = "\n".join((done.stdout + done.stderr).strip().splitlines()[-_LINES_SHOWN:])
        raise BridgeError(f"{Path(command[0]).name} failed in {cwd}:\n{last}")
    return done.stdout
