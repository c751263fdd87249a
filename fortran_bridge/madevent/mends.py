"""Faults of physics in MadEvent's Fortran, most of which MG5's authors have since mended.

We mend them in our copies of its files. A file that does not have a fault is left as it is, so
every release gives the same result. `docs/support.md` describes each fault, and the plugin's
`host/madevent/mends.py` tells the user of those that touch a run.

Three more lie elsewhere: `templates/madevent/matrix.f90` puts the particle of `me_frame` at rest,
`layout.py` chooses the diagram of the colour flow, and `sextets.py` computes a colour matrix.
"""

from __future__ import annotations

import re

from ..fortran_text import FLAGS

_CONTINUED = "\n     $ "


def _anywhere_broken(text: str) -> str:
    """Make a pattern for `text`, which MG5 may have continued on a new line anywhere."""
    return r"\s*(?:\n     \S\s*)?".join(map(re.escape, text))


# A mirrored subprocess swaps x1 and x2, which reflects the rapidity about that of the beams.
_MIRRORED_RAPIDITY = {r"^( +)CM_RAP *= *-CM_RAP *$": r"\1CALL MN_MIRROR_RAPIDITY(CM_RAP)"}

# A dynamic factorisation scale belongs to a parton of the subprocess, whichever beam IB it comes
# from. A fixed one belongs to its beam.
_SCALE_OF_EACH_PARTON = {
    _anywhere_broken(f"{before}DSQRT(Q2FACT(IB({n}))"): (
        f"{before}DSQRT(Q2FACT({_CONTINUED}"
        f"MERGE(IB({n}),{n},FIXED_FAC_SCALE1.OR.FIXED_FAC_SCALE2){_CONTINUED})"
    )
    for before in ",="
    for n in (1, 2)
}

# Where no coloured line sets it, the second beam's scale was made from the first's. That one may be
# fixed, or hold `scalefact` already.
_SCALE_OF_SECOND_BEAM = {
    r"q2fact\(2\)=scalefact\*\*2\*q2fact\(1\)": "q2fact(2)=scalefact**2*pt2ijcl(nexternal-2)"
}

# `scalefact` and the scales of the MLM weight are due whenever a beam has a dynamic scale.
_ANY_DYNAMIC_SCALE = {
    r"\.not\. *fixed_fac_scale1 *\.or\. *fixed_fac_scale2(?= *\) *then)": (
        ".not.(fixed_fac_scale1.and.fixed_fac_scale2)"
    )
}

# The merging cuts apply if one of their particles is a light jet or a b, and not for any other b.
# They also overwrite the number of jets, which the cuts on the leading jets go on to use.
_MERGING_CUTS = {
    r"(\.and\.\s*(?:\n     \S *)?)(is_a_j\(i\) *\.or\. *is_a_b\(i\))(?= *\) *then)": r"\1(\2)",
    r"^ +if *\(njets\.lt\.1\.and\.\(htjmin": r"      njets=count(is_a_j(nincoming+1:))\n\g<0>",
}

# POL is twice the beam's share of a helicity, to undo the average over two of them. A particle
# whose helicity the process fixes has no such average. Mended lines go on with a further factor.
_POLARISED_ONCE = {
    r"^( +)T=T\*(?:ABS|\(2D0-ABS)\(POL\((\w+)\)\)\)? *$(?!\n     \S)": (
        r"\g<0>\n\1IF (ALL(NHEL(\2,:).EQ.NHEL(\2,1))) T=T/2"
    )
}

_BY_FILE = {
    r"auto_dsig": _MIRRORED_RAPIDITY,
    r"auto_dsig\d+": _SCALE_OF_EACH_PARTON,
    r"reweight": _SCALE_OF_SECOND_BEAM | _ANY_DYNAMIC_SCALE,
    r"cuts": _MERGING_CUTS,
    r"matrix.*": _POLARISED_ONCE,
}


def mended(name: str, text: str) -> str:
    """Mend the faults in the text of MadEvent's file `name`, which is given without `.f`."""
    for names, edits in _BY_FILE.items():
        if re.fullmatch(names, name):
            for fault, mend in edits.items():
                text = re.sub(fault, mend, text, flags=FLAGS)
    return text
