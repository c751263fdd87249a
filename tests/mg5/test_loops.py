"""Loop-induced processes, in an MG5 that has its own CutTools and IREGI."""

import re
import shutil

import numpy as np
import pytest
from madnis_plugin.report import verdict

from fortran_bridge import ProcessLibrary

from .support import assert_same_physics, companion, companion_path
from .test_production import job_events

pytestmark = [pytest.mark.slow, pytest.mark.xdist_group("loops")]
# Without these, MG5 would download the two libraries.
MODEL = "set ninja None --no_save", "set collier None --no_save", "import model loop_sm"
HIGGS = "generate g g > h > ta+ ta- [noborn=QCD]"


@pytest.fixture(scope="module")
def higgs(tmp_path_factory):
    mg5 = companion("mg5-loops", tmp_path_factory)
    return mg5.output([*MODEL, HIGGS], tmp_path_factory.mktemp("loops") / "proc")


@pytest.fixture(scope="module")
def stock(higgs):
    return higgs.launch("stock", flag="").file


@pytest.mark.parametrize("nhel", [0, 1])
def test_same_physics(higgs, stock, nhel):
    run = higgs.launch(f"nhel{nhel}", nhel=nhel)
    assert_same_physics(run.file, stock)
    assert run.summary["unstable_points"] == 0
    with ProcessLibrary(next(higgs.folder.glob("SubProcesses/P0*/madnis"))) as library:
        unit, seed = np.random.default_rng(0).random((200, library.dims)), np.arange(200)
        values = library(unit, 0, seed).value
        assert values.any()
        np.testing.assert_array_equal(library(unit[::-1], 0, seed[::-1]).value[::-1], values)


def test_gridpack(higgs, stock, tmp_path):
    higgs.launch("pack", gridpack=True)
    shutil.unpack_archive(higgs.folder / "pack_gridpack.tar.gz", tmp_path / "pack")
    assert_same_physics(job_events(tmp_path / "pack", tmp_path / "job", 2000, 1), stock)


def test_with_ninja_and_collier(higgs, stock, tmp_path):
    libraries = companion_path("loop-libraries/lib")
    setup = [f"set {name} {libraries} --no_save" for name in ("ninja", "collier")]
    directory = higgs.mg5.output([*setup, MODEL[-1], HIGGS], tmp_path / "proc")
    linked = (directory.folder / "SubProcesses/MadLoop_makefile_definitions").read_text()
    assert {"-lninja", "-lcollier"} <= set(linked.split())
    for name, number in (("ninja", 6), ("collier", 7)):
        run = directory.launch(name, MLReductionLib=f"{number}|1")
        assert f"{number}|1" in (directory.folder / "Cards/MadLoopParams.dat").read_text()
        assert_same_physics(run.file, stock)


def test_unstable_points_are_counted_and_reported(higgs, stock):
    """MadLoop's verdict is made to be `unstable` at partonic energies above 1 TeV."""
    (source,) = higgs.folder.glob("SubProcesses/P0*/matrix1.f")
    text = source.read_text()
    source.write_text(re.sub(r"(?m)^ +MAX_PREC = ", r"      IF (P(0,1).GT.500) H = 4\n\g<0>", text))
    try:
        summary = higgs.launch("unstable", madnis_from="none").summary
    finally:
        source.write_text(text)
    assert 0 < summary["unstable_points"] < summary["training_points"]
    assert any("no stable result" in finding for finding, _ in verdict.warnings(summary))
