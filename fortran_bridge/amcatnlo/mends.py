"""Faults of physics in aMC@NLO's Fortran, which we mend in our copies of its files.

Each is known by its text, so a file that does not have a fault is left as it is. `docs/nlo.md`
describes them, and the plugin's `host/amcatnlo/mends.py` tells the user of those that touch a run.
"""

from __future__ import annotations

import re
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from ..errors import BridgeError
from ..files import read
from ..fortran_text import FLAGS

# In a directory's folder `madnis`: the names of the mends that its library has got, one a line.
APPLIED = "mends.txt"
# Any lines of the routine in which the match has begun.
_WITHIN_ROUTINE = r"(?:(?![ \t]+end(?:[ \t]+(?:function|subroutine).*)?[ \t]*$).*\n)*?"
# The start of a line of code, up to any place before its comment.
_IN_CODE = r"^[ \t\d][^!\n]*"


@dataclass(frozen=True)
class _Mend:
    """Each match of `fault` in `file` gives way to `cure`, unless the file matches `has_cure`."""

    name: str
    file: str
    fault: str
    cure: str
    has_cure: str = r"(?!)"

    def __call__(self, text: str) -> str:
        if re.search(self.has_cure, text, FLAGS):
            return text
        return re.sub(self.fault, self.cure, text, flags=FLAGS)


_IN_FXFX_CUT = rf"^[ \t]+logical[ \t]+function[ \t]+passcuts_fxfx\b.*\n{_WITHIN_ROUTINE}"
_CUTS_AT_PTJ = rf"{_IN_FXFX_CUT}[ \t]+sycut[ \t]*=[^!\n]*\bptj\b"
_SKIPS_WEAK_JETS = rf"{_IN_CODE}\bif\b[^!\n]*\b(need_matching_cuts|mn_is_weak_jet)[ \t]*\("
_MARKS_WEAK_JETS = rf"{_IN_CODE}\b(need_matching_cuts|mn_mark_weak_jets)\b"
_PREFACTORS_FIRST = rf"^ +call compute_prefactors_n1body\b.*\n{_WITHIN_ROUTINE}.*set_FxFx_scale\(2,"

# The clustering marks a parton that needs no matching with -1. The common block has these marks for
# the Born and for the real emission. Its third column, for the cuts, is where a user's `cuts.f`
# from a mended release looks for them.
_MARKS = """
      implicit none
      include 'nexternal.inc'
      integer marks(nexternal,3)
      common /c_need_matching/ marks
"""
_MARKING = f"""
      subroutine mn_mark_weak_jets(is_born){_MARKS}      logical is_born
      integer emitted, emitter
      common /fks_indices/ emitted, emitter
      marks(:,3) = marks(:,2)
      if (.not. is_born) return
      marks(:emitted-1,3) = marks(:emitted-1,1)
      marks(emitted,3) = 1
      marks(emitted+1:,3) = marks(emitted:nexternal-1,1)
      end
"""
_ASKING = f"""
      logical function mn_is_weak_jet(particle){_MARKS}      integer particle
      mn_is_weak_jet = marks(particle,3) .eq. -1
      end
"""

_MENDS = (
    # The prefactors were set after the Sudakov factors had been multiplied into them.
    _Mend(
        "FxFx",
        "driver_mintMC.f",
        rf"(^ +if \(p_born\(0,1\)\.lt\.0d0\) cycle\n)({_WITHIN_ROUTINE})"
        r"( +call compute_prefactors_n1body\b.*\n)",
        r"\1\3\2",
        _PREFACTORS_FIRST,
    ),
    # The jets were counted from 1 GeV on.
    _Mend(
        "FxFx",
        "cuts.f",
        rf"({_IN_FXFX_CUT}[ \t]+sycut[ \t]*=)[ \t]*1(?:\.0*)?(?:[de]0)?(?=[ \t]*(?:!|$))",
        r"\1ptj",
    ),
    # They included the electroweak jets. Each call that leaves scales for the cuts now marks those.
    _Mend(
        "FxFx",
        "fks_singular.f",
        r"(^ +need_matching_S\(1:nexternal\)=need_matching\(.*\n)((?s:.*?))"
        r"(^ +need_matching_H\(1:nexternal\)=need_matching\(.*\n)((?s:.*?))"
        r"(^ +elseif \(iterm\.eq\.-1 \.or\. iterm\.eq\.-2\) then\n)((?s:.*?))"
        r"(^ +elseif \(iterm\.eq\.-3\) then\n)((?s:.*))",
        r"\1      call mn_mark_weak_jets(.true.)\n\2\3      call mn_mark_weak_jets(.false.)\n\4"
        r"\5      call mn_mark_weak_jets(.true.)\n\6\7      call mn_mark_weak_jets(.false.)\n\8"
        + _MARKING,
        _MARKS_WEAK_JETS,
    ),
    _Mend(
        "FxFx",
        "cuts.f",
        rf"(^[ \t]+subroutine[ \t]+identify_QCD_partons\b.*\n{_WITHIN_ROUTINE}"
        rf"[ \t]+implicit[ \t]+none\b.*\n)({_WITHIN_ROUTINE}"
        r"[ \t]+if[ \t]*\([ \t]*is_a_j\((\w+)\)[ \t]*\)[ \t]*then\b.*\n)"
        r"(?=[ \t]+nQCD[ \t]*=[ \t]*nQCD[ \t]*\+)((?s:.*))",
        r"\1      logical mn_is_weak_jet\n"
        r"\2      if (ickkw.eq.3 .and. mn_is_weak_jet(\3)) cycle\n\4" + _ASKING,
        _SKIPS_WEAK_JETS,
    ),
    # Where a colourless line joins a coloured one in the last vertex of the clustering, as in
    # single-top production, the scale takes the momentum that leaves it. That was never set.
    _Mend(
        "Last vertex of FxFx",
        "cluster.f",
        r"^ +p_inter\(:,2,0\)=pcl\(:,2\)\n",
        r"\g<0>      p_inter(:,0,0)=pcl(:,3)\n",
        r"^ +p_inter\([^,]*,0,0\) *=",
    ),
    # The boost to the laboratory left out the rapidity of the beams.
    _Mend(
        "Unequal beams at NLO",
        "fks_singular.f",
        r"^ +ybst_til_tolab=-ycm_cnt\(0\)(?= *$(?!\n     \S))",
        r"\g<0>+log(ebeam(2)/ebeam(1))/2",
    ),
    # An event stays unboosted if a parton would have more than its beam's energy. A beam without
    # a density has all of it, so its mass and the rounding decide.
    _Mend(
        "Unequal lepton beams at NLO",
        "add_write_info.f",
        r"if \((pb\(0,1\)\.gt\.ebeam\(1\)\.or\.pb\(0,2\)\.gt\.ebeam\(2\))\) then",
        r"if (any(lpp.ne.0) .and. (\1)) then",
    ),
    # MG5 adds this file of leading order to those of `custom_fcts` that include `run.inc`.
    _Mend("Custom functions", "dummy_fct.f", r"^ +include 'vector\.inc' *\n", ""),
    # A shower reads 0 as a polarisation, and 9 as none.
    _Mend("Helicity of resonances", "add_write_info.f", r"^( +jpart\(7,i\) = )0 *$", r"\g<1>9"),
    # The relative velocity of two light particles may round to 1.
    _Mend(
        "Fast massive pairs",
        "fks_singular.f",
        r"^ +xi0=1/vij\*log\(\(1\+vij\)/\(1-vij\)\)\n",
        r"\g<0>      if (vij.ge.1d0) xi0=2*log(2*abs(kikj)/sqrt(xmi2*xmj2))\n",
        r"^ +if *\(vij\.lt\.1d0\) *then",
    ),
    # The list of helicities is read only once the poles have cancelled. Without it the run hangs.
    _Mend(
        "First check of the poles",
        "BinothLHA.f",
        r"(^ +enddo\n +firsttime = )\.false\.$",
        r"\1cpol",
    ),
)

# By file: what FxFx needs it to have in the end.
_FXFX_NEEDS = {
    "driver_mintMC.f": {_PREFACTORS_FIRST: "set the prefactors before the Sudakov factors"},
    "fks_singular.f": {_MARKS_WEAK_JETS: "mark the electroweak jets for the cuts"},
    "cuts.f": {
        _CUTS_AT_PTJ: "set `sycut=ptj` in `passcuts_fxfx`",
        _SKIPS_WEAK_JETS: "leave the electroweak jets out in `identify_QCD_partons`",
    },
}


def is_fxfx(root: Path) -> bool:
    """Tell whether the run card that was last compiled in this process directory merges jets."""
    return bool(re.search(r"(?im)^ *ICKKW *= *3", read(root / "Source/run_card.inc")))


def mended(source: Path, root: Path, note: Callable[[str], None]) -> str:
    """Return the text of one of aMC@NLO's files with its faults mended.

    Args:
        root: the process directory.
        note: is called with the name of each mend that changes the text.
    """
    text = read(source)
    for mend in _MENDS:
        if mend.file == source.name and (cured := mend(text)) != text:
            note(mend.name)
            text = cured
    for pattern, need in _FXFX_NEEDS.get(source.name, {}).items():
        if is_fxfx(root) and not re.search(pattern, text, FLAGS):
            raise BridgeError(
                f"{source.resolve()} does not {need}, so FxFx would be wrong, and it differs too "
                "much from MG5's file to be mended. Make your changes in the file of a fresh "
                "process directory; MG5's own is right from 3.5.11 and 3.6.4 on"
            )
    return text
