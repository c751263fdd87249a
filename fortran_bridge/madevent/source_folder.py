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
from ..toolchain import with_includes
from . import flux
from .cards import Cards
from .makefiles import has_own_bias, listed_sources
from .text import routines_of

# Ours define the routines of these files.
_REPLACED = ("NNPDFDriver", "ran1")
# With these, the end of a routine may lie inside another, or in a branch of the preprocessor.
_NESTED = re.compile(r"^(?:#| +(?:contains|interface)\b)", re.IGNORECASE | re.MULTILINE)
_DATA = re.compile(r"^[ \t]+(?:block *)?data\b", re.IGNORECASE | re.MULTILINE)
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
_INCLUDE = re.compile(r"^[ \t]+include\b.*", re.IGNORECASE | re.MULTILINE)
_COMMENT = re.compile(r"\n[c*!].*|![^'\n]*(?=\n)")
_CONTINUATION = re.compile(r"\s*\n {5}[^ 0\n] *")
_DEFINED = re.compile(r"\n[ \t]+(?!end)(?:[\w*()]+ +)*(?:subroutine|function|entry|module) +(\w+)")
_CALLED = re.compile(r"\b(?:call|use) +(\w+)|(\w+) *\(")
_EXTERNAL = re.compile(r"\n +external\b(.*)")


def _bare(text: str) -> str:
    return _CONTINUATION.sub("", _COMMENT.sub("", f"\n{text.lower()}\n"))


@lru_cache(maxsize=256)
def called_in(text: str) -> frozenset[str]:
    r"""All names that may be routines which this Fortran uses, in lower case.

    >>> sorted(called_in("      CALL SETRUN\nc     call other\n      x = alphas (q)"))
    ['alphas', 'setrun']
    """
    bare = _bare(text)
    names = {first or second for first, second in set(_CALLED.findall(bare))}
    return frozenset(names.union(re.findall(r"\w+", " ".join(_EXTERNAL.findall(bare)))))


def called_in_archive(archive: Path) -> set[str]:
    """gfortran ends the symbol of a routine with an underscore."""
    return {name.decode() for name in re.findall(rb"\0_?(\w+)_(?=\0)", archive.read_bytes())}


@dataclass(frozen=True)
class SourceFile:
    """
    Attributes:
        text: as we compile it.
        is_common: whether it is the same for every process of this MG5.
    """

    path: Path
    text: str
    is_common: bool


def include_folders(root: Path) -> list[Path]:
    """From which its files, joined in another folder, find what they include."""
    return [root / "Source" / name for name in (".", "PDF", "MODEL", "BIAS/dummy")]


def _with_own_includes(text: str, path: Path, root: Path) -> str:
    """A file takes what lies beside it, though another folder may have a file of the same name."""
    folders = include_folders(root)

    def placed(found: re.Match[str]) -> str:
        own = path.with_name(found[0])
        first = next((folder / own.name for folder in folders if (folder / own.name).exists()), own)
        is_hidden = own.exists() and read(first) != read(own)
        return str(own.relative_to(root / "Source")) if is_hidden else found[0]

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
    """
    Attributes:
        names, calls: what it defines, and what it may use.
        sets_data: it may give a common block its first values, and so stays with its file.
    """

    text: str
    names: frozenset[str]
    calls: frozenset[str]
    sets_data: bool


def _routines(path: Path, cards: Cards) -> list[_Routine]:
    is_idle = path.name == "eepdf.f" and cards.setting("PDLABEL") != "dressed"
    text = _UNDRESSED if is_idle else read(path)
    included = "\n".join(map(read, with_includes(path, include_folders(cards.root))[1:]))
    is_whole = path.suffix != ".f" or _NESTED.search(text) or _DATA.search(included)
    return [
        _Routine(
            own,
            frozenset(_DEFINED.findall(_bare(own))),
            called_in(own) | called_in(included),
            bool(_DATA.search(own)),
        )
        for own in ([text] if is_whole else routines_of(text))
    ]


def needed_files(cards: Cards, called: Iterable[str]) -> list[SourceFile]:
    """With only the routines that are `called`, or that another of them calls."""
    files = {path: _routines(path, cards) for path in sorted(_candidates(cards.root))}
    # We cannot read what files of other languages define, so they are always linked.
    taken = {own for path, file in files.items() if path.suffix != ".f" for own in file}
    wanted, count = set(called), -1
    while count < len(taken):
        count = len(taken)
        wanted.update(*(own.calls for own in taken))
        for file in files.values():
            if asked := [own for own in file if own.names & wanted]:
                taken.update(asked, (own for own in file if own.sets_data))
    needed = []
    for path, file in files.items():
        if text := "".join(own.text for own in file if own in taken):
            included = with_includes(path, ())[1:]
            is_common = not any(_OF_THE_PROCESS.fullmatch(own.name) for own in included)
            text = _with_own_includes(cards.read_at_run_time(text), path, cards.root)
            needed.append(SourceFile(path, text, is_common))
    return needed
