"""How many trials each group of each generator is expected to need."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..events.allocation import Tails
from ..events.demand import Demand, process_overweight, with_margin
from ..events.metrics import Sample
from ..events.selection import TrialSchedule
from ..events.summary import WeightSummary
from ..integrand import Doubles
from ..model.generator import Generator

# Groups get trials by the mean of their largest weights: of this share, and at least so many. The
# last number of the very largest count as the next.
TOP_WEIGHTS = 0.01, 6, 1
# However few events a generator has, no larger share of it is planned to lie above the maximum.
MOST_OVERWEIGHT = 0.05
# This share is spread evenly, so that a group that was underrated still shows it.
EVEN_TRIAL_SHARE = 0.02
# No generator gets fewer trials than this, over the root of the share that passes the cuts.
FEWEST_TRIALS = 100
# Fewer events than this would leave the integral and the maximum weight poorly known.
LEAST_EVENTS = 1000
# Going on after a large weight dilutes it by some events' worth, of which a part stays lost. So a
# smaller sample starts with the trials for this many events, and seldom has to go on.
LEAST_PLANNED = 4000


def update_trial_shares(generator: Generator, sample: Sample) -> None:
    """Share out trials so that all groups have about the same maximum weight."""
    active, even = generator.active, EVEN_TRIAL_SHARE
    tops = sample.tops(*TOP_WEIGHTS) * active
    if tops.any():
        generator.trial_shares = (1 - even) * tops / tops.sum() + even * (active / active.sum())


def plan_trials(
    parts: Sequence[tuple[Doubles, WeightSummary]],
    demand: Demand,
    processes: Sequence[int] | None = None,
    works: Sequence[float] | None = None,
) -> TrialSchedule:
    """Share the trials among generators.

    Each starts with those that keep its own overweight under its statistical error. Where that is
    not enough for a process or the whole, the generators that gain most for their work get more.

    Args:
        parts: the trial shares and the weights of each generator.
        processes, works: the process number of each, and what one of its trials costs.
    """
    demand = replace(demand, events=max(demand.events, LEAST_EVENTS))
    events = max(demand.events, LEAST_PLANNED)
    summaries = [weights.without_outliers() for _, weights in parts]
    sizes = np.array([weights.integral for weights in summaries])
    shares, work = sizes / sizes.sum(), np.array(works or [1.0] * len(parts))
    sigmas = shares * [weights.relative_std for weights in summaries]
    precise = demand.trials_for_accuracy(sigmas.sum()) * sigmas / (sigmas.sum() or 1)
    least = [_least_trials(demand, *own) for own in zip(summaries, events * shares, strict=True)]
    trials = np.maximum(least, precise)
    part = np.repeat(np.arange(len(parts)), [len(trial_shares) for trial_shares, _ in parts])
    within = np.concatenate([trial_shares for trial_shares, _ in parts])
    schedule = TrialSchedule(
        replace(demand, events=events),
        float(sizes.sum()),
        rates=within,
        scale=0.0,
        floors=np.zeros_like(within),
        process=np.array(processes or [0] * len(parts))[part],
        stream=part,
        work=work[part],
    )
    tails = _tails(summaries, trials, events * shares, work)
    trials *= schedule.within_limits(tails, np.ones(len(parts)), events * shares[part] * within)
    rates = within * trials[part]
    return replace(schedule, demand=demand, rates=rates, boost=events / demand.events)


def _least_trials(demand: Demand, weights: WeightSummary, events: float) -> float:
    own = with_margin(process_overweight(demand.overweight, demand.blocks * events), events)
    fewest = FEWEST_TRIALS / float(weights.passing**0.5)
    return max(events / weights.efficiency(min(own, MOST_OVERWEIGHT)), fewest)


def _tails(
    summaries: Sequence[WeightSummary], trials: Doubles, events: Doubles, work: Doubles
) -> Tails:
    """As they are expected of so many trials for so many events, in each generator."""
    part = np.repeat(np.arange(len(trials)), [len(own.weights) for own in summaries])
    weight = np.concatenate([own.weights for own in summaries])
    count = np.concatenate([own.measures for own in summaries]) * trials[part]
    in_maxima = weight * (events / np.bincount(part, count * weight))[part]
    return Tails.of(part, in_maxima, count, work * trials)
