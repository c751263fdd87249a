"""Generation: rounds of trials until the limits hold, a block of events at a time."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from fortran_bridge.runtime.work import opening_work
from madnis_core.events.selection import Selection, TrialSchedule
from madnis_core.planning.cost import BRIEF_WORK
from madnis_core.planning.trials import LEAST_EVENTS

from ...exchange.progress import Status
from ..output.blocks import Block
from ..output.candidates import Candidates
from ..spec import Tasks, TaskSpec
from . import retraining, splitting, tails
from .retraining import Retrain
from .run import Run

# A first round stops short of the plan by this share, as running over costs trials. But another
# round costs start-ups, so a launch whose streams are brief runs over instead.
_MARGIN = 0.15


@dataclass(frozen=True)
class Finished:
    """The run has its events.

    Attributes:
        result: the candidates of the last block and all blocks joined, or None for a cross
            section of zero.
    """

    result: tuple[Candidates, Block] | None


@dataclass
class Rounds:
    run: Run

    def next_step(self) -> Tasks | Retrain | Finished:
        run, schedule = self.run, self.run.state.schedule
        if not run.sampled:
            return Finished(None)
        if not schedule or run.state.without_trials:
            return self._first_round()
        candidates = Candidates(run.work, run.state.trials, run.strata)
        selection = schedule.select(candidates.trials)
        if selection:
            holes = retraining.for_holes(run, candidates, selection)
            return holes or self._close_block(schedule, candidates, selection)
        growth = schedule.growth(candidates.trials)
        tails.after_round(run, candidates, growth, run.seconds_of(schedule.drawn))
        heavy_tails = retraining.for_heavy_tails(run, candidates, schedule, growth)
        return heavy_tails or self._round(schedule, schedule.next_scale(candidates.trials, growth))

    def _first_round(self) -> Tasks:
        """Start a block, or plan again for the streams that have lost their trials."""
        run, state = self.run, self.run.state
        schedule = run.plan()
        for stream, rates in run.by_stream(schedule.rates).items():
            rates *= state.audits.get(stream.name, {}).get("more_trials", 1)
        earlier, lost = state.schedule, state.without_trials
        state.without_trials = []
        if earlier and earlier.stream[-1] == schedule.stream[-1]:
            kept = {k for k, stream in enumerate(run.sampled) if stream.name not in lost}
            return self._round(schedule.with_trials_of(earlier, kept, 1 - _MARGIN), 1 - _MARGIN)
        # If a new survey has found a stream empty, the strata no longer match.
        self._forget_trials()
        planned = run.seconds_of(np.ceil(schedule.rates))
        tails.after_training(run, planned)
        is_small = 1e6 * sum(planned.values()) < BRIEF_WORK * len(planned) or schedule.boost > 1
        return self._round(schedule, 1 + _MARGIN if is_small else 1 - _MARGIN)

    def _round(self, schedule: TrialSchedule, scale: float) -> Tasks:
        """List the tasks that bring the trials to `scale` times their plan."""
        run, done = self.run, self.run.state.trials
        counts, floors = schedule.next_round(scale)
        run.state.schedule = schedule
        seconds = run.seconds_of(counts)
        print(f"MadNIS: generating, {int(counts.sum()):,}{' more' if done else ''} trials")
        size = splitting.task_seconds(sum(seconds.values()), schedule.demand.events, not done)
        wanted = {}
        for stream, strata in run.strata.items():
            opening = opening_work(stream.folder) / 1e6
            pieces = splitting.pieces(counts[strata], seconds[stream], size, opening)
            for piece in filter(np.any, pieces):
                name = f"generate-{run.attempt}-{len(done)}{self._of_block}"
                done[name] = stream.name
                wanted[name] = TaskSpec(
                    str(stream.folder),
                    opening + seconds[stream] / len(pieces),
                    counts=piece.tolist(),
                    floors=floors[strata].tolist(),
                    efficiency=schedule.demand.events / schedule.drawn.sum(),
                )
        if not wanted:
            return self._round(schedule, (1 + _MARGIN) * scale)
        self._publish(schedule, wanted, sum(seconds.values()))
        return wanted

    def _publish(self, schedule: TrialSchedule, wanted: Tasks, seconds: float) -> None:
        """Tell the display what progress these tasks, with so many seconds of trials, will make."""
        run, request, state = self.run, self.run.request, self.run.state
        drawn = sum(run.seconds_of(schedule.drawn).values())
        # A first round stops short of the plan.
        is_first = len(state.trials) == len(wanted)
        block = drawn / min(schedule.scale, 1) if is_first else drawn
        sizes = {
            stream.name: saved.history.latest.integral for stream, saved in run.sampled.items()
        }
        Status(
            "generating",
            tasks={name: spec.seconds for name, spec in wanted.items()},
            before=state.block * block + drawn - seconds,
            after=(len(request.block_events) - state.block) * block - drawn,
            events=0 if request.only_sets_up else request.events,
            unit="GeV" if request.decay else "pb",
            sizes=sizes,
            trials=state.trials,
        ).publish(run.work)

    def _close_block(
        self, schedule: TrialSchedule, candidates: Candidates, selection: Selection
    ) -> Tasks | Finished:
        """Put the block's events aside and start the next, or join all after the last."""
        run, request = self.run, self.run.request
        sizes, number = request.block_events, run.state.block
        is_last = number == len(sizes) - 1
        if is_last:
            Status("writing").publish(run.work)
        candidates.trials = schedule.undiluted(candidates.trials, selection)
        rng = request.rng(f"shuffle{self._of_block}")
        # A pilot selects more events than it writes, to find the maximum weight of its jobs.
        written = sizes[number] if request.only_sets_up else min(sizes[number], request.events)
        block = Block.of(candidates, selection, max(written, LEAST_EVENTS), rng, written)
        if not request.backend.needs_origins:
            block = replace(block, origins=block.origins[:0].copy())
        paths = [run.work / f"block-{k}" for k in range(len(sizes))]
        if request.is_for_jobs and request.backend.is_own_gridpack:
            block = block.with_odds_for_events(schedule)
        if request.only_sets_up:
            return Finished((candidates, block.as_in_jobs(schedule.process)))
        if is_last:
            whole = Block.joined([*map(Block.load, paths[:-1]), block]) if number else block
            return Finished((candidates, whole))
        with run.timed("writing"):
            block.store(paths[number], request.cores)
        run.state.block += 1
        print(f"MadNIS: {sum(sizes[: number + 1]):,} of {sum(sizes):,} events are done")
        self._forget_trials()
        return self._first_round()

    def _forget_trials(self) -> None:
        self.run.drop_trials(set(self.run.state.trials.values()))
        self.run.state.schedule = None

    @property
    def _of_block(self) -> str:
        """Return the ending of each name that seeds this block's random numbers."""
        return f"-{self.run.state.block}" if self.run.state.block else ""
