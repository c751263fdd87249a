"""The steps that the production scripts of CMS and ATLAS take at NLO.

Their workers have neither our environment, nor a compiler, nor MG5 where the pilot run found it.
"""

import gzip
import math
import os
import re
import shutil
import subprocess
import sys
import venv
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pytest
import six
from madnis_plugin.cli import compare
from madnis_plugin.report import summary

from . import patches
from .densities import NUMBER
from .nlo import (
    FXFX,
    NloProcess,
    assert_sound_momenta,
    edit,
    generate_events,
    mg5_for_nlo,
    user_functions,
)
from .support import assert_same_physics
from .test_systematics import COMPILED, assert_same_weights, step, weights

pytestmark = pytest.mark.xdist_group("nlo")
CARD = {"madnis": True, "parton_shower": "PYTHIA8", "pdlabel": "lhapdf", "lhaid": NUMBER}
CARD |= {"nevents": 1000, "req_acc": 0.01}
# CMS adds these behind the card's own lines.
ADDED = "False = reweight_scale\nFalse = reweight_PDF\nTrue = store_rwgt_info\n"
# All that either branch of its scripts deletes.
DELETED = (
    "*.lhe *.lhe.gz *.lhe.rwgt *.[fFoh] *.f90 *.cc *.cpp *.html *.ps *.tex *.log log*.txt *.tar.gz "
    "core.* ftn2[56] gensym check_poles test_M[CE] test_soft_col_limits "
    "P*/[!b]*.inc P*/born_[!l]*.inc"
)
SCALES = "--mur=1,2,0.5", "--muf=1,2,0.5", "--together=muf,mur"
MADSPIN = "set ms_dir ./grid\nset max_weight_ps_point 50\ndecay t > w+ b, w+ > e+ ve\nlaunch\n"


def pilot(mg5, top, lhapdf, madspin=None):
    """Leave `process` and `mgbasedir` in `top`, and return the pilot run's events and summary."""
    lines = f"set lhapdf {lhapdf} --no_save", "generate p p > t t~ [QCD]"
    process = NloProcess.write(mg5, top / "first", *lines, only=["P0_uux*"])
    with (process.folder / "Cards/amcatnlo_configuration.txt").open("a") as options:
        print(f"lhapdf_py3 = {lhapdf}", file=options)
    process.set_in_card(**CARD)
    with (process.folder / "Cards/run_card.dat").open("a") as card:
        card.write(f"\n{ADDED}")
    if madspin:
        (process.folder / "Cards/madspin_card.dat").write_text(madspin)
    command = [sys.executable, "bin/generate_events", "-n", "pilotrun"]
    answers = "shower=OFF\nreweight=OFF\ndone\ndone\n"
    done = subprocess.run(
        command, cwd=process.folder, input=answers, text=True, capture_output=True, check=False
    )
    run = process.folder / "Events/pilotrun"
    assert (done.returncode, (run / "events.lhe.gz").exists()) == (0, True), done.stdout
    results = compare.EventFile.read(run / "events.lhe.gz"), summary.load(run)
    with (process.folder / "Cards/amcatnlo_configuration.txt").open("a") as options:
        print("mg5_path = ../mgbasedir\ncluster_temp_path = None", file=options)
    process.folder.rename(top / "process")
    mg5.folder.rename(top / "mgbasedir")
    return results


@pytest.fixture(scope="module")
def made(nlo_mg5, tmp_path_factory, lhapdf):
    top = tmp_path_factory.mktemp("pilot")
    yield top, *pilot(nlo_mg5, top, lhapdf)
    (top / "mgbasedir").rename(nlo_mg5.folder)


@pytest.fixture(scope="module")
def bare_python(tmp_path_factory):
    """A folder with only a `python3`, which has MG5's `six` and no other package."""
    folder = tmp_path_factory.mktemp("python")
    venv.create(folder, symlinks=True)
    shutil.copy(six.__file__, next(folder.glob("lib/*/site-packages")))
    return folder / "bin"


@dataclass
class Worker:
    folder: Path
    variables: dict

    def call(self, program, *arguments, answers="", status=0):
        """Return the output, and what was written as an error."""
        done = subprocess.run(
            [program, *arguments], cwd=self.folder, env=self.variables, input=answers,
            text=True, capture_output=True, check=False,
        )  # fmt: skip
        assert done.returncode == status, done.stdout + done.stderr
        return done.stdout, done.stderr

    def generate(self, events, seed, *settings, cores=1, status=0):
        """As CMS does."""
        with (self.folder / "Cards/amcatnlo_configuration.txt").open("a") as options:
            print(f"run_mode = 2\nnb_core = {cores}", file=options)
        sets = f"nevents {events}", f"iseed {seed}", f"nevt_job {events // cores}", *settings
        answers = "\n".join(
            ["madspin=OFF\nreweight=OFF\ndone", *(f"set {s}" for s in sets), "done\n"]
        )
        return self.call("bin/generate_events", "-ox", "-n", "job", answers=answers, status=status)

    @property
    def events(self):
        return self.folder / "Events/job/events.lhe.gz"

    def clean_as_cms(self):
        for pattern in DELETED.split():
            for path in list(self.folder.rglob(pattern)):
                path.unlink()

    def use_lhapdf(self):
        names = "LHAPDF_DATA_PATH", "LD_LIBRARY_PATH", "PYTHONPATH"
        self.variables |= {name: os.environ[name] for name in names}
        self.variables["PATH"] += ":/usr/bin:/bin"


@pytest.fixture
def worker(made, bare_python, tmp_path):
    """The directory alone, with nothing but Python."""
    shutil.copytree(made[0] / "process", tmp_path / "process", symlinks=True)
    return Worker(tmp_path / "process", {"PATH": str(bare_python), "HOME": str(tmp_path)})


def weights_in(file):
    return weights("".join(f"<event>{event.tags}" for event in file.events))


def test_a_pilot_writes_its_few_events_and_trains_for_more(made):
    _, file, figures = made
    assert len(file.events) == 1000
    # The accuracy is that of 10,000 events, whose trials then fix the maximum weight.
    assert figures["trials"] * figures["efficiency"] == pytest.approx(10_000, rel=0.01)


def test_a_job_of_cms_needs_only_its_directory_and_python(made, worker):
    worker.clean_as_cms()
    log, errors = worker.generate(4000, 77)
    assert not re.search("(?i)traceback|error|warning.*madnis|unexpected", log + errors)
    file = compare.EventFile.read(worker.events)
    assert (len(file.events), file.init) == (4000, made[1].init)
    assert {abs(event.weight) for event in file.events} == {abs(made[1].events[0].weight)}
    assert re.search(r"\b4000 = nevents", file.header)
    assert re.search(r"\b77 = iseed", file.header)
    assert_sound_momenta(file)
    assert_same_physics(file, made[1])
    share = made[2]["negative_share"]
    found = np.mean([event.weight < 0 for event in file.events])
    assert abs(found - share) < 4 * math.sqrt(share * (1 - share) / 4000)


def test_the_seed_alone_decides_the_events(worker):
    texts = []
    for seed, cores in ((1, 1), (1, 2), (2, 1)):
        worker.generate(2500, seed, cores=cores)
        texts.append(gzip.decompress(worker.events.read_bytes()).partition(b"</init>")[2])
    assert texts[0] == texts[1] != texts[2]


def test_a_job_of_atlas(made, bare_python, lhapdf, tmp_path):
    left_out = "Events/*/*events*gz", "SubProcesses/P*/G*", "lib/PDFsets", "*.o"
    excluded = (f"--exclude={pattern}" for pattern in left_out)
    subprocess.run(
        ["tar", *excluded, "-cf", tmp_path / "pack.tar", "process"], cwd=made[0], check=True
    )
    subprocess.run(["tar", "-xf", "pack.tar"], cwd=tmp_path, check=True)
    worker = Worker(tmp_path / "process", {"PATH": str(bare_python), "HOME": str(tmp_path)})
    shutil.copy(made[0] / "mgbasedir/Template/LO/Source/make_opts", worker.folder / "Source")
    NloProcess(None, worker.folder).set_in_card(nevents=300, iseed=77, systematics_program="none")
    # Its scripts may allow a compilation, and take what else is on stderr for an error.
    for more in ([], ["--nocompile"]):
        options = "--parton", *more, "--only_generation", "-f", "--name=job"
        _, errors = worker.call("bin/generate_events", *options)
        assert [line for line in errors.splitlines() if "stty" not in line] == []
    worker.use_lhapdf()
    files = [worker.events] * 2
    log, _ = worker.call(
        "python3", "bin/internal/systematics.py", *files, f"--lhapdf_config={lhapdf}"
    )
    assert COMPILED in log
    assert weights_in(compare.EventFile.read(worker.events))[1].shape == (300, 38)


@pytest.mark.parametrize(
    ("setting", "cause"),
    [
        ("ptj 25", "run_card.dat has ptj = 25"),
        ("mt 170", "param_card.dat has mass 6 = 1.7"),
        ("reweight_scale True", "run_card.dat has reweight_scale = True"),
        ("nevents 0", "events must be from 1"),
    ],
)
def test_a_worker_refuses_other_cards(worker, setting, cause):
    log, errors = worker.generate(100, 1, setting, status=1)
    assert cause in errors
    assert not re.search("Traceback|report this bug", log + errors)
    assert not [*worker.events.parent.glob("*lhe*"), *worker.folder.glob("RunWeb")]


def test_a_worker_names_a_damaged_file(worker):
    path = worker.folder / "madnis/V0_uux_ttx/stream.bin"
    path.write_bytes(path.read_bytes()[::-1])
    assert f"{path} is damaged" in worker.generate(100, 1, status=1)[1]


def test_a_madspin_card_is_never_passed_over(worker):
    (worker.folder / "Cards/madspin_card.dat").write_text(MADSPIN)
    _, errors = worker.call("bin/generate_events", "-fox", "-n", "job", status=1)
    assert "MadSpin needs an MG5" in errors


def assert_weights_are_mg5s(directory, lhapdf, file, folder, *options, flags=("-O",)):
    """Compare the two loops on the first events of a file, and return the weights' ids."""
    events = gzip.decompress(file.read_bytes()).decode().split("</event>\n")
    text = "</event>\n".join([*events[:150], "</LesHouchesEvents>\n"])
    as_stock = re.sub(r"(?m)^.*(= madnis|Made by MadNIS).*\n", "", text)
    ours, log = step(directory, lhapdf, text, folder, *options, flags=flags)
    theirs, their_log = step(directory, lhapdf, as_stock, folder, *options, flags=flags)
    assert (COMPILED in log, COMPILED in their_log) == (True, False), log
    ours, theirs = (re.sub("<event.*>", "<event>", output) for output in (ours, theirs))
    assert_same_weights(ours, theirs)
    for pattern, outputs in (
        (r"(?s)<initrwgt>.*</initrwgt>", (ours, theirs)),
        (r"# .* variation.*", (log, their_log)),
    ):
        assert re.findall(pattern, outputs[0]) == re.findall(pattern, outputs[1]) != []
    return weights(ours)[0]


@pytest.mark.parametrize("flags", [("-O",), ()], ids=["stored central weight", "computed one"])
def test_systematics_has_mg5s_ids_and_values(made, lhapdf, tmp_path, flags):
    directory = NloProcess(None, made[0] / "process")
    file = directory.folder / "Events/pilotrun/events.lhe.gz"
    # Nine pairs of scales for each of four choices, and the members of the set.
    assert len(assert_weights_are_mg5s(directory, lhapdf, file, tmp_path, flags=flags)) == 38


@pytest.mark.slow
def test_a_merged_and_biased_sample(lhapdf, tmp_path):
    """It has many flavours, scales from a clustering, a bias to take out, and PDF weights."""
    before = [f"set lhapdf {lhapdf} --no_save"]
    lines = *before, "generate p p > w+ j [QCD]"
    process = NloProcess.write(mg5_for_nlo(tmp_path), tmp_path / "proc", *lines, only=["P0_gu*"])
    card = user_functions(tmp_path) | FXFX | {"dynamical_scale_choice": -1, "reweight_pdf": True}
    card |= {"pdlabel": "lhapdf", "lhaid": NUMBER, "store_rwgt_info": True}
    run = process.launch("run", before=before, nevents=1000, **card)
    job = generate_events(process, "job", "-fox -p", iseed=9)
    assert job.file.init == run.file.init
    assert_same_physics(job.file, run.file)
    for event in job.file.events:
        ratios = np.array(re.findall(r"<wgt id=.*?>(.*?)<", event.tags), float) / event.weight
        assert (len(ratios), ratios[0]) == (3, pytest.approx(1, abs=0.01))
    assert_weights_are_mg5s(process, lhapdf, job.folder / job.name, tmp_path)
    edit(tmp_path / "own.f", "80d0", "81d0")
    generate_events(process, "edited", "-fox -p").assert_refused("own.f changed since")


@pytest.mark.slow
def test_all_steps_of_cms_with_its_patches(lhapdf, bare_python, tmp_path):
    mg5 = mg5_for_nlo(tmp_path)
    patches.apply_cms_patches(mg5)
    pilot(mg5, tmp_path, lhapdf, MADSPIN)
    worker = Worker(tmp_path / "process", {"PATH": str(bare_python), "HOME": str(tmp_path)})
    worker.clean_as_cms()
    worker.use_lhapdf()
    worker.generate(200, 77, cores=2)
    undecayed = compare.EventFile.read(worker.events)
    (worker.folder / "events.lhe").write_bytes(gzip.decompress(worker.events.read_bytes()))
    (worker.folder / "decay").write_text(f"import events.lhe\nset seed 1000077\n{MADSPIN}")
    worker.call(tmp_path / "mgbasedir/MadSpin/madspin", "decay")
    run = worker.folder / "Events/job_decayed_1"
    run.mkdir()
    decayed = gzip.decompress((worker.folder / "events_decayed.lhe.gz").read_bytes())
    (run / "events.lhe").write_bytes(decayed)
    command = f"systematics {run.name} --start_id=1001 --pdf={NUMBER} {' '.join(SCALES)} --dyn=-1\n"
    log, errors = worker.call("bin/aMCatNLO", answers=command)
    assert (COMPILED in log, errors) == (True, "")
    worker.call("gzip", run / "events.lhe")
    file = compare.EventFile.read(run / "events.lhe.gz")
    assert [e.weight > 0 for e in file.events] == [e.weight > 0 for e in undecayed.events]
    assert all(-11 in event.rows[:, 0] for event in file.events)
    names, values = weights_in(file)
    assert names == tuple(map(str, range(1001, 1013)))
    assert values[:, 0] == pytest.approx([event.weight for event in file.events], rel=1e-7)
