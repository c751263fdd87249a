"""Drive a real MG5."""

import gzip
import os
import shutil
import signal
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path

from madnis_plugin.cli import compare, install
from madnis_plugin.host import run_card
from madnis_plugin.report import summary

from fortran_bridge.event_file import EVENTS

from ..conftest import missing

# Optional companions of the reference MG5; docs/architecture.md says what they are.
COMPANIONS = install.CACHE.expanduser().parent


@dataclass
class Done:
    status: int
    log: str


@dataclass
class Mg5:
    """A private copy of an installation, as MG5 writes into its own folder."""

    folder: Path

    @classmethod
    def copy(cls, source, target):
        # Without `.autoupdate`, MG5 never looks for an update.
        left_out = shutil.ignore_patterns(
            ".autoupdate", "tests", "madnis_plugin", ".git", "HEPTools", "*.tar.gz"
        )
        shutil.copytree(source, target, symlinks=True, ignore=left_out)
        with (target / "input/mg5_configuration.txt").open("a") as file:
            file.write(
                "\nauto_update = 0\nautomatic_html_opening = False\nrun_mode = 0\nnb_core = 1\n"
            )
        install.install(target)
        return cls(target)

    def start(self, lines, cwd, plugin=True, env=None):
        cwd.mkdir(parents=True, exist_ok=True)
        script = cwd / f"script{len(list(cwd.glob('script*')))}"
        script.write_text("\n".join(lines) + "\n")
        command = [
            sys.executable,
            "-O",
            self.folder / "bin/mg5_aMC",
            *["--mode=madnis_plugin"] * plugin,
            script,
        ]
        # Without its bytecode, MG5 takes seconds longer to start.
        return start(command, cwd, {"PYTHONDONTWRITEBYTECODE": ""} | (env or {}))

    def run(self, lines, cwd, **options):
        return finish(self.start(lines, cwd, **options))

    def output(self, lines, folder):
        done = self.run([*lines, f"output {folder.name} -nojpeg"], folder.parent)
        assert (folder / "Cards/run_card.dat").exists(), done.log
        return Process(self, folder)


def companion_path(name):
    """Return the path of a companion, without which the test cannot run."""
    if not (COMPANIONS / name).exists():
        missing(f"needs {COMPANIONS / name}")
    return COMPANIONS / name


def companion(name, tmp_path_factory):
    return Mg5.copy(companion_path(name), tmp_path_factory.mktemp("mg5") / "mg5")


def start(command, cwd, env=None):
    environment = os.environ | {
        "PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    }
    return subprocess.Popen(
        command,
        cwd=cwd,
        env=environment | (env or {}),
        text=True,
        errors="replace",
        start_new_session=True,
        # A shell's background jobs inherit deafness to Ctrl-C.
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
    )


def finish(process):
    log = process.communicate(timeout=1500)[0]
    return Done(process.returncode, log)


@dataclass
class Run:
    folder: Path
    status: int
    log: str
    name: str = EVENTS

    @property
    def file(self):
        assert (self.folder / self.name).exists(), self.log
        return compare.EventFile.read(self.folder / self.name)

    @property
    def text(self):
        """The events alone."""
        assert (self.folder / self.name).exists(), self.log
        return gzip.decompress((self.folder / self.name).read_bytes()).partition(b"</init>")[2]

    @property
    def summary(self):
        assert (self.folder / summary.SUMMARY).exists(), self.log
        return summary.load(self.folder)

    def assert_refused(self, cause):
        assert cause in self.log, self.log
        assert "Traceback" not in self.log
        assert "report this bug" not in self.log
        assert self.status != 0
        assert not list(self.folder.glob("*lhe*"))


@dataclass
class Process:
    mg5: Mg5
    folder: Path

    def reset_cards(self):
        for name in ("run", "param"):
            shutil.copy(
                self.folder / f"Cards/{name}_card_default.dat",
                self.folder / f"Cards/{name}_card.dat",
            )

    def _forget_other_physics(self, settings):
        """So that no test starts warm from whichever ran before it in this directory."""
        physics = repr(run_card.physics(settings))
        last = self.folder / "physics_of_last_test"
        if last.exists() and last.read_text() != physics:
            for generator in self.folder.glob("SubProcesses/P*/madnis/generator.npz"):
                generator.unlink()
        last.write_text(physics)

    def script(
        self, name, flag="--madnis", before=(), answers=(), keep_cards=False, warm=False, **settings
    ):
        if not keep_cards:
            self.reset_cards()
        if not warm:
            self._forget_other_physics(settings | {"answers": answers})
        settings = {"nevents": 2000, "iseed": 5, "use_syst": False} | settings
        sets = (f"set {key} {value}" for key, value in settings.items())
        return [*before, f"launch {self.folder.name} -n {name} {flag}", *answers, *sets, "done"]

    def launch(self, name, env=None, **options):
        done = self.mg5.run(self.script(name, **options), self.folder.parent, env=env)
        return Run(self.folder / "Events" / name, done.status, done.log)


def launch_with_pythia(process, mode, nevents):
    """Launch an NLO directory with MadNIS, and go on to MG5's Pythia 8 step."""
    pythia = companion_path("pythia8")
    cards = process.folder / "Cards"
    shutil.copy(cards / "shower_card_default.dat", cards / "shower_card.dat")
    # Through MG5's link to `xmldoc`, a recent Pythia does not find its densities.
    script = process.folder / "MCatNLO/shower_template.sh"
    script.write_text(script.read_text().replace("`pwd`/xmldoc", f"{pythia}/share/Pythia8/xmldoc"))
    return process.launch(
        "showered",
        f"{mode} --madnis",
        before=[f"set pythia8_path {pythia} --no_save"],
        nevents=nevents,
        env={"LD_LIBRARY_PATH": str(pythia / "lib")},
    )


def assert_same_physics(ours, stock):
    found = compare.differences(ours, stock)
    assert max(found.values()) < compare.LIMIT, (found, ours.cross_section, stock.cross_section)


def assert_same_cross_section(a, b):
    assert (
        abs(a["cross_section"] - b["cross_section"])
        < 4 * (a["error"] ** 2 + b["error"] ** 2) ** 0.5
    )
