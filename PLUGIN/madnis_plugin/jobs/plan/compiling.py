"""Which subprocess directories are worth the compiler's optimisation.

A quick build takes half the time, and its points cost more. Directories of one multiplicity share
most of their code, and so one decision. It goes by counted work and ignores the cache, since the
two builds may differ in the last digit.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path

from fortran_bridge.backend import Size
from fortran_bridge.runtime.manifest import read_manifest
from madnis_core.planning import cost, tuning
from madnis_core.storage import Saved

from ..request import Request


def _saving(size: Size) -> float:
    """Microseconds for a point inside the cuts. Cuts and clustering go through pairs."""
    return size.particles**2 / 3 + tuning.SAVED_PER_DIAGRAM * size.diagrams + 3 * size.matrix_work


def _sizes(request: Request, directories: Iterable[Path]) -> dict[Path, Size]:
    """Of those directories that have a quick build."""
    sizes = {own: request.backend.size(own, request.build_options) for own in directories}
    return {directory: size for directory, size in sizes.items() if size}


def _repaid(savings: Mapping[Path, float], sizes: Mapping[Path, Size], least: float) -> list[Path]:
    """The directories of those multiplicities whose savings add up to `least`."""
    totals: defaultdict[int, float] = defaultdict(float)
    for directory, saving in savings.items():
        size = sizes[directory]
        totals[size.particles] += saving - tuning.REPAYS_SUBPROCESS * size.subprocesses
    return [directory for directory in savings if totals[sizes[directory].particles] > least]


def quick_at_first(request: Request, directories: Sequence[Path]) -> list[Path]:
    """The directories to build without optimisation, before any point has been seen."""
    if request.gridpack or request.chosen.recipe.preset != "auto":
        return []
    sizes, savings = _sizes(request, directories), {}
    for directory, size in sizes.items():
        # Each further particle about doubles the points that an event takes.
        points = 2.0 ** (size.particles - 4) * request.events / len(directories)
        savings[directory] = (tuning.GUESSED_SURVEY_POINTS + points) * _saving(size)
    optimised = _repaid(savings, sizes, tuning.REPAYS_INSTEAD)
    return [directory for directory in sizes if directory not in optimised]


def worth_optimising(request: Request, surveyed: Mapping[Path, tuple[Saved, float]]) -> list[Path]:
    """Of quick builds, each with its generator and its share of the cross section."""
    sizes, savings = _sizes(request, surveyed), {}
    for directory, (saved, share) in surveyed.items():
        demand, history = request.training_demand(share), saved.history
        training = request.chosen.recipe.work_left(saved, demand)
        # Generation after training costs about as much as the training.
        trials = (
            2 * training / (cost.trial_work(history) + tuning.TRAINING_FLOW_WORK)
            if training
            else cost.generation_work(history, demand) / cost.trial_work(history)
        )
        size = sizes[directory]
        if not request.backend.has_loops:
            matrix = read_manifest(directory / "madnis").get("matrix_work", 0)
            size = replace(size, matrix_work=matrix)
        savings[directory] = trials * history.latest.passing * _saving(size)
    repaid = _repaid(savings, sizes, tuning.REPAYS_AFTERWARDS)
    return [directory for directory in repaid if savings[directory] > tuning.REPAYS_JOINING]


def make(request: Request, directories: Sequence[Path], quick: Sequence[Path] = ()) -> list[Path]:
    """Builds them, and returns the folders of the libraries that have phase space."""
    folders = request.backend.build(directories, request.build_options, request.cores, quick)
    for folder in folders:
        if reason := read_manifest(folder).get("reason"):
            print(f"  {folder.parent.name}: keeping MadEvent's Fortran amplitudes, as {reason}")
    return folders
