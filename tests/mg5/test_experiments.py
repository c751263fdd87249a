"""The steps that the production scripts of CMS and ATLAS take, on our gridpack and on stock's."""

import ast
import gzip
import re
import shutil
import sys

import numpy as np
import pytest
from madnis_plugin.cli import compare
from madnis_plugin.standalone.steps.commands import FOR_F2PY

from fortran_bridge.event_file import EVENTS

from .densities import NUMBER
from .support import assert_same_physics, finish, start
from .test_reweighting import OURS, WEIGHT, reweight

pytestmark = pytest.mark.xdist_group("experiments")
MADSPIN = "set max_weight_ps_point 50\ndecay t > w+ b, w+ > e+ ve\nlaunch\n"


def shell(script, cwd, status=0):
    done = finish(start(["bash", "-ec", script], cwd, {"PYTHONDONTWRITEBYTECODE": ""}))
    assert done.status == status, done.log
    return done.log


def set_entries(folder, **entries):
    card = folder / "Cards/run_card.dat"
    text = card.read_text()
    for name, value in entries.items():
        text, found = re.subn(rf"(?m)^[^#\n]*= *{name}\b", f" {value} = {name}", text)
        text += f" {value} = {name}\n" * (not found)
    card.write_text(text)


@pytest.fixture(scope="module")
def unpack(mg5, lhapdf, tmp_path_factory):
    """Unpacks a side's gridpack. It is made by `bin/generate_events`, with one line changed."""
    archives = {}

    def get(side, target):
        if side not in archives:
            lines = ["generate u u~ > t t~"]
            folder = mg5.output(lines, tmp_path_factory.mktemp(side) / "proc").folder
            shell(f"echo 'lhapdf = {lhapdf}' >> Cards/me5_configuration.txt", folder)
            set_entries(folder, pdlabel="lhapdf", lhaid=NUMBER, gridpack=True)
            if side == "ours":
                set_entries(folder, madnis=True)
            log = shell("printf 'done\\ndone\\n' | ./bin/generate_events pilotrun", folder)
            archives[side] = folder / "pilotrun_gridpack.tar.gz"
            assert archives[side].exists(), log
        shutil.unpack_archive(archives[side], target)
        return target

    return get


def read(path):
    return compare.EventFile.read(path)


def weights(file):
    return np.array([re.findall(r"<wgt id=.*?>(.*?)<", e.tags) for e in file.events], float)


def cms_job(top, mg5):
    """Two runs are merged, and get their weights and lifetimes afterwards."""
    set_entries(top / "madevent", systematics_program="none")
    shell(
        f"""
        printf '%s\\n' 'mg5_path = {mg5.folder}' 'cluster_temp_path = None' 'run_mode = 0' \\
            >> madevent/Cards/me5_configuration.txt
        find . -type f \\( -name '*.[fFho]' -o -name '*.log' -o -name '*.html' \\) -delete
        rm -f madevent/SubProcesses/P*/*.inc
        for seed in 234567 234568; do ./run.sh 600 $seed 1; mv events.lhe.gz $seed.lhe.gz; done
        test -d madevent/Events/GridRun_234567
        perl madevent/bin/internal/merge.pl 2345*.lhe.gz events.lhe.gz banner.txt
        cd madevent
        mkdir Events/merged
        mv ../events.lhe.gz Events/merged/
        echo 'systematics merged --start_id=1001 --pdf={NUMBER} --mur=1,2,0.5 --muf=1,2,0.5' \\
            '--together=muf,mur,dyn --dyn=-1,1,2,3,4' | ./bin/madevent
        echo 'add_time_of_flight Events/merged/events.lhe.gz --threshold=0' | ./bin/madevent
        """,
        top,
    )
    return read(top / "madevent/Events/merged/events.lhe.gz")


def atlas_job(top, events=1000):
    """The gridpack is compiled, cleaned and packed again, and `gridrun` is called directly."""
    # Stock's `clean4grid` ends with status 1, which the scripts do not look at.
    shell("./bin/compile; ./bin/clean4grid || grep -q Removing bin/clean4grid", top / "madevent")
    shell("tar czf again.tgz madevent; mkdir job; tar xf again.tgz -C job", top)
    set_entries(top / "job/madevent", iseed=77, python_seed=77, nevents=events, ebeam1="6.5d3")
    shell(f"{sys.executable} madevent/bin/gridrun {events} 77 1", top / "job")
    return read(top / "job/madevent/Events/GridRun_77" / EVENTS)


@pytest.mark.slow
def test_cms_steps(unpack, mg5, tmp_path):
    file = cms_job(unpack("ours", tmp_path), mg5)
    assert weights(file).shape == (1200, 47)
    assert "<wgt id='1001'>" in file.events[0].tags
    assert re.search(r"Number of Events\s*:\s*1200", file.header)


def test_atlas_steps(unpack, tmp_path):
    file = atlas_job(unpack("ours", tmp_path))
    assert weights(file).shape == (1000, 47)
    assert re.search(r"\b77 = python_seed", file.header)


@pytest.mark.slow
@pytest.mark.parametrize("experiment", ["cms", "atlas"])
def test_same_events_and_weights_as_stock(unpack, mg5, tmp_path, experiment):
    job = {"cms": lambda top: cms_job(top, mg5), "atlas": atlas_job}[experiment]
    files = [job(unpack(side, tmp_path / side)) for side in ("ours", "stock")]
    assert_same_physics(*files)
    assert len({re.search(r"(?s)<initrwgt>.*</initrwgt>", f.header)[0] for f in files}) == 1
    for column in (0, 20, 46):
        ratios = [weights(file)[:, column] / file.events[0].weight for file in files]
        assert compare.number_difference(*ratios) < compare.LIMIT


def test_a_job_from_elsewhere_has_its_weights_and_leaves_the_gridpack(unpack, tmp_path):
    top = unpack("ours", tmp_path / "pack")
    before = sorted(top.rglob("*"))
    shell("pack/run.sh -p 2 -m 2500 100 3", tmp_path)
    assert weights(read(tmp_path / "events.lhe.gz")).shape == (100, 47)
    assert sorted(top.rglob("*")) == before


def test_a_job_without_lhapdf_says_that_it_has_no_weights(unpack, tmp_path):
    top = unpack("ours", tmp_path)
    log = shell("echo > madevent/Cards/me5_configuration.txt; PYTHONPATH= ./run.sh 10 3", top)
    assert "warning: the events get no scale and PDF weights" in log
    assert len(read(top / "events.lhe.gz").events) == 10


def test_cards_may_be_saved_anew_but_keep_their_physics(unpack, tmp_path):
    top = unpack("ours", tmp_path)
    set_entries(top / "madevent", use_syst=False, event_norm="sum")
    shell("./run.sh 10 3; mv events.lhe.gz plain.lhe.gz", top)
    assert sum(e.weight for e in read(top / "plain.lhe.gz").events) == pytest.approx(
        read(top / "plain.lhe.gz").cross_section, rel=1e-5
    )
    run_card, param_card = (top / f"madevent/Cards/{name}_card.dat" for name in ("run", "param"))
    clean = run_card.read_text()
    run_card.write_bytes(clean.replace("ebeam", "EBEAM").replace("\n", "\r\n").encode("utf-16"))
    shell("./run.sh 10 3", top)
    assert (
        len({gzip.decompress((top / f"{n}.lhe.gz").read_bytes()) for n in ("plain", "events")}) == 1
    )
    run_card.write_text(clean)
    param_card.write_text(re.sub(r"(?m)^( +6 )1\.73\S+", r"\g<1>175", param_card.read_text()))
    assert "param_card.dat has mass 6 = 175" in shell("./run.sh 10 3", top, status=1)
    set_entries(top / "madevent", ebeam2=7000)
    assert "run_card.dat has ebeam2 = 7000" in shell("madevent/bin/compile", top, status=1)


@pytest.fixture
def job_with(unpack, tmp_path):
    """Runs a job with an edit of the param card that the gridpack was made from.

    Returns the log, and the param card in the events' header.
    """
    top = unpack("ours", tmp_path)
    set_entries(top / "madevent", use_syst=False)
    original = (top / "madevent/Cards/param_card_default.dat").read_text()

    def run(edit, status=0):
        (top / "madevent/Cards/param_card.dat").write_bytes(edit(original).encode())
        log = shell("./run.sh 10 3", top, status)
        if status:
            return log, None
        return log, re.search(r"(?s)<slha>(.*)</slha>", read(top / "events.lhe.gz").header)[1]

    return run


def swap(pattern, new):
    def edit(text):
        edited, count = re.subn(f"(?m){pattern}", new, text)
        assert count, pattern
        return edited

    return edit


def test_the_param_card_that_it_was_made_from_is_accepted(job_with, tmp_path):
    packed = (tmp_path / "madevent/Cards/param_card.dat").read_text().strip()
    log, header = job_with(str)
    assert (
        "sminputs 3 = 1.180000e-01, which MG5 derives itself: the events have 1.299970e-01" in log
    )
    assert header.strip() == packed
    for edit in (
        swap(r"^  24 8.041900e\+01", "24 80.399"),
        swap(r"^  13 0.000000e\+00", "13 0.10566"),
        swap(r"^(DECAY +6) \S+", r"\1 Auto"),
        swap(r"(\d)e([+-])", r"\1D\2"),
        swap(r"^ +6 1.730000e\+02", "\t+06\t173."),
        swap(r"#.*", ""),
        swap(r"^Block mass", "BLOCK MASS Q= 91.2 # <pole> masses"),
        lambda text: "\ufeff" + text.swapcase().replace("\n", "\r\n"),
        lambda text: "".join(reversed(re.split(r"(?m)^(?=Block|DECAY)", text))),
    ):
        assert job_with(edit)[1].strip() == packed


def test_a_change_of_the_param_cards_physics_is_refused_by_name(job_with):
    for edit, name in (
        (swap(r"^ +23 9.118800e\+01", "23 91.1876"), "mass 23 = 91.1876"),
        (swap(r"1.166390e-05", "1.2d-5"), "sminputs 2 = 1.2d-5"),
        (swap(r"^(DECAY +6) \S+", r"\1 1.3\n 1.0 2 5 24"), "decay 6 = 1.3"),
        (swap(r"^ +25 1.250000e\+02", "25 scan:[120, 125]"), "mass 25 = scan:[120, 125]"),
        (lambda text: "Block yukawa\n 6 170\n" + text, "yukawa 6 = 170"),
    ):
        assert f"error: param_card.dat has {name}, but" in job_with(edit, status=1)[0]


def test_an_input_that_is_left_out_stands_for_its_default(job_with, tmp_path):
    without_top = swap(r"^ +6 1.730000e\+02 # MT.*", "")
    log, header = job_with(without_top)
    assert "note: param_card.dat has no mass 6" in log
    assert "6 1.730000e+02 # mt" in header
    # As if the gridpack had been made with another mass than the model's default.
    defaults = tmp_path / "madevent/madnis/param_card_default.dat"
    defaults.write_text(defaults.read_text().replace("1.730000e+02 # MT", "172 # MT"))
    (tmp_path / "madevent/madnis/checksums.json").write_text("{}")
    assert "no mass 6, which stands for the default 172" in job_with(without_top, status=1)[0]


def test_decay_tables_and_new_blocks_reach_the_header(job_with, tmp_path):
    higgs = swap(r"^DECAY +25 .*", r"\g<0>\n  0.75 2 5 -5 # H -> b b~\n  0.25 2 22 22")
    tau = swap(r"^DECAY +15 .*", "DECAY 15 2.27e-12\n  1.0 2 16 -211")
    more = "DECAY 1000022 1e-15\n  1.0 2 22 1000039\nBlock mass\n 1000022 100\nBlock modsel\n 1 1\n"
    _, header = job_with(lambda text: tau(higgs(text)) + more)
    assert "0.75 2 5 -5 # H -> b b~" in header
    code = """from internal import banner, lhe_parser
card = banner.Banner(lhe_parser.EventFile("../events.lhe.gz").banner).charge_card("param_card")
print({n: [(r.value, r.lhacode) for r in rows] for n, rows in card["decay"].decay_table.items()})
keys = ("decay", 15), ("mass", 1000022), ("modsel", 1), ("mass", 6)
print([card.get_value(*key) for key in keys])
"""
    (tmp_path / "madevent/bin/read.py").write_text(code)
    tables, values = shell(f"{sys.executable} bin/read.py", tmp_path / "madevent").splitlines()[-2:]
    assert ast.literal_eval(tables) == {
        25: [(0.75, (2, -5, 5)), (0.25, (2, 22, 22))],
        15: [(1.0, (2, -211, 16))],
        1000022: [(1.0, (2, 22, 1000039))],
    }
    assert ast.literal_eval(values) == [2.27e-12, 100, 1, 173]


def test_damaged_densities_and_libraries_are_named(unpack, tmp_path):
    top = unpack("ours", tmp_path)
    for pattern in ("*_0000.dat", "*_0002.dat", "libLHAPDF*", "amplitudes.bin", "_weights*.so"):
        path = next(top.rglob(pattern))
        sound = path.read_bytes()
        path.write_bytes(sound[:-9] + bytes(byte ^ 1 for byte in sound[-9:]))
        assert f"error: {path} is damaged" in shell("./run.sh 10 3", top, status=1)
        path.write_bytes(sound)


@pytest.mark.slow
@pytest.mark.parametrize("side", ["ours", "stock"])
def test_madspin_in_a_job(unpack, tmp_path, side):
    top = unpack(side, tmp_path)
    (top / "madevent/Cards/madspin_card.dat").write_text(MADSPIN)
    log = shell("./run.sh 200 5", top)
    decayed = next(top.glob("madevent/Events/GridRun_5_decayed_1/unweighted_events.lhe*"), None)
    assert decayed, log
    assert all(-11 in event.rows[:, 0] for event in read(decayed).events)
    assert not any(-11 in event.rows[:, 0] for event in read(top / "events.lhe.gz").events)


def test_a_job_reweights_from_its_own_libraries_and_knows_our_switches(mg5, unpack, tmp_path):
    home = unpack("ours", tmp_path) / "madevent"
    set_entries(home, systematics_program="none")
    shell(f"echo 'mg5_path = {mg5.folder}' >> Cards/me5_configuration.txt", home)
    shell("bin/gridrun 200 5", home)
    card = "launch --rwgt_name=same\nset WT 3\n"
    text, log = reweight(home, home / "Events/GridRun_5", card)
    assert OURS in log, log
    assert not re.search("(?i)warning.*madnis|unexpected entry", log), log
    # No top quark is a propagator here.
    weight = read(home / "Events/GridRun_5" / EVENTS).events[0].weight
    assert np.array(WEIGHT.findall(text), float) == pytest.approx([weight] * 200)


@pytest.mark.slow
def test_reweighting_in_a_job(unpack, tmp_path):
    ratios = []
    for side in ("ours", "stock"):
        top = unpack(side, tmp_path / side)
        set_entries(top / "madevent", systematics_program="none")
        card = "change process u u~ > t t~ QED<=2\nlaunch --rwgt_name=more\n"
        (top / "madevent/Cards/reweight_card.dat").write_text(card)
        f2py = " ".join(map("=".join, FOR_F2PY.items()))
        log = shell(
            f"""./run.sh 500 5; cd madevent; mv ../events.lhe.gz Events/GridRun_5/{EVENTS}
            echo 0 | {f2py} ./bin/madevent --debug reweight GridRun_5""",
            top,
        )
        file = read(next(top.glob("madevent/Events/GridRun_5/unweighted_events.lhe*")))
        assert "<wgt id='more'>" in file.events[0].tags, log
        ratios.append(weights(file)[:, 0] / file.events[0].weight)
    assert ratios[0].min() > 1
    assert compare.number_difference(*ratios) < compare.LIMIT
