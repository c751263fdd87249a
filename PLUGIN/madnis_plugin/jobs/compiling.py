"""Which subprocess directories are worth the compiler's optimisation.

A quick build takes half the time, and its points cost more. Directories of one multiplicity share
most of their code, and so one decision. It goes by counted work and ignores the cache, since the
two builds may differ in the last digit.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping, Sequence
from pathlib import Path

from fortran_bridge import build
from fortran_bridge.library import MANIFEST
from fortran_bridge.sources import Subprocess
from madnis_core.planning import cost
from madnis_core.storage import Saved

from .request import Request, read_json

# Microseconds saved that repay optimising the shared code: in place of a quick build, and after it,
# when the VEGAS stage foresees about twice the points that training then leaves.
_REPAYS_INSTEAD, _REPAYS_AFTERWARDS = 2.5e6, 12e6
# And those that repay linking and checking one more directory with it.
_REPAYS_JOINING = 1e6
# Counted microseconds of training and generation that repay optimising a directory on its own.
_MUCH_WORK = 6e6
# A guess at the points inside the cuts, for the time before any has been seen.
_SURVEY_POINTS = 5000
# Microseconds that a point saves for each diagram, in its label and its clustering.
_SAVED_PER_DIAGRAM = 0.1
# A training point's flow, which takes its share of the training work.
_FLOW_WORK = 15.0


def _saving(subprocess: Subprocess, matrix_work: float) -> float:
    """Microseconds for a point inside the cuts. Cuts and clustering go through pairs."""
    around = subprocess.particles**2 / 3 + _SAVED_PER_DIAGRAM * subprocess.sizes["N_MAX_CG"]
    return around + 3 * matrix_work * (not subprocess.loop_induced)


def _repaid(savings: Mapping[Path, float], least: float) -> list[Path]:
    """The directories of those multiplicities whose savings add up to `least`."""
    particles = {directory: Subprocess(directory).particles for directory in savings}
    totals: defaultdict[int, float] = defaultdict(float)
    for directory, saving in savings.items():
        totals[particles[directory]] += saving
    return [directory for directory in savings if totals[particles[directory]] > least]


def quick_at_first(request: Request, directories: Sequence[Path]) -> list[Path]:
    if request.gridpack or request.chosen.recipe.preset != "auto":
        return []

    def saving(subprocess: Subprocess) -> float:
        # Each further particle about doubles the points that an event takes.
        points = 2.0 ** (subprocess.particles - 4) * request.events / len(directories)
        fortran = request.chosen.amplitudes == "fortran"
        matrix = subprocess.matrix_work(request.build.get("nhel", False), {}) if fortran else 0
        return (_SURVEY_POINTS + points) * _saving(subprocess, matrix)

    savings = {directory: saving(Subprocess(directory)) for directory in directories}
    optimised = _repaid(savings, _REPAYS_INSTEAD)
    return [directory for directory in directories if directory not in optimised]


def worth_optimising(request: Request, surveyed: Mapping[Path, tuple[Saved, float]]) -> list[Path]:
    """Of quick builds, each with its generator and its share of the cross section."""
    savings = {}
    for directory, (saved, share) in surveyed.items():
        demand, history = request.training_demand(share), saved.history
        training = request.chosen.recipe.work_left(saved, demand)
        # Generation after training costs about as much as the training.
        trials = (
            2 * training / (cost.trial_work(history) + _FLOW_WORK)
            if training
            else cost.generation_work(history, demand) / cost.trial_work(history)
        )
        subprocess = Subprocess(directory)
        matrix = read_json(subprocess.work / MANIFEST).get("matrix_work", 0)
        savings[directory] = trials * history.latest.passing * _saving(subprocess, matrix)
    repaid = _repaid(savings, _REPAYS_AFTERWARDS)
    return [directory for directory in repaid if savings[directory] > _REPAYS_JOINING]


def repays_optimising(request: Request, saved: Saved, share: float) -> bool:
    """Whether one surveyed subprocess, with `share` of the cross section, has much work ahead.

    It needs no directory. A launch asks `worth_optimising`, which knows what directories share.
    """
    demand = request.training_demand(share)
    training = request.chosen.recipe.work_left(saved, demand)
    work = 2 * training if training else cost.generation_work(saved.history, demand)
    return work > _MUCH_WORK


def make(request: Request, directories: Sequence[Path], quick: Sequence[Path] = ()) -> list[Path]:
    chosen, any_cpu = request.chosen, request.gridpack or request.cluster
    options = build.BuildOptions(
        chosen.prior, **request.build, amplitudes=chosen.amplitudes, any_cpu=any_cpu
    )
    folders = build.build(directories, options, request.cores, quick)
    for folder in folders:
        if reason := read_json(folder / MANIFEST).get("reason"):
            print(f"  {folder.parent.name}: keeping MadEvent's Fortran amplitudes, as {reason}")
    return folders
