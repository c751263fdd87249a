"""Compile and link, repeating only what changed: an object is named after all that went into it."""

from __future__ import annotations

import errno
import os
import re
import shutil
import subprocess
import sys
import threading
from collections.abc import Iterable, Sequence
from pathlib import Path

from ..errors import BridgeError
from ..files import TEMPLATES, digest

_MACOS = sys.platform == "darwin"
_INCLUDE = re.compile(rb"""\n[ \t#]*include\s*['"]([^'"]+)['"]""", re.IGNORECASE)
# What the compiler prints when the disk, a quota or `ulimit -f` leaves it no room.
_NO_ROOM = (*map(os.strerror, (errno.ENOSPC, errno.EDQUOT)), "File size limit exceeded")


def with_includes(source: Path, folders: Sequence[Path]) -> list[Path]:
    """`source` and every file that it includes, directly or not."""
    found = [source]
    for path in found:
        for name in dict.fromkeys(_INCLUDE.findall(b"\n" + path.read_bytes())):
            places = (folder / name.decode() for folder in (source.parent, *folders))
            included = next((place for place in places if place.is_file()), None)
            if included and included not in found:
                found.append(included)
    return found


def require(program: str, purpose: str) -> None:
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
        last = "\n".join((done.stdout + done.stderr).strip().splitlines()[-25:])
        raise BridgeError(f"{Path(command[0]).name} failed in {cwd}:\n{last}")
    return done.stdout


class Toolchain:
    """A GNU compiler driver with an object cache. At most `cores` threads compile at a time."""

    def __init__(self, compiler: Sequence[str], cache: Path, cores: int = 1) -> None:
        require(compiler[0], "compile the process")
        cache.mkdir(parents=True, exist_ok=True)
        self.compiler, self.cache = list(compiler), cache
        self.version = run([*compiler, "--version"], cache)
        if "GNU Fortran" not in self.version:
            raise BridgeError(f"MadNIS needs gfortran, but the Fortran compiler is {compiler[0]}")
        self.slots = threading.Semaphore(cores)
        self._locks: dict[Path, threading.Lock] = {}

    def compile(
        self, source: Path, flags: Sequence[str], includes: Sequence[Path] = (), after: str = ""
    ) -> Path:
        """The object of `source`. Its Fortran modules lie beside it.

        Args:
            after: stands for inputs that no `include` line shows, such as modules.
        """
        texts = (path.read_bytes() for path in with_includes(source, includes))
        folder = self.cache / f"{source.stem}-{digest(self.version, after, *flags, *texts)}"
        target = folder / "object.o"
        with self._locks.setdefault(target, threading.Lock()):
            if not target.exists():
                folder.mkdir(exist_ok=True)
                search = [f"-I{path}" for path in includes]
                self._make(
                    target, [*flags, "-fPIC", "-ffunction-sections", "-pipe", *search, "-c", source]
                )
        return target

    def link(self, target: Path, inputs: Sequence[Path], flags: Sequence[str]) -> None:
        """Link `inputs`. Archives give only what no object defines, and unused routines go."""
        stamp = target.with_suffix(".stamp")
        state = digest(*flags, *(path.read_bytes() for path in inputs))
        if target.exists() and stamp.exists() and stamp.read_text() == state:
            return
        group: list[str | Path] = ["-Wl,--gc-sections,--start-group", *inputs, "-Wl,--end-group"]
        self._make(target, [*(["-Wl,-dead_strip", *inputs] if _MACOS else group), *flags])
        stamp.write_text(state)

    def link_library(self, target: Path, inputs: Sequence[Path], flags: Sequence[str] = ()) -> None:
        """Link a process with the C interface."""
        sources = (TEMPLATES / "library/interface.c", TEMPLATES / "library/event_text.c")
        interface = [self.compile(source, ["-O1"]) for source in sources]
        # On macOS, libraries never share symbols, and none may be undefined.
        closed = [
            "-Wl,-z,defs",
            "-Xlinker",
            f"--version-script={TEMPLATES / 'library/exports.map'}",
        ]
        self.link(target, [*interface, *inputs], ["-shared", *closed * (not _MACOS), *flags])

    def forget_others(self, kept: Iterable[str] = ()) -> None:
        """Delete the cached objects that this toolchain was not asked for, except those named."""
        wanted = {target.parent.name for target in self._locks}.union(kept)
        for folder in self.cache.iterdir():
            if folder.name not in wanted:
                shutil.rmtree(folder, ignore_errors=True)

    def _make(self, target: Path, arguments: Iterable[str | Path]) -> None:
        partial = target.with_name(f"{target.name}.{os.getpid()}.part")
        try:
            with self.slots:
                run([*self.compiler, *arguments, "-o", partial], target.parent)
            partial.replace(target)
        except BridgeError as error:
            for cause in _NO_ROOM:
                if cause in str(error):
                    raise BridgeError(f"{cause} while compiling {target}. {error}") from None
            raise
        finally:
            partial.unlink(missing_ok=True)
