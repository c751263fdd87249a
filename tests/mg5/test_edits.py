"""A user's edit to a file that MG5 has written is honoured or refused, but never passed over."""

import shutil

import pytest

from .reference import edit
from .support import Process, companion

Z_JET, FOLDER = "generate u u~ > z g", "SubProcesses/P1_qq_zg"
# In pb: without a further cut, and with the gluon above 25 GeV.
WHOLE, ABOVE_25 = 769, 532
VETO = "      IF (P(1,4)**2+P(2,4)**2.LT.25D0**2) {}=0D0\n"
LAST_LINE = r"      ANS=ANS/DBLE\(IDEN\)\n"
pytestmark = pytest.mark.xdist_group("edits")


@pytest.fixture
def directory(process, tmp_path):
    written = process(Z_JET)
    return Process(written.mg5, shutil.copytree(written.folder, tmp_path / "proc", symlinks=True))


def veto_in(file):
    edit(file, LAST_LINE, r"\g<0>" + VETO.format("ANS"))


def cross_section(run):
    return pytest.approx(run.summary["cross_section"], rel=0.015)


def test_an_edited_template_counts_where_stock_would_run_it(directory):
    veto_in(directory.folder / FOLDER / "template_matrix1.f")
    run = directory.launch("recycled")
    assert cross_section(run) == ABOVE_25
    assert "template_matrix1.f differs from matrix1_orig.f" in run.log
    assert cross_section(directory.launch("plain", hel_recycling=False)) == WHOLE


@pytest.mark.slow
def test_a_line_that_was_taken_out_of_the_template_counts(directory):
    edit(directory.folder / FOLDER / "template_matrix1.f", LAST_LINE, "")
    assert cross_section(directory.launch("summed")) == 36 * WHOLE


def test_an_included_statement_counts(directory):
    (directory.folder / FOLDER / "veto.inc").write_text(VETO.format("MATRIX1"))
    source = directory.folder / FOLDER / "matrix1_orig.f"
    edit(source, r" +IF\(SDE_STRAT.EQ.1\)THEN\n +AMP2\(1\)", r"      INCLUDE 'veto.inc'\n\g<0>")
    run = directory.launch("included")
    assert cross_section(run) == ABOVE_25
    assert "the statement INCLUDE'VETO.INC'" in run.log


@pytest.mark.slow
def test_the_recycled_file_of_a_stock_launch_is_refused_once_it_is_edited(mg5, tmp_path):
    directory = mg5.output(["generate u u~ > t t~ g g"], tmp_path / "proc")
    directory.launch("stock", flag="", nevents=10)
    assert directory.launch("ours", nevents=10).summary["cross_section"]
    veto_in(next(directory.folder.glob("SubProcesses/P*/matrix1_optim.f")))
    directory.launch("edited").assert_refused("matrix1_optim.f has the statement IF(P(1,4)")


@pytest.mark.slow
def test_an_edited_template_is_refused_where_we_cannot_run_it(tmp_path_factory, tmp_path):
    directory = companion("mg5-3.7.0", tmp_path_factory).output([Z_JET], tmp_path / "proc")
    veto_in(directory.folder / FOLDER / "template_matrix1.f")
    directory.launch("edited").assert_refused("template_matrix1.f differs from matrix1_orig.f")


def test_an_edit_to_a_routine_that_we_replace_is_refused(directory):
    edit(directory.folder / "SubProcesses/unwgt.f", r"xwgt = abs\(wgt\)", "xwgt = 2*abs(wgt)")
    directory.launch("edited").assert_refused("UNWGT in ")
