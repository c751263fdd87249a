"""How many trials each group of each generator is expected to need."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..events.demand import Demand, process_overweight, with_margin
from ..events.metrics import Sample
from ..events.selection import TrialSchedule
from ..events.summary import WeightSummary
from ..integrand import Doubles
from ..model.generator import Generator
from . import tuning


def update_trial_shares(generator: Generator, sample: Sample) -> None:
    """Share out trials so that all groups have about the same maximum weight."""
    active, even = generator.active, tuning.EVEN_TRIAL_SHARE
    norms = sample.norms(tuning.TRIAL_SHARE_POWER) * active
    if norms.any():
        generator.trial_shares = (1 - even) * norms / norms.sum() + even * (active / active.sum())


def plan_trials(
    parts: Sequence[tuple[Doubles, WeightSummary]],
    demand: Demand,
    processes: Sequence[int] | None = None,
) -> TrialSchedule:
    """Share the trials among generators, given the trial shares, weights and process of each."""
    demand = replace(demand, events=max(demand.events, tuning.LEAST_EVENTS))
    events = max(demand.events, tuning.LEAST_PLANNED)
    parts = [(trial_shares, weights.without_outliers()) for trial_shares, weights in parts]
    process = np.array(processes or [0] * len(parts))
    sizes = np.array([weights.integral for _, weights in parts])
    shares, rates = sizes / sizes.sum(), []
    sigmas = shares * [weights.relative_std for _, weights in parts]
    precise = demand.trials_for_accuracy(sigmas.sum()) * sigmas / (sigmas.sum() or 1)
    for k, (trial_shares, weights) in enumerate(parts):
        overweight = _overweight(demand, events, shares[process == process[k]].sum())
        trials = events * shares[k] / weights.efficiency(overweight)
        fewest = tuning.FEWEST_TRIALS / weights.passing**0.5
        rates.append(trial_shares * max(trials, precise[k], fewest))
    flat = np.concatenate(rates)
    strata = np.repeat(process, [len(own) for own in rates])
    floors, boost = np.zeros_like(flat), events / demand.events
    return TrialSchedule(demand, float(sizes.sum()), flat, 0.0, floors, strata, boost=boost)


def _overweight(demand: Demand, events: float, process_share: float) -> float:
    """The share to plan for in one process: the tighter of the whole sample's limit and its own."""
    own = process_overweight(demand.overweight, demand.blocks * process_share * events)
    return min(with_margin(demand.overweight, events), with_margin(own, process_share * events))
