"""Compiles and links only what has changed: a result is named after all that went into it."""

from __future__ import annotations

import errno
import os
import re
import shutil
import sys
import threading
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from functools import cached_property
from pathlib import Path

from madnis_plugin.standalone.files import drafting
from madnis_plugin.standalone.threads import Pool

from ..errors import BridgeError, NoRoomError
from ..files import TEMPLATES, digest
from . import checksums
from .cache import OBJECT, Cache
from .programs import gfortran_version, require, run

_MACOS = sys.platform == "darwin"
_INCLUDE = re.compile(rb"""\n[ \t#]*include\s*['"]([^'"]+)['"]""", re.IGNORECASE)
# What the compiler prints when the disk, a quota or `ulimit -f` leaves it no room.
_NO_ROOM = (*map(os.strerror, (errno.ENOSPC, errno.EDQUOT)), "File size limit exceeded")
_NO_CXX = re.compile(r"exec(ute)? .cc1plus")
_CXX_SUFFIXES = (".cc", ".cpp", ".cxx", ".C")
# A file that is saved during each of so many compilations ends the build.
_ATTEMPTS = 3
# It goes into every name. An object under a name without it may be of a file that was being saved.
_NAMING = "checked after compiling"
# Threads for each core. Most only wait, for an object that several directories share.
_THREADS_PER_CORE = 24
# The capabilities of `library/interface.h` that a library of MadEvent has.
_OF_MADEVENT = ("MAPPINGS", "NOTES", "MATRICES", "REPLAY")


@contextmanager
def compiling_pool(cores: int) -> Iterator[Pool]:
    """Give threads for `Toolchain.compile`. What has not started when a build fails is dropped."""
    pool = Pool(_THREADS_PER_CORE * cores)
    try:
        yield pool
    finally:
        pool.shutdown(cancel_futures=True)


def with_includes(source: Path, folders: Sequence[Path]) -> list[Path]:
    """List `source` and all that it includes, directly or not, from beside it or `folders`."""
    found = [source]
    for path in found:
        for name in dict.fromkeys(_INCLUDE.findall(b"\n" + path.read_bytes())):
            places = (
                folder / os.fsdecode(name) for folder in (source.parent, *folders, path.parent)
            )
            included = next((place for place in places if place.is_file()), None)
            if included and included not in found:
                found.append(included)
    return found


class Toolchain:
    """A GNU compiler driver. At most `cores` threads compile at a time.

    Attributes:
        compiler: the command, with any arguments that the user has put into `FC`.
        cxx: the same for C++, from `CXX`. Not every gfortran can compile that.
        cache: the folder of this build's objects and libraries, each in a folder of its own.
        others: where else an object may be found, and where new ones are kept for other builds.
    """

    def __init__(
        self,
        compiler: Sequence[str],
        cache: Path,
        cores: int = 1,
        others: Sequence[Cache] = (),
        cxx: Sequence[str] = ("g++",),
    ) -> None:
        self.version = gfortran_version(compiler)
        cache.mkdir(parents=True, exist_ok=True)
        self.compiler = list(compiler)
        self.cache = cache
        self.others = others
        self.cxx = list(cxx)
        machine = run([*compiler, "-dumpmachine"], cache)
        self._identity = digest(_NAMING, self.version, machine, *compiler[1:])
        self.slots = threading.Semaphore(cores)
        self._locks: dict[Path, threading.Lock] = {}

    def compile(
        self, source: Path, flags: Sequence[str], includes: Sequence[Path] = (), after: str = ""
    ) -> Path:
        """Return the object of `source`. Its Fortran modules lie beside it.

        Args:
            includes: the folders of its included files and modules.
            after: stands for inputs that no `include` line shows, such as modules.
        """
        for _ in range(_ATTEMPTS):
            if target := self._compile_once(source, flags, includes, after):
                return target
        raise BridgeError(f"{source}, or a file that it includes, keeps changing as it is compiled")

    def _compile_once(
        self, source: Path, flags: Sequence[str], includes: Sequence[Path], after: str
    ) -> Path | None:
        """Return None if a file was saved meanwhile, as the object's name may then be wrong."""
        is_cxx = source.suffix in _CXX_SUFFIXES
        compiler = self.cxx if is_cxx else self.compiler
        identity = self._cxx_identity if is_cxx else self._identity
        searched = [*(Path(flag[2:]) for flag in flags if flag.startswith("-I")), *includes]
        before = _inputs(source, searched)
        texts = (text for text, _ in before)
        folder = self.cache / f"{source.stem}-{digest(identity, after, *flags, *texts)}"
        target = folder / OBJECT
        # What is compiled for this very CPU must not reach another through a shared home.
        is_native = any(flag.endswith("=native") for flag in (*compiler, *flags))
        others = () if is_native else self.others
        with self._lock(folder):
            folder.mkdir(exist_ok=True)
            if checksums.is_sound(target):
                return target
            if not any(cache.fetch(folder) for cache in others):
                options = [*flags, "-fPIC", "-ffunction-sections", "-pipe"]
                options += (f"-I{path}" for path in includes)
                self._make(target, [*compiler, *options, "-c", source])
                if _inputs(source, searched) != before:
                    target.unlink()
                    return None
                for cache in others:
                    cache.keep(folder)
            checksums.record(target)
        return target

    @cached_property
    def _cxx_identity(self) -> str:
        require(self.cxx[0], "compile the C++ that the process uses", packages="g++")
        facts = (run([*self.cxx, option], self.cache) for option in ("--version", "-dumpmachine"))
        return digest(*facts, *self.cxx[1:])

    def archive(self, name: str, objects: Sequence[Path]) -> Path:
        """Pack objects of this toolchain into an archive, and return its place in the cache."""
        target = self.cache / f"{name}-{digest(*(o.parent.name for o in objects))}" / f"{name}.a"
        with self._lock(target.parent):
            target.parent.mkdir(exist_ok=True)
            if not checksums.is_sound(target):
                require("ar", "link the process", packages="binutils")
                with drafting(target) as draft:
                    # All objects have one name, so `r` would keep only the last.
                    run(["ar", "qc", draft, *objects], self.cache)
                    run(["ranlib", draft], self.cache)
                checksums.record(target)
        return target

    def link(self, target: Path, inputs: Sequence[Path], flags: Sequence[str]) -> Path:
        """Link `inputs`. Archives give only what no object defines, and unused routines go.

        Returns the copy of `target` in the cache.
        """
        state = digest(self._identity, *flags, *(path.read_bytes() for path in inputs))
        kept = self.cache / f"{target.stem}-{state}" / target.name
        group: list[str | Path] = ["-Wl,--gc-sections,--start-group", *inputs, "-Wl,--end-group"]
        with self._lock(kept.parent):
            kept.parent.mkdir(exist_ok=True)
            if checksums.is_sound(kept):
                _copy(kept, target)
            else:
                # The flags may have paths that start from the target's folder.
                linked = ["-Wl,-dead_strip", *inputs] if _MACOS else group
                self._make(target, [*self.compiler, *linked, *flags])
                _copy(target, kept)
                checksums.record(kept)
        return kept

    def link_library(
        self,
        target: Path,
        inputs: Sequence[Path],
        flags: Sequence[str] = (),
        capabilities: Sequence[str] = _OF_MADEVENT,
    ) -> Path:
        """Link a process with the C interface, and return the library's copy in the cache."""
        # On macOS, libraries never share symbols, and none may be undefined.
        exports = f"--version-script={TEMPLATES / 'library/exports.map'}"
        closed = [] if _MACOS else ["-Wl,-z,defs", "-Xlinker", exports]
        objects = [*self.interface(capabilities), *inputs]
        return self.link(target, objects, ["-shared", *closed, *flags])

    def interface(self, capabilities: Sequence[str] = _OF_MADEVENT) -> list[Path]:
        """Compile the C interface. A process that lacks one of its `capabilities` will not link."""
        declared = "|".join(["0", *(f"MN_HAS_{name}" for name in capabilities)])
        return [
            self.compile(TEMPLATES / "library/interface.c", ["-O1", f"-DDECLARED={declared}"]),
            self.compile(TEMPLATES / "library/event_text.c", ["-O1"]),
        ]

    def forget_others(self, kept: Iterable[str] = ()) -> None:
        """Delete what this toolchain was not asked for from its own cache, except the `kept`."""
        wanted = {folder.name for folder in self._locks}.union(kept)
        for folder in self.cache.iterdir():
            if folder.name not in wanted:
                shutil.rmtree(folder, ignore_errors=True)
        for cache in self.others:
            cache.trim()

    def _lock(self, folder: Path) -> threading.Lock:
        return self._locks.setdefault(folder, threading.Lock())

    def _make(self, target: Path, command: Iterable[str | Path]) -> None:
        try:
            with self.slots, drafting(target) as draft:
                run([*command, "-o", draft], target.parent)
        except BridgeError as error:
            for cause in _NO_ROOM:
                if cause in str(error):
                    raise NoRoomError(f"{cause} while compiling {target}. {error}") from None
            if _NO_CXX.search(str(error)):
                raise BridgeError(f"the C++ compiler is incomplete: install g++. {error}") from None
            raise


def _inputs(source: Path, folders: Sequence[Path]) -> list[tuple[bytes, int]]:
    """List each file's text and its time, which also shows a change that was taken back."""
    return [(path.read_bytes(), path.stat().st_mtime_ns) for path in with_includes(source, folders)]


def _copy(source: Path, target: Path) -> None:
    """Replace `target` without writing to it, since it may be a library that is loaded."""
    if not target.exists() or target.read_bytes() != source.read_bytes():
        with drafting(target) as draft:
            shutil.copy(source, draft)
