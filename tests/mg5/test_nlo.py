"""One small process at NLO: a launch, what follows it, and what is refused."""

import json
import math
import re
import shutil
import subprocess

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from madnis_plugin.standalone.version import VERSION

from fortran_bridge.amcatnlo.event_files import NLO_EVENTS
from fortran_bridge.amcatnlo.library import StreamLibrary

from .nlo import (
    NloProcess,
    assert_sound_momenta,
    edit,
    generate_events,
    user_functions,
)
from .stored import equip_as_released

pytestmark = pytest.mark.xdist_group("nlo")
# Stock 3.5.7 with req_acc = 0.001, in pb: the mean of this directory and its mirror image.
STOCK = {"cross_section": (41.27, 0.16), "absolute": (60.01, 0.18)}


@pytest.fixture(scope="module")
def tops(nlo_mg5, tmp_path_factory):
    folder = tmp_path_factory.mktemp("nlo") / "proc"
    return NloProcess.write(nlo_mg5, folder, "generate p p > t t~ [QCD]", only=["P0_uux*"])


@pytest.fixture(scope="module")
def first(tops):
    return tops.launch("first", nevents=3000, reweight_scale=True, req_acc=0.005)


@pytest.fixture
def moved(tops, first, tmp_path):
    """A copy of the directory after its first launch, as a production job would unpack it."""
    assert first.summary["events"]
    return NloProcess(tops.mg5, shutil.copytree(tops.folder, tmp_path / "proc", symlinks=True))


def test_the_cross_sections_are_stocks(first):
    summary = first.summary
    for name, (value, error) in STOCK.items():
        ours = summary["error"] if name == "cross_section" else 0.005 * summary["absolute"]
        assert abs(summary[name] - value) < 4 * math.hypot(error, ours)
    assert first.file.cross_section == pytest.approx(summary["cross_section"], rel=1e-6)
    assert summary["overweight_share"] < summary["overweight_limit"] == 0.005


def test_mg5s_own_tests_come_first(first):
    tested, _, rest = first.log.partition("Poles successfully cancel for 20 points")
    assert tested.count("Passed.") == 2
    assert "VEGAS" in rest
    assert "VEGAS" not in tested


def test_the_events_have_stocks_form(first):
    file, summary = first.file, first.summary
    weights = np.array([event.weight for event in file.events])
    assert len(weights) == 3000
    assert_sound_momenta(file)
    np.testing.assert_allclose(np.abs(weights), summary["absolute"], rtol=1e-6)
    share = summary["negative_share"]
    assert abs((weights < 0).mean() - share) < 4 * math.sqrt(share * (1 - share) / len(weights))
    assert {len(event.final) for event in file.events} == {2, 3}
    for event in file.events:
        # An S event is 1, and an H event 2.
        assert event.tags.split()[:2] == ["#aMCatNLO", str(len(event.final) - 1)]
        central = float(re.search(r"<wgt id='1001'> *(\S+)", event.tags)[1])
        assert central == pytest.approx(event.weight, rel=1e-4)
    for tag in ("<MG5ProcCard>", "<slha>", "<MGRunCard>", "<MonteCarloMasses>", "H_T/2"):
        assert tag in file.header


def test_the_file_says_who_made_it(first):
    assert f"<MGGenerationInfo>\n#  Made by MadNIS {VERSION}\n  </MGGen" in first.file.header
    assert "mends a fault" not in first.log


def test_neither_of_mg5s_programs_for_events_is_built(tops, first):
    assert {"events.lhe.gz", "summary.txt", "res_1.txt"} < {p.name for p in first.folder.iterdir()}
    for name in ("collect_events", "reweight_xsec_events", "*.lhe"):
        assert not list(tops.folder.glob(f"SubProcesses/**/{name}"))


def test_r_gives_the_last_events_other_weights_and_nothing_else(moved, first):
    """The first launch has kept no `<mgrwgt>`, and its card does not ask for MadNIS."""
    again = generate_events(moved, "again", "-f -p -r", rw_rscale="1.0, 2.0", iseed=77)
    assert again.file.init == first.file.init
    assert "          5 = iseed" in again.file.header
    weights = rb" +<wgt id='\d+'> (\S+) </wgt>\n"
    assert re.sub(weights, b"", again.text) == re.sub(weights, b"", first.text)
    before = np.array(re.findall(weights, first.text)).reshape(3000, 9, 3)
    assert re.findall(weights, again.text) == before[:, :, :2].ravel().tolist()
    refused = generate_events(moved, "other", "-f -p -r", dynamical_scale_choice=2)
    refused.assert_refused("-r only adds weights")


def test_the_audit_knows_the_borns_poles(tops, first):
    assert {audit["poles"] for audit in first.summary["audit"].values()} == {1}
    with StreamLibrary(tops.directories[0] / "madnis") as library:
        (pole,) = library.poles()
        assert (pole.legs, pole.codes, pole.mass) == ((2, 3), (6, -6), 0)
        assert pole.channels == tuple(range(len(library.groups)))


@pytest.mark.slow
def test_loops_without_a_stable_result_are_counted_and_many_end_the_launch(moved, first):
    """No accuracy is good enough here if the top goes backward, as it does half of the time."""
    assert first.summary["unstable_points"] == 0
    edit(moved.folder / "SubProcesses/BinothLHA.f", ".gt.0.05d0", ".gt.sign(9d0,p(3,3))")
    run = moved.launch("unstable", nevents=100)
    run.assert_refused("would be too low")
    counts = re.search(r"no stable result at ([\d,]+) of ([\d,]+) points", run.log).groups()
    unstable, points = (int(count.replace(",", "")) for count in counts)
    assert 0.01 * points < unstable < 0.5 * points


@pytest.mark.parametrize("channels", ["diagrams", "collider"])
@pytest.mark.parametrize("stream", "PV")
def test_a_point_depends_on_that_point_alone(tops, first, stream, channels):
    assert first.summary["events"]
    (folder,) = tops.folder.glob(f"SubProcesses/{stream}0_uux*/madnis")
    with StreamLibrary(folder, channels=channels) as library:
        assert library.channels == channels

        def texts(records):
            text, ends = library.events(records)
            return [text[start:end] for start, end in zip([0, *ends], ends, strict=False)]

        @settings(max_examples=8, derandomize=True, deadline=None, database=None)
        @given(st.integers(0, 2**32))
        def check(seed):
            rng, n = np.random.default_rng(seed), 600 if stream == "P" else 40
            unit, channel = rng.random((n, library.dims)), rng.integers(len(library.groups), size=n)
            seeds, order = rng.integers(2**63, size=n), rng.permutation(n)[: n // 2]
            points = library(unit, channel, seeds)
            again = library(unit[order], channel[order], seeds[order])
            np.testing.assert_array_equal(again.value, points.value[order])
            records = again.record[again.value != 0]
            assert texts(records) == texts(records[::-1])[::-1] != []

        check()


@pytest.mark.parametrize("channels", ["diagrams", "collider"])
def test_the_loops_guide_is_its_born_and_leaves_no_trace(tops, first, channels):
    assert first.summary["events"]
    (folder,) = tops.folder.glob("SubProcesses/V0_uux*/madnis")
    rng, n = np.random.default_rng(1), 100
    with StreamLibrary(folder, channels=channels) as library:
        given = rng.random((n, library.dims)), 0, np.arange(n)
        before = library(*given)
        with library.guiding():
            guide = library(*given)
        np.testing.assert_array_equal(library(*given).value, before.value)
        assert 0 < 10 * library.guide_work < library.work
    np.testing.assert_array_equal(guide.momenta, before.momenta)
    assert (guide.value >= 0).all()
    assert 0 < np.abs(before.value).sum() < 0.2 * guide.value.sum()


def test_an_emission_without_a_soft_limit_has_its_own_rapidity(tops, first):
    """Stock boosts such an H event, of a backward gluon from a top, by an earlier point's."""
    (folder,) = tops.folder.glob("SubProcesses/P0_uux*/madnis")
    rng, n = np.random.default_rng(1), 300
    with StreamLibrary(folder, channels="collider") as library:
        unit = rng.random((n, library.dims))
        unit[:, -3:-1] = 0.999, 0.05
        points = library(unit, len(library.groups) - 1, np.arange(n))
        rows = points.value != 0
        text = library.events(points.record[rows])[0].decode()
    beams = re.findall(r"(?m)^ +\S+ -1 (?: +\S+){6} +(\S+)", text)
    assert rows.sum() > 100
    expected = points.momenta[rows, :2, 3]
    np.testing.assert_allclose(np.array(beams, float).reshape(-1, 2), expected, rtol=1e-3)


def job(directory, name="job", options="-f -o -x -p", **card):
    return generate_events(directory, name, options, nevents=500, iseed=9, **card)


def test_a_job_only_generates(moved, first):
    """It has the cross section of its set-up, whose `--madnis` has left no mark in the card."""
    before = {path: path.stat().st_mtime_ns for path in moved.folder.rglob("*.*o")}
    run = job(moved)
    assert (len(run.file.events), run.file.init) == (500, first.file.init)
    assert abs(run.file.events[0].weight) == abs(first.file.events[0].weight)
    for event in run.file.events:
        central = float(re.search(r"<wgt id='1001'> *(\S+)", event.tags)[1])
        assert central == pytest.approx(event.weight, rel=1e-2)
    assert "#  Made by MadNIS" in run.file.header
    assert before == {path: path.stat().st_mtime_ns for path in before} != {}
    job(moved, "weights", "-f -p -r").assert_refused("-r cannot add weights to the events of a job")
    job(moved, "born", "aMC@LO -f -o -x -p").assert_refused("this job has order = LO")
    job(moved, "changed", ebeam1=4000).assert_refused("run_card.dat has ebeam1 = 4000")


def test_a_job_from_mg5s_prompt_gives_the_same_events(moved):
    run = moved.launch("prompt", "-p -o -x --madnis", keep_cards=True, nevents=500, iseed=9)
    assert run.text == job(moved).text


def test_a_job_refuses_a_new_cut_that_its_trials_could_not_see(moved, first):
    """This one takes 1% of the cross section. Without it, the set-up serves again."""
    cuts = moved.folder / "SubProcesses/cuts.f"
    stock = cuts.read_text()
    start = "      passcuts_user=.true. ! event"
    edit(cuts, start, "      passcuts_user=p(1,3)**2+p(2,3)**2.gt.12d0**2 !")
    job(moved, "cut", "-f -o -p").assert_refused("SubProcesses/cuts.f changed since")
    job(moved, "weights", rw_rscale=1.0).assert_refused("SubProcesses/cuts.f changed since")
    cuts.write_text(stock)
    again = job(moved, "again", "-f -o -p", rw_rscale="1.0, 2.0, 0.5")
    assert again.file.cross_section == first.file.cross_section


def test_a_job_refuses_other_fks_parameters(moved):
    file = moved.folder / "SubProcesses/FKS_params.dat"
    edit(file, "#VetoedContributionTypes\n0\n-1", "#VetoedContributionTypes\n1\n2")
    job(moved).assert_refused("FKS_params.dat changed since")


def test_make_clean_changes_no_event_of_a_job(moved):
    before = job(moved, "before").text
    subprocess.run(["make", "clean"], cwd=moved.directories[0], check=True, capture_output=True)
    assert job(moved).text == before


@pytest.fixture
def released(moved):
    """The directory as release 0.2.0 would have set it up: it is no gridpack, and has no mends."""
    equip_as_released(moved, "amcatnlo_run_interface.py", "attach_to_amcatnlo")
    shutil.rmtree(moved.folder / "madnis")
    for name in ("gridpack.json", "bin/madnis_run"):
        (moved.folder / name).unlink()
    change_set_up(moved, lambda record: record.pop("mends"))
    change_set_up(moved, lambda record: record["cards"].update({"the version of MadNIS": "0.2.0"}))
    moved.set_in_card(madnis=True)
    return moved


def change_set_up(directory, change):
    file = directory.folder / "SubProcesses/madnis_setup.json"
    record = json.loads(file.read_text())
    change(record)
    file.write_text(json.dumps(record))


def test_the_first_job_makes_a_gridpack_of_a_set_up_of_the_release(released, first):
    run = job(released)
    assert "compiling in spite of -x" in run.log
    assert (len(run.file.events), run.file.init) == (500, first.file.init)
    interface = released.folder / "bin/internal/amcatnlo_run_interface.py"
    edit(interface, str(released.mg5.folder), "/gone")
    assert job(released, "next").file.init == first.file.init


@pytest.mark.slow
def test_a_job_refuses_a_cross_section_that_its_trials_do_not_give(released):
    change_set_up(released, lambda record: record["results"]["P0_uux_ttx"].update(absolute=90))
    job(released).assert_refused("for the absolute cross section, but its set-up found 90 pb")
    assert not (released.folder / "gridpack.json").exists()


@pytest.mark.parametrize(
    ("text", "cause"),
    [("{", "is damaged"), (json.dumps({"format_version": 2, "cards": 0, "results": 0}), "later")],
)
def test_a_job_refuses_a_set_up_that_it_cannot_read(released, text, cause):
    (released.folder / "SubProcesses/madnis_setup.json").write_text(text)
    job(released).assert_refused(cause)


@pytest.mark.parametrize(
    ("flag", "card", "cause"),
    [
        ("NLO", {}, "fixed-order runs are not supported"),
        ("-p", {"ickkw": 4}, "UNLOPS (ickkw = 4) is not supported"),
        ("-p", {"mcatnlo_delta": True}, "mcatnlo_delta is not supported"),
        ("-p", {"lpp2": -1}, "beams other than two with lpp = 1"),
        ("-p", {"nevents": 0}, "req_acc is -1.0, but must lie between 0 and 1 if nevents is 0"),
        ("-p", {"parton_shower": "HERWIG7"}, "parton_shower is HERWIG7, but must be one of"),
        ("-p", {"madnis_overweight": 7}, "madnis_overweight is"),
    ],
)
def test_refusals_come_before_any_compilation(moved, flag, card, cause):
    run = moved.launch("refused", f"{flag} --madnis", **card)
    run.assert_refused(cause)
    assert "Compiling the code" not in run.log


def test_electroweak_corrections_and_earlier_series_are_refused(moved):
    facts = moved.folder / "SubProcesses/proc_characteristics"
    text = facts.read_text()
    facts.write_text(text.replace("splitting_types = ['QCD']", "splitting_types = ['QCD', 'QED']"))
    moved.launch("weak", "NLO --madnis").assert_refused("electroweak corrections are not")
    facts.write_text(text)
    version = moved.folder / "MGMEVersion.txt"
    version.write_text("5.3.1.0")
    generate_events(moved, "old", "-f -p --madnis").assert_refused("but this is 3.1.0")


def test_the_faults_of_the_first_releases_of_3_5_are_refused(moved, tmp_path):
    folder = moved.folder / "SubProcesses"
    edit(folder / "setscales.f", "tmp = user_dynamical_scale(PP)", "stop 1")
    run = moved.launch("scale", **user_functions(tmp_path))
    run.assert_refused("no release before 3.5.5 calls the user_dynamical_scale")
    edit(folder / "fks_singular.f", "f(5)=abs(f(3))", "f(5)=0d0")
    edit(next(moved.directories[0].glob("V*/nsquaredSO.inc")), "=1)", "=2)")
    moved.launch("orders").assert_refused("no release before 3.5.4 has the loop right")


def test_a_card_that_asks_for_madnis_never_gets_a_stock_run(moved):
    interface = moved.folder / "bin/internal/amcatnlo_run_interface.py"
    plugin = str(moved.mg5.folder / "PLUGIN" / "madnis_plugin")
    assert plugin in interface.read_text()
    interface.write_text(interface.read_text().replace(plugin, "/gone"))
    run = generate_events(moved, "unloaded", "-f -p", madnis=True)
    assert "the plugin is not loaded" in run.log
    assert not (run.folder / NLO_EVENTS).exists()
