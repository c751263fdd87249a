"""All that differs between the Fortran of MG5's versions. It goes by what a directory holds.

| Trait | Seen in | Meaning |
|---|---|---|
| `grouped` | any | Several subprocesses and mirrored beams in a directory |
| `LOOPS` | any | The matrix elements call MadLoop |
| `vectorised` | 3.6 on | Routines take a lane, and the scales are set apart from the cuts |
| `FAKE_ID` | 3.6 on | The propagators' block has a code for those of four-point vertices |
| `SHAT_CUT` | 3.x | The run card has `dsqrt_shat` |

The fixed-form files of `templates/madevent` get the traits as macros.
"""

from __future__ import annotations

import re
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path

from ..files import read
from ..fortran_text import statements, unknown_layout
from .loops import is_loop_induced

# What our Fortran calls, replaces or declares for itself. A block may have further members.
_SHARED = {
    "genps.f": (
        "subroutine gen_mom(iconfig,mincfig,maxcfig,invar,wgt,x,p1)",
        "subroutine configure_integral(iconfig,mincfig,maxcfig,invar,maxwgt)",
        "subroutine boost_to_frame(p1,frame_id,p2)",
        "common/to_brietwigner/spole,swidth,bwjac",
        "common/to_cm_rap/set_cm_rap,cm_rap",
        "common/to_forest/iforest,tstrategy",
        "common/to_mconfigs/mapconfig,this_config",
        "common/to_sprop/sprop,tprid",
        "common/to_stot/stot,m1,m2",
    ),
    "cuts.f": (
        "common/to_cuts/etmin,emin,etamax,r2min,s_min,etmax,emax,etamin,r2max,s_max",
        "common/to_cutsdone/cutsdone,cutspassed",
        "common/to_merge_cuts/is_pdg_for_merging_cut,from_decay",
        "common/to_specisa/is_a_j,is_a_a,is_a_l,is_a_b,is_a_nu,is_heavy,is_a_onium,do_cuts",
    ),
    "myamp.f": ("logical function cut_bw(p)", "common/to_bw/lbw", "common/to_bwevents/onbw"),
    "reweight.f": (
        "common/to_mirror/imirror,iproc",
        "common/to_rw/jlast,njetstore,iqjetstore,njets,iqjets,q2bck",
    ),
    "unwgt.f": ("common/to_unwgt/twgt,maxwgt,swgt,lun,nw",),
    "run.inc": ("common/to_channel_strat/tmin_for_channel,sde_strat",),
}
_SCALAR = {
    "cuts.f": ("logical function passcuts(p)",),
    "reweight.f": ("logical function setclscales(p,keepq2bck)",),
    "unwgt.f": ("subroutine write_leshouche(p,wgt,numproc,do_write_events)",),
}
_VECTOR = {
    "cuts.f": ("logical function passcuts(p,vecsize_used)",),
    "reweight.f": ("subroutine update_scale_coupling_vec(all_p,all_wgt,all_q2fact,vecsize_used)",),
    "unwgt.f": ("subroutine write_leshouche(p,wgt,numproc,do_write_events,ihel,icol,ivec)",),
}

_SCALAR_DISPATCH = (
    """
subroutine smatrix{suffix}(p, value)
  use madevent, only: maxflow
  use labels, only: label_matrix
  implicit none
  double precision :: p(*), value, flows(0:maxflow)
  integer :: helicity
  call label_matrix(value, helicity, flows)
end subroutine
""",
    "  case ({n})\n    call mn_smatrix{suffix}(p, value)\n",
)
# With MLM, the colours follow the clustered diagram, as the resonances do; 3.6 forgets that. In
# 3.7.0, SELECT_COLOR overwrites the config that it is given, so it gets a copy.
_VECTOR_DISPATCH = (
    """
subroutine smatrix{suffix}(p, for_helicity, for_colour, diagram, lane, value, helicity, colour)
  use madevent, only: maxflow, this_config, ickkw, igraphs
  use labels, only: label_matrix
  implicit none
  double precision :: p(*), for_helicity, for_colour, value, flows(0:maxflow)
  integer :: diagram, lane, helicity, colour, config
  call label_matrix(value, helicity, flows)
  config = merge(igraphs(1), this_config, ickkw > 0)
  call select_color(for_colour, flows, config, {n}, colour, lane)
end subroutine
""",
    "  case ({n})\n"
    "    call mn_smatrix{suffix}(p, random(), 0.5d0, 1, 1, value, kept%helicity(1), colour)\n",
)


def propagator_block(routine: str) -> str:
    """Name the last members of the propagators' common block, as `routine` declares it."""
    return "tprid,fake_id" if re.search(r"(?i)\bfake_id\b", routine) else "tprid"


def preprocessing(text: str) -> list[str]:
    """Give the flag for a `.f` file with `#if`, which would otherwise compile both branches."""
    return ["-cpp"] if re.search(r"\n# *if", text) else []


@lru_cache(maxsize=32)
def _statements(text: str) -> str:
    return "".join(f"{statement},\n" for statement in statements(text))


@dataclass(frozen=True)
class Layout:
    """The traits of one `SubProcesses/P*` directory. Edits are for `fortran_text.edited`."""

    path: Path

    def _read(self, name: str) -> str:
        file = self.path / name
        return read(file) if file.exists() else ""

    @property
    def grouped(self) -> bool:
        return (self.path / "symperms.inc").exists()

    @property
    def vectorised(self) -> bool:
        return (self.path / "../../Source/vector.inc").exists()

    @property
    def coupling_files(self) -> list[str]:
        return ["../../Source/vector.inc", "coupl.inc"] if self.vectorised else ["coupl.inc"]

    @property
    def allows_recycling(self) -> bool:
        """Tell whether we can find the helicities to recycle, which we cannot if vectorised."""
        return not self.vectorised

    @property
    def macros(self) -> list[str]:
        traits = {
            "GROUPED": self.grouped,
            "VECTOR": self.vectorised,
            "FAKE_ID": "FAKE_ID" in self._read("configs.inc").upper(),
            "LOOPS": is_loop_induced(self.path.parents[1]),
            "SHAT_CUT": "DSQRT_SHAT" in self._read("cuts.inc").upper(),
        }
        return [f"-DHAS_{name}" for name, present in traits.items() if present]

    def check(self, version: str) -> None:
        """Refuse a changed common block or signature, which would link and give wrong numbers."""
        of_release = _VECTOR if self.vectorised else _SCALAR
        for file, wanted in (*_SHARED.items(), *of_release.items()):
            found = _statements(self._read(file))
            for statement in wanted:
                if f"{statement.replace(' ', '').upper()}," not in found:
                    raise unknown_layout(f"{self.path / file}, of MG5 {version},", statement)

    @property
    def uncalled(self) -> str:
        """Match the routines that nothing of ours calls, and that each subprocess would repeat."""
        orders = r"GET_NSQSO_BORN|GET_\w*ORDERS_FOR_|SOINDEX_FOR_AMPORDERS"
        if self.vectorised:
            return rf"{orders}|DSIG\w*_VEC|SMATRIX\d*_MULTI|PREPARE_GROUPING|SELECT_GROUPING"
        return rf"{orders}|GET_NHEL\d+"

    def source_edits(self, name: str) -> dict[str, str]:
        """Let the cuts be applied without the clustering, and the clustering without the weight.

        From 3.6.0 to 3.8.1, the call that goes has a fault too: it clusters the momenta before
        they are put in the order of the diagram.
        """
        if self.vectorised:
            return {r"CALL UPDATE_SCALE_COUPLING\(.*\)": "CONTINUE"} if name == "auto_dsig" else {}
        return {"setclscales": "mn_scales"} if name == "cuts" else {}

    def matrix_edits(self, text: str) -> dict[str, str]:
        """Leave the choice of colour, and the text of the helicity, until an event is written."""
        if not self.vectorised:
            buffer = r"WRITE\(HEL_BUFF,'\(20I5\)'\)\s*"
            return {
                buffer + r"\(0,I=1,NEXTERNAL\)": "CONTINUE",
                buffer + r"\(NHEL\(II,I\),II=1,NEXTERNAL\)": "CALL MN_KEEP_HELICITY(NHEL(1,I))",
            }
        edits = {r"CALL SELECT_COLOR\([^)]*\)": "CONTINUE"}
        if self.grouped:
            # As before 3.6: the weights in their block, and a list of helicities for each mirror.
            suffix = "".join(re.findall(r"SUBROUTINE SMATRIX(\d*)\(", text))
            block = "" if "/TO_AMPS/" in text else r"\n      COMMON/TO_AMPS/AMP2,JAMP2"
            edits |= {
                r"/BLOCK_GOODHEL/NTRY,GOODHEL": f"/MN_GOODHEL{suffix}/NTRY,GOODHEL{block}",
                r"(GOODHEL\(NCOMB, ?|NTRY\()MAXSPROC\)": r"\g<1>2)",
                r"(?<!INTEGER )(GOODHEL\(I,|NTRY\()\d+\)": r"\1IMIRROR)",
            }
        return edits

    def helicity_edits(self, suffix: str, filtering: bool) -> dict[str, str]:
        """Make a plain matrix element sum the helicities that its recycled form would.

        Before 3.6, plain ones share one list per directory. A helicity whose diagrams cancel adds
        nothing to the matrix element, but it does to the channel weights, which choose the scale.
        """
        if not filtering:
            return {r"IF \(GOODHEL\(I,IMIRROR\)": "IF (.TRUE."}
        return {} if self.vectorised else {"/BLOCK_GOODHEL/": f"/MN_GOODHEL{suffix}/"}

    @property
    def dispatch(self) -> tuple[str, str]:
        """Give the text of our stand-in for SMATRIX, and of the `case` that calls the real one."""
        return _VECTOR_DISPATCH if self.vectorised else _SCALAR_DISPATCH
