"""The order of a run: build, survey, train, audit, rounds of generation, and the result.

`advance` does all that needs no job, then lists the next tasks in `tasks.json`, or none at the
end. Its memory between calls is `state.json`.
"""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict, dataclass, replace
from functools import cached_property, partial
from itertools import accumulate
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fortran_bridge import build, built_in
from fortran_bridge.library import MANIFEST, opening_work
from madnis_core import storage
from madnis_core.events.metrics import Sample
from madnis_core.events.selection import Selection, TrialSchedule
from madnis_core.integrand import Doubles
from madnis_core.learning import stages
from madnis_core.planning import cost, tuning
from madnis_core.planning.trials import plan_trials
from madnis_core.storage import Saved

from ..version import VERSION
from . import compiling, splitting, tasks
from .audit import COARSE, STALE, Terms, audit_work
from .blocks import Block
from .candidates import Candidates
from .errors import RunError
from .finish import Outcome, finish, seconds_of
from .request import GENERATOR, START, Request, read_json
from .reuse import collider_of, find_start, identity
from .state import RunState, Stage, TaskResult, Tasks, TaskSpec, read_tasks, write_tasks
from .switches import Switches

_IN_SUMMARY = {
    Stage.SURVEY: "vegas",
    Stage.TRAIN: "training",
    Stage.AUDIT: "audit",
    Stage.GENERATE: "generation",
}
# Counted seconds of trials per directory that a second round must be able to save.
_START_SECONDS = 0.4
# A task's trials cost at least so many times the opening of its library, unless they are all.
_OPENINGS = 12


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


def advance(work: Path) -> None:
    start, file = tasks.cpu_seconds(), work / "state.json"
    run = _Run(work, Request.read(work), RunState.read(file) if file.exists() else RunState())
    if file.exists():
        run.collect()
    wanted = run.next_tasks()
    run.state.seconds["planning"] += tasks.cpu_seconds() - start - run.own_seconds
    run.state.write(file)
    write_tasks(work, wanted)


def run_here(work: Path) -> None:
    """A whole run in this process, for the built-in process."""
    advance(work)
    while names := read_tasks(work):
        for name in names:
            tasks.run(work, name)
        advance(work)


@dataclass
class _Run:
    work: Path
    request: Request
    state: RunState
    own_seconds: float = 0.0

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
        return self._generate()

    def _build(self) -> list[Path]:
        request = self.request
        self.state.seconds["compilation"] = request.source_seconds
        with self._timed("compilation"):
            if request.built_in:
                return [built_in.build(Path(request.root))]
            directories = build.subprocess_directories(Path(request.root))
            quick = compiling.quick_at_first(request, directories)
            self.state.quick = [directory.name for directory in quick]
            plain = f", {len(quick)} without optimisation" if quick else ""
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
            share = saved.history.latest.integral / total
            mends = self._failed_audits(folder)
            demand = self.request.training_demand(share, mends)
            if work := self.request.chosen.recipe.work_left(saved, demand):
                name = f"train-{self._revision}-{folder.parent.name}"
                wanted[name] = TaskSpec(str(folder), work / 1e6, share, mends=mends)
                storage.save(folder / START, saved)
                self.state.audits.pop(folder.parent.name, None)
            elif saved.history.progress < 1:
                tasks.say(folder, "staying with VEGAS: more training would cost more than it saves")
                self._store(k, stages.skip_training(saved, demand))
        return wanted

    def _audit(self) -> Tasks:
        """Of each generator that has not had one, those of empty directories too."""
        state, wanted = self.state, Tasks()
        if self.request.built_in:
            return wanted
        total, demand = sum(s.history.latest.integral for _, s in self.parts), self.request.demand
        rates = self._split(self._plan().rates) if self.parts else []
        blocks = len(self.request.block_events)
        trials = {own: blocks * n.sum() for (own, _), n in zip(self.parts, rates, strict=True)}
        for folder, saved in (dict(self._generators) | dict(self.parts)).items():
            if (name := folder.parent.name) in state.audits:
                continue
            storage.save(folder / START, saved)
            integral, planned = saved.history.latest.integral, trials.get(folder, 0.0)
            terms = replace(
                Terms.of(integral, total, demand.overweight, planned),
                mends=self._failed_audits(folder),
                reused=name in state.reused and name not in state.mends,
            )
            seconds = audit_work(saved, terms) / 1e6
            wanted[f"audit-{self._revision}-{name}"] = TaskSpec(
                str(folder), seconds, terms=asdict(terms)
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
            self.state.quick = [name for name in self.state.quick if name not in names]
            with self._timed("compilation"):
                compiling.make(self.request, directories)

    def _generate(self) -> Tasks:
        state, schedule = self.state, self.state.schedule
        outcome = Outcome(
            self.request, self.work, self.parts, state.seconds, state.tallies, state.rounds
        )
        outcome.audits, outcome.mends = state.audits, state.mends
        if not self.parts:
            finish(outcome, None)
            return {}
        if not schedule or state.revised:
            return self._first_round()
        candidates = Candidates(self.work, state.chunks, self._offsets)
        if selection := schedule.select(candidates.trials):
            candidates.trials = schedule.undiluted(candidates.trials, selection)
            if sample := self._close_block(candidates, selection):
                finish(outcome, (candidates, sample))
                return {}
            return self._first_round()
        growth = schedule.growth(candidates.trials)
        if not state.block and (heavy := self._with_heavy_tails(schedule, growth)):
            return self._revise(heavy, candidates.trials.sample)
        return self._round(schedule, schedule.next_scale(candidates.trials, growth))

    def _with_heavy_tails(self, schedule: TrialSchedule, growth: Doubles) -> list[int]:
        """The parts that have had several times their planned trials, and are far from the end."""
        seconds = self._seconds(schedule.drawn)
        so_far = [schedule.scale * own.max() for own in self._split(schedule.raised)]
        return [
            k
            for k, (_, saved) in enumerate(self.parts)
            if growth[k] >= tuning.LONGEST_STEP
            and so_far[k] >= tuning.REVISION_SCALE
            and 1e6 * seconds[k] * growth[k] > tuning.REVISION_WORK
            and saved.history.revisions < tuning.MOST_REVISIONS
        ]

    def _plan(self) -> TrialSchedule:
        parts = [(saved.generator.trial_shares, saved.history.latest) for _, saved in self.parts]
        numbers = [read_json(folder / MANIFEST)["process"] for folder, _ in self.parts]
        works = [cost.trial_work(saved.history) for _, saved in self.parts]
        return plan_trials(parts, self.request.block_demand, numbers, works)

    def _first_round(self) -> Tasks:
        schedule = self._plan()
        for (folder, _), rates in zip(self.parts, self._split(schedule.rates), strict=True):
            rates *= self.state.audits.get(folder.parent.name, {}).get("more_trials", 1)
        if (earlier := self.state.schedule) and self.state.revised:
            if earlier.part[-1] != schedule.part[-1]:
                self._forget_trials()
                return self._first_round()
            kept = set(range(len(self.parts))) - set(self.state.revised)
            self.state.revised = []
            scale = tuning.FIRST_ROUND
            return self._round(schedule.with_trials_of(earlier, kept, scale), scale)
        seconds = sum(self._seconds(np.ceil(schedule.rates)))
        once = seconds < _START_SECONDS * len(self.parts) or schedule.boost > 1
        return self._round(schedule, tuning.ONLY_ROUND if once else tuning.FIRST_ROUND)

    def _round(self, schedule: TrialSchedule, scale: float) -> Tasks:
        counts, floors = schedule.next_round(scale)
        self.state.schedule, chunks, seconds = schedule, self.state.chunks, self._seconds(counts)
        print(f"MadNIS: generating, {int(counts.sum()):,}{' more' if chunks else ''} trials")
        size = splitting.task_seconds(sum(seconds), schedule.demand.events, not chunks)
        wanted, efficiency = {}, schedule.demand.events / schedule.drawn.sum()
        columns = zip(self.parts, self._split(counts), self._split(floors), seconds, strict=True)
        for part, ((folder, _), own, floor, total) in enumerate(columns):
            opening = opening_work(folder) / 1e6
            pieces = splitting.pieces(own, total / max(size, _OPENINGS * opening))
            for piece in filter(np.any, pieces):
                name = f"generate-{self._revision}-{len(chunks)}{self._of_block}"
                chunks.append((name, part))
                wanted[name] = TaskSpec(
                    str(folder),
                    opening + total / len(pieces),
                    counts=piece.tolist(),
                    floors=floor.tolist(),
                    efficiency=efficiency,
                )
        return wanted or self._round(schedule, 1.2 * scale)

    def _close_block(self, candidates: Candidates, selection: Selection) -> Block | None:
        """After the last block, returns them all."""
        sizes, number = self.request.block_events, self.state.block
        rng = self.request.rng(f"shuffle{self._of_block}")
        block = Block.of(candidates, selection, max(sizes[number], tuning.LEAST_EVENTS), rng)
        paths = [self.work / f"block-{k}" for k in range(len(sizes))]
        if number == len(sizes) - 1:
            return Block.joined([*map(Block.load, paths[:-1]), block]) if number else block
        with self._timed("writing"):
            block.store(paths[number], self.request.cores)
        self.state.block += 1
        print(f"MadNIS: {sum(sizes[: number + 1]):,} of {sum(sizes):,} events are done")
        self._forget_trials()
        return None

    def _revise(self, parts: list[int], sample: Sample) -> Tasks:
        """Their trials so far are dropped: a plan that they shaped would weight them unfairly."""
        for k in parts:
            folder, saved = self.parts[k]
            tasks.say(folder, "the weights have a longer tail than training saw; planning again")
            self._store(k, stages.revise(saved, sample.part(*self._offsets[k : k + 2])))
        for name in (name for name, part in self.state.chunks if part in parts):
            for file in self.work.glob(f"{name}.*"):
                file.unlink()
        self.state.chunks = [chunk for chunk in self.state.chunks if chunk[1] not in parts]
        self.state.revised, self.state.stage = parts, Stage.TRAIN
        return self.next_tasks()

    def _forget_trials(self) -> None:
        for file in self.work.glob("generate-*"):
            file.unlink()
        self.state.schedule, self.state.chunks, self.state.revised = None, [], []

    @cached_property
    def _generators(self) -> list[tuple[Path, Saved]]:
        return [(Path(own), storage.load(Path(own, GENERATOR))) for own in self.state.folders]

    @cached_property
    def parts(self) -> list[tuple[Path, Saved]]:
        """The subprocesses that have a cross section."""
        return [
            (folder, saved) for folder, saved in self._generators if saved.history.latest.integral
        ]

    def _store(self, part: int, saved: Saved) -> None:
        folder, _ = self.parts[part]
        self.parts[part] = folder, saved
        storage.save(folder / GENERATOR, saved)

    @contextmanager
    def _timed(self, stage: str) -> Iterator[None]:
        start = tasks.cpu_seconds()
        yield
        seconds = tasks.cpu_seconds() - start
        self.own_seconds += seconds
        self.state.seconds[stage] += seconds

    @property
    def _of_block(self) -> str:
        """Part of each name that seeds a block's random numbers."""
        return f"-{self.state.block}" if self.state.block else ""

    @property
    def _revision(self) -> str:
        """Part of each task's name, and so of its seed."""
        revisions = sum(saved.history.revisions for _, saved in self.parts)
        mends = sum(map(len, self.state.mends.values()))
        return f"{revisions}.{mends}" if mends else str(revisions)

    @property
    def _offsets(self) -> list[int]:
        return [0, *accumulate(len(saved.generator.trial_shares) for _, saved in self.parts)]

    def _split(self, values: NDArray[Any]) -> list[NDArray[Any]]:
        return np.split(values, self._offsets[1:-1])

    def _seconds(self, counts: NDArray[Any]) -> list[float]:
        return [
            float(own.sum()) * cost.trial_work(saved.history) / 1e6
            for own, (_, saved) in zip(self._split(counts), self.parts, strict=True)
        ]
