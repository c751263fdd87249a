"""Our decays and the mended MadSpin both give the right values where MG5's MadSpin does not."""

import gzip
import re
import shutil
import sys

import numpy as np
import pytest
from madnis_plugin.standalone import lhe
from madnis_plugin.standalone.steps import mend_record, normalisation
from madnis_plugin.standalone.steps.madspin import copies, mends
from madnis_plugin.standalone.steps.madspin.step import CHOICE

from fortran_bridge.event_file import EVENTS

from .nlo import NloProcess, mg5_for_nlo
from .support import Run, companion, companion_path, finish, start

pytestmark = pytest.mark.xdist_group("madspin")
QUICK = "set seed 7\nset max_weight_ps_point 100\nset Nevents_for_max_weight 20\n"
# The columns of a particle's line.
CODE, STATUS, MOTHER, MOMENTUM, MASS, HELICITY = 0, 1, 2, [9, 6, 7, 8], 10, 12
BOSONS = ["generate u u~ > z h @1", "add process u d~ > w+ h @2"]
LEPTONS = "decay z > e+ e-\ndecay w+ > e+ ve\n"
NEUTRINOS_TOO = "define f = e- ve\ndefine fb = e+ ve~\ndecay z > f fb\ndecay w+ > e+ ve\n"


def write_card(home, lines, encoding="utf-8"):
    (home / "Cards/madspin_card.dat").write_text(f"{QUICK}{lines}launch\n", encoding=encoding)


def decay(home, name, lines, encoding="utf-8"):
    """Decay a run with `bin/madevent`, and return the decayed run."""
    write_card(home, lines, encoding)
    number = 1 + len(list(home.glob(f"Events/{name}_decayed_*")))
    program = "bin/madevent" if (home / "bin/madevent").exists() else "bin/aMCatNLO"
    command = [sys.executable, "-O", program, "decay_events", name, "-from_cards"]
    done = finish(start(command, home, {"PYTHONDONTWRITEBYTECODE": ""}))
    folder = home / f"Events/{name}_decayed_{number}"
    file = next(folder.glob("*events.lhe*"), folder / EVENTS)
    return Run(folder, done.status, done.log, file.name)


def launch(directory, name, lines, answers=("madspin=ON",), **settings):
    """Launch with MadSpin, and return the undecayed run and the decayed one."""
    write_card(directory.folder, lines)
    run = directory.launch(name, answers=answers, **settings)
    (directory.folder / "Cards/madspin_card.dat").unlink()
    return run, Run(run.folder.with_name(f"{name}_decayed_1"), run.status, run.log, run.name)


def header(run):
    assert (run.folder / run.name).exists(), run.log
    return lhe.header_of(str(run.folder / run.name)).decode()


def processes(run):
    return normalisation.processes(header(run).partition("<init>")[2])


def weights(run):
    events = lhe.events_of(str(run.folder / run.name))
    return np.array([event.partition(b">")[2].split()[2] for event in events], float)


def particles(run, code):
    rows = np.concatenate([event.rows for event in run.file.events])
    return rows[rows[:, CODE] == code]


def branching_ratio(run, parent, *products):
    """Read it from the decay table that MadSpin has put into the header."""
    table = re.search(rf"(?is)DECAY +{parent} (.*?)(?:DECAY|</slha>)", header(run)).group(1)
    rows = [line.partition("#")[0].split() for line in table.splitlines()[1:]]
    return next(float(row[0]) for row in rows if sorted(map(int, row[2:])) == sorted(products))


def at_rest(momentum, frame):
    mass = np.sqrt(frame[0] ** 2 - frame[1:] @ frame[1:])
    energy = (momentum[0] * frame[0] - momentum[1:] @ frame[1:]) / mass
    return np.array(
        [energy, *(momentum[1:] - frame[1:] * (momentum[0] + energy) / (frame[0] + mass))]
    )


def cosines(run, code):
    """Of a particle in its mother's rest frame, to the mother's flight in the partons' frame."""
    found = []
    for event in run.file.events:
        rows = event.rows
        partons = rows[0, MOMENTUM] + rows[1, MOMENTUM]
        for row in rows[(rows[:, CODE] == code) & (rows[:, STATUS] == 1)]:
            mother = at_rest(rows[int(row[MOTHER]) - 1, MOMENTUM], partons)
            motion = at_rest(at_rest(row[MOMENTUM], partons), mother)[1:]
            found.append(motion @ mother[1:] / np.linalg.norm(motion) / np.linalg.norm(mother[1:]))
    return np.array(found)


@pytest.fixture(scope="module", params=["ours", "mg5"])
def side(request):
    """Who decays the events."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv(CHOICE, request.param)
        yield request.param


def assert_decayed_by(side, run):
    assert ("Decayed by MadNIS" in header(run)) == (side == "ours")
    assert ("Mended by MadNIS - MadSpin's param card" in header(run)) == (side == "mg5")


@pytest.fixture(scope="module")
def bosons(mg5, side, tmp_path_factory):
    """A launch with another Z mass, whose two processes have unequal branching ratios."""
    directory = mg5.output(BOSONS, tmp_path_factory.mktemp("bosons") / "proc")
    return directory, *launch(directory, "light", NEUTRINOS_TOO, nevents=2000, mz=85)


def assert_right_bosons(undecayed, decayed):
    assert np.median(particles(decayed, 23)[:, MASS]) == pytest.approx(85, abs=0.25)
    assert set(particles(decayed, 12)[:, HELICITY]) == {-1}
    of_z = branching_ratio(decayed, 23, 11, -11) + branching_ratio(decayed, 23, 12, -12)
    ratios = {1: of_z, 2: branching_ratio(decayed, 24, -11, 12)}
    right = {k: row.cross_section * ratios[k] for k, row in processes(undecayed).items()}
    assert {k: row.cross_section for k, row in processes(decayed).items()} == pytest.approx(right)
    assert weights(decayed) == pytest.approx(sum(right.values()))


def test_a_changed_mass_the_chirality_and_the_cross_section(bosons):
    _, undecayed, decayed = bosons
    assert_right_bosons(undecayed, decayed)
    count = len(weights(decayed))
    assert 1500 < count < 2000
    assert re.findall(r"Number of Events *: *(\d+)", header(decayed)) == [str(count)]


def test_the_header_names_madnis_and_the_mends(bosons, side):
    *_, decayed = bosons
    assert "Made by MadNIS" in header(decayed)
    assert_decayed_by(side, decayed)
    mended = mend_record.recorded(decayed.folder)
    assert any("MadSpin's weights" in text for text in mended) == (side == "mg5")


def copy_of_run(run, name, change):
    """Copy a run, with the text of its file changed by a function."""
    copy = shutil.copytree(run.folder, run.folder.with_name(name))
    for banner in copy.glob("*_banner.txt"):
        banner.rename(copy / banner.name.replace(run.folder.name, name))
    text = gzip.decompress((copy / EVENTS).read_bytes()).decode()
    (copy / EVENTS).write_bytes(gzip.compress(change(text).encode()))
    return Run(copy, 0, "")


def test_copies_of_an_event_decay_independently_and_keep_their_weights(bosons):
    """The card has a BOM, and the Z's ratio is a third of the W's."""
    directory, undecayed, _ = bosons
    weight = float(weights(undecayed)[0])
    further = f"<rwgt>\n<wgt id='cHq3_Up'> {2 * weight:.8E} </wgt>\n</rwgt>\n</event>\n"

    def repeat(text):
        events = (re.search(rf"(?s)<event>\s+4 +{k} .*?(?=</event>)", text)[0] for k in (1, 2))
        copies = "".join(500 * (event + further) for event in events)
        return f"{text.partition('<event>')[0]}{copies}</LesHouchesEvents>\n"

    copy_of_run(undecayed, "repeated", repeat)
    decayed = decay(directory.folder, "repeated", LEPTONS, encoding="utf-8-sig")
    positrons = particles(decayed, -11)[:, MOMENTUM]
    assert 600 < len(np.unique(positrons, axis=0)) == len(positrons) < 900
    angles = cosines(decayed, -11)[-500:]
    assert abs(np.corrcoef(angles[1:], angles[:-1])[0, 1]) < 0.15
    assert weights(decayed) == pytest.approx(decayed.file.cross_section)
    further = re.findall(rb"<wgt id='cHq3_Up'>(.*?)<", decayed.text)
    assert np.array(further, float) == pytest.approx(2 * weights(decayed))


def assert_refused(run, cause):
    assert cause in run.log, run.log
    assert "report this bug" not in run.log
    assert not list(run.folder.glob("*lhe*"))


def test_failures_are_errors(bosons):
    directory, undecayed, _ = bosons
    home = directory.folder
    copy_of_run(undecayed, "cut", lambda text: text[: len(text) // 2])
    assert_refused(decay(home, "cut", LEPTONS), "is truncated or damaged")
    copy_of_run(undecayed, "topless", str)
    assert_refused(decay(home, "topless", "decay t > w+ b\n"), "MadSpin has written no events")
    polarised = "<MGRunCard>\n<![CDATA[\n -80 = polbeam1\n"
    copy_of_run(
        undecayed, "beams", lambda text: text.replace("<MGRunCard>\n<![CDATA[\n", polarised)
    )
    assert_refused(decay(home, "beams", LEPTONS), "takes the beams as unpolarised")


@pytest.mark.parametrize(
    ("release", "left_alone"),
    [
        ("mg5", []),
        pytest.param(
            "mg5-2.9.18", ["param card", "like products", "without spin"], marks=pytest.mark.slow
        ),
        pytest.param("mg5-3.7.0", ["param card", "several decays"], marks=pytest.mark.slow),
    ],
)
def test_mends_go_by_the_text(mg5, release, left_alone, tmp_path):
    folder = mg5.folder if release == "mg5" else companion_path(release)
    home = shutil.copytree(folder / "MadSpin", tmp_path / "MadSpin")
    applied = copies.mend_files(home)
    names = [mend.text.partition(":")[0] for mend in mends.MENDS if mend not in applied]
    assert len(names) == len(left_alone)
    assert all(part in name for part, name in zip(left_alone, names, strict=True))


@pytest.mark.slow
@pytest.mark.parametrize("norm", ["sum", "unity", "average"])
def test_event_norm_and_one_process_of_two_branching_ratios(process, side, norm):
    directory = process("generate u u~ > z h @1", "add process u d~ > w+ h @1")
    undecayed, decayed = launch(directory, f"{side}_{norm}", LEPTONS, nevents=1000, event_norm=norm)
    of_z = len(particles(undecayed, 23)) / 1000
    ratio = of_z * branching_ratio(decayed, 23, 11, -11)
    ratio += (1 - of_z) * branching_ratio(decayed, 24, -11, 12)
    right = ratio * processes(undecayed)[1].cross_section
    assert processes(decayed)[1].cross_section == pytest.approx(right)
    found = weights(decayed)
    assert found == pytest.approx({"sum": right / len(found), "unity": 1, "average": right}[norm])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("line", "lines"),
    [
        ("generate u u~ > z z", "decay z > ve ve~\ndecay z > e+ e-\n"),
        ("generate u u~ > z h", "decay h > z z, z > ve ve~, z > e+ e-\n"),
    ],
    ids=["in production", "in a decay"],
)
def test_like_parents_keep_their_own_products(process, side, line, lines):
    """Each product has the helicity of its own matrix element, and no neutrino is right-handed."""
    _, decayed = launch(process(line), f"like_{side}", lines, nevents=500, mh=250)
    assert set(particles(decayed, 12)[:, HELICITY]) == {-1}
    assert set(particles(decayed, 11)[:, HELICITY]) == {-1, 1}


@pytest.mark.slow
def test_an_ms_dir_serves_only_the_input_that_filled_it(process, side, tmp_path):
    directory = process(*BOSONS)
    kept = f"set ms_dir {tmp_path / 'kept'}\n{LEPTONS}"
    # Stock fills the folder first, with its faults. It would fail on unequal branching ratios.
    launch(process("generate u u~ > z h"), f"stock_{side}", kept, flag="", nevents=100, mz=85)
    assert (tmp_path / "kept/madspin.pkl").exists()
    for name, events, mass, fills in (("a", 1500, 85, 1), ("b", 1000, 85, 0), ("c", 1500, 95, 1)):
        _, decayed = launch(directory, f"{name}_{side}", kept, nevents=events, mz=mass)
        assert np.median(particles(decayed, 23)[:, MASS]) == pytest.approx(mass, abs=0.5)
        assert decayed.log.count("MadSpin fills") == fills * (side == "mg5")
        assert ("of these decays are in" in decayed.log) == (side == "ours" and not fills)
        assert f"{events} = nevents" in re.sub(r"\s+", " ", header(decayed))
        assert weights(decayed) == pytest.approx(decayed.file.cross_section)


@pytest.mark.slow
def test_masses_reach_down_where_the_cut_exceeds_the_mass(process, side):
    """Sixty widths are 55 GeV more than the Z's mass, and stock makes no Z below that."""
    lines = "set BW_cut 60\ndecay z > e+ e-\n"
    _, decayed = launch(process("generate u u~ > z h"), f"wide_{side}", lines, nevents=10000)
    assert 10 < (particles(decayed, 23)[:, MASS] < 50).sum() < 100


@pytest.mark.slow
def test_polarisation_is_that_of_me_frame(process, side):
    """A longitudinal Z decays as sin², which has a mean cos² of 1/5. Particles 3 and 4 are all."""
    directory = process("generate u u~ > z{0} g")
    _, decayed = launch(
        directory, f"frame_{side}", "decay z > e+ e-\n", nevents=3000, me_frame="[3,4]"
    )
    assert np.mean(cosines(decayed, 11) ** 2) == pytest.approx(0.2, abs=0.015)
    _, refused = launch(
        directory, f"single_{side}", "decay z > e+ e-\n", nevents=100, me_frame="[3]"
    )
    assert_refused(refused, "me_frame cannot be a single particle")


@pytest.mark.slow
@pytest.mark.parametrize("line", ["generate u u~ > z h", "generate u u~ > z z"])
def test_several_decays_on_shell(process, line):
    directory = process(line)
    undecayed = directory.launch("onshell", nevents=400).file
    lines = "set spinmode onshell\nset max_weight_ps_point 20\n"
    lines += "decay z > e+ e-\ndecay z > mu+ mu-\n" if "h" in line else "decay z > l+ l-\n"
    decayed = decay(directory.folder, "onshell", lines)
    bosons = line.count("z")
    right = undecayed.cross_section * (2 * 0.03438) ** bosons
    assert decayed.file.cross_section == pytest.approx(right, rel=0.01)
    # That is the chance of one Z to give electrons, and of two to differ.
    one_pair = [(event.rows[:, CODE] == 11).sum() == 1 for event in decayed.file.events]
    assert np.mean(one_pair) == pytest.approx(0.5, abs=0.08)


@pytest.mark.slow
def test_either_w_without_spin(process):
    directory = process("generate u d~ > w+ h", "add process d u~ > w- h")
    lines = "set spinmode none\ndecay w+ > e+ ve\ndecay w- > e- ve~\n"
    undecayed = directory.launch("none", nevents=200).file
    decayed = decay(directory.folder, "none", lines)
    assert "taking the slower MadSpin as spinmode is none" in decayed.log
    assert decayed.file.cross_section == pytest.approx(undecayed.cross_section / 9, rel=0.01)


@pytest.mark.slow
@pytest.mark.parametrize("version", ["2.9.18", "3.7.0"])
def test_other_versions(version, side, tmp_path_factory, tmp_path):
    directory = companion(f"mg5-{version}", tmp_path_factory).output(BOSONS, tmp_path / "proc")
    undecayed, decayed = launch(directory, "light", NEUTRINOS_TOO, nevents=2000, mz=85)
    assert_right_bosons(undecayed, decayed)
    assert ("Decayed by MadNIS" in header(decayed)) == (side == "ours")


@pytest.mark.slow
def test_a_gridpack_decays_with_its_own_mass(mg5, process, tmp_path):
    """Its jobs have an MG5, but not the plugin."""
    directory = process(*BOSONS)
    directory.launch("pack", gridpack=True, mz=85)
    shutil.unpack_archive(directory.folder / "pack_gridpack.tar.gz", tmp_path)
    with (tmp_path / "madevent/Cards/me5_configuration.txt").open("a") as options:
        print(f"mg5_path = {mg5.folder}", file=options)
    write_card(tmp_path / "madevent", NEUTRINOS_TOO, encoding="utf-16")
    done = finish(start(["./run.sh", "2000", "5"], tmp_path))
    decayed = Run(tmp_path / "madevent/Events/GridRun_5_decayed_1", done.status, done.log)
    assert_right_bosons(Run(tmp_path, done.status, done.log, "events.lhe.gz"), decayed)
    assert "Mended by MadNIS - MadSpin's param card" in header(decayed)


@pytest.mark.slow
def test_a_changed_mass_at_nlo(side, tmp_path):
    """From the launch, and from `bin/aMCatNLO`."""
    line = "generate p p > t t~ [QCD]"
    tops = NloProcess.write(mg5_for_nlo(tmp_path), tmp_path / "proc", line, only=["P0_uux*"])
    lines = "decay t > w+ b, w+ > e+ ve\n"
    settings = {"nevents": 500, "mt": 165, "madnis": True, "reweight_scale": True}
    # With `-p`, MG5 shows no menu, and runs MadSpin if it finds the card.
    undecayed, first = launch(tops, "light", lines, answers=(), **settings)
    for decayed in (first, decay(tops.folder, "light", lines)):
        assert np.median(particles(decayed, 6)[:, MASS]) == pytest.approx(165, abs=0.3)
        ratio = decayed.file.cross_section / undecayed.file.cross_section
        assert ratio == pytest.approx(branching_ratio(decayed, 24, -11, 12), rel=1e-3)
        assert weights(decayed) == pytest.approx(ratio * weights(undecayed))
        before, after = (
            np.array(re.findall(rb"<wgt id=.*?>(.*?)<", run.text), float)
            for run in (undecayed, decayed)
        )
        assert len(before) >= 9 * 500
        assert after == pytest.approx(ratio * before)
        assert_decayed_by(side, decayed)
    assert weights(undecayed).min() < 0


@pytest.mark.slow
def test_like_parents_on_shell_are_refused_where_we_cannot_mend(tmp_path_factory, tmp_path):
    mg5 = companion("mg5-2.9.18", tmp_path_factory)
    directory = mg5.output(["generate u u~ > z z"], tmp_path / "proc")
    _, refused = launch(directory, "like", "set spinmode onshell\ndecay z > l+ l-\n", nevents=100)
    assert_refused(refused, "makes like decays of like particles too rare")
