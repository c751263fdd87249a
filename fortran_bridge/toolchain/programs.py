"""Runs the programs that a build needs."""

from __future__ import annotations

import re
import shutil
import subprocess
from collections.abc import Sequence
from pathlib import Path

from ..errors import BridgeError

_LINES_SHOWN = 25
# The first with `findloc`, which our Fortran uses.
LEAST_GFORTRAN = 9


def require(program: str, purpose: str, packages: str = "gfortran make") -> None:
    """Raise a `BridgeError` that says what `program` is needed to do, unless it is on the PATH."""
    if not shutil.which(program):
        raise BridgeError(
            f"'{program}' is not on the PATH, and is needed to {purpose}. "
            f"On Debian or Ubuntu: apt-get install {packages}"
        )


def run(command: Sequence[str | Path], cwd: Path, stdin: str = "") -> str:
    """Run a command that must succeed, and return its output."""
    done = subprocess.run(
        command, cwd=cwd, input=stdin, capture_output=True, text=True, errors="replace", check=False
    )
    if done.returncode:
        last = "\n".join((done.stdout + done.stderr).strip().splitlines()[-_LINES_SHOWN:])
        raise BridgeError(f"{Path(command[0]).name} failed in {cwd}:\n{last}")
    return done.stdout


def gfortran_version(compiler: Sequence[str]) -> str:
    """Return what the compiler says of its version, if it can compile our Fortran."""
    require(compiler[0], "compile the process")
    text = run([*compiler, "--version"], Path())
    if "GNU Fortran" not in text:
        raise BridgeError(f"MadNIS needs gfortran, but the Fortran compiler is {compiler[0]}")
    number = re.search(r"GNU Fortran .*?\) ((\d+)[\d.]*)", text)
    if number and int(number[2]) < LEAST_GFORTRAN:
        raise BridgeError(
            f"MadNIS needs gfortran {LEAST_GFORTRAN} or later, but {compiler[0]} is version "
            f"{number[1]}. Put a newer one on the PATH, or name it in FC"
        )
    return text
