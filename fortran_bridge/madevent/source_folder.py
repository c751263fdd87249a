"""The files of a process directory's `Source` folder that our libraries need.

MadEvent compiles some forty of them into archives, from which the linker takes a half. We choose as
the linker would, but from their text and routine by routine, and so compile less than that half.
"""

from __future__ import annotations

import re
from collections.abc import Iterable
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path

from ..files import read
from ..fortran_text import FLAGS, routines_of, whole_lines
from ..toolchain import with_includes
from . import flux
from .cards import Cards
from .makefiles import has_own_bias, listed_sources

# Ours define the routines of these files.
_REPLACED = ("NNPDFDriver", "ran1")
# With these, the end of a routine may lie inside another, or in a branch of the preprocessor.
_NESTED = re.compile(r"^(?:#| +(?:contains|interface)\b)", FLAGS)
_DATA = re.compile(r"^[ \t]+(?:block *)?data\b", FLAGS)
# The tables of dressed leptons are a third of all that we compile, and other beams never ask them.
_UNDRESSED = """\
      double precision function eepdf_tilde(x, scale, part, parton, beam)
      double precision x, scale
      integer part, parton, beam
      print *, 'This library was not built for dressed leptons.'
      stop 1
      end
"""
# What MG5 writes for each process. A file that includes none of these is the same for all.
_OF_THE_PROCESS = re.compile(r"(coupl|input|leshouche|max\w+|nexternal|vector|\w+_card)\.inc")
_INCLUDE = re.compile(r"^[ \t]+include\b.*", FLAGS)
_DEFINED = re.compile(r"\n[ \t]+(?!end)(?:[\w*()]+ +)*(?:subroutine|function|entry|module) +(\w+)")
_CALLED = re.compile(r"\b(?:call|use) +(\w+)|(\w+) *\(")
_EXTERNAL = re.compile(r"\n +external\b(.*)")


def _bare(text: str) -> str:
    return "\n".join(["", *whole_lines(text.lower())])


@lru_cache(maxsize=256)
def called_in(text: str) -> frozenset[str]:
    r"""Find all names that may be routines which this Fortran uses, in lower case.

    >>> sorted(called_in("      CALL SETRUN\nc     call other\n      x = alphas (q)"))
    ['alphas', 'setrun']
    """
    bare = _bare(text)
    names = {first or second for first, second in set(_CALLED.findall(bare))}
    return frozenset(names.union(re.findall(r"\w+", " ".join(_EXTERNAL.findall(bare)))))


def called_in_archive(archive: Path) -> set[str]:
    """Find the routines that an archive names. gfortran ends their symbols with `_`."""
    return {name.decode() for name in re.findall(rb"\0_?(\w+)_(?=\0)", archive.read_bytes())}


@dataclass(frozen=True)
class SourceFile:
    """A file with its `text` as we compile it. It `is_common` if no process changes that."""

    path: Path
    text: str
    is_common: bool


def include_folders(root: Path) -> list[Path]:
    """List the folders in which the files of `Source` find what they include."""
    return [root / "Source" / name for name in (".", "PDF", "MODEL", "BIAS/dummy")]


def _with_includes_beside(text: str, path: Path, root: Path) -> str:
    """Give an included file its path, where one of that name in another folder would hide it."""
    folders = include_folders(root)

    def placed(found: re.Match[str]) -> str:
        beside = path.with_name(found[0])
        first = next(filter(Path.exists, (folder / beside.name for folder in folders)), beside)
        is_hidden = beside.exists() and read(first) != read(beside)
        return str(beside.relative_to(root / "Source")) if is_hidden else found[0]

    return _INCLUDE.sub(lambda line: re.sub(r"(?<=['\"])[\w.]+(?=['\"])", placed, line[0]), text)


def _candidates(root: Path) -> list[Path]:
    source = root / "Source"
    folders = (source / name for name in (".", "PDF", "MODEL", "CERNLIB"))
    paths = [path for folder in folders for path in listed_sources(folder)]
    if not has_own_bias(root):
        paths.append(source / "BIAS/dummy/dummy.f")
    if not flux.is_used(root):
        paths += source.glob("PDF/gammaUPC/gammaUPC_dummy.f")
    return [path for path in paths if path.stem not in _REPLACED]


@dataclass(frozen=True)
class _Routine:
    """One routine, with the names that it `defines` and `calls`.

    One that `sets_data` may initialise a common block, so it is kept if any of its file is.
    """

    text: str
    defines: frozenset[str]
    calls: frozenset[str]
    sets_data: bool


def _routines(path: Path, cards: Cards) -> list[_Routine]:
    is_idle = path.name == "eepdf.f" and cards.setting("PDLABEL") != "dressed"
    text = _UNDRESSED if is_idle else read(path)
    included = "\n".join(map(read, with_includes(path, include_folders(cards.root))[1:]))
    is_whole = path.suffix != ".f" or _NESTED.search(text) or _DATA.search(included)
    return [
        _Routine(
            routine,
            frozenset(_DEFINED.findall(_bare(routine))),
            called_in(routine) | called_in(included),
            bool(_DATA.search(routine)),
        )
        for routine in ([text] if is_whole else routines_of(text))
    ]


def needed_files(cards: Cards, called: Iterable[str]) -> list[SourceFile]:
    """Cut the files down to the routines that are `called`, and to those that these call."""
    files = {path: _routines(path, cards) for path in sorted(_candidates(cards.root))}
    # We cannot read what files of other languages define, so they are always linked.
    taken = {routine for path, file in files.items() if path.suffix != ".f" for routine in file}
    wanted = set(called)
    count = -1
    while count < len(taken):
        count = len(taken)
        wanted.update(*(routine.calls for routine in taken))
        for file in files.values():
            if any(routine.defines & wanted for routine in file):
                taken.update(r for r in file if r.defines & wanted or r.sets_data)
    needed = []
    for path, file in files.items():
        if text := "".join(routine.text for routine in file if routine in taken):
            included = with_includes(path, ())[1:]
            is_common = not any(_OF_THE_PROCESS.fullmatch(other.name) for other in included)
            text = _with_includes_beside(cards.read_at_run_time(text), path, cards.root)
            needed.append(SourceFile(path, text, is_common))
    return needed
