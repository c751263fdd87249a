"""Builds the libraries, with the compiler's optimisation wherever that saves more than it costs.

A quick build takes half the time, and its points cost more. Directories of one multiplicity share
most of their code, and so one decision. It goes by counted work and ignores the cache, since the
two builds may differ in the last digit.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import replace
from pathlib import Path

from fortran_bridge.backend import Size
from fortran_bridge.runtime.stream import Stream
from madnis_core.planning import cost
from madnis_core.planning.presets import FLOW_WORK

from ...exchange.progress import Status
from .run import Run

# In counted microseconds: what an optimised build of the shared code takes, and what is added by
# the luminosities of each subprocess, and by linking and checking a directory once more.
_BUILD_WORK = 5e6
_SUBPROCESS_WORK = 3e4
_LINKING_WORK = 1e6
# A guess at a survey's points inside the cuts.
_SURVEY_POINTS = 5000


def build(run: Run) -> None:
    """Build all directories, and note their streams. No point has been seen, so guess at them."""
    request = run.request
    run.state.seconds["compilation"] = request.source_seconds
    Status("compiling").publish(run.work)
    with run.timed("compilation"):
        directories = request.backend.directories()
        may_be_quick = request.chosen.recipe.preset == "auto" and not request.gridpack
        sizes = _sizes(run, directories if may_be_quick else [])
        # Each further particle about doubles the points that an event takes.
        points = {
            directory: _SURVEY_POINTS + 2.0 ** (size.particles - 4) * request.events / len(sizes)
            for directory, size in sizes.items()
        }
        # It takes the place of a quick build, and so costs only the other half.
        optimised = _repaid(points, sizes, _BUILD_WORK / 2)
        quick = [directory for directory in sizes if directory not in optimised]
        streams = request.backend.prepare(
            directories, request.build_options, request.cores, quick, _say
        )
    run.state.quick = [directory.name for directory in quick]
    run.state.folders = [str(stream.folder) for stream in streams]
    if request.chosen.device == "cuda":
        _say_what_runs_on_gpu(run, streams)


def _say_what_runs_on_gpu(run: Run, streams: list[Stream]) -> None:
    places = defaultdict(list)
    for stream in streams:
        if run.request.runs_on_gpu(stream):
            places["run on the GPU"].append(stream.name)
        elif stream.manifest.get("amplitudes") == "tables":
            places["stay on the CPU, as their tables are too small to gain"].append(stream.name)
        else:
            places["stay on the CPU, as they have no amplitude tables"].append(stream.name)
    for place, names in places.items():
        _say(f"the matrix elements of {', '.join(names)} {place}")


def optimise(run: Run) -> None:
    """Build again those of the quick builds whose surveys show much work ahead."""
    request = run.request
    quick = [stream for stream in run.sampled if stream.directory.name in run.state.quick]
    sizes = _sizes(run, (stream.directory for stream in quick))
    points = {}
    for stream in quick:
        saved = run.generators[stream]
        demand = request.training_demand(saved.history.latest.integral / run.total)
        training = request.chosen.recipe.work_left(saved, demand)
        trial = cost.trial_work(saved.history)
        # The work that a survey foresees for training is about what training and generation take.
        generation = cost.generation_work(saved.history, demand)
        trials = training / (trial + FLOW_WORK) if training else generation / trial
        points[stream.directory] = trials * saved.history.latest.passing
        if not request.backend.has_loops:
            matrix_work = stream.manifest.get("matrix_work", 0)
            sizes[stream.directory] = replace(sizes[stream.directory], matrix_work=matrix_work)
    directories = [
        directory
        for directory in _repaid(points, sizes, _BUILD_WORK)
        if points[directory] * _saving(sizes[directory]) > _LINKING_WORK
    ]
    if directories:
        names = [directory.name for directory in directories]
        _say(f"optimising {', '.join(names)}, for the work ahead")
        Status("optimising").publish(run.work)
        run.state.quick = [name for name in run.state.quick if name not in names]
        with run.timed("compilation"):
            request.backend.prepare(directories, request.build_options, request.cores)


def _say(message: str) -> None:
    print(f"MadNIS: {message}")


def _sizes(run: Run, directories: Iterable[Path]) -> dict[Path, Size]:
    """Describe those of the directories that have a quick build."""
    backend, options = run.request.backend, run.request.build_options
    sizes = {directory: backend.size(directory, options) for directory in directories}
    return {directory: size for directory, size in sizes.items() if size}


def _saving(size: Size) -> float:
    """Return the microseconds that optimisation saves at a point inside the cuts.

    That is a fit: cuts go through pairs of particles, and the clustering through the diagrams.
    """
    return size.particles**2 / 3 + size.diagrams / 10 + 3 * size.matrix_work


def _repaid(points: Mapping[Path, float], sizes: Mapping[Path, Size], work: float) -> list[Path]:
    """List the directories of each multiplicity whose points save more than `work` in all."""
    savings: defaultdict[int, float] = defaultdict(float)
    for directory, size in sizes.items():
        savings[size.particles] += points[directory] * _saving(size)
        savings[size.particles] -= _SUBPROCESS_WORK * size.subprocesses
    return [directory for directory, size in sizes.items() if savings[size.particles] > work]
