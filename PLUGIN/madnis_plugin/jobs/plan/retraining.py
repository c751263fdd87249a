"""The way back to training, and what in a stream's trials sends it there.

`Remedy` has the ways in which a generator is made better. An audit asks for them too.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from itertools import compress

import numpy as np

from fortran_bridge.runtime.stream import Stream
from madnis_core.events.selection import LONGEST_STEP, Selection, TrialSchedule
from madnis_core.integrand import Doubles
from madnis_core.learning import coverage, stages
from madnis_core.learning.holes import MANY_COPIES
from madnis_core.margins import EXPLORING_SHARE
from madnis_core.planning.cost import BRIEF_WORK

from ..errors import RunError
from ..identity import collider_of, groups_of
from ..output.candidates import Candidates
from ..spec import Remedy, Retraining
from ..work.audit import MOST_RETRAININGS, is_significant
from ..work.tasks import save_heavy_points
from .run import Run

# One trial may have twice the copies of a spike, or this share of √events if that is more.
_COPIES_PER_ROOT = 0.1
# A stream that has had so many times its planned trials, and is far from done, trains again.
_MOST_OVER_PLAN = 4


@dataclass(frozen=True)
class Retrain:
    """Some streams must train again.

    Attributes:
        candidates: those of the trials that showed it, unless an audit did.
    """

    streams: dict[Stream, Retraining]
    candidates: Candidates | None = None


def send_back(run: Run, order: Retrain) -> None:
    """Note what each stream is to do, and drop its trials.

    A generator that has learned from them would weight them unfairly.
    """
    state = run.state
    for stream, retraining in order.streams.items():
        stream.say(f"{retraining.reason}; {retraining.remedy.value}")
        state.begin(stream.name, retraining)
    if order.candidates:
        for stream, retraining in order.streams.items():
            _learn_from_trials(run, stream, retraining, order.candidates)
        state.without_trials = [stream.name for stream in order.streams]
        run.drop_trials(state.without_trials)


def _learn_from_trials(
    run: Run, stream: Stream, retraining: Retraining, candidates: Candidates
) -> None:
    saved = run.generators[stream]
    if retraining.remedy is Remedy.LONGER:
        saved = stages.revise(saved, candidates.sample_of(stream))
        if saved.generator.flows and may_fill(run, stream):
            run.state.begin(stream.name, Retraining(Remedy.HEAVY_POINTS, retraining.reason))
    else:
        # A wide guard finds a region that the flows have left, and narrows as they return.
        saved.generator.guard = max(saved.generator.guard, EXPLORING_SHARE)
    save_heavy_points(stream, candidates.heavy_points(stream))
    run.store(stream, saved)


def may_fill(run: Run, stream: Stream) -> bool:
    """Tell whether a stream can train on its heavy points, or can once more.

    A job keeps the generators of its set-up, and a guide knows nothing of holes.
    """
    if run.is_as_set_up(stream) or run.generators[stream].history.guide_work:
        return False
    fillings = run.state.reasons(stream.name, Remedy.HEAVY_POINTS)
    return run.request.recipe.trains_flows and len(fillings) < MOST_RETRAININGS


def for_heavy_tails(
    run: Run, candidates: Candidates, schedule: TrialSchedule, growth: Doubles
) -> Retrain | None:
    """Send back the streams that are far past their plan, and far from the end.

    Args:
        growth: how many times its trials each stream still seems to need.
    """
    # The blocks of a large sample must all come from the same generators.
    if run.state.block:
        return None
    seconds = run.seconds_of(schedule.drawn)
    raised = run.by_stream(schedule.raised)
    streams = {
        stream: Retraining(Remedy.LONGER, "the weights have a longer tail than training saw")
        for stream, factor in zip(run.sampled, growth, strict=True)
        if factor >= LONGEST_STEP
        and schedule.scale * raised[stream].max() >= _MOST_OVER_PLAN
        and 1e6 * seconds[stream] * factor > BRIEF_WORK
        and len(run.state.reasons(stream.name, Remedy.LONGER)) < MOST_RETRAININGS
    }
    return Retrain(streams, candidates) if streams else None


def for_holes(run: Run, candidates: Candidates, selection: Selection) -> Retrain | None:
    """Send back the streams whose finished trials have found too little, or repeat one too often.

    Raises a `RunError` for one whose cross section is too low, and that cannot train again.
    """
    stratum = candidates.trials.stratum
    copies = np.bincount(selection.rows, minlength=len(stratum))
    most = max(2 * MANY_COPIES, _COPIES_PER_ROOT * math.sqrt(len(selection.rows)))
    streams = {}
    for stream, strata in run.strata.items():
        loss = _loss(run, stream, candidates)
        largest = copies[(strata.start <= stratum) & (stratum < strata.stop)].max(initial=0)
        can_train = not run.state.block and may_fill(run, stream)
        if loss and not can_train:
            raise RunError(
                f"in {stream.name}, {loss}, so the cross section would be too low and there are "
                "no events. Launch again with madnis_from = none, and with the other "
                "madnis_channels or more madnis_batches."
            )
        if can_train and (loss or largest > most):
            reason = loss or f"one trial would be written {largest} times"
            streams[stream] = Retraining(Remedy.HEAVY_POINTS, reason)
    return Retrain(streams, candidates) if streams else None


def _loss(run: Run, stream: Stream, candidates: Candidates) -> str:
    """Say what shows that a stream's trials have found too little, if anything does."""
    saved = run.generators[stream]
    sums = candidates.sample_of(stream).sums
    lost = coverage.lost_in(sums, candidates.least_shares[stream])
    if lost.any():
        names = " and ".join(compress(groups_of(stream.folder, collider_of(saved)), lost))
        return f"the trials of {names} find far less than the other channels see there"
    before = saved.history.latest
    error = math.hypot(before.error, sums.error)
    if is_significant(before.integral - sums.integral, error, run.total):
        return f"the trials find {sums.integral:.4g} where training found {before.integral:.4g}"
    return ""
