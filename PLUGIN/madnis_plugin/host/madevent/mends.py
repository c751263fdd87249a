"""Which of the faults that we mend would touch a run of stock MadEvent with these cards.

`fortran_bridge/madevent/mends.py` has the mends, and `docs/support.md` describes them.
"""

from __future__ import annotations

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

_COLOURED = {1, 2, 3, 4, 5, 6, 21}
_CLUSTERED_SCALES, _OWN_SCALES = -1, 0


def that_apply(root: Path, card: Any) -> list[str]:
    """A few sentences for each, on what we do and what stock does."""
    directories = [file.parent for file in sorted(root.glob("SubProcesses/P*/auto_dsig.f"))]
    return [
        text
        for applies, text in _MENDS
        if any(applies(directory, card) for directory in directories)
    ]


def _code(directory: Path, files: str) -> str:
    """The Fortran of some files in capitals, without blanks and with continued lines joined."""
    text = "\n".join(file.read_text("latin-1") for file in sorted(directory.glob(files)))
    return re.sub(r"\n     \S| ", "", text).upper()


def _flavours(directory: Path) -> Iterator[list[int]]:
    """The PDG codes of each subprocess, without their signs and with the beams first."""
    for codes in re.findall(r"DATA\(IDUP\(.*?/(.*?)/", _code(directory, "leshouche.inc")):
        yield [abs(int(code)) for code in codes.split(",")]


def _is_mirrored(directory: Path) -> bool:
    return ".TRUE." in _code(directory, "mirrorprocs.inc")


def _fixed_scales(card: Any) -> list[bool]:
    """Whether the factorisation scale of each beam is fixed."""
    names = [f"fixed_fac_scale{beam}" for beam in (1, 2)]
    return [bool(card[name if name in card else "fixed_fac_scale"]) for name in names]


def _one_particle_frame(directory: Path, card: Any) -> bool:
    return len(set(card["me_frame"])) == 1


def _unequal_beams(directory: Path, card: Any) -> bool:
    return card["ebeam1"] != card["ebeam2"] and _is_mirrored(directory)


def _exchanged_scales(directory: Path, card: Any) -> bool:
    """The two scales are equal where both beams' coloured lines end in one vertex."""
    choice = card["dynamical_scale_choice"]
    if any(_fixed_scales(card)) or not _is_mirrored(directory):
        return False
    radiates = any(_COLOURED & set(codes[2:]) for codes in _flavours(directory))
    may_differ = choice == _OWN_SCALES or (choice == _CLUSTERED_SCALES and radiates)
    faulty = re.search(r"[,=]DSQRT\(Q2FACT\(IB\(", _code(directory, "auto_dsig?*.f"))
    return may_differ and bool(faulty)


def _second_scale_from_first(directory: Path, card: Any) -> bool:
    first_fixed, second_fixed = _fixed_scales(card)
    return (
        card["dynamical_scale_choice"] == _CLUSTERED_SCALES
        and not second_fixed
        and (first_fixed or card["scalefact"] != 1)
        and any(not _COLOURED & set(codes[:2]) for codes in _flavours(directory))
        and "Q2FACT(2)=SCALEFACT**2*Q2FACT(1)" in _code(directory, "reweight.f")
    )


def _polarised_twice(directory: Path, card: Any) -> bool:
    beams = [beam for beam in (1, 2) if card[f"polbeam{beam}"]]
    if not beams:
        return False
    code = _code(directory, "auto_dsig.f") + _code(directory, "matrix*.f")
    states = re.search(r"DATANB_SPIN_STATE/(\d+),(\d+)/", code)
    one_helicity = states is not None and any(states[beam] == "1" for beam in beams)
    return one_helicity and bool(re.search(r"T=T\*ABS\(POL\(\w+\)\)\n", code))


_MENDS = (
    (
        _one_particle_frame,
        "me_frame: its particle is exactly at rest, with its spin along z. Before MG5's PR 333, "
        "stock takes the direction of a rounding error in some events, which moves a polarised "
        "cross section by a few percent.",
    ),
    (
        _unequal_beams,
        "Unequal beam energies: mirrored subprocesses are cut at their true rapidity. Before "
        "MG5's PR 416, stock shifts that rapidity by ln(E1/E2), and has events outside the cuts.",
    ),
    (
        _exchanged_scales,
        "Mirrored subprocesses: each parton keeps its own factorisation scale. Before MG5 3.5.8, "
        "stock exchanges the two, so where they differ its events are not symmetric in z.",
    ),
    (
        _second_scale_from_first,
        "Colourless beams: the dynamic factorisation scale of beam 2 is its own. Before MG5 3.5.9, "
        "stock takes that of beam 1, even a fixed one, and applies scalefact to it again.",
    ),
    (
        _polarised_twice,
        "A polarised beam whose helicity the process fixes: the polarisation counts once. Before "
        "MG5's PR 406, stock gives twice the cross section unless it recycles helicities.",
    ),
)
