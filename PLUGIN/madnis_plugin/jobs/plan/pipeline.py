"""The order of a run. **Start with `_next_tasks`**, which shows a launch from start to end.

`advance` does all that needs no job, then lists the next tasks in `tasks.json`, or none at the
end. Its memory between calls is `state.json`.
"""

from __future__ import annotations

from pathlib import Path

from fortran_bridge import backend_for

from ...exchange.progress import Status
from ..output.finish import finish
from ..request import cpu_seconds, read_json, write_json
from ..spec import Stage, TaskResult, Tasks, read_tasks, write_tasks
from ..switches import Switches
from ..work import tasks
from . import compiling, listing
from .retraining import Retrain, send_back
from .rounds import Finished, Rounds
from .run import Run

_IN_SUMMARY = {
    Stage.SURVEY: "vegas",
    Stage.TRAIN: "training",
    Stage.AUDIT: "audit",
    Stage.GENERATE: "generation",
}
_IN_PROGRESS = {Stage.SURVEY: "surveying", Stage.TRAIN: "training", Stage.AUDIT: "auditing"}


def _next_tasks(run: Run, step: Tasks | Retrain | Finished) -> Tasks:
    """Go on from `step` to the next stage that has tasks. Return none once the run is written.

    build -> survey -> train -> audit -> generate -> write
               ^                  |       |  ^  |
               +---- Retrain -----+-------+  +--+ another round, or another block
    """
    state = run.state
    while True:
        if isinstance(step, Finished):
            finish(run.request, run.work, state, run.sampled, step.result)
            return {}
        if isinstance(step, Retrain):
            send_back(run, step)
            state.stage = Stage.SURVEY
        elif step:
            return step
        match state.stage:
            case Stage.BUILD:
                compiling.build(run)
                step = listing.first_surveys(run)
                state.stage = Stage.TRAIN
            case Stage.SURVEY:
                step = listing.new_surveys(run)
                state.stage = Stage.TRAIN
            case Stage.TRAIN:
                compiling.optimise(run)
                step = listing.trainings(run)
                state.stage = Stage.AUDIT
            case Stage.AUDIT:
                step = listing.audits(run)
                state.stage = Stage.GENERATE
            case Stage.GENERATE:
                step = Rounds(run).next_step()


def advance(work: Path) -> None:
    start = cpu_seconds()
    run = Run.open(work)
    failed = None if run.state.stage is Stage.BUILD else _collect(run)
    wanted = _next_tasks(run, failed or {})
    run.state.seconds["planning"] += cpu_seconds() - start - run.timed_seconds
    run.state.write(work)
    write_tasks(work, wanted)
    stage = _IN_PROGRESS.get(Stage.of(next(iter(wanted)))) if wanted else None
    if stage:
        Status(stage, {name: spec.seconds for name, spec in wanted.items()}).publish(work)


def _collect(run: Run) -> Retrain | None:
    """Take the results of the last tasks into the state, and return what their audits demand."""
    state = run.state
    failed = {}
    state.rounds.append({})
    for name, spec in read_tasks(run.work).items():
        result = TaskResult.read(run.work / f"{name}.done")
        stream = run.request.backend.stream_in(Path(spec.folder))
        times = spec.seconds, result.seconds, result.divisible_seconds
        state.rounds[-1][name] = [round(seconds, 2) for seconds in times]
        state.seconds[_IN_SUMMARY[Stage.of(name)]] += result.seconds
        state.stream_seconds[stream.name] += result.seconds
        for key in ("points", "not_finite", "unstable", "fortran_seconds"):
            state.tallies[key] += getattr(result, key)
        if result.audit:
            state.audits[stream.name] = result.audit
        if result.retraining:
            failed[stream] = result.retraining
    return Retrain(failed) if failed else None


def run_here(work: Path) -> None:
    """Do a whole run in this process, as the built-in process does."""
    advance(work)
    while names := read_tasks(work):
        for name in names:
            tasks.run(work, name)
        advance(work)


def check(work: Path) -> None:
    """Refuse wrong switches before anything is compiled."""
    device = Switches.parse(read_json(work / "request.json")["switches"]).device
    # For `cuda`, the launch has already started the GPU's server.
    if device and device != "cuda":
        from madnis_core.model.graphs import require_device

        require_device(device)


def backend_step(work: Path, name: str) -> None:
    """Do a step of the backend's own, and leave its result in `NAME.json`."""
    request = read_json(work / "request.json")
    result = backend_for(Path(request["root"])).step(name, request["cores"])
    write_json(work / f"{name}.json", result)
