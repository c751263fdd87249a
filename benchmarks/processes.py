"""The processes that are measured, and their libraries."""

from __future__ import annotations

import os
from dataclasses import dataclass, field, replace
from pathlib import Path

from madnis_plugin.cli import install
from madnis_plugin.cli.mg5 import run_script

from fortran_bridge.madevent import build
from fortran_bridge.madevent.directory import subprocess_directories
from fortran_bridge.madevent.makefiles import treat_cards
from fortran_bridge.toolchain.cache import FOLDER_VARIABLE

PROCESSES = {
    "www": "u d~ > w+ w+ w-",
    "vbs": "u c > w+ w+ d s QED<=4 QCD<=2",
    "w2j": "g g > w+ d u~",
    "w3j": "g g > w+ d u~ g",
    "w4j": "g g > w+ d u~ g g",
    "ttg": "g g > t t~ g",
    "ttgg": "g g > t t~ g g",
    "ttggg": "g g > t t~ g g g",
    "gg": "g g > g g",
}


@dataclass(frozen=True)
class Case:
    processes: tuple[str, ...]
    card: dict[str, object] = field(default_factory=dict)
    setup: tuple[str, ...] = ()

    @property
    def title(self) -> str:
        return self.processes[-1].partition(" @")[0] + ", merged" * (len(self.processes) > 1)

    @property
    def is_nlo(self) -> bool:
        return "[QCD]" in self.processes[0]

    def script(self, events: int, madnis: bool, **card: object) -> list[str]:
        """From `generate` to the events in `proc/Events/run_01`."""
        no_weights = {"reweight_scale" if self.is_nlo else "use_syst": False}
        settings = {"nevents": events, "iseed": 21} | no_weights | self.card | card
        launch = "launch proc -p" if self.is_nlo else "launch"
        return [
            *self.setup,
            f"generate {self.processes[0]}",
            *(f"add process {process}" for process in self.processes[1:]),
            "output proc -nojpeg",
            f"{launch} --madnis" if madnis else launch,
            *(f"set {key} {value}" for key, value in settings.items()),
            "done",
        ]


FIVE_FLAVOURS = (
    "import model sm-no_b_mass",
    "define j = g u c d s b u~ c~ d~ s~ b~",
    "define p = j",
)
SIX = ("www", "w2j", "ttg", "vbs", "w3j", "ttgg")
JETS = {
    "tt2j": Case(("p p > t t~ j j",)),
    "zj": Case(("p p > e+ e- j",)),
    "zjj": Case(("p p > e+ e- j j",)),
    "z3j": Case(("p p > e+ e- j j j",), {"mmll": 50}),
    "mlm": Case(("p p > w+ @0", "p p > w+ j @1", "p p > w+ j j @2"), {"ickkw": 1, "xqcut": 30}),
    "dy3j": Case(
        tuple(f"p p > e+ e- {'j ' * jets}@{jets}" for jets in range(4)),
        {"ickkw": 1, "xqcut": 20, "mmll": 50, "maxjetflavor": 5}
        | {"ptl": 0, "etal": -1, "drll": 0, "drjl": 0},
        FIVE_FLAVOURS,
    ),
}
SMALL = {
    "z": Case(("p p > z",)),
    "dy": Case(("p p > e+ e-",)),
    "tt": Case(("p p > t t~",)),
    "h4l": Case(("h > e+ e- mu+ mu-",)),
    "isr": Case(
        ("e+ e- > mu+ mu-",),
        {"lpp1": -3, "lpp2": 3, "pdlabel": "isronlyll", "ebeam1": 60, "ebeam2": 60},
    ),
}
CASES = {name: Case((process,)) for name, process in PROCESSES.items()} | JETS | SMALL
LOOPS = {"hh": "g g > h h", "hg": "g g > h g", "gg4l": "g g > h > e+ e- mu+ mu-"}
CASES |= {
    name: Case((f"{process} [noborn=QCD]",), setup=("import model loop_sm",))
    for name, process in LOOPS.items()
}
CASES["zq3j"] = Case(("u g > e+ e- u g g",))
CASES["zq4j"] = Case(("u g > e+ e- u g g g",))
CASES["helicities"] = Case(("u g > e+ e- u g",), {"nhel": 1})
ISR = {"lpp1": -3, "lpp2": 3, "pdlabel": "isronlyll", "ebeam1": 250, "ebeam2": 250}
HARD = {
    "vbsl": Case(("p p > e+ ve mu+ vm j j QCD=0",)),
    "fusion": Case(("mu+ mu- > vm vm~ w+ w- h",), {"ebeam": 5000}),
    "ee6f": Case(("e+ e- > b b~ mu+ vm d u~",), ISR),
    "4l": Case(("u u~ > e+ e- mu+ mu-",), {"ickkw": 1, "xqcut": 20}),
}
CASES |= HARD
CASES["dy4j"] = replace(JETS["dy3j"], processes=(*JETS["dy3j"].processes, "p p > e+ e- j j j j @4"))
# The merging and the cuts of CMS's `tt0123j_5f_ckm_LO_MLM` and `wellnu01234j_5f_LO_MLM`. Here the
# CKM matrix is diagonal, the densities are MG5's own, and the W has one charge and one lepton.
_CMS_JETS: dict[str, object] = {"ickkw": 1, "xqcut": 10, "maxjetflavor": 5, "pdfwgt": False}
_CMS_JETS |= {"auto_ptj_mjj": False, "ptj": 0.01, "etaj": 5, "drjj": 0}
CASES["cms_tt"] = Case(
    tuple(f"p p > t t~ {'j ' * jets}@{jets}" for jets in range(4)), _CMS_JETS, FIVE_FLAVOURS
)
CASES["cms_w"] = Case(
    tuple(f"p p > e+ ve {'j ' * jets}$$ t t~ h @{jets}" for jets in range(5)),
    _CMS_JETS | {"ptl": 0, "etal": -1, "drjl": 0},
    FIVE_FLAVOURS,
)
CASES["ee4f"] = Case(("e+ e- > e- ve~ u d~",))
# With CutTools, and with MG5 compiling on one core.
_NLO = tuple(f"set {option} --no_save" for option in ("ninja None", "collier None", "nb_core 1"))
_PYTHIA: dict[str, object] = {"parton_shower": "PYTHIA8"}
_FXFX = _PYTHIA | {"ickkw": 3, "jetradius": 1.0, "ptj": 10}
_W_FXFX = ("p p > e+ ve [QCD] @0", "p p > e+ ve j [QCD] @1")
CASES |= {
    "nlo_dy": Case(("p p > e+ e- [QCD]",), _PYTHIA, _NLO),
    "nlo_tt": Case(("p p > t t~ [QCD]",), _PYTHIA, _NLO),
    "nlo_tth": Case(("p p > t t~ h [QCD]",), _PYTHIA, _NLO),
    "nlo_wj": Case(_W_FXFX, _FXFX, _NLO),
    "nlo_wj_folded": Case(_W_FXFX, _FXFX | {"folding": "2, 2, 1"}, _NLO),
    "nlo_z2j": Case(tuple(f"p p > e+ e- {'j ' * n}[QCD] @{n}" for n in range(3)), _FXFX, _NLO),
}


def mg5() -> Path:
    folder = install.default_mg5()
    if not install.is_mg5(folder):
        raise SystemExit(f"this needs MG5, and there is none at {folder}: run `make mg5`")
    return folder


def turn_off_cache() -> None:
    """So that the time of a launch does not depend on what this user has compiled before."""
    os.environ[FOLDER_VARIABLE] = "off"


def library_folder(name: str, output: Path) -> Path:
    """Write and build a process under `output`, unless that has been done."""
    root = output / "processes" / name
    if not (root / "SubProcesses/done").exists():
        lines = [f"generate {CASES[name].title}", f"output {name} -nojpeg -f"]
        run_script(mg5(), lines, root.parent, name, plugin=False)
    treat_cards(root)
    return build.build(subprocess_directories(root))[0]
