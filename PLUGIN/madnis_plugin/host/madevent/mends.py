"""Which of the faults that we mend would touch a run of stock MadEvent with these cards.

`fortran_bridge/madevent/mends.py` has the mends or names their place, and `docs/support.md`
describes them.
"""

from __future__ import annotations

import re
from itertools import combinations
from pathlib import Path
from typing import Any

from ...standalone.fortran import code
from ...standalone.written.facts import flavours, has_sextet

_COLOURED = {1, 2, 3, 4, 5, 6, 21}
_CLUSTERED_SCALES, _OWN_SCALES = -1, 0
_BOTTOM = 5
# The run card's cuts on the leading jets, and on sums of the jets' pT.
_JET_CUT = re.compile(r"(ptj\d|ht[j\d]|iht)(min|max)")


def that_apply(root: Path, card: Any) -> list[str]:
    """Give a few sentences for each such mend, on what we do and what stock does."""
    directories = [file.parent for file in sorted(root.glob("SubProcesses/P*/auto_dsig.f"))]
    return [text for applies, text in _MENDS.items() if any(applies(d, card) for d in directories)]


def _is_mirrored(directory: Path) -> bool:
    return ".TRUE." in code(directory, "mirrorprocs.inc")


def _fixed_scales(card: Any) -> list[bool]:
    """Tell for each beam whether its factorisation scale is fixed."""
    names = [f"fixed_fac_scale{beam}" for beam in (1, 2)]
    return [bool(card[name if name in card else "fixed_fac_scale"]) for name in names]


def _one_particle_frame(directory: Path, card: Any) -> bool:
    return len(set(card["me_frame"])) == 1


def mirrors_unequal_beams(directory: Path, card: Any) -> bool:
    return card["ebeam1"] != card["ebeam2"] and _is_mirrored(directory)


def _exchanged_scales(directory: Path, card: Any) -> bool:
    """Tell whether stock exchanges two scales that differ, as they may if a parton radiates."""
    choice = card["dynamical_scale_choice"]
    if any(_fixed_scales(card)) or not _is_mirrored(directory):
        return False
    radiates = any(_COLOURED & set(codes[2:]) for codes in flavours(directory))
    may_differ = choice == _OWN_SCALES or (choice == _CLUSTERED_SCALES and radiates)
    faulty = re.search(r"[,=]DSQRT\(Q2FACT\(IB\(", code(directory, "auto_dsig?*.f"))
    return may_differ and bool(faulty)


def _second_scale_from_first(directory: Path, card: Any) -> bool:
    first_fixed, second_fixed = _fixed_scales(card)
    return (
        card["dynamical_scale_choice"] == _CLUSTERED_SCALES
        and not second_fixed
        and (first_fixed or card["scalefact"] != 1)
        and any(not _COLOURED & set(codes[:2]) for codes in flavours(directory))
        and "Q2FACT(2)=SCALEFACT**2*Q2FACT(1)" in code(directory, "reweight.f")
    )


def _second_scale_unscaled(directory: Path, card: Any) -> bool:
    is_scaled = card["scalefact"] != 1 and card["dynamical_scale_choice"] == _CLUSTERED_SCALES
    return (
        _fixed_scales(card) == [True, False]
        and (is_scaled or card["ickkw"] > 0)
        and "IF(.NOT.FIXED_FAC_SCALE1.OR.FIXED_FAC_SCALE2)THEN" in code(directory, "reweight.f")
    )


def _has_merging_cut(card: Any) -> bool:
    return bool(card["ktdurham"] > 0 or card["ptlund"] > 0)


def _merging_cut_for_any_b(directory: Path, card: Any) -> bool:
    return (
        _has_merging_cut(card)
        and card["maxjetflavor"] < _BOTTOM
        and any(_BOTTOM in codes[2:] for codes in flavours(directory))
        and ".AND.IS_A_J(I).OR.IS_A_B(I))THEN" in code(directory, "cuts.f")
    )


def _jets_miscounted(directory: Path, card: Any) -> bool:
    if not _has_merging_cut(card):
        return False
    has_jet_cuts = any(card[name] > 0 for name in card if _JET_CUT.fullmatch(name.lower()))
    return has_jet_cuts and "ENDIF\nIF(NJETS.LT.1.AND.(HTJMIN" in code(directory, "cuts.f")


def _colours_of_another_diagram(directory: Path, card: Any) -> bool:
    if card["ickkw"] <= 0:
        return False
    text = code(directory, "auto_dsig.f")
    return "SUBROUTINESELECT_COLOR" in text and "IGRAPH" not in text


def _sextet_indices_clash(directory: Path, card: Any) -> bool:
    """Tell whether the summed indices of two colour structures overlap, as MG5 numbers them."""
    if not has_sextet(directory):
        return False
    for file in directory.glob("matrix*.f"):
        comments = re.findall(r"(?m)^C {5}1 .*(?:\nC {6}\S.*)*", file.read_text("latin-1"))
        structures = [re.sub(r"\nC +", "", comment) for comment in comments]
        summed = [set(map(int, re.findall(r"-\d+|\d{5}", text))) for text in structures]
        for first, second in combinations(filter(None, summed), 2):
            if any(0 < min(first) - index <= len(first) for index in second):
                return True
    return False


def _polarised_twice(directory: Path, card: Any) -> bool:
    beams = [beam for beam in (1, 2) if card[f"polbeam{beam}"]]
    if not beams:
        return False
    text = code(directory, "auto_dsig.f") + code(directory, "matrix*.f")
    states = re.search(r"DATANB_SPIN_STATE/(\d+),(\d+)/", text)
    one_helicity = states is not None and any(states[beam] == "1" for beam in beams)
    return one_helicity and bool(re.search(r"T=T\*ABS\(POL\(\w+\)\)\n", text))


_MENDS = {
    _one_particle_frame: (
        "me_frame: its particle is exactly at rest, with its spin along z. Before MG5's PR 333, "
        "stock takes the direction of a rounding error in some events, which moves a polarised "
        "cross section by a few percent."
    ),
    mirrors_unequal_beams: (
        "Unequal beam energies: mirrored subprocesses are cut at their true rapidity. Before "
        "MG5's PR 416, stock shifts that rapidity by ln(E1/E2), and has events outside the cuts."
    ),
    _exchanged_scales: (
        "Mirrored subprocesses: each parton keeps its own factorisation scale. Before MG5 3.5.8, "
        "stock exchanges the two, so where they differ its events are not symmetric in z."
    ),
    _second_scale_from_first: (
        "Colourless beams: the dynamic factorisation scale of beam 2 is its own. Before MG5 3.5.9, "
        "stock takes that of beam 1, even a fixed one, and applies scalefact to it again."
    ),
    _second_scale_unscaled: (
        "A fixed scale for beam 1 alone: scalefact and the MLM weight hold for beam 2. Stock "
        "skips both for that beam's dynamic scale (MG5's issue 454)."
    ),
    _merging_cut_for_any_b: (
        "ktdurham and ptlund: a b quark from a decay does not set off the cut. Stock takes every b "
        "for a jet to be merged, and then also cuts on massive particles (MG5's issue 455)."
    ),
    _jets_miscounted: (
        "Jet cuts beside ktdurham or ptlund: they see all jets and nothing else. Stock applies "
        "them to as many jets as the merging cut has particles."
    ),
    _colours_of_another_diagram: (
        "MLM colours: the colour flow is one of the clustered diagram. MG5 3.6 takes one of "
        "the integration channel's diagram."
    ),
    _sextet_indices_clash: (
        "Sextets: the colour matrix is computed again. MG5 can confuse the summed indices of two "
        "colour structures, also in 3.7.0."
    ),
    _polarised_twice: (
        "A polarised beam whose helicity the process fixes: the polarisation counts once. Before "
        "MG5's PR 406, stock gives twice the cross section unless it recycles helicities."
    ),
}
