"""What the shell learns of a launch. MG5's programs start as a user starts them, without -O."""

import os
import pty
import re
import shutil
import signal
import subprocess
import sys

import pytest
from madnis_plugin.report import summary

from fortran_bridge.event_file import EVENTS

from .nlo import NloProcess, mg5_for_nlo
from .support import Process, companion, finish, start

pytestmark = pytest.mark.xdist_group("exit status")
MUONS = "generate e+ e- > mu+ mu-"
SMALL = ["set nevents 200", "set use_syst False"]
slow = pytest.mark.slow


def begin(folder, program, *arguments):
    return start([sys.executable, program, *arguments], folder, {"PYTHONDONTWRITEBYTECODE": ""})


def script(directory, *lines):
    (directory.folder / "script").write_text("\n".join(lines) + "\n")
    program = directory.mg5.folder / "bin/mg5_aMC"
    return finish(begin(directory.folder.parent, program, directory.folder / "script"))


def launch(directory, *settings, name="new"):
    return script(directory, f"launch proc --madnis -n {name}", *SMALL, *settings, "done")


def assert_failed(done, cause):
    assert cause in done.log, done.log
    assert done.status == 1, done.log


@pytest.fixture(scope="module")
def launched(process):
    directory = process(MUONS, "# for the exit status")
    done = launch(directory, name="good")
    assert done.status == 0, done.log
    return directory


@pytest.fixture
def muons(launched, tmp_path):
    """A directory of its own, with the run `good`."""
    return Process(launched.mg5, shutil.copytree(launched.folder, tmp_path / "proc", symlinks=True))


def add_to_card(directory, *lines):
    with (directory.folder / "Cards/run_card.dat").open("a") as card:
        print("", *lines, sep="\n", file=card)


@pytest.mark.parametrize(
    ("setting", "cause"),
    [
        ("set madnis_from nowhere", "there is no saved generator"),
        ("set nevents -5", "nevents is -5, but must not be negative"),
    ],
)
def test_a_refused_launch(muons, setting, cause):
    assert_failed(launch(muons, setting), cause)
    assert not list(muons.folder.glob("Events/new/*lhe*"))


def test_a_script_that_ends_before_its_launch(muons):
    assert_failed(script(muons, "generate e+ e- > nothing", "launch --madnis"), "nothing")


def test_a_failed_stock_launch_keeps_its_status_of_zero(muons):
    done = script(muons, "launch nowhere")
    assert "InvalidCmd" in done.log
    assert done.status == 0


def test_a_zero_result_fails_and_sets_the_earlier_run_aside(muons):
    run = muons.folder / "Events/good"
    before = {name: (run / name).read_bytes() for name in (EVENTS, summary.SUMMARY)}
    assert_failed(launch(muons, "set ptl 600", name="good"), "earlier_1_good")
    assert summary.load(run)["cross_section"] == 0
    assert not list(run.glob("*lhe*"))
    assert {
        name: (run.with_name("earlier_1_good") / name).read_bytes() for name in before
    } == before


@slow
def test_a_scan_goes_on_past_a_zero_point_and_then_fails(process):
    tops = process("generate e+ e- > t t~", "# for the exit status")
    assert_failed(launch(tops, "set mt scan:[170, 600, 180]"), "Likely causes")
    runs = sorted(tops.folder.glob("Events/new*/"))
    assert [(run / EVENTS).exists() for run in runs] == [True, False, True]


@pytest.mark.parametrize("program", ["generate_events", "madevent generate_events"])
def test_the_programs_of_a_directory(muons, program):
    command = f"bin/{program} new -f".split()
    add_to_card(muons, "True = madnis")
    done = finish(begin(muons.folder, *command))
    assert done.status == 0, done.log
    add_to_card(muons, "nowhere = madnis_from")
    assert_failed(finish(begin(muons.folder, *command)), "there is no saved generator")


@pytest.mark.parametrize(
    ("card", "text", "command", "cause"),
    [
        ("reweight", "change model nowhere\nlaunch", "reweight good -from_cards", "nowhere"),
        ("madspin", "decay mu+ > nothing\nlaunch", "decay_events good -f", "nothing"),
        ("plot", "", "systematics good --unknown", "systematics"),
        ("plot", "", "pythia8 good -f", "ythia8"),
    ],
    ids=["reweighting", "MadSpin", "systematics", "shower"],
)
def test_a_step_on_its_own(muons, card, text, command, cause):
    (muons.folder / f"Cards/{card}_card.dat").write_text(text + "\n")
    assert_failed(finish(begin(muons.folder, "bin/madevent", *command.split())), cause)


@pytest.mark.parametrize("cores", [1, pytest.param(2, marks=slow)])
def test_a_reweighting_that_fails_in_a_process_of_its_own(muons, cores):
    (muons.folder / "Cards/reweight_card.dat").write_text("change model nowhere\nlaunch\n")
    before = ["set run_mode 2 --no_save", f"set nb_core {cores} --no_save"]
    done = script(muons, *before, "launch proc --madnis -n new", "done")
    assert_failed(done, "eweighting")
    assert (muons.folder / "Events/new" / EVENTS).exists()


def test_ctrl_c(muons):
    add_to_card(muons, "True = madnis", "1e-5 = madnis_accuracy")
    running = begin(muons.folder, "bin/generate_events", "new", "-f")
    next(line for line in running.stdout if "Running MadNIS" in line)
    os.killpg(running.pid, signal.SIGINT)
    assert finish(running).status == 128 + signal.SIGINT


def test_a_session_at_a_terminal_goes_on_and_ends_with_zero(muons):
    keyboard, terminal = pty.openpty()
    os.write(keyboard, b"launch nowhere --madnis\ndefine alive = e+ e-\nquit\n")
    command = [sys.executable, muons.mg5.folder / "bin/mg5_aMC"]
    pipes = {"stdin": terminal, "stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}
    done = subprocess.run(command, cwd=muons.folder.parent, text=True, timeout=300, **pipes)
    os.close(keyboard)
    os.close(terminal)
    assert re.search(r"(?s)InvalidCmd.*Defined multiparticle alive", done.stdout), done.stdout
    assert done.returncode == 0


@slow
@pytest.mark.parametrize("release", ["mg5-2.9.18", "mg5-3.7.0"])
def test_other_releases(release, tmp_path_factory, tmp_path):
    directory = companion(release, tmp_path_factory).output([MUONS], tmp_path / "proc")
    assert_failed(launch(directory, "set madnis_batches many"), "must be a whole number")
    add_to_card(directory, "True = madnis", "many = madnis_batches")
    done = finish(begin(directory.folder, "bin/generate_events", "-f"))
    assert_failed(done, "must be a whole number")


@slow
def test_the_programs_at_nlo(tmp_path):
    mg5 = mg5_for_nlo(tmp_path)
    directory = NloProcess.write(mg5, tmp_path / "proc", "generate u u~ > t t~ [LOonly=QCD]")
    add_to_card(directory, "True = madnis", "many = madnis_batches")
    for command in ("bin/generate_events -p -f", "bin/aMCatNLO launch -p -f"):
        assert_failed(finish(begin(directory.folder, *command.split())), "must be a whole number")
    assert_failed(script(directory, "launch proc -p -f"), "must be a whole number")
