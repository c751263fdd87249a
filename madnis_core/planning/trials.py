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
from ..margins import FLAT_SHARE
from ..model.generator import Generator
from .cost import COSTLY_WORK

# Groups get their trials by the mean of this share of their largest weights.
TOP_SHARE = 0.01
# However few events a generator has, no larger share of it is planned to lie above the maximum.
MOST_OVERWEIGHT = 0.05
# No generator gets fewer trials than this, over the root of the share that passes the cuts.
FEWEST_TRIALS = 100
# Fewer events than this would leave the integral and the maximum weight poorly known.
LEAST_EVENTS = 1000
# Going on after a large weight dilutes it by some events' worth, of which a little stays lost. So a
# smaller sample starts with the trials for this many events, and seldom has to go on. With
# costly points that would be most of a run.
LEAST_PLANNED = 4000


def update_trial_shares(generator: Generator, sample: Sample) -> None:
    """Share out trials so that all groups have about the same maximum weight."""
    tops = sample.tops(TOP_SHARE) * generator.active
    if tops.any():
        even = generator.active / generator.active.sum()
        generator.trial_shares = (1 - FLAT_SHARE) * tops / tops.sum() + FLAT_SHARE * even


def plan_trials(
    streams: Sequence[tuple[Doubles, WeightSummary]],
    demand: Demand,
    processes: Sequence[int] | None = None,
    works: Sequence[float] | None = None,
) -> TrialSchedule:
    """Share the trials among generators.

    Each starts with those that keep its own overweight under its statistical error. Where that is
    not enough for a process or the whole, the generators that gain most for their work get more.

    Args:
        streams: the trial shares and the weights of each generator.
        processes, works: the process number of each, and what one of its trials costs.
    """
    demand = replace(demand, events=max(demand.events, LEAST_EVENTS))
    summaries = [weights.without_outliers() for _, weights in streams]
    sizes = np.array([weights.integral for weights in summaries])
    shares = sizes / sizes.sum()
    work = np.array(works or [1.0] * len(streams))
    sigmas = shares * [weights.relative_std for weights in summaries]
    events = max(demand.events, 0 if shares @ work > COSTLY_WORK else LEAST_PLANNED)
    least = [_least_trials(demand, *pair) for pair in zip(summaries, events * shares, strict=True)]
    trials = np.maximum(least, _trials_for_accuracy(demand, sigmas, work))
    stream = np.repeat(np.arange(len(streams)), [len(trial_shares) for trial_shares, _ in streams])
    within = np.concatenate([trial_shares for trial_shares, _ in streams])
    schedule = TrialSchedule(
        replace(demand, events=events),
        float(sizes.sum()),
        rates=within,
        scale=0.0,
        floors=np.zeros_like(within),
        process=np.array(processes or [0] * len(streams))[stream],
        stream=stream,
        work=work[stream],
    )
    tails = _tails(summaries, trials, events * shares, work)
    trials *= schedule.within_limits(tails, np.ones(len(streams)), events * shares[stream] * within)
    rates = within * trials[stream]
    return replace(schedule, demand=demand, rates=rates, boost=events / demand.events)


def _trials_for_accuracy(demand: Demand, sigmas: Doubles, work: Doubles) -> Doubles:
    """Reach the accuracy for the least work, with N_i ∝ σ_i / √work_i."""
    odds: Doubles = sigmas / np.sqrt(work)
    relative_std = np.sqrt(odds.sum() * (sigmas @ np.sqrt(work)))
    return demand.trials_for_accuracy(relative_std) * odds / (odds.sum() or 1)


def _least_trials(demand: Demand, weights: WeightSummary, events: float) -> float:
    limit = with_margin(process_overweight(demand.overweight, demand.blocks * events), events)
    fewest = FEWEST_TRIALS / float(weights.passing**0.5)
    return max(events / weights.efficiency(min(limit, MOST_OVERWEIGHT)), fewest)


def _tails(
    summaries: Sequence[WeightSummary], trials: Doubles, events: Doubles, work: Doubles
) -> Tails:
    """Foresee the tails of so many trials for so many events, in each generator."""
    stream = np.repeat(np.arange(len(trials)), [len(one.weights) for one in summaries])
    weight = np.concatenate([one.weights for one in summaries])
    count = np.concatenate([one.measures for one in summaries]) * trials[stream]
    in_maxima = weight * (events / np.bincount(stream, count * weight))[stream]
    return Tails.of(stream, in_maxima, count, work * trials)
