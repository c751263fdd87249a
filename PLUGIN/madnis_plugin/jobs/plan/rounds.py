"""Generation: rounds of trials until the limits hold, a block of events at a time."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fortran_bridge.runtime.work import opening_work
from madnis_core.events.selection import Selection, TrialSchedule
from madnis_core.integrand import Doubles
from madnis_core.learning import stages
from madnis_core.planning import cost, tuning

from ...host.progress import Status
from ..output.blocks import Block
from ..output.candidates import Candidates
from ..output.finish import Outcome, finish
from ..work import tasks
from ..work.spec import Stage, Tasks, TaskSpec
from . import doubts, splitting, tails
from .run import Run


@dataclass
class Rounds:
    run: Run

    def next_tasks(self) -> Tasks:
        """None once the run has finished, or has gone back to training."""
        state, schedule = self.run.state, self.run.state.schedule
        outcome = Outcome(
            self.run.request,
            self.run.work,
            self.run.parts,
            state.seconds,
            state.tallies,
            state.rounds,
        )
        outcome.audits, outcome.mends = state.audits, state.mends
        outcome.holes = state.holes
        if not self.run.parts:
            finish(outcome, None)
            return {}
        if not schedule or state.revised:
            return self._first_round()
        candidates = Candidates(self.run.work, state.chunks, self.run.offsets)
        if selection := schedule.select(candidates.trials):
            if reasons := doubts.of_trials(self.run, candidates, selection):
                return self._fill_holes(reasons, candidates)
            if state.block + 1 == len(self.run.request.block_events):
                Status("writing").publish(self.run.work)
            candidates.trials = schedule.undiluted(candidates.trials, selection)
            if sample := self._close_block(candidates, selection):
                finish(outcome, (candidates, sample))
                return {}
            return self._first_round()
        growth = schedule.growth(candidates.trials)
        tails.after_round(self.run, candidates, growth, np.array(self._seconds(schedule.drawn)))
        if not state.block and (heavy := self._with_heavy_tails(schedule, growth)):
            return self._revise(heavy, candidates)
        return self._round(schedule, schedule.next_scale(candidates.trials, growth))

    def _with_heavy_tails(self, schedule: TrialSchedule, growth: Doubles) -> list[int]:
        """The parts that have had several times their planned trials, and are far from the end."""
        seconds = self._seconds(schedule.drawn)
        so_far = [schedule.scale * own.max() for own in self.run.split(schedule.raised)]
        return [
            k
            for k, (_, saved) in enumerate(self.run.parts)
            if growth[k] >= tuning.LONGEST_STEP
            and so_far[k] >= tuning.REVISION_SCALE
            and 1e6 * seconds[k] * growth[k] > tuning.REVISION_WORK
            and saved.history.revisions < tuning.MOST_REVISIONS
        ]

    def _first_round(self) -> Tasks:
        schedule = self.run.plan()
        for (folder, _), rates in zip(self.run.parts, self.run.split(schedule.rates), strict=True):
            rates *= self.run.state.audits.get(folder.parent.name, {}).get("more_trials", 1)
        if (earlier := self.run.state.schedule) and self.run.state.revised:
            if earlier.stream[-1] != schedule.stream[-1]:
                self._forget_trials()
                return self._first_round()
            kept = set(range(len(self.run.parts))) - set(self.run.state.revised)
            self.run.state.revised = []
            scale = tuning.FIRST_ROUND
            return self._round(schedule.with_trials_of(earlier, kept, scale), scale)
        planned, blocks = self._seconds(np.ceil(schedule.rates)), len(self.run.request.block_events)
        tails.after_training(self.run, [blocks * own for own in planned])
        seconds = sum(planned)
        once = seconds < tuning.ROUND_START_SECONDS * len(self.run.parts) or schedule.boost > 1
        return self._round(schedule, tuning.ONLY_ROUND if once else tuning.FIRST_ROUND)

    def _round(self, schedule: TrialSchedule, scale: float) -> Tasks:
        counts, floors = schedule.next_round(scale)
        self.run.state.schedule = schedule
        chunks, seconds = self.run.state.chunks, self._seconds(counts)
        print(f"MadNIS: generating, {int(counts.sum()):,}{' more' if chunks else ''} trials")
        size = splitting.task_seconds(sum(seconds), schedule.demand.events, not chunks)
        wanted, efficiency = {}, schedule.demand.events / schedule.drawn.sum()
        columns = zip(
            self.run.parts, self.run.split(counts), self.run.split(floors), seconds, strict=True
        )
        for part, ((folder, _), own, floor, total) in enumerate(columns):
            opening = opening_work(folder) / 1e6
            pieces = splitting.pieces(own, total / max(size, tuning.OPENINGS_PER_TASK * opening))
            for piece in filter(np.any, pieces):
                name = f"generate-{self.run.revision}-{len(chunks)}{self._of_block}"
                chunks.append((name, part))
                wanted[name] = TaskSpec(
                    str(folder),
                    opening + total / len(pieces),
                    counts=piece.tolist(),
                    floors=floor.tolist(),
                    efficiency=efficiency,
                )
        if not wanted:
            return self._round(schedule, tuning.EMPTY_ROUND_STEP * scale)
        self._publish(schedule, wanted, sum(seconds))
        return wanted

    def _publish(self, schedule: TrialSchedule, wanted: Tasks, seconds: float) -> None:
        """The progress that these tasks, of so many `seconds` of trials, will make."""
        request, state, parts = self.run.request, self.run.state, self.run.parts
        drawn = sum(self._seconds(schedule.drawn))
        # A first round stops short of the plan.
        is_first = len(state.chunks) == len(wanted)
        block = drawn / min(schedule.scale, 1) if is_first else drawn
        Status(
            "generating",
            tasks={name: spec.seconds for name, spec in wanted.items()},
            before=state.block * block + drawn - seconds,
            after=(len(request.block_events) - state.block) * block - drawn,
            events=0 if request.only_sets_up else request.events,
            unit="GeV" if request.decay else "pb",
            sizes={folder.parent.name: saved.history.latest.integral for folder, saved in parts},
            trials={name: parts[part][0].parent.name for name, part in state.chunks},
        ).publish(self.run.work)

    def _close_block(self, candidates: Candidates, selection: Selection) -> Block | None:
        """After the last block, returns them all."""
        sizes, number = self.run.request.block_events, self.run.state.block
        rng = self.run.request.rng(f"shuffle{self._of_block}")
        events, with_parts = max(sizes[number], tuning.LEAST_EVENTS), bool(self.run.request.matched)
        block = Block.of(candidates, selection, events, rng, with_parts, written=sizes[number])
        paths = [self.run.work / f"block-{k}" for k in range(len(sizes))]
        if self.run.request.gridpack and self.run.state.schedule:
            return block.as_in_jobs(self.run.state.schedule.process)
        if number == len(sizes) - 1:
            return Block.joined([*map(Block.load, paths[:-1]), block]) if number else block
        with self.run.timed("writing"):
            block.store(paths[number], self.run.request.cores)
        self.run.state.block += 1
        print(f"MadNIS: {sum(sizes[: number + 1]):,} of {sum(sizes):,} events are done")
        self._forget_trials()
        return None

    def _revise(self, parts: list[int], candidates: Candidates) -> Tasks:
        reason = "the weights have a longer tail than training saw"
        for k in parts:
            folder, saved = self.run.parts[k]
            tasks.say(folder, f"{reason}; planning again")
            sample = candidates.trials.sample.between(*self.run.offsets[k : k + 2])
            self.run.store(k, stages.revise(saved, sample))
            if saved.generator.flows and doubts.may_fill(self.run, folder, saved):
                self._send_to_fill(k, reason, candidates)
        return self._back_to_training(parts)

    def _fill_holes(self, reasons: dict[int, str], candidates: Candidates) -> Tasks:
        for k, reason in reasons.items():
            folder, saved = self.run.parts[k]
            tasks.say(folder, f"{reason}; training there")
            # A wide guard finds a region that the flows have left, and narrows as they return.
            saved.generator.guard = max(saved.generator.guard, tuning.GUARD_AFTER_SETBACK)
            self.run.store(k, saved)
            self._send_to_fill(k, reason, candidates)
        return self._back_to_training(list(reasons))

    def _send_to_fill(self, part: int, reason: str, candidates: Candidates) -> None:
        folder, _ = self.run.parts[part]
        tasks.save_heavy_points(folder, candidates.heavy_points(part))
        self.run.state.send_to_fill(folder.parent.name, reason)

    def _back_to_training(self, parts: list[int]) -> Tasks:
        """Their trials so far are dropped: a plan that they shaped would weight them unfairly."""
        for name in (name for name, part in self.run.state.chunks if part in parts):
            for file in self.run.work.glob(f"{name}.*"):
                file.unlink()
        self.run.state.chunks = [chunk for chunk in self.run.state.chunks if chunk[1] not in parts]
        self.run.state.revised, self.run.state.stage = parts, Stage.TRAIN
        return {}

    def _forget_trials(self) -> None:
        for file in self.run.work.glob("generate-*"):
            file.unlink()
        self.run.state.schedule, self.run.state.chunks, self.run.state.revised = None, [], []

    @property
    def _of_block(self) -> str:
        """Part of each name that seeds a block's random numbers."""
        return f"-{self.run.state.block}" if self.run.state.block else ""

    def _seconds(self, counts: NDArray[Any]) -> list[float]:
        return [
            float(own.sum()) * cost.trial_work(saved.history) / 1e6
            for own, (_, saved) in zip(self.run.split(counts), self.run.parts, strict=True)
        ]
