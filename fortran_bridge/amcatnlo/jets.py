"""Puts `jets.f90` in the place of MG5's own FastJet, where nothing else needs that."""

from __future__ import annotations

from dataclasses import replace

from ..files import digest, read
from .makefile import Makefile

OURS = "jets.f90"
_WRAPPER = "fastjetfortran_madfks_core.o"
_CORE = "fjcore.o"
# The digest of the wrapper whose routines `jets.f90` has. It is the same from MG5 2.9 to 3.7.
_KNOWN_WRAPPER = "bcd20085eeccc0c4"
_PROGRAMS = ("integrand", "limits", "poles", "symmetry")


def with_our_jets(make: Makefile) -> Makefile:
    """Change the objects of all programs.

    A full FastJet and an edited wrapper stay, since the user's code may call more of them.
    """
    if _WRAPPER not in make.integrand or digest(read(make.source_of(_WRAPPER))) != _KNOWN_WRAPPER:
        return make
    others = (make.source_of(name) for name in make.integrand if name not in (_WRAPPER, _CORE))
    needs_core = any("fjcore" in read(source) for source in others if source.suffix == ".cc")

    def changed(names: list[str]) -> list[str]:
        kept = (name for name in names if name != _CORE or needs_core)
        return [OURS if name == _WRAPPER else name for name in kept]

    programs = {program: changed(getattr(make, program)) for program in _PROGRAMS}
    return replace(make, **programs)  # type: ignore[arg-type]
