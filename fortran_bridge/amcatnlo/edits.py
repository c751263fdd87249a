"""What we change in our copies of aMC@NLO's files. It moves no weight beyond its accuracy."""

from __future__ import annotations

import re

from .. import fortran_text
from .recycling import recycled

# The file in a library's folder that has what MG5 gives `madevent_mintMC` on its standard input.
INPUT = "input_app.txt"
_BORN = """GLU_IJ,IDEN,
     $ (/SIZE(P1),SIZE(ANS),SIZE(SAVEAMP),SIZE(AMP2),SIZE(JAMP2)/),
     $ P1,ANS,SAVEAMP,AMP2,JAMP2"""
_GIVING_UP = r"      amp_split_finite_ML(iamp) = 0d0\n      mn_given_up = .true.\n"
_CLUSTERING = """next,p_born,this_config,sudakov,
     $ expanded_sudakov,nqcdrenscale,qcd_ren_scale,qcd_fac_scale,need_matching"""
_FOUND = r"      logical mn_found\n"
_FOR_EACH_LINE = r"^ +do [jl]=1,nexternal\n +do k=1,nexternal\n +{} +enddo\n +enddo\n"
# By file: work of which no result is used. It is dropped if the release has all of it.
_IDLE = {
    # These copy and compare the scales of each colour line, which only `mcatnlo_delta` reads.
    "fks_singular.f": [
        _FOR_EACH_LINE.format(r"shower_scale_a\(i,j,k\)=SCALUP_a.*\n"),
        _FOR_EACH_LINE.format(r"if \(tmp_scale_a\(nFKS(.*\n){1,10}? +endif\n"),
    ],
}


def _from_table(function: str, mode: int) -> dict[str, str]:
    """Make the edit by which a function of `cluster.f` asks `sudakovs.f90` first."""
    call = (
        rf"      call mn_look_up_sudakov(q0,Q11,itype,imass,{mode},\n     $ {function},mn_found)\n"
    )
    anchor = rf"(function {function}\((?s:.*?)implicit none\n)((?s:.*?))(^ +ireuse=0\n)"
    return {anchor: rf"\1{_FOUND}\2{call}      if (mn_found) return\n\3"}


# By file: each pattern, and what replaces its first match.
_EDITS = {
    "driver_mintMC.f": {
        # The program becomes a routine that ends where MINT would start.
        r"^ +program driver": "      subroutine mn_start",
        r"^ +if \(imode\.eq\.-1\.or\.imode\.eq\.0\) then(?s:.*?)^ +end *$": "      end",
        r"^ +call get_user_params\(.*\n(     \S.*\n)*": (
            rf"      open(unit=58,file='{INPUT}',status='old')\n\g<0>      close(58)\n"
        ),
        # Without real emission, the radiation variables are still ours to sample.
        r"x\(i\)=ran2\(\)": "x(i)=xx(i)",
    },
    "born.f": {
        r"^ +IDEN=IDEN_VALUES\(NFKSPROCESS\)\s+GLU_IJ = IJ_VALUES\(NFKSPROCESS\)\n": (
            rf"      LOGICAL MN_FOUND\n\g<0>      CALL MN_RECALL_BORN({_BORN},"
            r"SAVEMOM,CALCULATEDBORN,MN_FOUND)\n      IF (MN_FOUND) RETURN\n"
        ),
        r"^ +CALCULATEDBORN=\.TRUE\.\n": rf"      CALL MN_KEEP_BORN({_BORN})\n\g<0>",
    },
    "add_write_info.f": {
        # It keeps the trees of the first event's diagram.
        r"^ +iBornGraph=iconfig\n": (
            r"      if (iBornGraph.ne.iconfig) then\n"
            r"      firsttime=.true.\n      firsttime2=.true.\n      endif\n\g<0>"
        ),
    },
    "BinothLHA.f": {
        # It gives a loop up, and takes 0, in two places.
        r"^ +amp_split_finite_ML\(iamp\) = 0d0\n((?s:.*?))^ +amp_split_finite_ML\(iamp\) = 0d0\n": (
            rf"{_GIVING_UP}\1{_GIVING_UP}"
        ),
        r"^ +logical updateloop\n": (
            r"\g<0>      logical mn_given_up\n      common /mn_unstable_loop/ mn_given_up\n"
        ),
    },
    "cluster.f": {
        r"^ +data iconf_counter.*\n +save iconf_counter": (
            "      common /mn_cluster_turn/ iconf_counter"
        ),
        r"(^ +logical firsttime\(0:fks_configs\).*\n)((?s:.*?)^ +nbr=next-3\b.*\n)": (
            rf"\1{_FOUND}\2      if (iproc.eq.0) then\n"
            rf"      call mn_recall_clustering({_CLUSTERING},mn_found)\n"
            r"      if (mn_found) return\n      endif\n"
        ),
        r"^ +call reweighting\(.*\n(     \S.*\n)*": (
            rf"\g<0>      if (iproc.eq.0) call mn_keep_clustering({_CLUSTERING})\n"
        ),
        **_from_table("sudakov_exp", mode=2),
        **_from_table("expanded_sudakov_exp", mode=1),
    },
    "genps_fks.f": {
        r"call generate_tau_y_wrapper\(": "call mn_tau_y(",
        r"call generate_momenta_born\((?=x,shat_born)": "call mn_born_momenta(",
    },
    "montecarlocounter.f": {
        # Without a counterterm it keeps the last point's partner, or draws one if there was none.
        r"subroutine assign_emsca_and_flow_statistical(?s:.*?)external ran2\n": (
            r"\g<0>      jpartner=0\n"
        ),
    },
    # It stays as it is. But `event_layer.f` makes this call too, and no compiler would check it.
    "write_event.f": {
        r"call add_write_info\(p_born,p,ybst_til_tolab,iconfig,Hevents,\n     \S +"
        r"putonshell,ndim,x,jpart,npart,pb,shower_scale,shower_scale_a\)": r"\g<0>"
    },
}


def edited(name: str, text: str, diagrams: int) -> str:
    """Return our copy of one of aMC@NLO's files.

    Args:
        name: that of the file, without its folder.
        diagrams: the most Born diagrams that a directory has. One library serves them all.
    """
    edits = _EDITS.get(name, {})
    if name == "mint_module.f90":
        edits = {r"maxchannels *= *\d+": f"maxchannels={max(diagrams, 20)}"}
    # Without loops, this name is given to a file for the user's own.
    if name == "BinothLHA.f" and "amp_split_finite_ML" not in text:
        edits = {}
    text = fortran_text.edited(text, edits, f"aMC@NLO's {name}", count=1)
    idle = _IDLE.get(name, [])
    if all(re.search(pattern, text, fortran_text.FLAGS) for pattern in idle):
        text = fortran_text.edited(text, dict.fromkeys(idle, ""), name)
    if name == "driver_mintMC.f":
        text = re.sub(r"(?i)\bread *\(\*,\*\)", "read(58,*)", text)
    return recycled(name, text) if re.fullmatch(r"(born|matrix_\d+)\.f", name) else text
