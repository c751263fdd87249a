"""Faults of physics that MG5's authors have mended since 3.5.7, and that we mend in any release.

Unequal beams are in `test_precision.py`, which has an exact reference for them.
"""

import math
import shutil

import numpy as np
import pytest
from madnis_plugin.cli.compare import read_events
from madnis_plugin.cli.main import main
from madnis_plugin.standalone.steps import mend_record

from fortran_bridge import open_process

from ..sweep.case import write_run_card
from . import reference
from .support import assert_same_cross_section, assert_same_physics

LONGITUDINAL = "generate u g > z{0} u"
Z_AT_REST = {"me_frame": "[3]", "ptj": 30, "etaj": 4}
# In pb, from stock with the Z put at rest. Without that it gives 196.9.
AT_REST, AT_REST_ERROR = 201.3, 0.2
MIRRORED = "define q = u g", "generate q q > w+ d"
MLM = {"ickkw": 1, "xqcut": 20}
# Tests of one directory run on one worker.
polarised = pytest.mark.xdist_group("polarised")


def assert_mended(run, fault):
    assert f"MadNIS mends a fault of MadEvent. {fault}" in run.log
    assert any(text.startswith(fault) for text in mend_record.recorded(run.folder))


def slow(*values, name):
    return pytest.param(*values, marks=pytest.mark.slow, id=name)


@polarised
@pytest.mark.parametrize(
    ("lines", "settings", "beams"),
    [
        pytest.param([LONGITUDINAL], {}, 1, id="tables"),
        slow(
            [LONGITUDINAL],
            {"madnis_amplitudes": "fortran", "madnis_channels": "diagrams"},
            1,
            name="fortran",
        ),
        slow(
            ["define q = u g", "generate q q > u z{0}"],
            {"me_frame": "[4]"},
            2,
            name="mirrored, last leg",
        ),
        slow(["set group_subprocesses False", LONGITUDINAL], {}, 1, name="ungrouped"),
    ],
)
def test_the_particle_of_me_frame_is_at_rest(process, lines, settings, beams):
    run = process(*lines).launch("at_rest", madnis_accuracy=0.0015, **Z_AT_REST | settings)
    value, error = (run.summary[key] / beams for key in ("cross_section", "error"))
    assert abs(value - AT_REST) < 3.5 * math.hypot(error, AT_REST_ERROR)
    assert_mended(run, "me_frame")


@pytest.mark.slow
def test_stock_agrees_once_its_particle_is_at_rest(mg5, tmp_path):
    directory = mg5.output(["generate p p > w+{0} z{T}"], tmp_path / "proc")
    ours = directory.launch("ours", me_frame="[3]").file
    reference.put_at_rest(directory)
    assert_same_physics(ours, directory.launch("stock", flag="", me_frame="[3]").file)


@polarised
@pytest.mark.slow
def test_validate_names_the_mend(process, mg5, capsys):
    directory = process(LONGITUDINAL)
    directory.reset_cards()
    write_run_card(directory.folder, Z_AT_REST | {"me_frame": "3"})
    main(["validate", str(directory.folder), "--events", "1000", "--mg5", str(mg5.folder)])
    said = " ".join(capsys.readouterr().out.split())
    assert "Expect a difference, as MadNIS mends a fault of MG5. me_frame" in said
    assert "The smallest difference that it could have seen: a cross section " in said


def test_mirrored_partons_keep_their_factorisation_scales(process):
    """Then the quark comes from either beam equally often. In stock, 54% come from beam 1."""
    run = process(*MIRRORED).launch("mlm", nevents=10_000, **MLM)
    first = np.mean([event.rows[0, 0] == 2 for event in run.file.events])
    assert abs(first - 0.5) < 3.5 * 0.5 / math.sqrt(10_000)
    assert_mended(run, "Mirrored subprocesses")


@pytest.mark.slow
def test_the_second_beam_has_a_factorisation_scale_of_its_own(process):
    """Both beams are alike, so it cannot matter which of them has the fixed scale."""
    directory, runs = process("generate a a > mu+ mu-"), []
    for fixed, dynamic in ((1, 2), (2, 1)):
        scales = {f"fixed_fac_scale{fixed}": True, f"fixed_fac_scale{dynamic}": False}
        scales[f"dsqrt_q2fact{fixed}"] = 1000
        runs.append(directory.launch(f"fixed{fixed}", lpp=1, ebeam=6500, **scales))
    assert_same_cross_section(runs[0].summary, runs[1].summary)
    assert_mended(runs[0], "Colourless beams")


@pytest.mark.slow
@pytest.mark.parametrize("grouped", [True, False])
def test_a_beam_of_one_helicity_is_polarised_once(process, grouped):
    """At -80%, nine in ten electrons are left-handed."""
    directory = process(f"set group_subprocesses {grouped}", "generate e+ e-{L} > mu+ mu-")
    pure, beam = directory.launch("pure"), directory.launch("beam", polbeam2=-80)
    expected = {key: 0.9 * pure.summary[key] for key in ("cross_section", "error")}
    assert_same_cross_section(beam.summary, expected)
    assert_mended(beam, "A polarised beam")


def test_scalefact_holds_for_either_beam_beside_a_fixed_one(process):
    """Both beams are alike, so it cannot matter which of them has the fixed scale."""
    directory, runs = process("generate g g > t t~"), []
    for fixed, dynamic in ((1, 2), (2, 1)):
        scales = {f"fixed_fac_scale{fixed}": True, f"fixed_fac_scale{dynamic}": False}
        runs.append(directory.launch(f"fixed{fixed}", scalefact=4, **scales))
    assert_same_cross_section(runs[0].summary, runs[1].summary)
    assert_mended(runs[0], "A fixed scale for beam 1 alone")


@pytest.mark.parametrize("beam", [1, slow(2, name="2")])
def test_fixed_fac_scale_holds_for_a_proton_beside_photons(process, beam):
    """The event's scale is the larger of the two, so a dynamic one would show."""
    directory = process("generate a g > t t~" if beam == 1 else "generate g a > t t~")
    photons = {f"lpp{beam}": 2, f"pdlabel{beam}": "none", f"pdlabel{3 - beam}": "nn23lo1"}
    card = photons | {"dsqrt_q2fact1": 10, "dsqrt_q2fact2": 10, "fixed_fac_scale": True}
    at_prompt = directory.launch("prompt", **card)
    write_run_card(directory.folder, card)
    in_card = directory.launch("card", keep_cards=True)
    for run in (at_prompt, in_card):
        assert {event.scale for event in run.file.events} == {10}
        assert_mended(run, "fixed_fac_scale")
        assert f"True = fixed_fac_scale{3 - beam} ! mended" in run.file.header
    assert "mended" not in (directory.folder / "Cards/run_card.dat").read_text()


def opened_with(directory, card, tmp_path):
    """Open a copy that no launch has mended, as a program would."""
    copy = shutil.copytree(directory.folder, tmp_path / "proc", symlinks=True)
    write_run_card(copy, card)
    (library,) = open_process(copy).values()
    return library


def test_a_program_gets_fixed_fac_scale_as_a_launch_does(process, tmp_path):
    card = {"lpp1": 2, "pdlabel1": "none", "pdlabel2": "nn23lo1", "fixed_fac_scale": True}
    card |= {"dsqrt_q2fact1": 10, "dsqrt_q2fact2": 10}
    with opened_with(process("generate a g > t t~"), card, tmp_path) as library:
        points = library(np.random.default_rng(0).random((100, library.dims)), 0, 1)
        text, _ = library.events(points.record[points.value != 0])
    assert {event.scale for event in read_events(text.decode())} == {10}


def test_a_scan_tells_of_a_mend_once_and_records_it_for_each_point(process):
    directory = process("generate a g > t t~")
    card = {"lpp1": 2, "pdlabel1": "none", "pdlabel2": "nn23lo1", "fixed_fac_scale": True}
    run = directory.launch("scan", answers=["set mt scan:[150, 200]"], nevents=100, **card)
    points = directory.folder.glob("Events/scan*/")
    assert [len(mend_record.recorded(point)) for point in points] == [1, 1], run.log
    assert run.log.count("MadNIS mends a fault") == 1


@pytest.mark.parametrize("cut", ["ktdurham", slow("ptlund", name="ptlund")])
def test_a_b_quark_from_a_decay_sets_off_no_merging_cut(process, cut):
    """Without a jet there is nothing to merge. Stock cuts on the antitop."""
    directory = process("generate u u~ > t t~, t > b w+")
    run = directory.launch("merged", **{cut: 150})
    assert_same_cross_section(run.summary, directory.launch("plain").summary)
    assert_mended(run, "ktdurham and ptlund")


@pytest.mark.slow
def test_jet_cuts_see_all_jets_beside_ktdurham(process):
    """For the one gluon, ktdurham is no more than ptj. Stock sums the pT of one jet in three."""
    directory, cuts = process("generate u d~ > w+ g, w+ > c s~"), {"ptj": 20, "htjmin": 150}
    run = directory.launch("merged", ktdurham=20, **cuts)
    assert_same_cross_section(run.summary, directory.launch("plain", **cuts).summary)
    assert_mended(run, "Jet cuts beside ktdurham")


def test_a_forbidden_resonance_is_gone_under_either_strategy(process):
    """Stock gives 65 pb under strategy 1, its default here, and nearly twice that under 2."""
    run = process("generate u u~ > e+ e- $ z").launch("second", sde_strategy=2)
    assert run.summary["cross_section"] == pytest.approx(65.2, rel=0.015)
    assert_mended(run, "A process with $")


def test_a_forbidden_resonance_is_gone_for_a_program_too(process, tmp_path):
    directory = process("generate u u~ > e+ e- $ z")
    rng = np.random.default_rng(0)
    total = 0
    with opened_with(directory, {"sde_strategy": 2}, tmp_path) as library:
        for channel in range(len(library.groups)):
            points = library(rng.random((100_000, library.dims)), channel, 1)
            total += np.mean(points.value * points.prior[:, channel])
    assert total == pytest.approx(65.2, rel=0.05)
