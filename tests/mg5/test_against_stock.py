"""The same cards through MadNIS and then through stock MadEvent, in one directory."""

import multiprocessing
import re
from collections import Counter
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pytest
from madnis_plugin.cli import compare
from madnis_plugin.cli.demo import run_built_in

from fortran_bridge.event_file import EVENTS

from ..sweep.checks import history_faults
from .support import assert_same_physics

DRELL_YAN = ("generate p p > e+ e-",)
PHOTON_JETS = ("generate g u > a u g",)
Z_JET = ("generate u u~ > z g",)
MUONS = ("generate e+ e- > mu+ mu-",)
PHOTONS = ("generate a a > mu+ mu-",)
MIXED = ("generate u d > z u d QED<=3 QCD<=2",)
W_JETS = ("generate u d~ > w+ @0", "add process u g > w+ d @1", "add process u g > w+ d g @2")
FIXED = {
    "fixed_ren_scale": True,
    "fixed_fac_scale": True,
    "scale": 200,
    "dsqrt_q2fact1": 50,
    "dsqrt_q2fact2": 120,
}
LEAD = {"nb_proton": 82, "nb_neutron": 126, "mass_ion": 195.08, "ebeam": 522000}
CUTS = {
    "ptj": 30, "ptjmax": 400, "pta": 25, "etaj": 3, "etaamin": 0.3, "drjj": 0.7, "drajmax": 3.5,
    "mmjj": 60, "ptj1min": 50, "htjmin": 100, "xpta": 30, "dsqrt_shat": 200, "ea": 40,
}  # fmt: skip
QUICK = {
    # The helicity of a particle at rest flips with the mirror.
    "2 -> 1, mirrored beams": (("generate p p > z",), {}),
    "width, conflicting resonances": (("generate h > e+ e- mu+ mu-",), {}),
}
SLOW = {
    # The label: scale, colour and resonances follow the diagram, and the orders are mixed.
    "mixed orders, one or two groups": (
        MIXED,
        {"nevents": 4000, "madnis_drop_cutoff": 0.9, "madnis_drop_spare": 0},
    ),
    "mixed orders, propagator weights": (MIXED, {"sde_strategy": 2, "madnis_prior": "madevent"}),
    "many flavours": (("generate p p > w+ j", "add process p p > z j @2"), {}),
    "ungrouped": (("set group_subprocesses False", "generate u u~ > z g g"), {}),
    "decay chain": (("generate u u~ > t t~, (t > b w+, w+ > e+ ve), t~ > b~ w-",), {}),
    "$": (("generate u u~ > e+ e- a $ z",), {}),
    "$$ and /": (("generate u u~ > e+ e- $$ a", "add process d d~ > mu+ mu- / z @2"), {}),
    "narrow width": (("generate e+ e- > z h, h > b b~",), {"wh": 1e-9}),
    "polarised, me_frame": (("generate u d~ > w+{0} z{T} g",), {"me_frame": "[3, 4]"}),
    "interference": (("generate u u~ > u u~ QCD^2==2",), {}),
    "MSSM": (("import model MSSM_SLHA2", "generate u u~ > t1 t1~, t1 > t n1"), {}),
    "restricted model": (("import model sm-no_b_mass", "generate b g > w- t"), {}),
    # In a directory of its own: after this, stock runs that sum helicities crash there.
    "helicity sampling": (("generate g d > a d g",), {"nhel": 1}),
    "no helicity recycling": (PHOTON_JETS, {"hel_recycling": False}),
    "cuts": (PHOTON_JETS, CUTS),
    "photon isolation": (PHOTON_JETS, {"ptgmin": 30, "R0gamma": 0.7}),
    **{
        f"dynamical scale {n}": (Z_JET, {"dynamical_scale_choice": n, "scalefact": 0.7})
        for n in (1, 2, 3, 4)
    },
    "bias": (
        Z_JET,
        {"bias_module": "ptj_bias", "bias_parameters": "{'ptj_bias_enhancement_power': 1.0}"},
    ),
    "CKKW-L": (W_JETS, {"ickkw": 0, "xqcut": 0, "ktdurham": 30, "ptj": 10}),
    "fixed scales": (DRELL_YAN, FIXED),
    "antiprotons, CTEQ": (DRELL_YAN, {"lpp2": -1, "ebeam": 980, "pdlabel": "cteq6l1"}),
    "ions": (
        DRELL_YAN,
        {f"{name}{beam}": value for name, value in LEAD.items() for beam in (1, 2)},
    ),
    # Stock is right where it has no mirrored subprocess.
    "asymmetric beams": (("set group_subprocesses False", *DRELL_YAN), {"ebeam1": 2000}),
    "tight cuts": (DRELL_YAN, {"mmll": 300, "mmllmax": 301, "ptl": 140}),
    "weights that sum": (DRELL_YAN, {"event_norm": "sum", "lhe_version": 2}),
    "polarised beams": (MUONS, {"polbeam1": 30, "polbeam2": -80}),
    "ISR": (MUONS, {"lpp1": -3, "lpp2": 3, "pdlabel": "isronlyll", "ebeam": 60}),
    "photons from protons": (PHOTONS, {"lpp": 2, "ebeam": 6500, "fixed_fac_scale": True}),
    "photons from leptons": (
        PHOTONS,
        {"lpp1": -3, "lpp2": 3, "pdlabel": "iww", "ebeam": 500, "fixed_fac_scale": True},
    ),
    "EVA": (
        ("set group_subprocesses False", "generate w+ w- > h h"),
        {"lpp1": -4, "lpp2": 4, "pdlabel": "eva", "ebeam": 5000, "dsqrt_shat": 1000, "nhel": 1},
    ),
}


def cases():
    for name, (lines, settings) in (QUICK | SLOW).items():
        marks = [
            pytest.mark.xdist_group(re.sub(r"\W", "", lines[-1])),
            *[pytest.mark.slow] * (name in SLOW),
        ]
        yield pytest.param(lines, settings, marks=marks, id=re.sub(r"[^\w$]+", "_", name))


def both(directory, **settings):
    name = f"run{len(list((directory.folder / 'Events').iterdir()))}"
    ours = directory.launch(f"{name}_madnis", **settings)
    assert "invalid set command" not in ours.log
    assert ours.summary["overweight_share"] <= 0.005
    libraries = [f.parent for f in directory.folder.glob("SubProcesses/P*/madnis/process.json")]
    # Only a new process follows a test's LD_LIBRARY_PATH.
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        assert not any(pool.map(history_faults, libraries))
    stock = directory.launch(f"{name}_stock", flag="", **settings)
    assert not (stock.folder / "madnis").exists()
    ours, stock = ours.file, stock.file
    assert len(ours.events) == settings.get("nevents", 2000)
    assert_same_physics(ours, stock)
    assert ours.init[0] == stock.init[0]
    assert sorted(row[3] for row in ours.init[1:]) == sorted(row[3] for row in stock.init[1:])
    assert ("<generator" in ours.header, ours.header[:40]) == (
        "<generator" in stock.header,
        stock.header[:40],
    )
    sizes = [np.median([abs(event.weight) for event in file.events]) for file in (ours, stock)]
    assert sizes[0] == pytest.approx(sizes[1], rel=0.1)
    return ours, stock


@pytest.mark.parametrize(("lines", "settings"), list(cases()))
def test_same_physics(process, lines, settings):
    both(process(*lines), **settings)


def tag_numbers(file, pattern):
    return [float(number) for event in file.events for number in re.findall(pattern, event.tags)]


@pytest.mark.xdist_group("addprocessugwdg2")
@pytest.mark.parametrize(
    ("lines", "events"),
    [
        pytest.param(("generate u g > w+ d g",), 2000, id="two jets"),
        pytest.param(W_JETS, 6000, marks=pytest.mark.slow, id="up to two jets"),
    ],
)
def test_mlm_tags_and_systematics_data(process, lines, events):
    merged = {"ickkw": 1, "xqcut": 30, "use_syst": True, "systematics_program": "none"}
    ours, stock = both(process(*lines), nevents=events, **merged)
    patterns = (
        r'pt_clust_\d+="([\d.]+)"', r'<clus scale="\s*([\d.]+)"', r"<rscale>\s*\d+\s+(\S+)<",
        r"<asrwt>\s*[1-9]\s+([\d.E+]+)", r'<pdfrwt beam="1">\s*(\d+)', r"<totfact>\s*(\S+)<",
    )  # fmt: skip
    for pattern in patterns:
        a, b = tag_numbers(ours, pattern), tag_numbers(stock, pattern)
        assert len(b) > 50, pattern
        assert compare.number_difference(a, b) < compare.LIMIT, pattern
    merging_scales, stocks = (tag_numbers(file, patterns[0]) for file in (ours, stock))
    planted = [1.1 * scale if scale < 1000 else scale for scale in merging_scales]
    assert compare.number_difference(planted, stocks) > compare.LIMIT
    tags = [
        Counter(tag for e in file.events for tag in re.findall(r"<(\w+)", e.tags))
        for file in (ours, stock)
    ]
    assert tags[0].keys() == tags[1].keys()


@pytest.mark.slow
def test_own_cuts_and_scale(mg5, tmp_path):
    (tmp_path / "mine.f").write_text(
        "      logical function dummy_cuts(p)\n      implicit none\n      include 'nexternal.inc'\n"
        "      double precision p(0:3,nexternal)\n      dummy_cuts = p(1,3) .gt. 20d0\n      end\n"
        "      double precision function user_dynamical_scale(p)\n      implicit none\n"
        "      include 'nexternal.inc'\n      double precision p(0:3,nexternal)\n"
        "      user_dynamical_scale = 3 * p(1,3)\n      end\n"
    )
    directory = mg5.output(DRELL_YAN, tmp_path / "proc")
    ours, _ = both(directory, custom_fcts=tmp_path / "mine.f", dynamical_scale_choice=0)
    for event in ours.events:
        assert event.scale == pytest.approx(3 * event.final[0, 0])
        assert event.scale > 60


@pytest.mark.slow
@pytest.mark.xdist_group("generateppee")
def test_card_of_an_old_mg5(process):
    directory = process(*DRELL_YAN)
    (directory.folder / "Cards/run_card.dat").write_text(
        " tag_1 = run_tag\n .false. = gridpack\n 500 = nevents\n 1 = lpp1\n 1 = lpp2\n"
        " 4000 = ebeam1\n"
        " 4d3 = ebeam2\n 'cteq6l1' = pdlabel\n F = fixed_ren_scale\n F = fixed_fac_scale\n"
        " 0 = ickkw\n"
        " 1 = highestmult\n 25 = ptl\n 50 = mmll\n T = cut_decays\n 0 = ptonium\n 15 = bwcutoff\n"
        " 0.5 1 2 = sys_scalefact\n"
    )
    ours, _ = both(directory, keep_cards=True)
    assert ours.init[0][2:4] == [4000, 4000]


@pytest.mark.slow
def test_built_in_process(process, tmp_path):
    ours = compare.EventFile.read(run_built_in(tmp_path, "run", 10_000, 1, {}) / EVENTS)
    found = compare.differences(
        ours, process("generate e+ e- > mu+ mu- a").launch("stock", flag="", nevents=5000).file
    )
    del found["scale"]  # it writes the collision energy
    assert max(found.values()) < compare.LIMIT, found
