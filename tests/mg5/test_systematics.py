"""Our scale and PDF weights against those of MG5's own loop, on the same events."""

import gzip
import re
import sys

import numpy as np
import pytest
from madnis_plugin.cli import compare
from madnis_plugin.jobs.finish import EVENTS

from .densities import NUMBER
from .support import finish, start
from .test_against_stock import both

pytestmark = pytest.mark.xdist_group("systematics")
COMPILED = "writing the weights with compiled code"
MERGED = "generate u u~ > z @0", "add process u g > z u @1", "add process u g > z u g @2"
ALL_TOGETHER = "--alps=0.5,1,2", "--together=mur,muf,alps,dyn", "--start_id=1001"


@pytest.fixture(scope="module")
def directory(process, lhapdf):
    return process(f"set lhapdf {lhapdf} --no_save", *MERGED)


@pytest.fixture(scope="module")
def settings(lhapdf):
    card = {"pdlabel": "lhapdf", "lhaid": NUMBER, "use_syst": True, "ickkw": 1, "xqcut": 20}
    return card | {"before": [f"set lhapdf {lhapdf} --no_save"]}


@pytest.fixture(scope="module")
def bare(directory, settings):
    """With an antiproton, whose flavours are the opposite ones."""
    run = directory.launch("bare", systematics_program="none", lpp2=-1, nevents=500, **settings)
    assert b"<mgrwt>" in run.text
    assert "LHAPDF" not in run.log.partition("MadNIS: compiling")[2].partition("Report:")[0]
    assert "LHAPDF" in (directory.folder / "SubProcesses/madnis.log").read_text()
    return gzip.decompress((run.folder / EVENTS).read_bytes()).decode()


def weights(text):
    """The names, and a row of values for each event."""
    events = [re.findall(r"<wgt id='(.*?)'> (\S+) </wgt>", e) for e in text.split("<event>")[1:]]
    (names,) = {tuple(name for name, _ in event) for event in events}
    return names, np.array([[value for _, value in event] for event in events], float)


def step(directory, lhapdf, text, folder, *options):
    """The output and the log of the step, started as MG5's jobs start it."""
    (folder / "in.lhe").write_text(text)
    script = directory.folder / "bin/internal/systematics.py"
    files = "in.lhe", "out.lhe", f"--lhapdf_config={lhapdf}"
    done = finish(start([sys.executable, "-O", script, *files, *options], folder))
    assert done.status == 0, done.log
    return (folder / "out.lhe").read_text(), done.log


def assert_same_weights(ours, theirs):
    (names, found), (expected_names, expected) = weights(ours), weights(theirs)
    assert names == expected_names
    np.testing.assert_allclose(found, expected, rtol=1.01e-7)
    assert (found == expected).mean() > 0.9999


@pytest.mark.parametrize(
    ("options", "count"),
    [((), 47), (ALL_TOGETHER, 137), (("--start_event=100", "--stop_event=300"), 47)],
    ids=["default", "emission scale", "a cluster job's part"],
)
def test_same_weights_to_the_printed_digits(directory, lhapdf, bare, tmp_path, options, count):
    ours, log = step(directory, lhapdf, bare, tmp_path, *options)
    as_stock = bare.replace("True = madnis", "# madnis")
    theirs, their_log = step(directory, lhapdf, as_stock, tmp_path, *options)
    assert (COMPILED in log, COMPILED in their_log) == (True, False)
    assert len(weights(ours)[0]) == count
    assert_same_weights(ours, theirs)
    for tag in ("<initrwgt>.*</initrwgt>", "</LesHouchesEvents>"):
        assert re.findall(f"(?s){tag}", ours) == re.findall(f"(?s){tag}", theirs)
    assert re.findall(r"# .* variation.*", log) == re.findall(r"# .* variation.*", their_log)


def test_a_second_step_adds_its_weights_or_leaves_them_to_mg5(directory, lhapdf, bare, tmp_path):
    once, _ = step(directory, lhapdf, bare, tmp_path, "--dyn=-1")
    twice, log = step(directory, lhapdf, once, tmp_path, "--dyn=4")
    theirs, _ = step(directory, lhapdf, once.replace("True = madnis", "#"), tmp_path, "--dyn=4")
    assert COMPILED in log
    assert_same_weights(twice, theirs)
    _, log = step(directory, lhapdf, once, tmp_path, "--dyn=4", "--start_id=1")
    assert "taking MG5's slower loop to replace weights" in log


@pytest.mark.slow
def test_a_launch_has_the_weights_of_stock(directory, settings):
    files = both(directory, **settings)
    tables = [weights("".join(f"<event>{e.tags}" for e in file.events)) for file in files]
    assert tables[0][0] == tables[1][0]
    for column in (0, 20, 46):
        ratios = [
            t[:, column] / f.events[0].weight for (_, t), f in zip(tables, files, strict=True)
        ]
        assert compare.number_difference(*ratios) < compare.LIMIT


@pytest.mark.slow
def test_two_cores_write_the_same_weights(directory, settings):
    card = settings | {"nevents": 6000, "madnis_from": "none"}
    one = directory.launch("one", **card)
    card["before"] = [*card["before"], "set run_mode 2", "set nb_core 2"]
    assert COMPILED in one.log
    assert directory.launch("two", **card).text == one.text
