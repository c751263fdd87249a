"""The order of a run: build, survey, train, rounds of generation, and the result.

`advance` does all that needs no job, then lists the next tasks in `tasks.json`, or none at the
end. Its memory between calls is `state.json`.
"""

from __future__ import annotations

import dataclasses
import math
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property, partial
from itertools import accumulate, pairwise
from pathlib import Path
from typing import Any

import numpy as np

from fortran_bridge import build, built_in
from fortran_bridge.library import MANIFEST
from madnis_core import planner, storage, training
from madnis_core.metrics import Sample
from madnis_core.planner import Demand
from madnis_core.storage import Saved
from madnis_core.unweighting import LEAST_EVENTS, LONGEST_STEP, Campaign, Selection

from ..version import VERSION
from . import compiling, tasks
from .blocks import Block
from .candidates import Candidates
from .errors import RunError
from .finish import Outcome, finish, seconds_of
from .request import GENERATOR, Request, read_json, write_json
from .reuse import collider_of, find_start, identity
from .switches import Switches

Tasks = dict[str, dict[str, Any]]
# A round is split into 16 tasks, of these counted seconds at least and at most. Only a round that
# would then have over 256 gets longer ones.
_TASK_SECONDS, _TASKS, _MOST_TASKS = (1.5, 3.0), 16, 256
# From so many events on, a run is likely to have many cores, which finish together only with
# shorter tasks, and shorter still in the small rounds after the first.
# A task takes under 0.1 s to start.
_LARGE_SAMPLE, _SHORTER = 300_000, 0.25
# Counted seconds of trials per directory that a second round must be able to save.
_START_SECONDS = 0.4
_LONGEST_TASK_SECONDS = 600
# Needing this many times the planned trials sends a run back to training.
_DISAPPOINTMENT, _MOST_REVISIONS = 4, 2
_ARRAYS = ("rates", "floors", "process", "drawn")


def check(work: Path) -> None:
    """Refuse wrong switches before anything is compiled."""
    request = read_json(work / "request.json")
    if request["version"] != VERSION:
        raise RunError(
            f"the plugin in MG5 is version {request['version']}, but mg5-madnis is {VERSION}: "
            "run `mg5-madnis install` again"
        )
    if device := Switches.parse(request["switches"]).device:
        from madnis_core.twin import require_device

        require_device(device)


def advance(work: Path) -> None:
    start, file = tasks.cpu_seconds(), work / "state.json"
    run = _Run(work, Request.read(work), **(read_json(file) if file.exists() else {}))
    if file.exists():
        run.collect()
    wanted = run.next_tasks()
    run.seconds["planning"] += tasks.cpu_seconds() - start - run.own_seconds
    write_json(file, {name: getattr(run, name) for name in _REMEMBERED})
    write_json(work / "tasks.json", wanted)


def run_here(work: Path) -> None:
    """A whole run in this process, for the built-in process."""
    advance(work)
    while names := read_json(work / "tasks.json"):
        for name in names:
            tasks.run(work, name)
        advance(work)


_REMEMBERED = (
    "stage",
    "folders",
    "quick",
    "campaign",
    "chunks",
    "block",
    "seconds",
    "tallies",
    "rounds",
)


@dataclasses.dataclass
class _Run:
    work: Path
    request: Request
    stage: str = "build"
    folders: list[str] = dataclasses.field(default_factory=list)
    quick: list[str] = dataclasses.field(default_factory=list)
    campaign: dict[str, Any] = dataclasses.field(default_factory=dict)
    chunks: list[tuple[str, int]] = dataclasses.field(default_factory=list)
    block: int = 0
    seconds: dict[str, float] = dataclasses.field(default_factory=dict)
    tallies: dict[str, float] = dataclasses.field(default_factory=dict)
    rounds: list[dict[str, list[float]]] = dataclasses.field(default_factory=list)
    own_seconds: float = 0.0

    def __post_init__(self) -> None:
        self.seconds = defaultdict(float, self.seconds)
        self.tallies = defaultdict(int, self.tallies)

    @cached_property
    def parts(self) -> list[tuple[Path, Saved]]:
        """The subprocesses that have a cross section."""
        found = [(Path(folder), storage.load(Path(folder, GENERATOR))) for folder in self.folders]
        return [(folder, saved) for folder, saved in found if saved.history.latest.integral]

    def collect(self) -> None:
        stages = {"survey": "vegas", "train": "training", "generate": "generation"}
        self.rounds.append({})
        for name, spec in read_json(self.work / "tasks.json").items():
            result = read_json(self.work / f"{name}.done")
            del result["files"]
            times = spec["seconds"], result.pop("seconds"), result.pop("divisible_seconds", 0)
            self.rounds[-1][name] = [round(seconds, 2) for seconds in times]
            self.seconds[stages[name.partition("-")[0]]] += times[1]
            self.tallies[seconds_of(Path(spec["folder"]))] += times[1]
            for key, value in result.items():
                self.tallies[key] += value

    def next_tasks(self) -> Tasks:
        steps = {"build": self._survey, "train": self._train, "generate": self._generate}
        following = {"build": "train", "train": "generate", "generate": "generate"}
        while True:
            stage, self.stage = self.stage, following[self.stage]
            wanted = steps[stage]()
            if wanted or stage == "generate":
                return wanted

    @contextmanager
    def _timed(self, stage: str) -> Iterator[None]:
        start = tasks.cpu_seconds()
        yield
        seconds = tasks.cpu_seconds() - start
        self.own_seconds += seconds
        self.seconds[stage] += seconds

    def _build(self) -> list[Path]:
        request = self.request
        self.seconds["compilation"] = request.source_seconds
        with self._timed("compilation"):
            if request.built_in:
                return [built_in.build(Path(request.root))]
            directories = build.subprocess_directories(Path(request.root))
            quick = compiling.quick_at_first(request, directories)
            self.quick = [directory.name for directory in quick]
            plain = f", {len(quick)} without optimisation" if quick else ""
            print(f"MadNIS: compiling {len(directories)} subprocess directories{plain}")
            return compiling.make(request, directories, quick)

    def _optimise(self, total: float) -> None:
        """Build again those of the quick builds that turn out to have much work ahead."""
        surveyed = {
            folder.parent: (saved, saved.history.latest.integral / total)
            for folder, saved in self.parts
            if folder.parent.name in self.quick
        }
        directories = compiling.worth_optimising(self.request, surveyed)
        if directories:
            names = [directory.name for directory in directories]
            print(f"MadNIS: optimising {', '.join(names)}, for the work ahead")
            self.quick = [name for name in self.quick if name not in names]
            with self._timed("compilation"):
                compiling.make(self.request, directories)

    def _survey(self) -> Tasks:
        wanted = {}
        for folder in self._build():
            self.folders.append(str(folder))
            (folder / "log.txt").unlink(missing_ok=True)
            start = find_start(self.request, folder, partial(tasks.say, folder))
            if start and start.exact:
                ended = start.saved.history.progress == 1
                state = "saved generator" if ended else "last checkpoint"
                tasks.say(folder, f"starting from the {state}")
                start.saved.about |= identity(self.request, folder, collider_of(start.saved))
                storage.save(folder / GENERATOR, start.saved)
            else:
                wanted[f"survey-{folder.parent.name}"] = {"folder": str(folder), "seconds": 1.0}
        return wanted

    def _train(self) -> Tasks:
        total, wanted = sum(saved.history.latest.integral for _, saved in self.parts), {}
        self._optimise(total)
        for folder, saved in self.parts:
            share = saved.history.latest.integral / total
            work = self.request.chosen.recipe.work_left(saved, self.request.training_demand(share))
            if work:
                spec = {"folder": str(folder), "share": share, "seconds": work / 1e6}
                wanted[f"train-{self._revision}-{folder.parent.name}"] = spec
            elif saved.history.progress < 1:
                tasks.say(folder, "staying with VEGAS: more training would cost more than it saves")
                saved.history.progress = 1
                saved.history.events = self.request.training_demand(share).events
                storage.save(folder / GENERATOR, saved)
        return wanted

    def _generate(self) -> Tasks:
        outcome = Outcome(
            self.request, self.work, self.parts, self.seconds, self.tallies, self.rounds
        )
        if not self.parts:
            finish(outcome, None)
            return {}
        if not self.campaign:
            states = [(saved.generator.effort, saved.history.latest) for _, saved in self.parts]
            numbers = [read_json(folder / MANIFEST)["process"] for folder, _ in self.parts]
            campaign = Campaign.plan(states, self.request.block_demand, numbers)
            seconds = sum(self._seconds(np.ceil(campaign.rates)))
            # Stopping short costs another round of start-ups; running over costs the trials.
            once = seconds < _START_SECONDS * len(self.parts) or campaign.boost > 1
            return self._round(campaign, 1.15 if once else 0.85)
        arrays = {name: np.array(self.campaign[name]) for name in _ARRAYS}
        fields: dict[str, Any] = self.campaign | arrays
        fields["demand"] = Demand(**fields["demand"])
        campaign = Campaign(**fields)
        candidates = Candidates(self.work, self.chunks, self._offsets)
        selection = campaign.select(candidates.trials)
        if selection:
            sample = self._close_block(candidates, selection)
            if sample:
                finish(outcome, (candidates, sample))
            return {} if sample else self._generate()
        revisions = max(saved.history.revisions for _, saved in self.parts)
        scale = campaign.next_scale(candidates.trials)
        nearly_done = scale < campaign.scale * LONGEST_STEP
        settled = self.block or revisions >= _MOST_REVISIONS
        if nearly_done or settled or campaign.scale < _DISAPPOINTMENT:
            return self._round(campaign, scale)
        return self._start_over(candidates.trials.sample)

    def _close_block(self, candidates: Candidates, selection: Selection) -> Block | None:
        """After the last block, returns them all."""
        sizes, rng = self.request.block_events, self.request.rng(f"shuffle{self._of_block}")
        block = Block.of(candidates, selection, max(sizes[self.block], LEAST_EVENTS), rng)
        paths = [self.work / f"block-{k}" for k in range(len(sizes))]
        if self.block == len(sizes) - 1:
            return Block.joined([*map(Block.load, paths[:-1]), block]) if self.block else block
        with self._timed("writing"):
            block.store(paths[self.block], self.request.cores)
        self.block += 1
        print(f"MadNIS: {sum(sizes[: self.block]):,} of {sum(sizes):,} events are done")
        self._forget_trials()
        return None

    def _forget_trials(self) -> None:
        for file in self.work.glob("generate-*"):
            file.unlink()
        self.campaign, self.chunks = {}, []

    @property
    def _of_block(self) -> str:
        """Part of each name that seeds a block's random numbers."""
        return f"-{self.block}" if self.block else ""

    def _start_over(self, sample: Sample) -> Tasks:
        """The trials so far are dropped: a plan that they shaped would weight them unfairly."""
        print("MadNIS: the weights have a longer tail than training saw; planning again")
        for (folder, saved), span in zip(self.parts, pairwise(self._offsets), strict=True):
            training.revise(saved.generator, saved.history, sample.part(*span))
            storage.save(folder / GENERATOR, saved)
        self._forget_trials()
        self.stage = "train"
        return self.next_tasks()

    @property
    def _revision(self) -> int:
        """Part of each task's name, and so of its seed."""
        return sum(saved.history.revisions for _, saved in self.parts)

    @property
    def _offsets(self) -> list[int]:
        return [0, *accumulate(len(saved.generator.effort) for _, saved in self.parts)]

    def _split(self, values: Any) -> list[Any]:
        return np.split(values, self._offsets[1:-1])

    def _seconds(self, counts: Any) -> list[float]:
        histories = (saved.history for _, saved in self.parts)
        return [
            float(own.sum()) * planner.trial_work(history) / 1e6
            for own, history in zip(self._split(counts), histories, strict=True)
        ]

    def _round(self, campaign: Campaign, scale: float) -> Tasks:
        counts, floors = campaign.next_round(scale)
        self.campaign, seconds = dataclasses.asdict(campaign), self._seconds(counts)
        print(f"MadNIS: generating, {int(counts.sum()):,}{' more' if self.chunks else ''} trials")
        size = float(np.clip(sum(seconds) / _TASKS, *_TASK_SECONDS))
        if campaign.demand.events >= _LARGE_SAMPLE:
            size *= _SHORTER / (2 if self.chunks else 1)
        size = min(max(size, sum(seconds) / _MOST_TASKS), _LONGEST_TASK_SECONDS)
        wanted, efficiency = {}, campaign.demand.events / campaign.drawn.sum()
        columns = zip(self.parts, self._split(counts), self._split(floors), seconds, strict=True)
        for part, ((folder, _), own, floor, total) in enumerate(columns):
            # An even number, so that two cores finish together.
            pieces = 1 if total < size else 2 * math.ceil(total / size / 2)
            for k in range(pieces):
                piece = own * (k + 1) // pieces - own * k // pieces
                if piece.any():
                    name = f"generate-{self._revision}-{len(self.chunks)}{self._of_block}"
                    self.chunks.append((name, part))
                    spec = {"counts": piece, "floors": floor, "seconds": total / pieces}
                    wanted[name] = {"folder": str(folder), "efficiency": efficiency, **spec}
        return wanted or self._round(campaign, 1.2 * scale)
