"""Compiles pieces in the background, each after those whose modules it uses."""

from __future__ import annotations

import re
import shutil
from collections.abc import Iterable, Sequence
from concurrent.futures import Executor, Future
from dataclasses import dataclass
from functools import lru_cache, partial
from pathlib import Path

from ..files import digest, read
from ..fortran_text import FLAGS
from ..toolchain import Toolchain, common, with_includes
from .pieces import Piece

_USE = re.compile(r"^[ \t]*use[ \t]+(\w+)", FLAGS)
_MODULE = re.compile(r"^[ \t]*module[ \t]+(?!procedure\b)(\w+)", FLAGS)


@dataclass(frozen=True)
class _Modules:
    """The Fortran modules that a file defines, and the others that it uses."""

    defined: frozenset[str]
    used: frozenset[str]


@lru_cache(maxsize=1024)
def _modules_in(text: str) -> _Modules:
    defined = frozenset(map(str.lower, _MODULE.findall(text)))
    return _Modules(defined, frozenset(map(str.lower, _USE.findall(text))) - defined)


def _modules_of(file: Path) -> _Modules:
    return _modules_in("\n".join(map(read, with_includes(file, []))))


class Objects:
    """The objects of a subprocess directory, or of `Source`. Making it starts the compiler.

    Attributes:
        modules: by its name, the object beside which a module will lie.
    """

    def __init__(
        self,
        tools: Toolchain,
        pool: Executor,
        folder: Path,
        pieces: Sequence[Piece],
        ours: Iterable[str] = (),
        base: Objects | None = None,
    ) -> None:
        """Write the pieces into `folder`, away from any module that stock has left, and start.

        Args:
            ours: names of objects in `toolchain/common.py`.
            base: other objects, whose modules these may use.
        """
        self._tools = tools
        self._pool = pool
        self._by_name: dict[str, list[Future[Path]]] = {}
        self.modules: dict[str, Future[Path]] = dict(base.modules) if base else {}
        for name in ours:
            started = pool.submit(common.fortran, tools, name)
            self._by_name[name] = [started]
            self.modules |= dict.fromkeys(_modules_of(common.source_of(name)).defined, started)
        shutil.rmtree(folder, ignore_errors=True)
        self._waiting = {piece: _written(piece, folder) for piece in pieces}
        self._needs = {
            piece: _modules_of(file) if piece.text is None else _modules_in(piece.text)
            for piece, file in self._waiting.items()
        }
        self._homes = {name: piece for piece in pieces for name in self._needs[piece].defined}
        for piece in pieces:
            self._start(piece)

    def of(self, names: Iterable[str]) -> list[Path]:
        """Wait for the objects with the routines of these sources. One left out has none."""
        started = (future for name in names for future in self._by_name.get(name, ()))
        return list(dict.fromkeys(future.result() for future in started))

    def _start(self, piece: Piece) -> None:
        """Start a piece once. Its modules go first, so that no thread waits for a later one."""
        if not (file := self._waiting.pop(piece, None)):
            return
        needs = self._needs[piece]
        for module in sorted(needs.used & self._homes.keys()):
            self._start(self._homes[module])
        modules = {name: self.modules.get(name) for name in sorted(needs.used)}
        started = self._pool.submit(partial(self._compile, piece, file, modules))
        self.modules |= dict.fromkeys(needs.defined, started)
        for name in piece.names:
            self._by_name.setdefault(name, []).append(started)

    def _compile(self, piece: Piece, file: Path, modules: dict[str, Future[Path] | None]) -> Path:
        homes = dict.fromkeys(started.result().parent for started in modules.values() if started)
        folders = [*homes, *piece.folders]
        # These are the modules themselves, so an object follows those of Ninja or Collier too.
        used = (folder / f"{name}.mod" for name in modules for folder in folders)
        first = {path.name: path for path in reversed([*filter(Path.is_file, used)])}
        after = digest(*map(Path.read_bytes, first.values()))
        return self._tools.compile(file, piece.flags, folders, after)


def _written(piece: Piece, folder: Path) -> Path:
    if piece.text is None:
        return piece.file
    file = folder / piece.file
    file.parent.mkdir(parents=True, exist_ok=True)
    file.write_text(piece.text, encoding="latin-1")
    return file
