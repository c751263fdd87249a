"""The scale and PDF weights of NLO events, against MG5's own program on the same events."""

import gzip
import os
import re
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest

from .densities import NAME, NUMBER
from .nlo import FXFX, NloProcess, generate_events, mg5_for_nlo, user_functions
from .support import companion

pytestmark = [pytest.mark.slow, pytest.mark.xdist_group("nlo_weights")]
TOPS = "generate p p > t t~ [QCD]", "P0_uux*"
W_JET = "generate p p > e+ ve j [QCD] @3", "P3_gu_*"
SUMS = "scale_pdf_dependence.dat"
STORED = {"nevents": 300, "reweight_scale": True, "store_rwgt_info": True}


def written(mg5, folder, process):
    return NloProcess.write(mg5, folder / "proc", process[0], only=process[1:])


@pytest.fixture(scope="module")
def mg5(tmp_path_factory):
    return mg5_for_nlo(tmp_path_factory.mktemp("mg5"))


@pytest.fixture(scope="module")
def tops(mg5, tmp_path_factory):
    return written(mg5, tmp_path_factory.mktemp("nlo"), TOPS)


def whole_text(run):
    assert (run.folder / run.name).exists(), run.log
    return gzip.decompress((run.folder / run.name).read_bytes()).decode()


def weights_in(text):
    """The ids of the first event, and all weights, shape (events, ids)."""
    rows = [re.findall(r"<wgt id='(\d+)'> *(\S+)", event) for event in text.split("<event")[1:]]
    return [name for name, _ in rows[0]], np.array(rows, float)[:, :, 1]


def by_stock(process, text, mend=lambda source: source):
    """Have `reweight_xsec_events` weigh our events. Return its file, and its sums."""
    (directory,) = process.directories
    folder = directory.with_name("stock_weights")
    if not folder.exists():
        shutil.copytree(directory, folder, symlinks=True, ignore=shutil.ignore_patterns("madnis"))
    source = folder / "reweight_xsec_events.f"
    source.unlink()
    source.write_text(mend((directory / source.name).read_text()))
    subprocess.run(["make"], cwd=process.folder / "Source", check=True, capture_output=True)
    subprocess.run(["make", "reweight_xsec_events"], cwd=folder, check=True, capture_output=True)
    events = re.sub(r"(?s)  <rwgt>.*?</rwgt>\n", "", text[text.index("<init>") :])
    events = re.sub(r"(?m)^(#aMCatNLO(?: +\S+){7}) -9", r"\1 -5", events)
    head = f"  <!--\nPYTHIA8\n  -->\n  <header>\n {events.count('</event>'):8}\n  </header>\n"
    (folder / "ours.lhe").write_text(head + events)
    subprocess.run(
        ["./reweight_xsec_events"], cwd=folder, input=b"ours.lhe\n1\n", check=True,
        capture_output=True,
    )  # fmt: skip
    return tuple((folder / name).read_text() for name in ("ours.lhe.rwgt", SUMS))


def names_in(text):
    return re.search(r"(?s)<initrwgt>.*</initrwgt>", text)[0]


def assert_stocks_weights(process, run, count, **options):
    text = whole_text(run)
    theirs, their_sums = by_stock(process, text, **options)
    assert names_in(text) == names_in(theirs)
    (ids, ours), (their_ids, stock) = weights_in(text), weights_in(theirs)
    assert ids == their_ids == [str(1001 + k) for k in range(count)]
    # Both have five digits. Stock starts from momentum fractions of eight, whose rounding shows
    # where an emission cancels against its counterterms.
    gaps = np.abs(ours - stock).max(axis=1) / np.abs(ours).max(axis=1)
    assert np.quantile(gaps, 0.95) < 1.1e-4
    assert gaps.max() < 1e-2
    np.testing.assert_allclose(ours[:, 0], [e.weight for e in run.file.events], rtol=1e-4)
    sums = (process.folder / "SubProcesses/madnis_events" / SUMS).read_text()
    for word, their_word in zip(sums.split(), their_sums.split(), strict=True):
        if "." in word:
            assert float(word) == pytest.approx(float(their_word) / len(ours), rel=1e-4)
        else:
            assert word == their_word
    return ours


def test_the_default_scales(tops):
    assert_stocks_weights(tops, tops.launch("nine", **STORED), 27)


def test_folding_and_a_bias(tops, tmp_path):
    """Where contributions of unequal bias cancel, taking the bias out can turn an event's sign."""
    card = {"custom_fcts": user_functions(tmp_path)["custom_fcts"], "event_norm": "bias"}
    run = tops.launch("biased", folding="2, 2, 1", rw_fscale="1.0, 3.0", **card, **STORED)
    weights = assert_stocks_weights(tops, run, 18)
    assert np.abs(weights[:, 0]).std() > 0.1 * np.abs(weights[:, 0]).mean()


def with_the_momenta_of_each_scale(source):
    """Stock never fills the array from which it computes a further dynamical scale."""
    assert "pp(j,i)=momenta(j,i,ic)" in source
    chosen = "merge(2,1,any(itype(ic).eq.[1,11,12,13]).and.momenta_m(0,1,2,ic).gt.0)"
    return source.replace("pp(j,i)=momenta(j,i,ic)", f"pp(j,i)=momenta_m(j,i,{chosen},ic)")


def test_several_dynamical_scales(tops):
    """-1 and 3 are both HT / 2, and 2 is HT."""
    card = STORED | {"dynamical_scale_choice": "-1, 3, 2", "reweight_scale": "True, True, False"}
    run = tops.launch("scales", **card)
    weights = assert_stocks_weights(tops, run, 3 * 19, mend=with_the_momenta_of_each_scale)
    np.testing.assert_allclose(weights[:, 9:18], weights[:, :9], atol=2e-4 * weights.max())
    np.testing.assert_allclose(weights[:, 18], weights[:, 4], atol=2e-4 * weights.max())
    _, unmended = weights_in(by_stock(tops, whole_text(run))[0])
    assert not np.allclose(unmended[:, 9], unmended[:, 0], rtol=0.1)


def install_second_set():
    """Copy the set of the fixture `lhapdf`, with its members in reverse, and return its number."""
    name, number = "NNPDF23_lo_as_0119_qed", 246800
    first = Path(os.environ["LHAPDF_DATA_PATH"], NAME)
    folder = first.with_name(name)
    folder.mkdir(exist_ok=True)
    facts = (first / f"{NAME}.info").read_text()
    (folder / f"{name}.info").write_text(facts.replace(str(NUMBER), str(number)))
    for k, member in enumerate(sorted(first.glob("*.dat"), reverse=True)):
        shutil.copy(member, folder / f"{name}_{k:04}.dat")
    return number


def test_the_members_of_pdf_sets(mg5, lhapdf, tmp_path):
    process = written(mg5, tmp_path, TOPS)
    before = [
        f"set lhapdf {lhapdf} --no_save",
        "set run_mode 2 --no_save",
        "set nb_core 2 --no_save",
    ]
    sets = f"{NUMBER}, {install_second_set()}"
    card = {"pdlabel": "lhapdf", "lhaid": sets, "reweight_pdf": "True, False"}
    run = process.launch("members", before=before, **card, **STORED)
    weights = assert_stocks_weights(process, run, 27 + 3 + 1)
    assert (weights[:, 28] != weights[:, 27]).mean() > 0.9
    np.testing.assert_array_equal(weights[:, 30], weights[:, 29])


@pytest.mark.parametrize("release", ["3.5.7", "3.7.0"])
def test_fxfx(mg5, release, tmp_path_factory, tmp_path):
    mg5 = mg5 if release == "3.5.7" else companion("mg5-3.7.0", tmp_path_factory)
    process = written(mg5, tmp_path, W_JET)
    run = process.launch("merged", **STORED, **FXFX)
    assert_stocks_weights(process, run, 27)
    text = run.text.decode()
    assert set(re.findall(r"<event.*\n *\d+ +(\d+)", text)) == {"3"}
    assert run.file.init[1][3] == 3
    assert text.count("<event npLO=' -1 ' npNLO=' 1 '>") == text.count("</rwgt>\n<scales ") == 300


def test_r_adds_weights_to_stocks_events_too(tops):
    assert tops.launch("ours", nevents=100).summary["events"]
    stock = tops.launch("stock", "-p", nevents=100, reweight_scale=True, req_acc=0.1)
    again = generate_events(tops, "again", "-f -p -r", madnis=True, rw_rscale="1.0, 3.0")
    assert "Made by MadNIS" not in again.file.header
    assert {event.tags.count("<wgt id=") for event in again.file.events} == {18}
    momenta = [sorted(e.rows[2, 6] for e in run.file.events) for run in (stock, again)]
    assert momenta[0] == momenta[1]
