"""Our scale and PDF weights against those of MG5's own loop, on the same events."""

import gzip
import re
import shutil
import sys

import numpy as np
import pytest
from madnis_plugin.cli import compare, install

from fortran_bridge.event_file import EVENTS

from . import patches
from .densities import NUMBER
from .support import Mg5, finish, start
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


def step(directory, lhapdf, text, folder, *options, script="systematics.py", flags=("-O",)):
    """The output and the log of the step, started as MG5's jobs start it."""
    (folder / "in.lhe").write_text(text)
    script = directory.folder / "bin/internal" / script
    files = "in.lhe", "out.lhe", f"--lhapdf_config={lhapdf}"
    done = finish(start([sys.executable, *flags, script, *files, *options], folder))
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


def patched_step(directory, lhapdf, bare, folder, edits, *options):
    """Our output and log, once they are seen to be those of the patched MG5's own loop."""
    internal = directory.folder / "bin/internal"
    shutil.copy(internal / "systematics.py", internal / "patched.py")
    patches.edit(internal / "patched.py", edits)
    few = "</event>\n".join([*bare.split("</event>\n")[:60], "</LesHouchesEvents>\n"])
    (ours, log), (theirs, their_log) = (
        step(directory, lhapdf, text, folder, *options, script="patched.py")
        for text in (few, few.replace("True = madnis", "# madnis"))
    )
    assert_same_weights(ours, theirs)
    assert header_of_weights(ours) == header_of_weights(theirs)
    assert re.findall(r"# .* variation.*", log) == re.findall(r"# .* variation.*", their_log)
    return ours, log


def header_of_weights(text):
    return re.findall(r"(?s)<initrwgt>.*</initrwgt>", text)


def assert_central_weight_comes_first(text, first_id, count):
    names, values = weights(text)
    assert names == tuple(str(first_id + k) for k in range(count))
    assert values[:, 0].tolist() == list(map(float, re.findall(r"<event>\s*\d+ +\d+ +(\S+)", text)))


@pytest.mark.parametrize("part", [(), ("--start_event=20",)], ids=["whole", "a cluster job's part"])
def test_an_mg5_that_writes_the_central_weight(directory, lhapdf, bare, tmp_path, part):
    options = *ALL_TOGETHER, *part
    ours, log = patched_step(directory, lhapdf, bare, tmp_path, patches.CENTRAL_WEIGHT, *options)
    assert COMPILED in log
    assert_central_weight_comes_first(ours, 1001, 138)


def test_an_mg5_that_gives_other_ids(directory, lhapdf, bare, tmp_path):
    ours, log = patched_step(directory, lhapdf, bare, tmp_path, patches.OTHER_IDS)
    assert COMPILED in log
    assert weights(ours)[0][:3] == ("1", "11", "21")


@pytest.mark.parametrize("name", patches.FOREIGN)
def test_a_loop_that_we_cannot_follow_does_the_work(directory, lhapdf, bare, tmp_path, name):
    edits, reason = patches.FOREIGN[name]
    _, log = patched_step(directory, lhapdf, bare, tmp_path, edits)
    assert re.search(f"taking MG5's slower loop .*{reason}", log), log
    assert COMPILED not in log


@pytest.mark.slow
@pytest.mark.parametrize("source", ["our edit", "CMS's patches"])
def test_central_weight_in_a_launch_and_a_gridpack(mg5, lhapdf, tmp_path, source):
    patched = Mg5.copy(install.default_mg5(), tmp_path / "mg5")
    if source == "our edit":
        patches.edit(patched.folder / "madgraph/various/systematics.py", patches.CENTRAL_WEIGHT)
    else:
        patches.apply_cms_patches(patched)
    before = [f"set lhapdf {lhapdf} --no_save"]
    directory = patched.output([*before, "generate u u~ > t t~"], tmp_path / "proc")
    card = {"pdlabel": "lhapdf", "lhaid": NUMBER, "use_syst": True, "before": before}
    run = directory.launch("run", nevents=200, **card)
    directory.launch("pack", gridpack=True, **card)
    shutil.unpack_archive(directory.folder / "pack_gridpack.tar.gz", tmp_path / "pack")
    job = finish(start([tmp_path / "pack/run.sh", "200", "1"], tmp_path))
    for log, events in ((run.log, run.folder / EVENTS), (job.log, tmp_path / "events.lhe.gz")):
        assert COMPILED in log, log
        ours = gzip.decompress(events.read_bytes()).decode()
        assert_central_weight_comes_first(ours, 1, 48)
        bare = re.sub(r"(?s)<(rwgt|initrwgt)>.*?</\1>\n", "", ours).replace("True = madnis", "#")
        theirs, _ = step(directory, lhapdf, bare, tmp_path)
        assert_same_weights(ours, theirs)
        assert header_of_weights(ours) == header_of_weights(theirs)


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


def test_any_layout_and_repeated_events_get_the_same_weights(directory, lhapdf, bare, tmp_path):
    plain, _ = step(directory, lhapdf, bare, tmp_path)
    untidy = re.sub(r"(?s)<event>.*?</event>\n", r"\g<0>\g<0>", bare)
    untidy = untidy.replace("</event>\n", " </event> \n\n").replace("\n", "\r\n")
    ours, log = step(directory, lhapdf, untidy, tmp_path)
    assert COMPILED in log
    assert np.array_equal(weights(ours)[1], weights(plain)[1].repeat(2, axis=0))


def test_a_truncated_file_is_an_error_and_is_kept(directory, lhapdf, bare, tmp_path):
    (tmp_path / "in.lhe").write_text(bare[:-9000])
    script = directory.folder / "bin/internal/systematics.py"
    command = [sys.executable, "-O", script, "in.lhe", "in.lhe", f"--lhapdf_config={lhapdf}"]
    done = finish(start(command, tmp_path))
    assert done.status != 0
    assert "in.lhe is truncated or damaged" in done.log
    assert [file.read_text() for file in tmp_path.iterdir()] == [bare[:-9000]]
