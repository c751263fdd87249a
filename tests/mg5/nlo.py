"""Drive a real aMC@NLO."""

import re
import sys

import numpy as np
from madnis_plugin.cli import conda, install

from fortran_bridge import backend_for
from fortran_bridge.amcatnlo.event_files import NLO_EVENTS
from fortran_bridge.backend import BuildOptions

from ..conftest import NO_MG5, missing
from .support import COMPANIONS, Mg5, Process, Run, finish, start

# Without these, MG5 would download the two libraries.
WITH_CUTTOOLS = "set ninja None --no_save", "set collier None --no_save"
FXFX = {"ickkw": 3, "jetradius": 1.0, "ptj": 10}


def mg5_for_nlo(folder):
    """The reference compiles its loop libraries at the first `output`; the companion has them."""
    for source in (COMPANIONS / "mg5-loops", install.default_mg5()):
        if install.is_mg5(source):
            mg5 = Mg5.copy(source, folder / "mg5")
            conda.leave_loops_to_cuttools(mg5.folder)
            return mg5
    return missing(f"{NO_MG5} at {install.default_mg5()}")


class NloProcess(Process):
    @classmethod
    def write(cls, mg5, folder, *lines, only=()):
        """`only` keeps the subprocess directories that match one of these patterns."""
        mg5.output([*WITH_CUTTOOLS, *lines], folder)
        if only:
            kept = [path.name for own in only for path in folder.glob(f"SubProcesses/{own}")]
            assert kept
            (folder / "SubProcesses/subproc.mg").write_text("".join(f"{name}\n" for name in kept))
        return cls(mg5, folder)

    @property
    def directories(self):
        listed = self.folder / "SubProcesses/subproc.mg"
        return [listed.with_name(name) for name in listed.read_text().split()]

    def launch(
        self,
        name,
        flag="-p --madnis",
        before=(),
        answers=(),
        env=None,
        keep_cards=False,
        **settings,
    ):
        if not keep_cards:
            self.reset_cards()
            settings = {"parton_shower": "PYTHIA8", "reweight_scale": False} | settings
        settings = {"nevents": 2000, "iseed": 5} | settings
        sets = (f"set {key} {value}" for key, value in settings.items())
        script = [*before, f"launch {self.folder.name} {flag} -n {name}", *answers, *sets, "done"]
        done = self.mg5.run(script, self.folder.parent, env=env)
        return Run(self.folder / "Events" / name, done.status, done.log, NLO_EVENTS)

    def set_in_card(self, **settings):
        file = self.folder / "Cards/run_card.dat"
        text = file.read_text()
        for key, value in settings.items():
            text, found = re.subn(rf"(?im)^.*= *{key}\b", f"{value} = {key}", text)
            text += "" if found else f"\n{value} = {key}\n"
        file.write_text(text)

    def compile(self, **settings):
        """Build the libraries without a launch, and return their folders."""
        self.reset_cards()
        self.set_in_card(madnis=True, parton_shower="PYTHIA8", **settings)
        done = finish(
            start([sys.executable, "-O", "bin/aMCatNLO", "compile", "MC", "-f"], self.folder)
        )
        assert "Checking test output" in done.log, done.log
        streams = backend_for(self.folder).prepare(self.directories, BuildOptions())
        return [stream.folder for stream in streams]

    def both(self, name, flag="-p", **settings):
        """Our run and stock's."""
        ours = self.launch(f"{name}_ours", f"{flag} --madnis", **settings)
        return ours, self.launch(f"{name}_stock", flag, **settings)


def user_functions(folder):
    """The settings for a cut on the first particle's pT, a scale and a bias."""
    (folder / "own.f").write_text("""
      logical function dummy_cuts(p, istatus, ipdg)
      implicit none
      include 'nexternal.inc'
      integer istatus(nexternal), ipdg(nexternal)
      double precision p(0:4,nexternal)
      dummy_cuts = p(1,3)**2 + p(2,3)**2 .gt. 80d0**2
      return
      end

      double precision function user_dynamical_scale(p)
      implicit none
      include 'nexternal.inc'
      double precision p(0:3,nexternal)
      character*80 temp_scale_id
      common /ctemp_scale_id/ temp_scale_id
      user_dynamical_scale = 50d0 + sqrt(p(1,3)**2 + p(2,3)**2)
      temp_scale_id = 'our own scale'
      return
      end

      subroutine bias_weight_function(p, ipdg, bias_wgt)
      implicit none
      include 'nexternal.inc'
      double precision bias_wgt, p(0:3,nexternal)
      integer ipdg(nexternal)
      bias_wgt = 1d0 + (p(1,3)**2 + p(2,3)**2) / 1d4
      return
      end
""")
    return {"custom_fcts": folder / "own.f", "dynamical_scale_choice": 10, "event_norm": "bias"}


def edit(file, old, new):
    text = file.read_text()
    assert old in text
    file.write_text(text.replace(old, new))


def generate_events(directory, name, options, **card):
    directory.set_in_card(**card)
    command = [sys.executable, "-O", "bin/generate_events", *options.split(), "-n", name]
    done = finish(start(command, directory.folder))
    return Run(directory.folder / "Events" / name, done.status, done.log, NLO_EVENTS)


def assert_sound_momenta(file):
    """Each event conserves momentum, and each particle is on the mass shell that its row names."""
    for event in file.events:
        status, p, mass = event.rows[:, 1], event.rows[:, 6:10], event.rows[:, 10]
        energy = p[status == -1, 3].sum()
        assert np.abs(p[status == 1].sum(0) - p[status == -1].sum(0)).max() < 1e-8 * energy
        squares = p[:, 3] ** 2 - (p[:, :3] ** 2).sum(1)
        assert np.abs(squares - mass**2).max() < 1e-10 * energy**2 + 1e-6
