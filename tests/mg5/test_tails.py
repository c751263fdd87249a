"""Unweighted events have the tails that a launch with a cut finds there."""

import shutil
import subprocess

import numpy as np
import pytest

from .tails import pair_masses

pytestmark = pytest.mark.xdist_group("mg5 tails")
# About a thousandth of the events lie above this mass in GeV.
TAIL = 272


@pytest.fixture(scope="module")
def drell_yan(process):
    """The process, and the cross section of its tail."""
    directory = process("generate p p > e+ e- j")
    return directory, directory.launch("slice", mmll=TAIL).summary["cross_section"]


def assert_whole_tail(masses, share):
    """A sample cannot pass by being noisy: the errors are those of independent events."""
    tail, expected = masses[masses > TAIL], share * len(masses)
    assert len(tail) == pytest.approx(expected, abs=3.5 * expected**0.5)
    copies = np.unique(tail, return_counts=True)[1]
    assert copies @ copies < 2 * len(tail)


def test_jobs_of_a_default_gridpack_fill_the_tail(drell_yan, tmp_path):
    directory, tail = drell_yan
    run = directory.launch("pack", gridpack=True, madnis_from="none")
    shutil.unpack_archive(directory.folder / "pack_gridpack.tar.gz", tmp_path)
    subprocess.run(["./run.sh", "300000", "1"], cwd=tmp_path, check=True)
    masses = pair_masses(tmp_path / "events.lhe.gz", 11)
    assert len(masses) == 300_000
    assert_whole_tail(masses, tail / run.summary["cross_section"])


@pytest.mark.slow
def test_launches_together_fill_the_tail(drell_yan):
    directory, tail = drell_yan
    fresh = {"nevents": 100_000, "madnis_from": "none"}
    runs = [directory.launch(f"launch{seed}", iseed=seed, **fresh) for seed in (1, 2, 3)]
    masses = np.concatenate([pair_masses(run.folder / run.name, 11) for run in runs])
    assert_whole_tail(masses, tail / runs[0].summary["cross_section"])
