"""Our own decays: known spin correlations, sound events, and agreement with MadSpin and chains."""

import json
import os
import re
import shutil
import sys
from collections import Counter

import numpy as np
import pytest
from madnis_plugin.standalone.errors import MadnisError, UnsuitedError
from madnis_plugin.standalone.steps.decays import folder, run
from madnis_plugin.standalone.steps.madspin.step import CHOICE

from fortran_bridge.event_file import EVENTS

from . import spins
from .nlo import NloProcess, mg5_for_nlo
from .spins import CODE, MOMENTUM, MOTHER, STATUS, Pair
from .support import Run, companion_path, finish, start
from .test_madspin import (
    HELICITY,
    MASS,
    QUICK,
    assert_refused,
    branching_ratio,
    copy_of_run,
    decay,
    header,
    launch,
    particles,
    weights,
    write_card,
)

pytestmark = pytest.mark.xdist_group("decays")
OURS = "agree with MG5's Fortran"
DILEPTON = "decay t > w+ b, w+ > e+ ve\ndecay t~ > w- b~, w- > e- ve~\n"
LIMIT = 4


def decayed_by_us(home, name, lines):
    done = decay(home, name, lines)
    assert OURS in done.log, done.log
    return done


def again(undecayed, name, lines, change=str):
    """Decay a copy of a run."""
    copy_of_run(undecayed, name, change)
    return decayed_by_us(undecayed.folder.parents[1], name, lines)


def assert_mean(values, right):
    assert abs(values.mean() - right) < LIMIT * values.std() / np.sqrt(len(values))


def assert_top_spins(path):
    """Quarks annihilate into tops of total spin 1, which gives the leptons ⟨cos φ⟩ = -1/9."""
    assert_mean(Pair.read(path, -11, 11).angles()["a b"], -1 / 9)


def assert_sound(events):
    """Each line is on its shell, and each resonance and event conserves momentum and colour."""
    for event in events:
        rows = event.rows
        scale = rows[:, 9].max()
        assert (
            np.abs(spins.mass(rows[:, MOMENTUM]) ** 2 - rows[:, MASS] ** 2).max() < 1e-8 * scale**2
        )
        vertices = [(rows[rows[:, STATUS] == -1], rows[rows[:, STATUS] == 1])]
        resonances = np.flatnonzero(rows[:, STATUS] == 2)
        vertices += [(rows[[k]], rows[rows[:, MOTHER] == k + 1]) for k in resonances]
        for before, after in vertices:
            gap = before[:, MOMENTUM].sum(axis=0) - after[:, MOMENTUM].sum(axis=0)
            assert np.abs(gap).max() < 1e-8 * scale
            starts, ends = (Counter([*before[:, k], *after[:, 9 - k]]) for k in (4, 5))
            del starts[0], ends[0]
            assert starts == ends


@pytest.fixture(scope="module")
def tops(mg5, tmp_path_factory):
    """The runs of a launch with `madspin=ON`, and a copy of the folder that has decayed it."""
    top = tmp_path_factory.mktemp("tops")
    directory = mg5.output(["generate u u~ > t t~"], top / "proc")
    undecayed, decayed = launch(directory, "tops", DILEPTON, nevents=6000)
    assert OURS in decayed.log, decayed.log
    (stored,) = directory.folder.glob("lib/madnis_decays/decays_*")
    return undecayed, decayed, shutil.copytree(stored, top / "stored")


def test_top_spins_w_helicities_and_masses(tops):
    _, decayed, _ = tops
    assert_top_spins(decayed.folder / EVENTS)
    top, boson, lepton = (particles(decayed, code)[:, MOMENTUM] for code in (6, 24, -11))
    boson = spins.at_rest(boson, top)
    lepton = spins.at_rest(spins.at_rest(lepton, top), boson)
    # The W is left-handed with the probability 2 mW² / (mt² + 2 mW²), and else longitudinal.
    assert_mean(spins.dot(spins.unit(lepton[:, 1:]), spins.unit(boson[:, 1:])), -0.302 / 2)
    widths = (spins.mass(top) - 173) / 1.4915
    assert 13 < np.abs(widths).max() < 15.01
    assert_mean(np.abs(widths) < 0.5, 0.25 * np.pi / np.arctan(30))
    assert set(particles(decayed, 12)[:, HELICITY]) == {-1}
    assert_sound(decayed.file.events[:500])


def test_the_header_and_the_weights(tops):
    undecayed, decayed, _ = tops
    right = undecayed.file.cross_section * branching_ratio(decayed, 24, -11, 12) ** 2
    assert decayed.file.cross_section == pytest.approx(right)
    assert weights(decayed) == pytest.approx([right] * 6000)
    assert re.search(r"(?s)<madspin>.*set seed 7.*decay t~ > .*</madspin>", header(decayed))
    assert "Decayed by MadNIS" in header(decayed)
    assert (undecayed.folder / "madspin_card_for_unweighted_events_decayed.dat").exists()


def by_call(tops, target, cores=1, stored=None, card=f"{QUICK}{DILEPTON}"):
    return run.decay_file(stored or tops[2], tops[0].folder / EVENTS, target, card, 1, cores)


def test_the_seed_alone_decides_the_file(tops, tmp_path):
    for name, cores in (("one", 1), ("three", 3)):
        by_call(tops, tmp_path / name, cores)
    assert (tmp_path / "one").read_bytes() == (tmp_path / "three").read_bytes()
    assert Run(tmp_path, 0, "", "one").text == tops[1].text
    by_call(tops, tmp_path / "other", card=f"set seed 8\n{DILEPTON}")
    assert Run(tmp_path, 0, "", "other").text != tops[1].text


def test_a_bound_that_is_far_too_low_cuts_nothing_off(tops, tmp_path, monkeypatch):
    """With this one, nearly every first trial would be accepted, whatever its spins."""
    monkeypatch.setattr(run._Run, "first_bounds", lambda self, count: [0.01] * count)
    assert by_call(tops, tmp_path / "events.gz").restarts
    assert_top_spins(tmp_path / "events.gz")


def test_a_folder_is_checked_before_it_serves(tops, tmp_path):
    target = tmp_path / "events.gz"
    with pytest.raises(UnsuitedError, match=r"another madspin_card\.dat"):
        by_call(tops, target, card=DILEPTON.replace("e+ ve", "mu+ vm"))
    stored = shutil.copytree(tops[2], tmp_path / "stored")
    facts = json.loads((stored / folder.FACTS).read_text())
    facts["checks"][0]["square"] *= 1.0001
    (stored / folder.FACTS).write_text(json.dumps(facts))
    with pytest.raises(UnsuitedError, match="MG5's Fortran"):
        by_call(tops, target, stored=stored)
    (stored / "plan.bin").write_bytes(b"")
    with pytest.raises(MadnisError, match=r"plan\.bin is damaged"):
        by_call(tops, target, stored=stored)
    assert not target.exists()


def test_a_launch_in_the_session_of_its_output_is_decayed_by_us(mg5, tmp_path):
    """That `output` leaves MG5 writing MadEvent's names for the widths."""
    lines = ["generate u u~ > t t~", "output proc -nojpeg", "launch --madnis", "madspin=ON"]
    lines += ["set nevents 100", "set use_syst False", "decay t > w+ b, w+ > e+ ve", "done"]
    done = mg5.run(lines, tmp_path)
    assert "MadNIS: decayed 100 of 100 events" in done.log, done.log


def test_three_body_decays(tops):
    undecayed, *_ = tops
    decayed = again(undecayed, "three", "decay t > b e+ ve\ndecay t~ > b~ e- ve~\n")
    assert_top_spins(decayed.folder / EVENTS)
    # The W's width lowers each rate by 1.5%.
    ratio = decayed.file.cross_section / undecayed.file.cross_section
    assert ratio == pytest.approx((0.985 / 9) ** 2, rel=0.01)
    pairs = spins.mass(particles(decayed, -11)[:, MOMENTUM] + particles(decayed, 12)[:, MOMENTUM])
    assert np.median(pairs) == pytest.approx(80.4, abs=0.15)
    assert_sound(decayed.file.events[:200])


def test_correlated_decays_and_the_tags_of_a_merged_sample(tops):
    undecayed, *_ = tops
    clustering = '<clustering>\n<clus scale="  99.000">  3  4  3 -1</clus>\n</clustering>\n'
    tags = '<scales pt_clust_3="13000.00000" pt_clust_4="77.00000"></scales>\n'
    tags += f"{clustering}<weights> 2 -4.0D+00 </weights>\n</event>"
    lines = "decay t > w+ b, w+ > e+ ve @1\ndecay t > w+ b, w+ > j j @2\n"
    lines += "decay t~ > w- b~, w- > j j @1\ndecay t~ > w- b~ @2\n"
    decayed = again(undecayed, "tags", lines, lambda text: text.replace("</event>", tags))
    assert "computing the widths" not in decayed.log
    events = decayed.file.events
    has_lepton = np.array([-11 in event.rows[:, CODE] for event in events])
    assert [len(event.rows) for event in events] == np.where(has_lepton, 12, 10).tolist()
    assert_mean(has_lepton, 0.1)
    ratio = decayed.file.cross_section / undecayed.file.cross_section
    assert ratio == pytest.approx(2 / 27 + 2 / 3, rel=1e-3)
    assert_sound(events[:200])
    scales = re.findall(r'pt_clust_(\d+)="(.*?)"', events[0].tags)
    assert [int(line) for line, _ in scales] == list(range(3, len(events[0].rows) + 1))
    assert [float(value) for _, value in scales] == pytest.approx([events[0].scale] * len(scales))
    assert clustering in events[0].tags
    further = re.search("<weights>(.*)<", events[0].tags)[1].split()
    assert np.array(further, float) == pytest.approx([2 * ratio, -4 * ratio])


def test_a_particle_that_stays_keeps_its_merging_scale(tops):
    tags = '<scales muf="5.0" pt_clust_3="13000.00000" pt_clust_4="77.00000"></scales>\n</event>'
    lines = "decay t > w+ b\n"
    event = again(tops[0], "stays", lines, lambda text: text.replace("</event>", tags)).file.events[
        0
    ]
    assert event.rows[5, CODE] == -6
    assert re.fullmatch(r'<scales muf="5.0" (pt\S+ ){3}pt_clust_6="77.00000"></scales>', event.tags)


def test_a_closed_decay_is_an_error(tops):
    copy_of_run(tops[0], "closed", str)
    home = tops[0].folder.parents[1]
    assert_refused(decay(home, "closed", "decay t > w+ b, w+ > t b~\n"), "is closed")


@pytest.mark.slow
def test_one_resonance_gets_a_mass_at_its_rapidity(process):
    """A left-handed quark gives a lepton (1 + cos θ)², which has the mean cosine 1/2."""
    undecayed, decayed = launch(process("generate u d~ > w+"), "one", "decay w+ > e+ ve\n")
    before, after = (particles(each, 24)[:, MOMENTUM] for each in (undecayed, decayed))
    assert after[:, 3] / after[:, 0] == pytest.approx(before[:, 3] / before[:, 0])
    assert_mean(np.abs(spins.mass(after) - 80.419) < 2.0476 / 2, 0.25 * np.pi / np.arctan(30))
    neutrino = spins.unit(spins.at_rest(particles(decayed, 12)[:, MOMENTUM], after)[:, 1:])
    assert_mean(neutrino[:, 2] * np.sign(particles(decayed, 2)[:, 8]), 0.5)
    assert_sound(decayed.file.events)


@pytest.mark.slow
def test_a_scalar_with_four_products(process):
    """One Z is on shell. The branching ratio is 6e-5, less a third for this card's larger width."""
    lines = "decay h > e+ e- mu+ mu-\n"
    undecayed, decayed = launch(process("generate u u~ > z h"), "four", lines)
    assert 2.5e-5 < decayed.file.cross_section / undecayed.file.cross_section < 4.5e-5
    electrons, muons = (
        spins.mass(particles(decayed, code)[:, MOMENTUM] + particles(decayed, -code)[:, MOMENTUM])
        for code in (11, 13)
    )
    assert_mean(electrons > muons, 0.5)
    assert np.median(np.maximum(electrons, muons)) == pytest.approx(90.5, abs=0.7)


@pytest.mark.slow
def test_a_read_only_gridpack_decays_without_mg5_or_a_compiler(process, tmp_path):
    directory = process("generate u u~ > t t~")
    write_card(directory.folder, f"set ms_dir ./grid\n{DILEPTON}")
    directory.launch("pack", gridpack=True, answers=["madspin=ON"])
    (directory.folder / "Cards/madspin_card.dat").unlink()
    top = tmp_path / "top"
    shutil.unpack_archive(directory.folder / "pack_gridpack.tar.gz", top)
    (top / "madevent/bin/madevent").unlink()
    for path in (top, *top.rglob("*")):
        path.chmod(path.stat().st_mode & 0o555)
    (tmp_path / "bin").mkdir()
    (tmp_path / "bin/python3").symlink_to(companion_path("python-3.6") / "bin/python3")
    # Without this right, root obeys the modes too.
    plain = [shutil.which("setpriv"), "--bounding-set=-dac_override"] * (os.geteuid() == 0)
    program = [*plain, tmp_path / "bin/python3", top / "madevent/bin/madnis_run"]
    masses = []
    for seed in ("5", "6"):
        done = finish(start([*program, "4000", seed], tmp_path, {"PATH": str(tmp_path / "bin")}))
        decayed = Run(tmp_path / f"Events/GridRun_{seed}_decayed_1", done.status, done.log)
        assert weights(decayed) == pytest.approx([decayed.file.cross_section] * 4000)
        assert_top_spins(decayed.folder / EVENTS)
        masses += particles(decayed, 6)[:, MASS].tolist()
    assert len(set(masses)) > 7990


@pytest.mark.slow
def test_nlo_events_get_the_showers_masses_and_a_job_needs_no_mg5(tmp_path):
    mg5 = mg5_for_nlo(tmp_path)
    tops = NloProcess.write(mg5, tmp_path / "proc", "generate p p > t t~ [QCD]", only=["P0_uux*"])
    lines = "decay t > w+ b, w+ > all all\ndecay t~ > w- b~, w- > e- ve~\n"
    write_card(tops.folder, lines)
    first = tops.launch("first", nevents=1000, madnis=True, parton_shower="HERWIG6")
    mg5.folder.rename(tmp_path / "gone")
    done = finish(start([sys.executable, "bin/generate_events", "-opxf", "-n", "job"], tops.folder))
    for name, log in (("first", first.log), ("job", done.log)):
        decayed = Run(tops.folder / f"Events/{name}_decayed_1", 0, log, "events.lhe.gz")
        assert_sound(decayed.file.events)
        assert "MadNIS: decayed 1000 of 1000" in log
        assert set(particles(decayed, 4)[:, MASS]) == {1.55}
        assert set(particles(decayed, 5)[:, MASS]) == {4.7}
        assert np.mean(particles(decayed, 21)[:, MASS] == 0.75) > 0.99


MSSM = ("import model MSSM_SLHA2",)
# The set-up, the production, its decays, and the two products that show the spins.
CASES = {
    "top pairs with a jet": (
        (),
        "p p > t t~ j",
        ["t > w+ b, w+ > e+ ve", "t~ > w- b~, w- > mu- vm~"],
        (-11, 13),
    ),
    "unlike Z decays": ((), "u u~ > z z", ["z > e+ e-", "z > ve ve~"], (11, 12)),
    "Majorana": (MSSM, "u u~ > n2 n2", ["n2 > er+ e-", "n2 > mur- mu+"], (11, -13)),
}
SAME_SCALES = {"fixed_ren_scale": True, "fixed_fac_scale": True, "nevents": 100_000}


@pytest.fixture(scope="module", params=CASES)
def case(request, process):
    """A case, its undecayed run, and the pairs that we make of it."""
    setup, production, decays, codes = CASES[request.param]
    lines = "".join(f"decay {text}\n" for text in decays)
    directory = process(*setup, f"generate {production}")
    undecayed, decayed = launch(directory, "large", lines, **SAME_SCALES)
    assert OURS in decayed.log, decayed.log
    return CASES[request.param], undecayed, decayed, Pair.read(decayed.folder / EVENTS, *codes)


def assert_same_angles(ours, theirs):
    found = spins.pulls(ours.angles(), theirs.angles())
    assert spins.largest(found) < LIMIT, found
    assert spins.largest(spins.pulls(ours.angles(is_correlated=False), theirs.angles())) > LIMIT


@pytest.mark.slow
def test_against_the_decay_chain(case, process):
    (setup, production, decays, codes), _, _, ours = case
    chain = ", ".join([production, *(f"({text})" for text in decays)])
    whole = process(*setup, f"generate {chain}").launch("chain", **SAME_SCALES)
    assert_same_angles(ours, Pair.read(whole.folder / EVENTS, *codes))


@pytest.mark.slow
def test_against_madspin(case, monkeypatch):
    (_, _, decays, codes), undecayed, decayed, ours = case
    monkeypatch.setenv(CHOICE, "mg5")
    lines = "set max_weight_ps_point 400\nset Nevents_for_max_weight 150\n"
    lines += "".join(f"decay {text}\n" for text in decays)
    stock = decay(undecayed.folder.parents[1], "large", lines)
    assert f"{CHOICE} is mg5" in stock.log
    theirs = Pair.read(stock.folder / stock.name, *codes)
    assert_same_angles(ours, theirs)
    # Half of a Breit-Wigner distribution lies within half a width of its pole.
    quartiles = [np.quantile(spins.mass(p), [0.25, 0.5, 0.75]) for p in theirs.parents]
    poles = [(middle, high - low) for low, middle, high in quartiles]
    found = spins.pulls(ours.shapes(poles), theirs.shapes(poles))
    assert spins.largest(found) < LIMIT, found
    assert weights(decayed)[0] == pytest.approx(weights(stock)[0], rel=1e-5)
