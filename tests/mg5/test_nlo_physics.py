"""Our NLO events against stock's, for each kind of process and card."""

import gzip
import math
import re

import numpy as np
import pytest
from madnis_plugin.cli import compare

from fortran_bridge.amcatnlo import calibration
from fortran_bridge.amcatnlo.library import STREAM

from ..conftest import needed_module
from .densities import NUMBER
from .nlo import FXFX, NloProcess, assert_sound_momenta, mg5_for_nlo, user_functions
from .support import assert_same_physics, companion

pytestmark = [pytest.mark.slow, pytest.mark.xdist_group("nlo_physics")]
TOPS = "generate p p > t t~ [QCD]"
W_AND_JET = ["generate p p > e+ ve [QCD] @0", "add process p p > e+ ve j [QCD] @1"]
LEPTON_BEAMS = {"lpp1": 0, "lpp2": 0, "ebeam1": 250, "ebeam2": 250}


@pytest.fixture(scope="module")
def write(tmp_path_factory):
    mg5 = mg5_for_nlo(tmp_path_factory.mktemp("mg5"))

    def written(*lines, **options):
        return NloProcess.write(mg5, tmp_path_factory.mktemp("nlo") / "proc", *lines, **options)

    return written


@pytest.fixture(scope="module")
def tops(write):
    return write(TOPS, only=["P0_uux*"])


def assert_same_events(ours, stock):
    assert ours.summary["events"] == len(ours.file.events) == len(stock.file.events)
    assert not stock.folder.joinpath("madnis").exists()
    assert_sound_momenta(ours.file)
    assert_same_physics(ours.file, stock.file)
    assert ours.file.init[0] == stock.file.init[0]


def added_weights(run):
    """Over the event's own, by id."""
    found = [dict(re.findall(r"<wgt id='(\w+)'> *(\S+)", e.tags)) for e in run.file.events]
    own = np.array([event.weight for event in run.file.events])
    return {name: np.array([float(row[name]) for row in found]) / own for name in found[0]}


@pytest.mark.parametrize(
    ("lines", "only", "card"),
    [
        (["generate p p > z [QCD]"], ["P0_uux*"], {"parton_shower": "PYTHIA6PT"}),
        (["generate e+ e- > t t~ [QCD]"], [], LEPTON_BEAMS | {"parton_shower": "HERWIG6"}),
        # MadFKS maps the emission around the mass of the Z that decays.
        (["generate e+ e- > h d d~ [QCD]"], [], LEPTON_BEAMS | {"parton_shower": "HERWIGPP"}),
        (["generate p p > t t~ [LOonly=QCD]"], ["P0_uux*"], {"ebeam": 2000}),
    ],
    ids=["one particle", "lepton beams", "resonance", "Born only"],
)
def test_a_process(write, lines, only, card):
    assert_same_events(*write(*lines, only=only).both("run", nevents=4000, **card))


@pytest.mark.parametrize(
    ("lines", "only", "card"),
    [
        ([TOPS], ["P0_uux*"], {"ebeam1": 2000}),
        (W_AND_JET, ["P0_udx_*", "P1_gu_*"], FXFX),
    ],
    ids=["unequal beams", "FxFx"],
)
def test_a_process_that_stock_has_right_in_3_7(write, tmp_path_factory, lines, only, card):
    newer = companion("mg5-3.7.0", tmp_path_factory)
    reference = NloProcess.write(newer, tmp_path_factory.mktemp("nlo") / "proc", *lines, only=only)
    ours = write(*lines, only=only).launch("ours", nevents=4000, **card)
    assert_same_events(ours, reference.launch("stock", "-p", nevents=4000, **card))


@pytest.mark.parametrize(
    ("lines", "directory", "card"),
    [
        (["generate p p > j j [real=QCD]"], "P0_gg_gg", {"ptj": 80}),
        (["generate p p > a a [real=QCD]"], "P0_uux_aa", {}),
        (["import model loop_sm-no_b_mass", "generate p p > t j $$ w+ [real=QCD]"], "P0_ub_*", {}),
        (["generate p p > e+ e- a [real=QCD]"], "P0_uux_*", {}),
        (["generate p p > e+ e- [real=QCD]"], "P0_uux_*", {"ptl": 100}),
    ],
    ids=["like jets", "photons", "a jet without a cut", "leptons", "hard leptons"],
)
def test_collider_channels_cover_what_madfks_mappings_do(write, lines, directory, card):
    process = write(*lines, only=[directory])
    ours, theirs = (
        process.launch(kind, madnis_channels=kind, **card) for kind in ("collider", "diagrams")
    )
    assert "taking diagrams" not in ours.log
    assert ours.summary["absolute"] == pytest.approx(theirs.summary["absolute"], rel=0.03)
    assert_sound_momenta(ours.file)
    assert_same_physics(ours.file, theirs.file)


def test_the_survey_finds_all_of_a_costly_loop(write):
    """Grids that adapt to the 360 loops that a survey can afford find a fifth of it.

    1,200 loops from a flow gave 0.0179(5) pb, and as many from a grid 0.0160(8).
    """
    run = write("generate p p > t t~ h [QCD]", only=["P0_gg*"]).launch("run", nevents=5000)
    surveyed = float(re.search(r"V0_gg_httx: VEGAS: (\S+)", run.log)[1])
    assert surveyed == pytest.approx(0.0175, rel=0.6)
    assert run.summary["subprocesses"]["V0_gg_httx"]["absolute"] == pytest.approx(0.0175, rel=0.2)
    assert run.summary["audit"]["V0_gg_httx"]["mended"] == []
    assert "Warning:" not in run.log


def test_the_born_of_an_nlo_directory(tops):
    ours, stock = tops.both(
        "born", "", answers=["order=LO", "shower=OFF"], nevents=4000, event_norm="unity"
    )
    assert_same_events(ours, stock)
    assert {(event.weight, len(event.final)) for event in ours.file.events} == {(1, 2)}


def test_folding_and_the_sum_as_norm(tops):
    ours, stock = tops.both("folded", nevents=10_000, folding="4, 2, 1", event_norm="sum")
    assert_same_events(ours, stock)
    sums = [sum(abs(event.weight) for event in run.file.events) for run in (ours, stock)]
    assert sums[0] == pytest.approx(sums[1], rel=0.02)
    plain = tops.launch("plain", nevents=10_000)
    assert ours.summary["absolute"] < 0.985 * plain.summary["absolute"]  # stock: 58.4 for 60.0


def test_the_folds_follow_a_collinear_peak(write):
    """The quartiles are those of the absolute cross section, from 40,000 points a channel.

    The `mint_grids` of stock 3.7.0 lie as near to them. With 0.28 for the first of y, the folds
    cancel a sixth less.
    """
    process = write(*W_AND_JET, only=["P1_gu_*"])
    process.launch("folded", nevents=100, folding="2, 2, 1", **FXFX)
    numbers = np.fromfile(process.directories[0] / "madnis" / STREAM)
    bins = calibration.BINS
    xi, y, _ = numbers[-3 * (bins + 1) :].reshape(3, -1)[:, bins // 4 : -1 : bins // 4]
    assert xi == pytest.approx([0.418, 0.724, 0.927], abs=0.06)
    assert y == pytest.approx([0.163, 0.445, 0.670], abs=0.06)


def test_the_users_cut_scale_and_bias(write, tmp_path):
    process = write(TOPS, only=["P0_uux*"])
    ours, stock = process.both("own", nevents=4000, **user_functions(tmp_path))
    assert_same_events(ours, stock)
    weights = [np.array([event.weight for event in run.file.events]) for run in (ours, stock)]
    assert compare.number_difference(*weights) < compare.LIMIT
    error = math.hypot(*(own.std() / math.sqrt(len(own)) for own in weights))
    assert abs(weights[0].mean() - weights[1].mean()) < 4 * error
    assert "Biased integral:" in ours.log
    assert "our own scale" in ours.file.header


def test_scale_and_pdf_weights(write, lhapdf):
    card = {"pdlabel": "lhapdf", "lhaid": NUMBER, "reweight_scale": True, "reweight_pdf": True}
    runs = write(TOPS, only=["P0_uux*"]).both(
        "weights", before=[f"set lhapdf {lhapdf} --no_save"], nevents=10_000, **card
    )
    assert_same_events(*runs)
    ours, stock = map(added_weights, runs)
    assert ours.keys() == stock.keys()
    assert len(ours) >= 9 + 3
    for name in ours:
        assert compare.number_difference(ours[name], stock[name]) < compare.LIMIT, name
    # MG5 prints the envelope from 10,000 events on.
    printed = (re.search(r"envelope of 9 values.*\n.*\+(\S+)% -(\S+)%", run.log) for run in runs)
    ours, stock = ([float(percent) for percent in found.groups()] for found in printed)
    assert ours == pytest.approx(stock, abs=1.5)


def pair_pt_after_shower(run, folder):
    """And each event's sign."""
    pythia = needed_module("pythia8mc").Pythia("", False)
    (folder / "events.lhe").write_bytes(gzip.decompress((run.folder / run.name).read_bytes()))
    for line in (f"Beams:LHEF = {folder / 'events.lhe'}", *MATCHED_SHOWER):
        assert pythia.readString(line)
    assert pythia.init()
    pts, signs = [], []
    for event in run.file.events:
        assert pythia.next()
        last = {p.id(): p.p() for p in pythia.event if p.idAbs() == 6}
        pts.append((last[6] + last[-6]).pT())
        signs.append(event.weight > 0)
    return pts, signs


# What the counterterms assume of Pythia 8, and no more than the shower.
MATCHED_SHOWER = (
    "Beams:frameType = 4", "Print:quiet = on", "PartonLevel:MPI = off", "HadronLevel:all = off",
    "6:mayDecay = off", "Check:event = off",
    *(f"{kind}Shower:{setting}" for kind in ("Space", "Time")
      for setting in ("pTmaxMatch = 1", "pTmaxFudge = 1", "MEcorrections = off")),
    "TimeShower:globalRecoil = on", "TimeShower:limitPTmaxGlobal = on",
    "TimeShower:nMaxGlobalRecoil = 1", "TimeShower:globalRecoilMode = 2",
    "TimeShower:nMaxGlobalBranch = 1", "TimeShower:nPartonsInBorn = 2",
    "TimeShower:weightGluonToQuark = 1",
)  # fmt: skip


def test_pythia_gives_the_pair_stocks_pt(write, tmp_path):
    runs = write("generate p p > t t~ [QCD]").both("shower", nevents=10_000)
    assert_same_events(*runs)
    (ours, our_signs), (stock, stock_signs) = (pair_pt_after_shower(run, tmp_path) for run in runs)
    signs = our_signs, stock_signs
    assert min(ours) > 0
    assert compare.number_difference(ours, stock, signs) < compare.LIMIT
    assert compare.number_difference([1.15 * pt for pt in ours], stock, signs) > compare.LIMIT
