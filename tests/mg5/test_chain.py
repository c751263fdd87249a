"""What MG5 and its users do with the events next."""

import gzip
import re
import shutil
import sys
from pathlib import Path

import numpy as np
import pytest
from madnis_plugin.cli import compare
from madnis_plugin.cli.main import main
from madnis_plugin.standalone.steps.commands import FOR_F2PY

from fortran_bridge.event_file import EVENTS

from ..conftest import needed_module
from .support import Run, assert_same_physics, finish, start
from .tails import event_texts
from .test_madspin import BOSONS, LEPTONS, particles, weights, write_card
from .test_production import job_events

pytestmark = pytest.mark.xdist_group("chain")
TOPS = "generate u u~ > t t~"
EXAMPLES = Path(__file__).parents[2] / "examples"


@pytest.mark.slow
def test_madspin_and_time_of_flight(mg5, tmp_path):
    directory, files = mg5.output([TOPS], tmp_path / "proc"), []
    (directory.folder / "Cards/madspin_card.dat").write_text(
        "set max_weight_ps_point 50\ndecay t > w+ b, w+ > e+ ve\nlaunch\n"
    )
    for name, flag in (("ours", "--madnis"), ("stock", "")):
        run = directory.launch(name, flag=flag, nevents=1000, time_of_flight=0)
        files.append(Run(run.folder.with_name(f"{name}_decayed_1"), run.status, run.log).file)
    assert_same_physics(*files)
    assert all(-11 in event.rows[:, 0] for event in files[0].events)
    assert all(any(event.rows[:, 11].any() for event in file.events) for file in files)


@pytest.mark.slow
def test_reweighting(mg5, tmp_path):
    directory, ratios = mg5.output([TOPS], tmp_path / "proc"), []
    (directory.folder / "Cards/reweight_card.dat").write_text(
        "change process u u~ > t t~ QED<=2\nlaunch --rwgt_name=more\n"
    )
    for name, flag in (("ours", "--madnis"), ("stock", "")):
        run = directory.launch(name, flag=flag, nevents=1000, env=FOR_F2PY)
        weights = [re.findall(r"<wgt id='more'>(.*?)<", e.tags) for e in run.file.events]
        assert all(weights), run.log
        ratios.append(np.array(weights, float)[:, 0] / run.file.cross_section)
    assert ratios[0].min() > 1
    assert compare.number_difference(*ratios) < compare.LIMIT


def showered(file, events):
    """The number of particles and the last one's energy in each event, after Pythia 8."""
    pythia = needed_module("pythia8mc").Pythia("", False)
    file.with_suffix("").write_bytes(gzip.decompress(file.read_bytes()))
    for line in (
        "Beams:frameType = 4",
        f"Beams:LHEF = {file.with_suffix('')}",
        "PartonLevel:MPI = off",
        "Beams:setProductionScalesFromLHEF = on",
        "Print:quiet = on",
    ):
        assert pythia.readString(line)
    assert pythia.init()
    records = (pythia.event for _ in range(events) if pythia.next())
    return [(record.size(), record[record.size() - 1].e()) for record in records]


def test_merged_jets_example_showers_in_pythia(mg5, tmp_path):
    done = mg5.run(
        [*(EXAMPLES / "merged_jets.mg5").read_text().splitlines(), "set nevents 300"],
        tmp_path,
        plugin=False,
    )
    assert (tmp_path / "w_jets/Events/run_01" / EVENTS).exists(), done.log
    sizes = [size for size, _ in showered(tmp_path / "w_jets/Events/run_01" / EVENTS, 300)]
    assert len(sizes) == 300
    assert min(sizes) > 20


def test_pythia_showers_each_copy_of_a_repeated_event_anew(process):
    poor = {"madnis_preset": "vegas", "madnis_vegas_iterations": 1, "madnis_vegas_points": 500}
    loose = {"madnis_overweight": 0.5, "madnis_accuracy": 1, "madnis_from": "none"}
    run = process(TOPS).launch("repeats", nevents=4000, **poor, **loose)
    assert len(set(event_texts(run.folder / EVENTS)[:1500])) < 1490
    assert len(set(showered(run.folder / EVENTS, 1500))) == 1500


@pytest.mark.slow
def test_gridpack_example(mg5, tmp_path):
    mg5.run((EXAMPLES / "gridpack.mg5").read_text().splitlines(), tmp_path, plugin=False)
    shutil.unpack_archive(tmp_path / "top_pair/run_01_gridpack.tar.gz", tmp_path / "pack")
    file = job_events(tmp_path / "pack", tmp_path / "job", 100, 42)
    assert file.cross_section == pytest.approx(505.8, rel=0.015)  # MadEvent: 505.8 +- 0.7
    assert "<mgrwt>" in file.events[0].tags


@pytest.mark.slow
def test_multi_run(process):
    directory = process(TOPS)
    directory.reset_cards()
    (directory.folder / "commands").write_text(
        "multi_run 2 many --madnis\n0\nset nevents 200\nset use_syst False\n0\n"
    )
    done = finish(start([sys.executable, "bin/madevent", "commands"], directory.folder))
    runs = [
        Run(directory.folder / f"Events/{name}", 0, done.log)
        for name in ("many", "many_0", "many_1")
    ]
    assert len({event.rows.tobytes() for event in runs[0].file.events}) == 400
    assert runs[2].summary["training_points"] == 0


@pytest.mark.slow
@pytest.mark.parametrize("norm", ["average", "sum"])
def test_multi_run_joins_only_its_own_decayed_events(mg5, tmp_path, norm):
    directory = mg5.output(BOSONS, tmp_path / "proc")
    directory.launch("many_7", nevents=100, mz=85)
    directory.reset_cards()
    write_card(directory.folder, LEPTONS)
    (directory.folder / "commands").write_text(
        "multi_run 2 many --madnis\n0\nset nevents 300\nset use_syst False\n"
        f"set event_norm {norm}\n0\n"
    )
    done = finish(start([sys.executable, "-O", "bin/madevent", "commands"], directory.folder))
    joined, *parts = (
        Run(directory.folder / f"Events/{name}", 0, done.log)
        for name in ("many", "many_0_decayed_1", "many_1_decayed_1")
    )
    counts = [len(weights(part)) for part in parts]
    assert len(particles(joined, -11)) == len(weights(joined)) == sum(counts)
    right = np.average([part.file.cross_section for part in parts], weights=counts)
    assert joined.file.cross_section == pytest.approx(right)
    assert weights(joined) == pytest.approx(right / (sum(counts) if norm == "sum" else 1))


@pytest.mark.slow
def test_validate(process, mg5, capsys):
    """After a launch, stock's makefile runs the directory's own programs, which load our steps."""
    directory = process(TOPS)
    assert directory.launch("before", nevents=100).status == 0
    directory.reset_cards()
    (directory.folder / "Source/param_card.inc").unlink()
    assert (
        main(["validate", str(directory.folder), "--events", "1000", "--mg5", str(mg5.folder)]) == 0
    )
    assert re.search(r"Verdict: the two agree.* times the CPU", capsys.readouterr().out)
