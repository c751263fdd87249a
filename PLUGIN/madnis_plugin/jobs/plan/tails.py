"""Tells of a heavy tail of the weights while the user can still do something about it."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from madnis_core.integrand import Doubles
from madnis_core.planning import tuning

from ..output import diagnostics, kinematics
from ..output.candidates import Candidates
from .run import Run

# The share that the advice would allow above the maximum weight.
_LOOSER = 0.05
# The events with the largest weights, and the others that they are compared with.
_LARGEST, _USUAL = 10, 500


def after_training(run: Run, seconds: Sequence[float]) -> None:
    """Training's last weights may show one. `seconds` is the counted work ahead, for each part."""
    limit = run.request.demand.overweight
    for part, (_, saved) in enumerate(run.parts):
        weights = saved.history.latest
        is_heavy = weights.efficiency(limit) < tuning.HEAVY_TAIL * weights.efficiency(_LOOSER)
        if is_heavy and seconds[part] > tuning.ANNOUNCED_SECONDS:
            _announce(run, part, int(saved.generator.trial_shares.argmax()), "")


def after_round(run: Run, candidates: Candidates, growth: Doubles, seconds: Doubles) -> None:
    """A part that is far from done has one. `seconds` is the counted work of each so far."""
    trials = candidates.trials
    size = np.abs(trials.weight) / trials.sums.count[trials.stratum]
    is_far = (growth >= tuning.LONGEST_STEP) & (seconds * (growth - 1) > tuning.ANNOUNCED_SECONDS)
    for part in np.flatnonzero(is_far).tolist():
        first, end = run.offsets[part : part + 2]
        rows = np.flatnonzero((first <= trials.stratum) & (trials.stratum < end))
        largest = rows[np.argsort(-size[rows])[:_LARGEST]]
        if len(rows) > _LARGEST and size[largest[0]] > tuning.ANNOUNCED_RATIO * np.median(size):
            usual = rows[:: max(1, len(rows) // _USUAL)]
            heavy, others = (next(candidates.texts(own)) for own in (largest, usual))
            place = kinematics.place_of(heavy, others, run.request.backend.particle_names)
            group = np.bincount(trials.stratum[largest] - first, size[largest]).argmax()
            _announce(run, part, int(group), place)


def _announce(run: Run, part: int, group: int, place: str) -> None:
    folder, saved = run.parts[part]
    if (key := f"{folder.parent.name}{' placed' if place else ''}") in run.state.announced:
        return
    run.state.announced.append(key)
    groups = diagnostics.named_groups(folder, saved, run.request.backend.particle_names)
    name, facts = list(groups.items())[group]
    where = ", ".join(filter(None, (f"in group {name}, {facts['propagators']}", place)))
    print(
        f"MadNIS: the weights of {folder.parent.name} have a heavy tail, which slows generation.\n"
        f"  The largest lie {where}.\n"
        "  If that is a singularity, close it with a cut. Otherwise wait, or press Ctrl-C and\n"
        "  launch again, which keeps the training: with more madnis_batches, or asking less with\n"
        f"  madnis_overweight = {_LOOSER} and madnis_accuracy = 0.01."
    )
