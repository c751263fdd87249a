"""NLO in other series of MG5."""

import re
import shutil

import pytest

from .nlo import FXFX, NloProcess, assert_sound_momenta, edit
from .support import assert_same_physics, companion
from .test_nlo_points import W_JET, assert_same_weights

pytestmark = pytest.mark.slow


def test_3_7(tmp_path_factory, tmp_path):
    mg5 = companion("mg5-3.7.0", tmp_path_factory)
    process = NloProcess.write(mg5, tmp_path / "proc", W_JET[0], only=W_JET[1:])
    ours, stock = process.both("merged", reweight_scale=True, **FXFX)
    assert_sound_momenta(ours.file)
    assert_same_physics(ours.file, stock.file)
    assert all("<wgt id='1009'>" in event.tags for event in ours.file.events)
    assert process.launch("again", nevents=10, **FXFX).summary["events"]
    assert_same_weights(process)


@pytest.fixture(scope="module")
def later(tmp_path_factory):
    """3.7.0 under another number. Like 3.7.1, it asks more of a job and has no Fortran to join."""
    mg5 = companion("mg5-3.7.0", tmp_path_factory)
    edit(mg5.folder / "VERSION", "3.7.0", "3.8.9")
    interface = mg5.folder / "madgraph/interface/amcatnlo_run_interface.py"
    writing = "        with open(pjoin(job['dirname'], 'input_app.txt'), 'w') as input_file:\n"
    more = (
        "        content += '%(p_label)s %(nevents)i\\n' % job\n"
        "        content += '%(nevents)i %(xseca)e %(erra)e %(xsect)e %(errt)e\\n' % totals\n"
        "        content += '%i\\n' % len(totals['p_labels'])\n"
    )
    edit(interface, writing, f"        totals = self.cross_sect_dict\n{more}{writing}")
    sorting = "        jobs.sort(key = lambda job: -job['errorABS'])\n"
    edit(interface, sorting, f"{sorting}        labels = [job['p_label'] for job in jobs]\n")
    folder = tmp_path_factory.mktemp("nlo") / "proc"
    process = NloProcess.write(mg5, folder, "generate p p > t t~ [QCD]", only=["P0_uux*"])
    (folder / "SubProcesses/collect_events.f").unlink()
    return process


def test_a_later_release_runs_once_it_has_agreed_with_its_own_program(later):
    run = later.launch("first", nevents=100, reweight_scale=True, folding="2, 1, 1")
    compared, _, sampled = run.log.partition("5 of 5 loops are those of MG5's own program")
    assert "not been run at NLO in MG5 3.8.9" in compared
    assert re.search(r"(\d{3}) of \1 weights are those of MG5's own program", compared)
    assert "VEGAS" in sampled
    assert len(run.file.events) == 100
    again = later.launch("again", nevents=100, ebeam=6000)
    assert len(again.file.events) == 100
    assert "own program" not in again.log


@pytest.mark.parametrize(
    ("file", "old", "new", "cause"),
    [
        # Our library has its own code for the built-in densities, and would not follow.
        (
            "Source/PDF/NNPDFDriver.f", "XPDF(IPDF) = y", "XPDF(IPDF) = 1.0001d0*y",
            "weights differ from those of this MG5's own program",
        ),
        (
            "SubProcesses/write_event.f", "pb,shower_scale,shower_scale_a)", "pb,shower_scale_a)",
            "write_event.f",
        ),
    ],
    ids=["other weights", "another layout"],
)  # fmt: skip
def test_a_later_release_that_we_do_not_follow_is_refused(later, tmp_path, file, old, new, cause):
    copy = shutil.copytree(later.folder, tmp_path / "proc", symlinks=True)
    for mark in copy.glob("SubProcesses/P*/madnis/agrees_with_mg5.txt"):
        mark.unlink()
    edit(copy / file, old, new)
    run = NloProcess(later.mg5, copy).launch("changed", nevents=100)
    run.assert_refused(cause)
    assert "VEGAS" not in run.log


def test_2_9_is_refused(tmp_path_factory, tmp_path):
    mg5 = companion("mg5-2.9.18", tmp_path_factory)
    # So that `output` compiles no loop library.
    lines = "set output_dependencies internal", "generate p p > z [QCD]"
    run = NloProcess.write(mg5, tmp_path / "proc", *lines).launch("old")
    run.assert_refused("NLO needs MG5 3.5 or later, but this is 2.9.18")
    assert "Compiling" not in run.log
