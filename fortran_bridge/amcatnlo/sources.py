"""The files that a build compiles, each with its text as we compile it."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from pathlib import Path

from ..files import TEMPLATES, read
from ..fortran_text import FLAGS, without
from .edits import edited
from .makefile import Compilation, Makefile
from .mends import mended

_OUR_FLAGS = {".f90": ("-O2", "-w", "-fstack-arrays"), ".c": ("-O1",)}
# MG5's programs that run before the sampling. We make them routines of one, which is linked once.
TESTS = ("test_soft_col_limits.o", "check_poles.o", "symmetry_fks_v3.o")
# What MG5 writes for a subprocess is many small files, which are one family.
_SUBPROCESS = re.compile(
    r"matrix_\d+|born(_hel|_cnt_\d+)?|b_sf_\d+|sborn_sf|real_me_chooser|parton_lum_\w+"
)
# Only `mcatnlo_delta`, which we refuse, needs this call and the 2.6 MB of tables behind it.
_DELTA_CALL = re.compile(r"call complete_xmcsubt\(.*\n(     \S.*\n)*", FLAGS)
_DELTA_TABLES = "sudakov.o"


@dataclass(frozen=True)
class Source:
    """One file.

    Attributes:
        name: by which a link asks for it.
        text: of our copy; None if the file is compiled where it is.
        folders: in which it finds its includes and modules.
        family: the name of the file in which its routines are compiled with those of others.
    """

    name: str
    path: Path
    text: str | None
    flags: tuple[str, ...]
    folders: tuple[Path, ...]
    family: str = ""


def of_directory(
    make: Makefile, names: Iterable[str], diagrams: int, note: Callable[[str], None]
) -> list[Source]:
    """Find the files of a subprocess directory.

    Args:
        names: of objects in MG5's makefile (`cuts.o`), or of files in `templates/amcatnlo`.
        diagrams: the most Born diagrams that a directory has.
        note: is called with the name of each mend that is made.
    """
    folders = (make.directory, make.root / "lib", make.root / "FixedOrderAnalysis")

    def source(name: str) -> Source:
        if not name.endswith(".o"):
            path = TEMPLATES / "amcatnlo" / name
            return Source(name, path, None, _OUR_FLAGS.get(path.suffix, (*make.flags,)), folders)
        path = make.source_of(name)
        text = edited(path.name, mended(path, make.root, note), diagrams)
        if name in TESTS:
            text = _as_routine(text, path.stem)
        if name == "montecarlocounter.o":
            text = _without_delta(text)
        flags = make.cxx_flags if path.suffix == ".cc" else make.flags
        family = "subprocess.f" if _SUBPROCESS.fullmatch(path.stem) else ""
        return Source(name, path, text, (*flags,), folders, family)

    names = list(dict.fromkeys(names))
    found = [source(name) for name in names if name != _DELTA_TABLES]
    if _DELTA_TABLES in names and any("pysudakov" in (file.text or "").lower() for file in found):
        found.append(source(_DELTA_TABLES))
    return found


def _as_routine(program: str, name: str) -> str:
    routine = re.sub(r"^ +program +\w+", f"      subroutine mn_{name}", program, flags=FLAGS)
    return re.sub(r"^ +end +program\b.*", "      end", routine, flags=FLAGS)


def _without_delta(text: str) -> str:
    text, found = _DELTA_CALL.subn("error stop 'mcatnlo_delta'\n", text)
    return without(r"complete_xmcsubt\b", text) if found else text


def tester(make: Makefile, tests: Iterable[str]) -> Source:
    """Write the program that runs the one of `tests` which the first line of its input names."""
    calls = (f"if (test == '{name}') call mn_{name.removesuffix('.o')}" for name in tests)
    text = "\n".join(["character(40) :: test", "read (*, '(a)') test", *calls, "end", ""])
    return Source("tester", Path("tester.f90"), text, (*make.flags,), ())


def of_madloop(make: Makefile) -> list[Source]:
    return [_listed(compilation, "madloop.f") for compilation in make.madloop()]


def of_source_folder(compilations: Iterable[Compilation]) -> list[Source]:
    """Find the files of `Source`. Of these the vertices are a family, but for their helpers."""

    def family(path: Path) -> str:
        is_vertex = path.parent.name == "DHELAS" and re.search(r"_\d+$", path.stem)
        return "vertices.f" if is_vertex else ""

    return [_listed(compilation, family(compilation.path)) for compilation in compilations]


def _listed(compilation: Compilation, family: str) -> Source:
    path = compilation.path
    folders = (path.parent, *compilation.folders)
    return Source(str(path), path, read(path), compilation.flags, folders, family)
