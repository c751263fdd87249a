"""Tells of a heavy tail of the weights while the user can still do something about it."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from fortran_bridge.runtime.stream import Stream
from madnis_core.events.selection import LONGEST_STEP
from madnis_core.integrand import Doubles
from madnis_core.margins import FEW_POINTS, TELLING_POINTS
from madnis_core.planning.trials import MOST_OVERWEIGHT

from ..output import diagnostics, kinematics
from ..output.candidates import Candidates
from .run import Run

# A tail is announced if it stands to cost so many counted seconds.
ANNOUNCED_SECONDS = 15.0
# Training shows one if the loosest limit would raise the efficiency so many times. A round shows
# one by a weight of twice as many times the usual candidate's.
_HEAVY = 5


def after_training(run: Run, seconds: Mapping[Stream, float]) -> None:
    """Announce a tail in training's last weights. `seconds` is the work ahead in one block."""
    limit = run.request.demand.overweight
    for stream, saved in run.sampled.items():
        weights = saved.history.latest
        is_heavy = _HEAVY * weights.efficiency(limit) < weights.efficiency(MOST_OVERWEIGHT)
        if is_heavy and len(run.request.block_events) * seconds[stream] > ANNOUNCED_SECONDS:
            _announce(run, stream, int(saved.generator.trial_shares.argmax()), "")


def after_round(
    run: Run, candidates: Candidates, growth: Doubles, seconds: Mapping[Stream, float]
) -> None:
    """Announce a tail in each stream that is far from done. `seconds` is its work so far."""
    trials = candidates.trials
    size = np.abs(trials.weight) / trials.sums.count[trials.stratum]
    for (stream, strata), factor in zip(run.strata.items(), growth, strict=True):
        if factor < LONGEST_STEP or seconds[stream] * (factor - 1) <= ANNOUNCED_SECONDS:
            continue
        rows = np.flatnonzero((strata.start <= trials.stratum) & (trials.stratum < strata.stop))
        largest = rows[np.argsort(-size[rows])[:FEW_POINTS]]
        if len(rows) > FEW_POINTS and size[largest[0]] > 2 * _HEAVY * np.median(size):
            usual = rows[:: max(1, len(rows) // TELLING_POINTS)]
            names = run.request.backend.particle_names
            place = kinematics.place_of(candidates.texts(largest), candidates.texts(usual), names)
            group = np.bincount(trials.stratum[largest] - strata.start, size[largest]).argmax()
            _announce(run, stream, int(group), place)


def _announce(run: Run, stream: Stream, group: int, place: str) -> None:
    key = f"{stream.name} placed" if place else stream.name
    if key in run.state.announced:
        return
    run.state.announced.append(key)
    names = run.request.backend.particle_names
    groups = diagnostics.named_groups(stream, run.generators[stream], names)
    name, facts = list(groups.items())[group]
    where = ", ".join(filter(None, (f"in group {name}, {facts['propagators']}", place)))
    print(
        f"MadNIS: the weights of {stream.name} have a heavy tail, which slows generation.\n"
        f"  The largest lie {where}.\n"
        "  If that is a singularity, close it with a cut. Otherwise wait, or press Ctrl-C and\n"
        "  launch again, which keeps the training: with more madnis_batches, or asking less with\n"
        f"  madnis_overweight = {MOST_OVERWEIGHT} and madnis_accuracy = 0.01."
    )
