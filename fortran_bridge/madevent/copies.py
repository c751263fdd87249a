"""Makes our copies of MadEvent's files. An edit whose anchor is missing is an error."""

from __future__ import annotations

import re
from collections.abc import Mapping
from pathlib import Path

from ..files import read
from ..fortran_text import FLAGS, edited, without
from . import clustering, loops, mends, sextets, sharing
from .directory import Subprocess

# Our routines take the place of these, under the same names.
_REPLACED = r"(UNWGT|WRITE_NULL_RESULTS)\b"
# Only MadEvent's own integrator calls these.
_OF_ITS_DRIVER = {
    "genps": r"(F_GET_NARGS|X_TO_F_ARG|UNGEN_S|GEN_S)\b",
    "unwgt": r"(STORE_EVENTS|ZOOM_EVENT|DSORT)\b",
}
# In these files, calls of these routines go to ours. Other files still need MadEvent's.
_REDIRECTED = {"genps": "boostm", "unwgt": "write_event"}
_LISTS = ("configs", "config_nqcd", "decayBW", "leshouche", "coloramps")
_LISTS_OF_GROUPS = ("mirrorprocs", "config_subproc_map", "symperms")
# Wavefunctions that few processes have, and that are most of their file.
_RARE_WAVES = ("IRXXXX", "ORXXXX", "TXXXXX", "PXXXXX", "IXXXSO", "OXXXSO")
# With these edits, SMATRIX takes the square of each helicity from the amplitude table.
FROM_TABLE = {
    r"\bT=MATRIX\d*\(P ?,NHEL\(1,I\),JC\(1\)[^()]*\)": "T=MN_HELICITY_TERM(I)",
    r"REAL\*8 T, ?MATRIX\d*": "REAL*8 T,MN_HELICITY_TERM",
}


def edit_matrix(sub: Subprocess, source: Path, more: Mapping[str, str] | None = None) -> str:
    """Rename a matrix element, and make it hand us its channel weights and helicity.

    Args:
        more: further replacements, by regular expression.
    """
    diagrams = "NLOOPDIAGRAMS" if sub.loop_induced else "NDIAGS"
    share = r"ANS\s*=\s*ANS\s*\*\s*AMP2\(.*\)/XTOT"
    edits = {
        r"SUBROUTINE SMATRIX(\d*)\(": r"SUBROUTINE MN_SMATRIX\1(",
        share: f"CALL MN_KEEP_SHARES(AMP2,JAMP2,XTOT,{diagrams})",
        **sub.layout.matrix_edits(read(source)),
        **(loops.MATRIX_EDITS if sub.loop_induced else {}),
        **(more or {}),
    }
    text = sextets.with_right_colours(_edited(sub, source, edits))
    return without(sub.layout.uncalled, _without_lists(sub, text))


def with_fresh_widths(matrix: str) -> str:
    """Make a matrix element read its widths in every call, and not only in its first."""
    matrix = re.sub(r"FIRST ?= ?\.FALSE\.", "FIRST=.TRUE.", matrix, flags=FLAGS)
    return re.sub(r"^ +IF ?\(\w+\.NE\.0D0\) (FK_\w+)", r"      \1=0\n\g<0>", matrix, flags=FLAGS)


def edit_source(sub: Subprocess, name: str) -> str:
    """Return one of MadEvent's files as we compile it. `name` is given without `.f`."""
    edits = sub.layout.source_edits(name)
    if name in _REDIRECTED:
        edits[rf"call +({_REDIRECTED[name]})\("] = r"call mn_\1("
    if name == "symmetry":
        edits[r"^ +call setpara\b"] = r"      call mn_fill_lists()\n\g<0>"
    text = without(_REPLACED, _edited(sub, f"{name}.f", edits))
    if name in _OF_ITS_DRIVER:
        text = without(_OF_ITS_DRIVER[name], text)
    if name == "cluster":
        text = clustering.with_transposed_maps(text)
    if name.startswith("auto_dsig"):
        text = without(sub.layout.uncalled, text)
    # A user's functions may declare the lists in any way.
    return text if name == "dummy_fct" else _without_lists(sub, text)


def _without_lists(sub: Subprocess, text: str) -> str:
    return sharing.without_lists(text, kept=() if sub.grouped else ("config_subproc_map.inc",))


def lists(sub: Subprocess) -> str:
    """Join the DATA statements of a directory's diagrams, flavours and colours, for `lists.F`."""
    names = [*_LISTS, *_LISTS_OF_GROUPS] if sub.grouped else _LISTS
    text = "\n".join(read(sub.path / f"{name}.inc") for name in names)
    return re.sub(r"\n +LOGICAL.*", "", text, flags=FLAGS)


def _edited(sub: Subprocess, source: Path | str, edits: Mapping[str, str]) -> str:
    text = mends.mended(Path(source).stem, read(sub.path / source))
    return edited(text, edits, f"{sub.path / source}, of MG5 {sub.version},")


def aloha(sub: Subprocess, tabled: bool) -> tuple[str, str]:
    """Return the model's vertices and HELAS's functions, without routines that nothing calls."""
    # Only helicity recycling calls the routines with an open leg.
    unused = [r"\w*P1N_", "CombineAmp"] if tabled else ["$"]
    vertices = without("|".join(unused), sub.vertices)
    called = "".join(map(read, sub.matrices.values())).upper()
    unused += [name for name in _RARE_WAVES if name not in called]
    return vertices, without("|".join(unused), read(sub.root / "Source/DHELAS/aloha_functions.f"))
