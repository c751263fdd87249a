"""Other releases of MG5, each against its own stock."""

import re
import shutil

import pytest
from madnis_plugin.host.madevent import layout

from ..sweep import cases, trial
from .support import Process, assert_same_cross_section, assert_same_physics, companion
from .test_against_stock import both
from .test_production import job_events

pytestmark = pytest.mark.slow
OTHERS = [version for version in layout.TESTED if version != "3.5.7"]


@pytest.fixture(
    scope="module", params=[pytest.param(v, marks=pytest.mark.xdist_group(v)) for v in OTHERS]
)
def other(request, tmp_path_factory):
    return companion(f"mg5-{request.param}", tmp_path_factory)


def test_merged_sample_and_its_gridpack(other, tmp_path):
    lines = ["generate p p > w+ @0", "add process u g > w+ d @1"]
    directory = other.output(lines, tmp_path / "work/proc")
    settings = {"ickkw": 1, "xqcut": 30}
    _, stock = both(directory, **settings)
    run = directory.launch("pack", gridpack=True, **settings)
    assert "untested" not in run.log
    parts = run.summary["subprocesses"].values()
    assert {part["amplitudes"] for part in parts} == {"tables"}
    assert "collider" in {part["channels"] for part in parts}
    shutil.unpack_archive(directory.folder / "pack_gridpack.tar.gz", tmp_path / "pack")
    assert_same_physics(job_events(tmp_path / "pack", tmp_path / "job", 2000, 1), stock)


def test_scales_are_those_of_the_permuted_point(other, tmp_path):
    """The value is that of 2.9.18, whose own code clusters the permuted point."""
    directory = other.output(["define q = u d", "generate u q > z u q"], tmp_path / "proc")
    assert directory.launch("run").summary["cross_section"] == pytest.approx(111.4, rel=0.012)


@pytest.mark.parametrize("seed", [3, 6, 7, 8, 9])
def test_generated_case(other, tmp_path, seed):
    outcome = trial.run(other, cases.generate(seed), tmp_path)
    assert not outcome.faults
    assert outcome.replayed


def test_what_later_releases_add(tmp_path_factory, tmp_path):
    """3.7.0, edited to have a `#if`, a veto inside the matrix element, and bound states."""
    mg5 = companion("mg5-3.7.0", tmp_path_factory)
    directory = mg5.output(["generate u d~ > e+ ve"], tmp_path / "proc")
    (folder,), card = directory.folder.glob("SubProcesses/P*"), {"madnis_amplitudes": "fortran"}
    tail = directory.launch("tail", mmnl=490, **card).summary

    def insert(file, anchor, text):
        edited, found = re.subn(anchor, lambda m: text + m[0], file.read_text(), count=1)
        assert found
        file.write_text(edited)

    insert(folder / "unwgt.f", " +call addmothers", "#if HAS_ONIA\n      stop 1\n#endif\n")
    matrix, window = folder / "matrix1_orig.f", "REAL*8 WINDOW\n      COMMON/TO_BWCUTOFF/WINDOW"
    insert(matrix, r" +INTEGER SDE_STRAT", f"      {window}\n")
    insert(matrix, r" +MATRIX1 = MATRIX1/DENOM", "      IF (2*P(0,1).LT.2.45*WINDOW) MATRIX1 = 0\n")
    assert_same_cross_section(directory.launch("veto", bwcutoff=200, **card).summary, tail)
    (folder / "onia.inc").touch()
    directory.launch("onia").assert_refused("bound states")


def test_beside_cudacpp(tmp_path_factory, tmp_path):
    """Each plugin runs its own kind of directory, in an MG5 that has both."""
    mg5 = companion("mg5-cudacpp", tmp_path_factory)
    plain = mg5.output(["generate u u~ > t t~"], tmp_path / "plain")
    mg5.run(["generate u u~ > t t~", "output madevent_simd simd"], tmp_path)
    simd = Process(mg5, tmp_path / "simd")
    simd.launch("refused").assert_refused("`output madevent_simd`")
    assert_same_physics(plain.launch("ours").file, simd.launch("theirs", flag="").file)
    assert list(simd.folder.glob("SubProcesses/P*/**/madevent_cpp"))
