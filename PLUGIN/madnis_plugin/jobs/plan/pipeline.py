"""The order of a run: build, survey, train, audit, rounds of generation, and the result.

`advance` does all that needs no job, then lists the next tasks in `tasks.json`, or none at the
end. Its memory between calls is `state.json`.
"""

from __future__ import annotations

from dataclasses import asdict, replace
from functools import partial
from pathlib import Path

from fortran_bridge import backend_for
from fortran_bridge.backend import MatchedBackend
from madnis_core import storage
from madnis_core.learning import stages

from ...exchange.progress import Status
from ...version import VERSION
from ..errors import RunError
from ..identity import collider_of, identity
from ..output.finish import seconds_of
from ..request import GENERATOR, START, Request, cpu_seconds, read_json, write_json
from ..switches import Switches
from ..work import tasks
from ..work.audit import COARSE, STALE, Terms, audit_work
from ..work.spec import Stage, TaskResult, Tasks, TaskSpec, read_tasks, write_tasks
from . import compiling, doubts
from .reuse import find_start
from .rounds import Rounds
from .run import Run
from .state import RunState

_IN_SUMMARY = {
    Stage.SURVEY: "vegas",
    Stage.TRAIN: "training",
    Stage.AUDIT: "audit",
    Stage.GENERATE: "generation",
}
_IN_PROGRESS = {Stage.SURVEY: "surveying", Stage.TRAIN: "training", Stage.AUDIT: "auditing"}


def check(work: Path) -> None:
    """Refuse wrong switches before anything is compiled."""
    request = read_json(work / "request.json")
    if request["version"] != VERSION:
        raise RunError(
            f"the plugin in MG5 is version {request['version']}, but mg5-madnis is {VERSION}: "
            "run `mg5-madnis install` again"
        )
    if device := Switches.parse(request["switches"]).device:
        from madnis_core.model.twin import require_device

        require_device(device)


def compile_and_test(work: Path) -> None:
    """At NLO this is a step of its own, as MG5 judges its tests before anything is sampled."""
    backend, cores = _matched_backend(work)
    print(f"MadNIS: compiling and testing {len(backend.directories())} subprocess directories")
    backend.compile(cores)


def write_control_sums(work: Path) -> None:
    """At NLO, leave the numbers by which a job knows that it has the integrand of its set-up."""
    backend, cores = _matched_backend(work)
    print(f"MadNIS: calibrating {len(backend.directories())} subprocess directories")
    write_json(work / "controls.json", backend.control_sums(cores))


def _matched_backend(work: Path) -> tuple[MatchedBackend, int]:
    """Return the backend of a step's request, and the cores that it may use."""
    request = read_json(work / "request.json")
    backend = backend_for(Path(request["root"]))
    if not isinstance(backend, MatchedBackend):
        raise RunError(f"{request['root']} is not an aMC@NLO directory")
    return backend, request["cores"]


def advance(work: Path) -> None:
    start, file = cpu_seconds(), work / "state.json"
    run = _Stages(work, Request.read(work), RunState.read(file) if file.exists() else RunState())
    if file.exists():
        run.collect()
    wanted = run.next_tasks()
    run.state.seconds["planning"] += cpu_seconds() - start - run.own_seconds
    run.state.write(file)
    write_tasks(work, wanted)
    if wanted and (stage := _IN_PROGRESS.get(Stage.of(next(iter(wanted))))):
        Status(stage, {name: spec.seconds for name, spec in wanted.items()}).publish(work)


def run_here(work: Path) -> None:
    """A whole run in this process, for the built-in process."""
    advance(work)
    while names := read_tasks(work):
        for name in names:
            tasks.run(work, name)
        advance(work)


class _Stages(Run):
    """Each lists its tasks."""

    def collect(self) -> None:
        state = self.state
        state.rounds.append({})
        for name, spec in read_tasks(self.work).items():
            result = TaskResult(**read_json(self.work / f"{name}.done"))
            times = spec.seconds, result.seconds, result.divisible_seconds
            state.rounds[-1][name] = [round(seconds, 2) for seconds in times]
            state.seconds[_IN_SUMMARY[Stage.of(name)]] += result.seconds - result.survey_seconds
            state.seconds[_IN_SUMMARY[Stage.SURVEY]] += result.survey_seconds
            state.tallies[seconds_of(Path(spec.folder))] += result.seconds
            for key in ("points", "not_finite", "unstable", "fortran_seconds"):
                state.tallies[key] += getattr(result, key)
            directory = Path(spec.folder).parent.name
            if result.audit:
                state.audits[directory] = result.audit
            if result.mended:
                state.mends.setdefault(directory, []).append(result.mended)
                state.stage = Stage.TRAIN
            if result.holes:
                state.send_to_fill(directory, result.holes)

    def next_tasks(self) -> Tasks:
        """A stage that needs no task goes straight on to the next."""
        if self.state.stage is Stage.SURVEY:
            self.state.stage = Stage.TRAIN
            if wanted := self._survey(self._build()):
                return wanted
        if self.state.stage is Stage.TRAIN:
            self.state.stage = Stage.AUDIT
            if wanted := self._train():
                return wanted
        if self.state.stage is Stage.AUDIT:
            self.state.stage = Stage.GENERATE
            if wanted := self._audit():
                return wanted
        wanted = Rounds(self).next_tasks()
        return self.next_tasks() if self.state.stage is Stage.TRAIN else wanted

    def _build(self) -> list[Path]:
        request = self.request
        self.state.seconds["compilation"] = request.source_seconds
        Status("compiling").publish(self.work)
        with self.timed("compilation"):
            directories = request.backend.directories()
            quick = compiling.quick_at_first(request, directories)
            self.state.quick = [directory.name for directory in quick]
            plain = f", {len(quick)} without optimisation" if quick else ""
            if not request.matched:
                print(f"MadNIS: compiling {len(directories)} subprocess directories{plain}")
            return compiling.make(request, directories, quick)

    def _survey(self, folders: list[Path]) -> Tasks:
        self.state.folders, wanted = list(map(str, folders)), {}
        for folder in folders:
            (folder / "log.txt").unlink(missing_ok=True)
            start = find_start(self.request, folder, partial(tasks.say, folder))
            if start and start.exact:
                ended = start.saved.history.progress == 1
                kind = "saved generator" if ended else "last checkpoint"
                tasks.say(folder, f"starting from the {kind}")
                start.saved.about.update(identity(self.request, folder, collider_of(start.saved)))
                storage.save(folder / GENERATOR, start.saved)
                self.state.reused.append(folder.parent.name)
                continue
            if start:
                storage.save(folder / START, start.saved)
            same_cuts = start.same_cuts if start else None
            wanted[f"survey-{folder.parent.name}"] = TaskSpec(str(folder), 1.0, same_cuts=same_cuts)
        return wanted

    def _train(self) -> Tasks:
        total, wanted = sum(saved.history.latest.integral for _, saved in self.parts), {}
        self._optimise(total)
        for k, (folder, saved) in enumerate(self.parts):
            if self.state.revised and k not in self.state.revised:
                continue
            fills = folder.parent.name in self.state.to_fill
            share = saved.history.latest.integral / total
            mends = self._failed_audits(folder)
            demand = self.request.training_demand(share, mends)
            is_set_up = self.is_as_set_up(folder, saved) and saved.history.progress == 1
            work = 0.0 if is_set_up else self.request.recipe.work_left(saved, demand)
            if fills:
                work = saved.history.work
            if work:
                name = f"train-{self.revision}-{folder.parent.name}"
                wanted[name] = TaskSpec(
                    str(folder), work / 1e6, share, mends=mends, fills_holes=fills
                )
                storage.save(folder / START, saved)
                self.state.audits.pop(folder.parent.name, None)
            elif saved.history.progress < 1:
                kept = (
                    "keeping the flows as they are"
                    if saved.generator.flows
                    else "staying with VEGAS"
                )
                tasks.say(folder, f"{kept}: more training would cost more than it saves")
                self.store(k, stages.skip_training(saved, demand))
        self.state.to_fill = []
        return wanted

    def _audit(self) -> Tasks:
        """List an audit task for each generator that has had none, also of an empty directory."""
        state, wanted = self.state, Tasks()
        if not self.request.backend.has_poles:
            return wanted
        total = sum(saved.history.latest.integral for _, saved in self.parts)
        maxima = doubts.maximum_weights(self)
        rates = self.split(self.plan().rates) if self.parts else []
        blocks = len(self.request.block_events)
        trials = {own: blocks * n.sum() for (own, _), n in zip(self.parts, rates, strict=True)}
        for folder, saved in (dict(self.generators) | dict(self.parts)).items():
            name = folder.parent.name
            if name in state.audits or self.is_as_set_up(folder, saved):
                continue
            storage.save(folder / START, saved)
            integral, planned = saved.history.latest.integral, trials.get(folder, 0.0)
            terms = replace(
                Terms.of(integral, total, self.request.resolution, planned),
                mends=self._failed_audits(folder),
                reused=name in state.reused and name not in state.mends,
                own_cuts=self.request.own_cuts,
            )
            work, search = audit_work(saved, terms), {}
            if folder in maxima:
                points = doubts.search_points(self.request, saved, work)
                search = {"maximum": maxima[folder], "total": total, "points": points}
            wanted[f"audit-{self.revision}-{name}"] = TaskSpec(
                str(folder), work / 1e6, terms=asdict(terms), search=search
            )
        return wanted

    def _failed_audits(self, folder: Path) -> int:
        reasons = self.state.mends.get(folder.parent.name, [])
        return sum(reason not in (STALE, COARSE) for reason in reasons)

    def _optimise(self, total: float) -> None:
        """Build again those of the quick builds that turn out to have much work ahead."""
        surveyed = {
            folder.parent: (saved, saved.history.latest.integral / total)
            for folder, saved in self.parts
            if folder.parent.name in self.state.quick
        }
        directories = compiling.worth_optimising(self.request, surveyed)
        if directories:
            names = [directory.name for directory in directories]
            print(f"MadNIS: optimising {', '.join(names)}, for the work ahead")
            Status("optimising").publish(self.work)
            self.state.quick = [name for name in self.state.quick if name not in names]
            with self.timed("compilation"):
                compiling.make(self.request, directories)
