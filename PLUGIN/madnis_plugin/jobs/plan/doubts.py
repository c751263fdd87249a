"""What sends a directory back to training: holes in its generator, or trials that are too low."""

from __future__ import annotations

import math
from itertools import compress, pairwise
from pathlib import Path

import numpy as np

from madnis_core.events.metrics import Sums
from madnis_core.events.selection import Selection
from madnis_core.integrand import Doubles
from madnis_core.learning import coverage
from madnis_core.planning import cost, tuning
from madnis_core.storage import Saved

from ..errors import RunError
from ..identity import collider_of, groups_of
from ..output.candidates import Candidates
from ..request import Request
from .run import Run


def may_fill(run: Run, folder: Path, saved: Saved) -> bool:
    """Whether a directory can train on its heavy points, or once more.

    An NLO job with `-o` keeps the generators of its set-up, and a guide knows nothing of holes.
    """
    if run.is_as_set_up(folder, saved) or saved.history.guide_work:
        return False
    if not run.request.recipe.trains_flows:
        return False
    return len(run.state.holes.get(folder.parent.name, [])) < tuning.MOST_FILLINGS


def maximum_weights(run: Run) -> dict[Path, float]:
    """Foresee the maximum weight of each directory that is to be searched for holes."""
    request = run.request
    if not run.parts or not request.demand.shows_tails:
        return {}
    # Later jobs make no trials for the accuracy, and so have a lower maximum than their set-up.
    schedule = run.plan(for_accuracy=not request.only_sets_up)
    one_event = schedule.integral / schedule.demand.events
    return {
        folder: one_event * float(trials.sum())
        for (folder, saved), trials in zip(run.parts, run.split(schedule.rates), strict=True)
        if may_fill(run, folder, saved) and saved.history.fillings < tuning.MOST_FILLINGS
    }


def search_points(request: Request, saved: Saved, audit_work: float) -> int:
    """Size the search for holes. Jobs cannot train, so their set-up searches for longer."""
    work = max(audit_work, tuning.LEAST_SEARCH_WORK)
    if request.only_sets_up:
        work = max(work, tuning.SET_UP_SEARCH_WORK, saved.history.work)
    return int(min(work / cost.trial_work(saved.history), tuning.MOST_SEARCHED))


def of_trials(run: Run, candidates: Candidates, selection: Selection) -> dict[int, str]:
    """Say which parts must train again and why, now that their trials are done.

    Raises a `RunError` for one whose cross section is too low, and that cannot train again.
    """
    trials, reasons = candidates.trials, {}
    copies = np.bincount(selection.rows, minlength=len(trials.key))
    most = max(tuning.MOST_COPIES, tuning.COPIES_PER_ROOT * math.sqrt(len(selection.rows)))
    total = sum(saved.history.latest.integral for _, saved in run.parts)
    for k, (first, end) in enumerate(pairwise(run.offsets)):
        folder, saved = run.parts[k]
        sums = trials.sample.between(first, end).sums
        loss = _loss(folder, saved, sums, candidates.least_shares[first:end], total)
        largest = copies[(first <= trials.stratum) & (trials.stratum < end)].max(initial=0)
        # The blocks of a large sample must all come from the same generators.
        if run.state.block or not may_fill(run, folder, saved):
            if loss:
                raise RunError(
                    f"in {folder.parent.name}, {loss}, so the cross section would be too low and "
                    "there are no events. Launch again with madnis_from = none, and with the other "
                    "madnis_channels or more madnis_batches."
                )
        elif loss or largest > most:
            reasons[k] = loss or f"one trial would be written {largest} times"
    return reasons


def _loss(folder: Path, saved: Saved, sums: Sums, least_shares: Doubles, total: float) -> str:
    """Say what shows that a directory's trials have found too little, if anything does."""
    lost = coverage.lost_in(sums, least_shares)
    if lost.any():
        names = " and ".join(compress(groups_of(folder, collider_of(saved)), lost))
        return f"the trials of {names} find far less than the other channels see there"
    before = saved.history.latest
    scatter = tuning.SHORTFALL_PULL * math.hypot(before.error, sums.error)
    if before.integral - sums.integral > max(scatter, tuning.SHORTFALL_SHARE * total):
        return f"the trials find {sums.integral:.4g} where training found {before.integral:.4g}"
    return ""
