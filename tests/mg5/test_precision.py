"""Real launches against references that are precise enough to show a bias of 0.5%."""

import math
import shutil

import numpy as np
import pytest
from madnis_plugin.standalone.steps import mend_record

from . import drell_yan, reference
from .test_production import job_events

pytestmark = pytest.mark.xdist_group("precision")
# A bias of 0.5% is over six of these errors, which is twice the limit.
ACCURACY, LIMIT = 0.0008, 3
PRECISE = {"madnis_accuracy": ACCURACY, "madnis_batches": 500, **drell_yan.SCALE}
# Enough for a fault of several percent.
ROUGH = PRECISE | {"madnis_accuracy": 0.003}
TIGHT, LOOSE = {"ptl": 25, "etal": 1.5}, {"ptl": 20, "etal": 2.5}
UNEQUAL = {"ebeam1": 2000}


@pytest.fixture(scope="module")
def directory(mg5, tmp_path_factory):
    """Not a shared one, as a test edits it."""
    return mg5.output([drell_yan.PROCESS], tmp_path_factory.mktemp("precision") / "proc")


@pytest.fixture(scope="module")
def exact(directory, tmp_path_factory):
    return drell_yan.DrellYan(directory, tmp_path_factory.mktemp("quadrature")).cross_section


@pytest.fixture(scope="module")
def tight(directory):
    return directory.launch("tight", **TIGHT, **PRECISE)


def pull(file, expected, accuracy=ACCURACY):
    """Of the cross section in an event file, whose error must be small enough to tell."""
    assert file.error < 1.05 * accuracy * expected
    return (file.cross_section - expected) / math.hypot(file.error, drell_yan.ACCURACY * expected)


def test_the_quadrature_has_converged(exact):
    for card in (TIGHT, UNEQUAL):
        assert exact(**card) == pytest.approx(exact(**card, nodes=16), rel=drell_yan.ACCURACY)


def test_a_launch_gives_the_exact_cross_section(tight, exact):
    assert {part["method"] for part in tight.summary["subprocesses"].values()} == {"flows"}
    assert abs(pull(tight.file, exact(**TIGHT))) < LIMIT
    assert "mends a fault" not in tight.log
    assert not mend_record.recorded(tight.folder)


def test_a_launch_that_loses_half_a_percent_fails(directory, tight, exact):
    """The plant is a cut in the Fortran, on a two-hundredth of the azimuth."""
    source = directory.folder / "SubProcesses/dummy_fct.f"
    before = source.read_text()
    cut = "dummy_cuts = abs(atan2(p(1,3), p(2,3))) .gt. 0.005d0 * acos(-1d0)"
    reference.edit(source, r"dummy_cuts=\.true\.", cut)
    try:
        planted = directory.launch("planted", **TIGHT, **PRECISE).file
    finally:
        source.write_text(before)
    assert pull(planted, exact(**TIGHT)) < -LIMIT
    assert abs(pull(planted, 0.995 * exact(**TIGHT))) < LIMIT


def test_a_warm_start_finds_all_that_looser_cuts_let_in(directory, tight, exact):
    warm = directory.launch("loosened", madnis_from="tight", **LOOSE, **PRECISE)
    assert "warm start" in warm.log
    assert abs(pull(warm.file, exact(**LOOSE))) < LIMIT


def assert_fills_the_rapidity_cut(file):
    leptons = np.vstack([event.final for event in file.events])
    rapidity = np.arctanh(leptons[:, 2] / leptons[:, 3])
    assert -2.5001 < rapidity.min() < -2.45
    assert 2.45 < rapidity.max() < 2.5001


@pytest.mark.parametrize(
    ("channels", "beams"),
    [
        ("diagrams", UNEQUAL),
        pytest.param("collider", UNEQUAL, marks=pytest.mark.slow),
        pytest.param("collider", {"ebeam2": 500}, marks=pytest.mark.slow),
    ],
)
def test_unequal_beams_are_cut_at_the_true_rapidity(directory, exact, channels, beams):
    name = "_".join([channels, *beams])
    run = directory.launch(name, madnis_channels=channels, **beams, **ROUGH)
    assert abs(pull(run.file, exact(**beams), 0.003)) < LIMIT
    assert_fills_the_rapidity_cut(run.file)
    assert "mends a fault of MadEvent. Unequal beam energies" in run.log
    assert len(mend_record.recorded(run.folder)) == 1


def test_a_gridpack_with_unequal_beams_and_collider_channels(directory, exact, tmp_path):
    run = directory.launch("pack", gridpack=True, madnis_channels="collider", **UNEQUAL, **ROUGH)
    assert (directory.folder / "pack_gridpack.tar.gz").exists(), run.log
    shutil.unpack_archive(directory.folder / "pack_gridpack.tar.gz", tmp_path / "pack")
    file = job_events(tmp_path / "pack", tmp_path / "job", 4000, 1)
    assert abs(pull(file, exact(**UNEQUAL), 0.003)) < LIMIT
    assert_fills_the_rapidity_cut(file)


@pytest.mark.slow
def test_several_channels_against_stock_on_a_frozen_grid(mg5, tmp_path):
    """With the scale of the clustering, which no formula gives."""
    directory = mg5.output(["generate u g > z u"], tmp_path / "proc")
    ours = directory.launch("run", madnis_channels="diagrams", madnis_accuracy=0.0003).file
    value, error = reference.frozen_grid(directory, 600_000)
    spread = math.hypot(error, ours.error)
    assert abs(ours.cross_section - value) < LIMIT * spread < 0.003 * value
