"""Which subprocess directories are worth the compiler's optimisation.

A quick build takes half the time, and its points cost more. The choice goes by counted work and
ignores the cache, since the two builds may differ in the last digit.
"""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path

from fortran_bridge import build
from fortran_bridge.library import MANIFEST, WORK_AROUND_MATRIX
from fortran_bridge.sources import Subprocess
from madnis_core import planner
from madnis_core.storage import Saved

from .request import Request, read_json

# Counted microseconds that repay an optimised build: in place of the quick one, and after it.
_REPAYS_INSTEAD, _REPAYS_AFTERWARDS = 3e6, 6e6
# A guess, for the time before any point has been seen.
_SURVEY_TRIALS, _TRIALS_PER_EVENT = 5000, 5


def quick_at_first(request: Request, directories: Sequence[Path]) -> list[Path]:
    if request.gridpack or request.chosen.recipe.preset != "auto":
        return []
    trials = _SURVEY_TRIALS + _TRIALS_PER_EVENT * request.events / len(directories)

    def work(directory: Path) -> float:
        matrix = Subprocess(directory).matrix_work(request.build.get("nhel", False), {})
        return trials * (WORK_AROUND_MATRIX + matrix)

    return [directory for directory in directories if work(directory) < _REPAYS_INSTEAD]


def repays_optimising(request: Request, saved: Saved, share: float) -> bool:
    """For a surveyed subprocess with `share` of the cross section."""
    demand = request.training_demand(share)
    training = request.chosen.recipe.work_left(saved, demand)
    # Generation after training costs about as much as the training.
    work = 2 * training or planner.generation_work(saved.history, demand)
    return work > _REPAYS_AFTERWARDS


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
