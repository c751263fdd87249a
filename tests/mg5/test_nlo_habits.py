"""What users do around an NLO launch."""

import math
import os
import re
import shutil
import sys
from pathlib import Path

import numpy as np
import pytest
from madnis_plugin.cli.main import main

from .densities import NUMBER
from .nlo import NloProcess, generate_events, mg5_for_nlo
from .support import Run, assert_same_cross_section, launch_with_pythia
from .test_clusters import on_cluster

pytestmark = [pytest.mark.slow, pytest.mark.xdist_group("nlo_habits")]


@pytest.fixture(scope="module")
def compiled(tmp_path_factory):
    mg5 = mg5_for_nlo(tmp_path_factory.mktemp("mg5"))
    folder = tmp_path_factory.mktemp("nlo") / "proc"
    process = NloProcess.write(mg5, folder, "generate p p > t t~ [QCD]", only=["P0_uux*"])
    return process, process.launch("first", madnis_from="none")


@pytest.fixture
def tops(compiled, tmp_path):
    process, first = compiled
    assert first.summary["events"]
    copy = shutil.copytree(process.folder, tmp_path / "proc", symlinks=True)
    return NloProcess(process.mg5, copy)


def test_cores_and_a_cluster_give_the_same_events(compiled, tops, tmp_path):
    expected = sorted(compiled[1].text.split(b"<event"))
    cores = {"before": ["set run_mode 2 --no_save", "set nb_core 2 --no_save"]}
    for name, options in (("cores", cores), ("cluster", on_cluster(tops, tmp_path, 0))):
        run = tops.launch(name, madnis_from="none", **options)
        assert run.summary["cross_section"] == compiled[1].summary["cross_section"]
        assert sorted(run.text.split(b"<event")) == expected
    assert (tmp_path / "jobs").read_text()


def test_a_gridpack_as_the_experiments_make_it(compiled, tops):
    grids = tops.launch("grids", nevents=0, req_acc=0.002, madnis=True, reweight_scale=True)
    assert grids.summary["error"] < 0.002 * grids.summary["absolute"]
    assert_same_cross_section(grids.summary, compiled[1].summary)
    assert not list(grids.folder.glob("*lhe*"))
    job = generate_events(tops, "job", "-f -o -x -p", nevents=500, iseed=77)
    assert len(job.file.events) == 500
    assert job.file.cross_section == pytest.approx(grids.summary["cross_section"], rel=1e-6)
    assert all("<wgt id='1009'>" in event.tags for event in job.file.events)


def test_only_adding_other_weights_to_the_last_events(tops):
    first = tops.launch("nine", nevents=300, madnis=True, reweight_scale=True)
    again = generate_events(tops, "six", "-f -p -r", rw_rscale="1.0, 3.0")
    assert len(again.file.events) == 300
    assert again.file.header.count("#  Made by MadNIS") == 1
    # MG5 gives each pair of scales for the sum, and for each of the two coupling orders.
    for run, pairs in ((first, 9), (again, 6)):
        assert {event.tags.count("<wgt id=") for event in run.file.events} == {3 * pairs}
    momenta = (sorted(e.rows[2, 6] for e in run.file.events) for run in (first, again))
    assert next(momenta) == next(momenta)
    job = generate_events(tops, "job", "-f -o -x -p", iseed=77, rw_rscale="1.0")
    assert {event.tags.count("<wgt id=") for event in job.file.events} == {3 * 3}
    assert job.file.cross_section == first.file.cross_section


def test_the_menu_and_a_scan(tops):
    run = tops.launch(
        "scan", "", answers=["shower=OFF", "madnis=ON", "0", "set mt scan:[150, 200]"], nevents=300
    )
    light, heavy = (
        Run(folder, 0, run.log, run.name) for folder in sorted(tops.folder.glob("Events/scan*/"))
    )
    # Stock 3.5.7 with req_acc = 0.003, in pb.
    for point, mass, stock, error in ((light, 150, 70.98, 0.27), (heavy, 200, 23.61, 0.09)):
        assert point.summary["events"] == 300
        assert {event.rows[2, 10] for event in point.file.events} == {mass}
        assert abs(point.file.cross_section - stock) < 4 * math.hypot(error, point.summary["error"])


def test_madspin(tops):
    (tops.folder / "Cards/madspin_card.dat").write_text(
        "set max_weight_ps_point 50\ndecay t > w+ b, w+ > e+ ve\nlaunch\n"
    )
    run = tops.launch("spin", nevents=300)
    decayed = Run(run.folder.with_name("spin_decayed_1"), run.status, run.log, run.name).file
    events = decayed.events
    assert [e.weight > 0 for e in events] == [e.weight > 0 for e in run.file.events]
    assert all(-11 in event.rows[:, 0] for event in events)
    assert "#  Made by MadNIS" in decayed.header


def test_reweighting_at_nlo(tops, lhapdf):
    (tops.folder / "Cards/reweight_card.dat").write_text(
        "change mode NLO\nlaunch --rwgt_name=same\nset mt 173\n"
    )
    path = os.pathsep.join([str(Path(sys.executable).parent), os.defpath, str(Path(lhapdf).parent)])
    card = {"pdlabel": "lhapdf", "lhaid": NUMBER, "nevents": 100, "store_rwgt_info": True}
    run = tops.launch("reweighted", env={"PATH": path}, **card)
    weights = [re.findall(r"<wgt id='same_nlo'>(.*?)<", e.tags) for e in run.file.events]
    assert all(weights), run.log
    assert "#  Made by MadNIS" in run.file.header
    own = [event.weight for event in run.file.events]
    assert np.median(np.array(weights, float)[:, 0] / own) == pytest.approx(1, abs=0.01)


def test_mg5s_shower_step(tops):
    run = launch_with_pythia(tops, "aMC@NLO", 50)
    assert run.summary["events"] == 50
    assert list(run.folder.glob("events_PYTHIA8_0.hepmc*")), run.log
    # Only FxFx has scales other than SCALUP. MG5's script is as it was, for a stock run.
    (settings,) = tops.folder.glob("MCatNLO/RUN_PYTHIA8_*/Pythia8.cmd")
    assert "Beams:LHEF" in settings.read_text()
    assert "setProductionScalesFromLHEF" not in settings.read_text()
    name = "MCatNLO/Scripts/MCatNLO_MadFKS_PYTHIA8.Script"
    assert (tops.folder / name).read_bytes() == (
        tops.mg5.folder / "Template/NLO" / name
    ).read_bytes()


def test_validate(tops, capsys):
    assert main(["validate", str(tops.folder), "--events", "2000"]) == 0
    assert "Verdict: the two agree" in capsys.readouterr().out
