"""What a user types to get MadNIS, and what they see while it runs."""

import os
import pty
import re
import subprocess
import sys

import pytest
from madnis_plugin.cli import install
from madnis_plugin.cli.main import main

from .support import Mg5, Process, Run

pytestmark = pytest.mark.xdist_group("prompts")
MUONS = "generate e+ e- > mu+ mu-"


@pytest.fixture(scope="module")
def muons(process):
    return process(MUONS, "# for prompts")


def plain_launch(directory, name, env=None, plugin=False, **options):
    lines = directory.script(name, **options)
    done = directory.mg5.run(lines, directory.folder.parent, plugin=plugin, env=env)
    return Run(directory.folder / "Events" / name, done.status, done.log)


def menu_of(log):
    return re.findall(r"madnis\S* = \S*?(ON|OFF)", log)


def test_yesterdays_directory_in_a_plain_mg5(muons):
    run = plain_launch(muons, "yesterday")
    assert run.summary["events"] == 2000
    # MG5 prints its menu when a script leaves it unanswered.
    done = muons.mg5.run([f"launch {muons.folder} --madnis"], muons.folder.parent, plugin=False)
    assert menu_of(done.log) == ["ON"]


def test_the_menu_turns_madnis_on_and_off_and_remembers(muons):
    assert plain_launch(muons, "on", flag="", answers=["MadNIS = on"]).summary["events"] == 2000
    assert plain_launch(muons, "still", flag="", keep_cards=True).summary["events"] == 2000
    stock = plain_launch(muons, "off", keep_cards=True, answers=["madnis=OFF"], nevents=100)
    assert len(stock.file.events) == 100
    assert not (stock.folder / "madnis").exists()


@pytest.mark.parametrize(
    ("answer", "cause"),
    [
        ("madnis=maybe", "madnis is 'maybe', but must be ON or OFF"),
        ("set madnis maybe", "madnis is 'maybe', but must be True or False"),
        ("set madnis_bins 1", "madnis_bins is '1', but must be a whole number from 2 to 64"),
    ],
)
def test_a_wrong_value_is_refused_where_it_is_typed(muons, answer, cause):
    run = plain_launch(muons, "wrong", flag="", answers=[answer])
    run.assert_refused(cause)
    assert run.log.index(cause) < run.log.index("set nevents")


def test_the_plugin_on_the_pythonpath(mg5, tmp_path):
    bare = Mg5.copy(mg5.folder, tmp_path / "mg5")
    install.uninstall(bare.folder)
    assert b"madnis" not in (bare.folder / "bin/mg5_aMC").read_bytes().lower()
    assert main(["install", "--outside", str(tmp_path / "mine")]) == 0
    env, directory = {"PYTHONPATH": str(tmp_path / "mine")}, Process(bare, tmp_path / "proc")
    lines = [MUONS, "output proc -nojpeg", *directory.script("first", keep_cards=True, warm=True)]
    done = bare.run(lines, tmp_path, plugin=False, env=env)
    assert Run(directory.folder / "Events/first", done.status, done.log).summary["events"] == 2000
    assert plain_launch(directory, "later", env, plugin=True).summary["events"] == 2000
    assert main(["uninstall", "--outside", str(tmp_path / "mine")]) == 0
    assert list((tmp_path / "mine/MG5aMC_PLUGIN").iterdir()) == []


def on_screen(output):
    """The lines that stay in a terminal."""
    return [line.rpartition("\r\x1b[K")[2] for line in output.split("\r\n")]


@pytest.mark.parametrize("cores", [1, 2])
def test_progress_is_one_line_in_a_terminal(muons, tmp_path, cores):
    before = [f"set run_mode {2 * (cores - 1)} --no_save", f"set nb_core {cores} --no_save"]
    lines = muons.script(f"seen{cores}", before=before, nevents=300_000)
    (tmp_path / "script").write_text("\n".join(lines) + "\n")
    ours, theirs = pty.openpty()
    command = [sys.executable, "-O", muons.mg5.folder / "bin/mg5_aMC", tmp_path / "script"]
    env = os.environ | {"TERM": "xterm", "COLUMNS": "100", "PYTHONDONTWRITEBYTECODE": ""}
    pipes = {"stdin": subprocess.DEVNULL, "stdout": theirs, "stderr": theirs}
    with subprocess.Popen(command, cwd=muons.folder.parent, env=env, **pipes):
        os.close(theirs)
        output = b""
        with pytest.raises(OSError, match="Input/output"):
            while True:
                output += os.read(ours, 1 << 16)
    os.close(ours)
    text = output.decode()
    assert re.search(
        r"\r\x1b\[KMadNIS: generating \d+%, [\d,]+ of 300,000 events, 0\.1\d* pb", text
    )
    assert not [line for line in on_screen(text) if re.search(r"generating \d+%|Idle:", line)]
    assert "  Events:           300,000" in on_screen(text)
