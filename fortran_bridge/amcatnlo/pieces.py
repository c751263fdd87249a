"""Regroups routines into the files that we compile, so that directories share most of these.

MG5's large files are the same in every directory, but a few of their routines include a list that
is not. A *piece* has those routines of one file, or of one family of files, that are alike in the
same directories and get the same flags. The toolchain then compiles like pieces once.

A directory's pieces always hold its own text. So the grouping decides the time, never the result.
"""

from __future__ import annotations

import re
from collections import Counter, defaultdict
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from functools import cache, lru_cache
from itertools import accumulate, chain
from pathlib import Path

from ..files import digest
from ..fortran_text import FLAGS, routines_of, statements
from ..toolchain import with_includes
from .sources import Source

# These files and routines run for a moment only, or not at all, and are not optimised. Nor is
# quadruple precision (`mp_`), whose time goes into the compiler's own library.
_COLD_FILES = re.compile(
    r"test_soft_col_limits|check_poles|symmetry_fks_v3|write_ajob|dbook|mint_module|polfit"
    r"|madfks_plot|sudakov|recluster|MC_integer|iproc_map|veto_xsec|\w*_dummy|BinothLHADummy"
    r"|MadLoopParamReader|improve_ps|mp_\w+"
    r"|lha_read|printout|rw_para|rw_routines|run_printout|setrun"
    r"|mrs\w+|jeppe02|cteq3|Ctq[45]\w+|Partonx5|eepdf"
)
_COLD_ROUTINES = re.compile(
    r"mp_\w+|mn_start|get_user_params|setup_proc_map|get_born_nfksprocess|special_check_softsing"
    r"|read_\w+_info|fill_configurations_\w+|fill_plots|fill_rwgt_lines|fill_pineappl_weights"
    r"|reweight_scale_nnll|include_veto_multiplier|(read|write)_lhef_(header|init)\w*"
    r"|setmadlooppath|print_madloop_banner"
)
# With these, the end of a routine may lie inside another, or in a branch of the preprocessor.
_NESTED = re.compile(r"^(?:#|[ \t]+(?:contains|interface)\b)", FLAGS)
_HEAD = re.compile(r"^[ \t]+(?:[\w*()]+ +)*?(subroutine|function|module) +(\w+)", FLAGS)
_INCLUDE = re.compile(r"""^[ \t]+include *['"]([^'"]+)['"]""", FLAGS)
_DATA_OR_COMMON = re.compile(r"^[ \t]+(?:data|common)\b.*\n(?:(?:     \S|[c*!]).*\n)*", FLAGS)
_NAME = re.compile(r"[A-Z]\w*")
# A line of comment that is no directive to the compiler.
_COMMENT = re.compile(r"^[c*!](?!\$|\w{3}\$).*\n", FLAGS)
# The files of a family may call each other's routines with other shapes than these declare.
_FAMILY_FLAGS = ("-std=legacy", "-w")


@dataclass(frozen=True)
class Piece:
    """A file to compile.

    Attributes:
        names: those of the sources of which it has routines.
        file: where it goes in a folder of pieces. If `text` is None, where it is.
    """

    names: frozenset[str]
    file: Path
    text: str | None
    flags: tuple[str, ...]
    folders: tuple[Path, ...]


@dataclass(frozen=True)
class _Routine:
    name: str
    text: str
    first_line: int = 0
    includes: tuple[str, ...] = ()
    is_module: bool = False


def pieces_of(directories: Sequence[Sequence[Source]]) -> list[list[Piece]]:
    """Regroup the sources of each directory."""
    included = cache(_included)

    def likeness(source: Source, routine: _Routine) -> Hashable:
        return routine.text, *(included(name, source.folders) for name in routine.includes)

    sharers: dict[Hashable, set[int]] = defaultdict(set)
    for number, sources in enumerate(directories):
        for source in sources:
            for routine in _routines(source):
                sharers[likeness(source, routine)].add(number)

    def regrouped(sources: Sequence[Source]) -> list[Piece]:
        groups: dict[Hashable, list[tuple[Source, _Routine]]] = defaultdict(list)
        for source in sources:
            for routine in _routines(source):
                shared_by = frozenset(sharers[likeness(source, routine)])
                # A module stands alone, so that the pieces that use it can wait for it.
                module = routine.name if routine.is_module else ""
                home = source.family or source.name
                key = home, source.folders, _flags(source, routine), shared_by, module
                groups[key].append((source, routine))
        return list(map(_piece, groups.values()))

    return list(map(regrouped, directories))


def _included(name: str, folders: Sequence[Path]) -> str:
    """Digest an included file, with all that it includes."""
    places = (folder / name for folder in folders)
    file = next(filter(Path.is_file, places), None)
    return digest(*map(Path.read_bytes, with_includes(file, folders))) if file else ""


def _routines(source: Source) -> tuple[_Routine, ...]:
    if source.text is None or source.path.suffix != ".f":
        return (_Routine("", source.text or ""),)
    # The comments of a family name the subprocess, also where the code is the same.
    return _cut(_COMMENT.sub("", source.text) if source.family else source.text)


@lru_cache(maxsize=512)  # most files are the same in every directory
def _cut(text: str) -> tuple[_Routine, ...]:
    parts = [text] if _NESTED.search(text) else routines_of(text)
    starts = accumulate((part.count("\n") for part in parts), initial=0)
    # A common block can get its first values from one object only.
    blocks = list(map(_blocks_with_data, parts))
    counts = Counter(chain.from_iterable(blocks))
    routines = []
    tied = []
    for part, start, initialised in zip(parts, starts, blocks, strict=False):
        if any(counts[block] > 1 for block in initialised):
            tied.append(part)
        elif _COMMENT.sub("", part + "\n").strip():
            routines.append(_routine(part, start))
    if tied:
        routines.append(replace(_routine("".join(tied), text.count("\n")), name=""))
    return tuple(routines)


def _routine(text: str, first_line: int) -> _Routine:
    head = _HEAD.search(text)
    kind, name = (head[1].lower(), head[2].lower()) if head else ("", "")
    includes = tuple(dict.fromkeys(_INCLUDE.findall(text)))
    return _Routine(name, text, first_line, includes, kind == "module")


def _blocks_with_data(routine: str) -> set[str]:
    r"""Name the common blocks of which a routine's DATA statements mention a member.

    >>> _blocks_with_data("      common /a/ x, y(2), /b/ z\n      data y /1, 2/\n")
    {'A'}
    """
    code = statements("".join(_DATA_OR_COMMON.findall(routine)))
    data = " ".join(line.removeprefix("DATA") for line in code if line.startswith("DATA"))
    given = set(_NAME.findall(re.sub(r"/[^/]*/", " ", data)))
    commons = "".join(f"{line}\n" for line in code if line.startswith("COMMON"))
    lists = re.findall(r"/(\w*)/([^/\n]*)", re.sub(r"\([^()]*\)", "", commons))
    return {block for block, members in lists if given.intersection(_NAME.findall(members))}


def _flags(source: Source, routine: _Routine) -> tuple[str, ...]:
    flags = (*source.flags, *_FAMILY_FLAGS) if source.family else source.flags
    if _COLD_FILES.fullmatch(source.path.stem) or _COLD_ROUTINES.fullmatch(routine.name):
        return (*(flag for flag in flags if not flag.startswith("-O")), "-O0")
    return flags


def _piece(members: Sequence[tuple[Source, _Routine]]) -> Piece:
    source, first = members[0]
    names = frozenset(member.name for member, _ in members)
    flags = _flags(source, first)
    if source.text is None:
        return Piece(names, source.path, None, flags, source.folders)
    texts = []
    line = 0
    for _, routine in members:
        # Where it can, a routine keeps its lines, which the compiler's errors name.
        gap = 0 if source.family else routine.first_line - line
        texts.append("\n" * gap + routine.text.removesuffix("\n") + "\n")
        line = routine.first_line + routine.text.count("\n")
    text = "".join(texts)
    file = Path(digest(text)[:8], source.family or source.path.name)
    return Piece(names, file, text, flags, source.folders)
