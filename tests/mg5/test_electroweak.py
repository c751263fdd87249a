"""Processes with many resonance structures, and photons from gamma-UPC."""

import re
import shutil

import numpy as np
import pytest

from .support import assert_same_physics
from .test_production import job_events

pytestmark = pytest.mark.slow


def higgs_share(run):
    """Of the events with a lepton, its neutrino and the two jets at 125 GeV, and its error."""
    rows = np.loadtxt(re.findall(rb"(?m)^ +-?\d+ +1 +\d+ +\d+ +\d+ +\d+ .*", run.text))
    codes, p = np.abs(rows[:, 0]).reshape(-1, 6, 1), rows[:, [9, 6, 7, 8]].reshape(-1, 6, 4)
    on_peak = np.zeros(len(p), bool)
    for lepton in (11, 13):
        q = (p * ((codes < 6) | (codes == lepton) | (codes == lepton + 1))).sum(axis=1)
        on_peak |= np.abs(np.sqrt(q[:, 0] ** 2 - (q[:, 1:] ** 2).sum(axis=1)) - 125) < 0.2
    return on_peak.mean(), np.sqrt(on_peak.sum()) / len(p)


def test_scattering_with_its_leptons_keeps_few_groups_and_its_higgs(mg5, tmp_path):
    whole = mg5.output(["generate p p > e+ ve mu+ vm j j QCD=0"], tmp_path / "whole/proc")
    # The default scale follows the diagrams, and so differs between the two forms of the process.
    scale = {"dynamical_scale_choice": 4}
    run = whole.launch("run", nevents=20_000, **scale)
    (part,) = run.summary["subprocesses"].values()
    assert part["channels"] == "collider"
    assert len(part["groups"]) < 8
    lines = [
        "generate p p > e+ ve h QCD=0, h > mu+ vm j j",
        "add process p p > mu+ vm h QCD=0, h > e+ ve j j",
    ]
    written = mg5.output(lines, tmp_path / "written/proc")
    theirs = written.launch("run", cut_decays=True, bwcutoff=30, **scale).summary["cross_section"]
    ours, error = run.summary["cross_section"] * np.array(higgs_share(run))
    print(run.summary["cross_section"], ours, error, theirs)
    assert abs(ours - theirs) < 3 * error < 0.1 * theirs


def test_the_photon_flux_is_built_once_and_is_stocks(mg5, tmp_path):
    directory = mg5.output(["generate a a > mu+ mu-"], tmp_path / "work/proc")
    card, built = {"lpp1": 2, "lpp2": 2, "pdlabel": "edff"}, "building gamma-UPC's grid"
    run = directory.launch("run", **card)
    assert run.log.count(built) == 1
    assert built not in directory.launch("pack", gridpack=True, iseed=6, **card).log
    shutil.unpack_archive(directory.folder / "pack_gridpack.tar.gz", tmp_path / "pack")
    assert_same_physics(job_events(tmp_path / "pack", tmp_path / "job", 2000, 1), run.file)
    assert_same_physics(run.file, directory.launch("stock", flag="", **card).file)
    other = directory.launch("other", ebeam1=1000, ebeam2=1000, **card)
    assert built in other.log
    assert other.summary["cross_section"] < 0.7 * run.summary["cross_section"]
