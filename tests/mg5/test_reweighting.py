"""Whole files that we have reweighted, against the same events from MG5's own step."""

import gzip
import re
import shutil
import sys

import numpy as np
import pytest
from madnis_plugin.standalone.steps import reweighting

from fortran_bridge.amplitudes import checksum
from fortran_bridge.event_file import EVENTS

from .support import companion, companion_path, finish, start

pytestmark = pytest.mark.xdist_group("reweighting")
WEIGHT = re.compile(r"(?<='>) [+-]\d\.\d+e[+-]\d+ (?=</wgt>)")
OURS, THEIRS = "from the amplitude tables", "taking MG5's slower reweighting"
YUKAWA = """\
launch --rwgt_name=standard
  set ymt 173
launch
  set ymt scan:[80, -173]
  set WZ 5
launch --rwgt_name=no_width --rwgt_info=stable
  set WZ 0
"""


def reweight(home, run, card, stock=False, encoding="utf-8", change=bytes):
    """Reweights a copy of a run's events with `bin/madevent`. Returns their text, and the log.

    The copy has the bytes that `change` makes of the run's.
    """
    (home / "Cards/reweight_card.dat").write_text(card, encoding=encoding)
    copy = home / f"Events/copy{len(list(home.glob('Events/copy*')))}"
    shutil.copytree(run, copy)
    (copy / EVENTS).write_bytes(gzip.compress(change(gzip.decompress((run / EVENTS).read_bytes()))))
    for banner in copy.glob("*_banner.txt"):
        banner.rename(copy / banner.name.replace(run.name, copy.name))
    command = [sys.executable, "-O", "bin/madevent", "reweight", copy.name, "-from_cards"]
    env = {"PYTHONDONTWRITEBYTECODE": "", reweighting.CHOICE: "mg5" if stock else ""}
    log = finish(start(command, home, env)).log
    (home / "Cards/reweight_card.dat").unlink()
    (file,) = copy.glob("unweighted_events.lhe*")
    content = file.read_bytes()
    return (gzip.decompress(content) if file.suffix == ".gz" else content).decode(), log


def printed(log):
    lines = re.findall(r"(?m)(?:new cross-section is|Original cross-section|\w+ : \S+ \+-).*", log)
    numbers = r"(?<= )-?\d[\d.]*(?:e[+-]\d+)?"
    figures = [float(number) for line in lines for number in re.findall(numbers, line)]
    return [re.sub(numbers, "#", line) for line in lines], figures


def assert_as_in_mg5(home, run, card):
    """Returns the new weights, one row for each event."""
    (ours, our_log), (theirs, log) = (reweight(home, run, card, stock) for stock in (False, True))
    assert OURS in our_log, our_log
    assert OURS not in log and "<wgt id=" in theirs, log
    assert WEIGHT.sub("", ours) == WEIGHT.sub("", theirs)
    found, expected = (np.array(WEIGHT.findall(text), float) for text in (ours, theirs))
    assert found == pytest.approx(expected, rel=3e-7, abs=1e-12 * abs(expected).max())
    assert printed(our_log)[0] == printed(log)[0] != []
    assert printed(our_log)[1] == pytest.approx(printed(log)[1], rel=2e-5)
    return found.reshape(ours.count("<event>"), -1)


@pytest.fixture(scope="module")
def without_yukawa(mg5, tmp_path_factory):
    directory = mg5.output(["generate e+ e- > t t~ h"], tmp_path_factory.mktemp("tth") / "proc")
    run = directory.launch("sample", nevents=300, ymt=0)
    assert run.summary["events"] == 300
    return directory, run


def test_a_coupling_that_was_zero_comes_back(without_yukawa):
    directory, run = without_yukawa
    weights = assert_as_in_mg5(directory.folder, run.folder, YUKAWA)
    assert weights.shape == (300, 4)
    assert weights[:, 0].mean() > 10 * run.summary["cross_section"]


def test_a_launch_reweights_and_keeps_its_own_cross_section(without_yukawa, tmp_path):
    directory, _ = without_yukawa
    card = directory.folder / "Cards/reweight_card.dat"
    card.write_text(YUKAWA.replace("\n", "\r\n"), encoding="utf-16")
    run = directory.launch("whole", nevents=300, ymt=0, answers=["reweight=ON"])
    assert OURS in run.log, run.log
    assert run.text.count(b"<wgt id='no_width'>") == 300
    assert run.file.cross_section == pytest.approx(run.summary["cross_section"], rel=1e-5)
    assert not (directory.folder / "rw_me_1").exists()


@pytest.mark.parametrize(
    ("card", "reason"),
    [
        ("change model sm-full\nlaunch\n", "as the card has `change model sm-full`"),
        ("launch\nchange helicity False\nlaunch\n", "as the card has `change helicity False`"),
        ("launch\nset mt 160\n", "as the card changes the mass of the outgoing 6"),
        ("launch --rwgt_name=a\nlaunch --rwgt_name=a\n", "to replace weights"),
    ],
)
def test_other_cards_go_to_mg5_with_the_reason(without_yukawa, card, reason):
    directory, run = without_yukawa
    home = directory.folder
    (home / "Cards/reweight_card.dat").write_text(card)
    before = (run.folder / EVENTS).read_bytes()
    command = [sys.executable, "-uO", "bin/madevent", "reweight", "sample", "-from_cards"]
    with start(command, home, {"PYTHONDONTWRITEBYTECODE": ""}) as step:
        # The file is looked at before MG5 has got far.
        said = next((line for line in step.stdout if THEIRS in line or OURS in line), "")
        step.kill()
    (home / "RunWeb").unlink(missing_ok=True)
    for unpacked in run.folder.glob("*.lhe"):
        unpacked.unlink()
    (run.folder / EVENTS).write_bytes(before)
    assert f"{THEIRS} {reason}" in said


def test_a_wrong_table_is_caught_by_the_fortran(without_yukawa, tmp_path):
    directory, run = without_yukawa
    home = shutil.copytree(directory.folder, tmp_path / "proc", symlinks=True)
    (table,) = home.glob("SubProcesses/P*/madnis/amplitudes.bin")
    whole = table.read_bytes()
    numbers = np.frombuffer(whole[:-4], np.float64).copy()
    # The last number is the colour factor, and those before it are the amplitudes' in the sum.
    numbers[-3:-1] *= 1.001
    seal = int.from_bytes(whole[-4:], "little") + checksum(numbers.tobytes()) - checksum(whole[:-4])
    table.write_bytes(numbers.tobytes() + (seal % 2**32).to_bytes(4, "little"))
    text, log = reweight(home, run.folder, "launch\nset ymt 173\n")
    assert f"{THEIRS} as it has" in log, log
    assert text.count("<wgt id='rwgt_1'>") == 300


def ratios(text):
    """Of each event's one new weight to its own."""
    own = re.findall(r"<event[^>]*>\s*\S+\s+\S+\s+(\S+)", text)
    return np.array(WEIGHT.findall(text), float) / np.array(own, float)


def test_any_layout_and_repeated_events_get_the_same_weights(without_yukawa):
    directory, run = without_yukawa
    card = "launch --rwgt_name=first\nset ymt 173\n"
    plain, _ = reweight(directory.folder, run.folder, card)

    def untidy(text):
        text = re.sub(rb"(?s)<event>.*?</event>\n", rb"\g<0>\g<0>", text)
        text = text.replace(b"<event>", b'  <event npLO=" -1 " npNLO=" 1 ">')
        return text.replace(b"</event>\n", b"\t</event > \n\n").replace(b"\n", b"\r\n")

    text, log = reweight(directory.folder, run.folder, card, encoding="utf-8-sig", change=untidy)
    assert OURS in log, log
    assert text.count("<wgt id='first'>") == text.count('<event npLO=" -1 " npNLO=" 1 ">') == 600
    assert list(ratios(text)) == list(ratios(plain).repeat(2))


@pytest.mark.parametrize("stock", [False, True])
def test_a_truncated_file_is_an_error_and_is_kept(without_yukawa, stock):
    directory, run = without_yukawa
    whole = gzip.decompress((run.folder / EVENTS).read_bytes())
    text, log = reweight(directory.folder, run.folder, YUKAWA, stock, change=lambda t: t[:-9000])
    assert re.search("interrupted with error:\n.*is truncated or damaged", log), log
    assert text.encode() == whole[:-9000]


def test_a_failure_of_mg5s_step_is_an_error_and_keeps_the_events(without_yukawa):
    directory, run = without_yukawa
    text, log = reweight(directory.folder, run.folder, "change process e+ e- > x y\nlaunch\n")
    assert "MadNIS: MG5's reweighting has failed" in log, log
    assert text.encode() == gzip.decompress((run.folder / EVENTS).read_bytes())


def test_an_older_run_keeps_its_own_process_and_inputs(mg5, tmp_path):
    card = "launch\nset width 23 5\n"
    directory = mg5.output(["generate e+ e- > mu+ mu- / z"], tmp_path / "proc")
    without_z = directory.launch("without_z", nevents=100, ebeam=46)
    mg5.run(["generate e+ e- > mu+ mu-", "output proc -noclean -nojpeg"], tmp_path)
    with_z = directory.launch("with_z", nevents=100, ebeam=46)
    right, _ = reweight(directory.folder, with_z.folder, card)
    directory.launch("last", nevents=100, ebeam=46, gf=1.3e-5)

    text, log = reweight(directory.folder, without_z.folder, card)
    assert f"{THEIRS} as the libraries were not built for the events' process" in log, log
    assert ratios(text) == pytest.approx(np.ones(100))

    def without_fermi_constant(text):
        text, found = re.subn(rb"(?im)^.*# gf *\n", b"", text)
        assert found == 1
        return text

    text, log = reweight(directory.folder, with_z.folder, card, change=without_fermi_constant)
    assert OURS in log, log
    assert ratios(text) == pytest.approx(ratios(right))
    assert ratios(text).max() < 0.5


def test_helicities_are_those_of_me_frame(process):
    """The weights give the cross section of a launch. In the partons' frame they give twice it."""
    directory = process("generate p p > w+{R} w-{0}")
    settings = {"nevents": 3000, "me_frame": "[3]"}
    right = directory.launch("direct", wz=2.5, **settings).summary["cross_section"]
    run = directory.launch("sample", wz=300, **settings)
    text, log = reweight(directory.folder, run.folder, "launch\nset wz 2.5\n")
    assert OURS in log, log
    assert ratios(text).mean() * run.summary["cross_section"] == pytest.approx(right, rel=0.12)


@pytest.mark.slow
def test_mg5s_step_takes_me_frame_too(process):
    directory = process("generate u u~ > w+{0} w-{T} a")
    run = directory.launch("sample", nevents=500, me_frame="[3,4]")
    weights = assert_as_in_mg5(directory.folder, run.folder, "launch\nset wz 300\n")
    assert weights.std() > 0


@pytest.mark.slow
@pytest.mark.parametrize(
    ("lines", "card", "settings"),
    [
        # Mirrored flavours, a strong coupling that runs and does not cancel, and one of each width.
        (
            ["generate p p > e+ e- j j QED<=4 QCD<=2", "add process p p > z"],
            "launch\nset aEWM1 100\nlaunch\nset WZ 1e-9\nlaunch\nset WZ auto\n",
            {"event_norm": "sum"},
        ),
        (["generate p p > t t~ QED<=2"], "change helicity False\nlaunch\nset GF 2e-5\n", {}),
        # The first events keep their helicities in the first pass alone.
        (
            ["generate u u~ > z z", "add process u u~ > z e+ e- / h, z > e+ e-"],
            "launch\nset WZ 3\nlaunch\nset WZ 4\n",
            {"ptl": 1},
        ),
        (["generate e+ e- > ve ve~ h"], "launch\nset WW 20\n", {}),
        (["generate h > e+ e- mu+ mu-"], "launch\nset WZ 3\nset GF 1.3e-5\n", {}),
        (["set group_subprocesses False", "generate p p > e+ e-"], "launch\nset MZ 95\n", {}),
        (["generate u u~ > e+ e- QED^2==4"], "launch\nset WZ 3\n", {"event_norm": "unity"}),
    ],
    ids=["jets", "summed", "ambiguous", "t-channel", "decay", "ungrouped", "unity"],
)
def test_same_file_as_mg5(mg5, tmp_path, lines, card, settings):
    directory = mg5.output(lines, tmp_path / "proc")
    run = directory.launch("sample", nevents=3000, **settings)
    weights = assert_as_in_mg5(directory.folder, run.folder, card)
    assert weights.std(axis=0).min() > 0


@pytest.mark.slow
def test_four_fermion_operators(mg5, tmp_path):
    model = companion_path("mg5-3.7.0/models/SMEFTsim")
    shutil.copytree(model, tmp_path / "smeft")
    lines = [f"import model {tmp_path / 'smeft'}-massless", "generate u u~ > t t~ NP<=1 SMHLOOP=0"]
    directory = mg5.output(lines, tmp_path / "proc")
    card = (directory.folder / "Cards/param_card_default.dat").read_text()
    zeros = dict.fromkeys(re.findall(r"(?m)^ +\d+ +\S+ # (c\w+)", card), 0)
    run = directory.launch("sample", nevents=500, **zeros)
    points = ["cqu8Re1133 2", "cuuRe1133 -3\nset cuGRe33 0.5", "cqq3Re1133 scan:[1,2]"]
    card = "".join(f"launch\nset {point}\n" for point in points)
    weights = assert_as_in_mg5(directory.folder, run.folder, card)
    assert (weights.std(axis=0) > 1e-3 * weights.mean()).all()


@pytest.mark.slow
@pytest.mark.parametrize("version", ["2.9.18", "3.7.0"])
def test_other_versions(version, tmp_path_factory, tmp_path):
    mg5 = companion(f"mg5-{version}", tmp_path_factory)
    lines = ["generate e+ e- > t t~ h", "add process e+ e- > ve ve~ h"]
    directory = mg5.output(lines, tmp_path / "proc")
    run = directory.launch("sample", nevents=300, ymt=0)
    card = f"{YUKAWA}  set WW 20\n"
    assert assert_as_in_mg5(directory.folder, run.folder, card).shape == (300, 4)


@pytest.mark.slow
def test_a_version_whose_own_step_does_not_run(tmp_path_factory, tmp_path):
    """That of 3.4.2 cannot read its module from today's f2py, and fails on an unnamed launch."""
    mg5 = companion("mg5-3.4.2", tmp_path_factory)
    directory = mg5.output(["generate u u~ > t t~ h"], tmp_path / "proc")
    run = directory.launch("sample", nevents=300, ymt=100)
    card = "launch --rwgt_name=same\nset ymt 100\nlaunch --rwgt_name=twice\nset ymt 200\n"
    text, log = reweight(directory.folder, run.folder, card)
    assert OURS in log, log
    weights = np.array(WEIGHT.findall(text), float).reshape(300, 2)
    assert weights / run.file.cross_section == pytest.approx(np.tile([1, 4], (300, 1)), rel=1e-5)
