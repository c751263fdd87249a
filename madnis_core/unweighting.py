"""Exactly n unweighted events, with a stated share of the integral above the maximum weight.

A trial of weight w in a stratum of N trials stands for v = |w| / N of the integral, and gets the
priority v / u, with u uniform. The n highest priorities are the events, and the next one is the
maximum weight: this is accept-reject with the maximum chosen after the fact (priority sampling).
More trials shrink every v, and with it the share above the maximum.

The strata of a process keep fixed proportions throughout. Favouring those that showed large
weights would dilute just these weights, and bias the integral low.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .generator import Batch, Counts, Generator, in_batches
from .history import Snapshot
from .integrand import Doubles, Indices, Integrand
from .metrics import Sample, Sums, maximum_weight
from .planner import Demand

# Fewer events than this would leave the integral and the maximum weight poorly known.
LEAST_EVENTS = 1000
# Going on after a large weight dilutes it, which costs the integral about two events' worth. So
# a smaller sample starts with the trials for this many events, and seldom has to go on.
LEAST_PLANNED = 4000
_MOST_GROWTH = 300
# Standard deviations between the share that is seen above the maximum weight and its limit.
_MARGIN = 2.5
# However small its estimate, a trial has this chance to be computed exactly.
LEAST_SURVIVAL = 0.01
# Trials are kept down to this share of the maximum weight that is foreseen.
FLOOR = 0.8
# A round raises the trials by at most this factor.
LONGEST_STEP = 1.7


class HeavyTail(RuntimeError):
    """The largest weights keep growing."""


def default_overweight(events: float) -> float:
    """A truncation no larger than the sample's statistical error, and than MadEvent's 1%."""
    return min(0.01, 1 / math.sqrt(max(events, 1)))


def process_overweight(limit: float, events: float) -> float:
    """The limit for one process of a sample: the sample's, or the process's statistical error."""
    return max(limit, 1 / math.sqrt(max(events, 1)))


def with_margin(limit: float, events: float) -> float:
    """The share that may be seen above the maximum weight, if the true one is to be under `limit`.

    In units of the maximum weight, the sum x above it scatters by about sqrt(x).

    >>> [round(with_margin(0.01, events), 4) for events in (1e3, 1e4, 1e5)]
    [0.0046, 0.0078, 0.0092]
    """
    events = max(events, 1)
    return (math.sqrt(_MARGIN**2 / 4 + limit * events) - _MARGIN / 2) ** 2 / events


@dataclass
class Trials:
    """What is kept of a set of trials. Candidates are those that may become events.

    Attributes:
        sums: of the signed weights without any bias.
        stratum, weight, key: of the candidates; key = |weight| / u.
    """

    sums: Sums
    sample: Sample
    stratum: Indices
    weight: Doubles
    key: Doubles

    @classmethod
    def joined(cls, parts: Sequence[Trials]) -> Trials:
        sums = parts[0].sums
        for part in parts[1:]:
            sums = sums.plus(part.sums)
        columns = zip(*((part.stratum, part.weight, part.key) for part in parts), strict=True)
        stratum, weight, key = map(np.concatenate, columns)
        return cls(
            sums, Sample.joined([part.sample for part in parts]).binned(), stratum, weight, key
        )

    def placed(self, first: int, strata: int) -> Trials:
        """With its strata numbered from `first`, among `strata` in all."""
        after = strata - first - self.sample.strata
        sums = Sums(*(np.pad(values, (first, after)) for values in vars(self.sums).values()))
        sample = Sample(self.sample.stratum + first, self.sample.weight, self.sample.count, strata)
        return Trials(sums, sample, self.stratum + first, self.weight, self.key)

    def arrays(self) -> dict[str, Any]:
        sample = np.array([self.sample.stratum, self.sample.weight, self.sample.count])
        sums = np.array(list(vars(self.sums).values()))
        return vars(self) | {"sums": sums, "sample": sample}

    @classmethod
    def from_arrays(cls, arrays: Any) -> Trials:
        sums, (stratum, weight, count) = Sums(*arrays["sums"]), arrays["sample"]
        sample = Sample(stratum.astype(np.int32), weight, count, len(sums.count))
        return cls(sums, sample, arrays["stratum"], arrays["weight"], arrays["key"])


def run_trials(
    integrand: Integrand,
    generator: Generator,
    counts: Counts,
    floors: Doubles,
    rng: np.random.Generator,
    keep: Callable[[Batch, NDArray[np.intp]], Doubles | None],
    estimated: bool = False,
) -> Trials:
    """Draw `counts` trials per group; `keep` gets the rows whose key is above its group's floor.

    Args:
        estimated: the integrand gives only an estimate e of each weight, and `keep` returns the
            exact w over e for its rows. These were taken with a probability q, so a candidate
            counts as w / q, and a trial adds e + (w - e) / q to the integral, or e if it was not
            taken. Both are exact on average, whatever e is, so long as it is not 0.
    """
    parts: list[Trials] = []
    settled: list[Trials] = []
    for chunk in in_batches(counts):
        batch = generator.sample(integrand, chunk, rng)
        weight, group, n = batch.weight, batch.group, len(counts)
        size, u = np.abs(weight), 1 - rng.random(len(weight))
        bias = np.broadcast_to(getattr(batch.evaluation, "bias", 1.0), len(weight))
        least = LEAST_SURVIVAL * floors[group] * (size > 0) if estimated else 0.0
        rows = np.flatnonzero(np.maximum(size, least) / u > floors[group])
        ratio, candidates = keep(batch, rows), weight[rows]
        if estimated and ratio is not None:
            survival = np.clip(size[rows] / floors[group[rows]], LEAST_SURVIVAL, 1)
            weight[rows] *= 1 + (ratio - 1) / survival
            size[rows] *= 1 + (np.abs(ratio) - 1) / survival
            candidates, u[rows] = candidates * ratio / survival, u[rows] / survival
        sums, sample = Sums.of(group, weight / bias, n), Sample(group, size, np.ones(len(size)), n)
        parts.append(Trials(sums, sample, group[rows], candidates, np.abs(candidates) / u[rows]))
        if len(parts) == 50:
            settled, parts = [*settled, Trials.joined(parts)], []
    return Trials.joined(settled + parts)


@dataclass
class Selection:
    """The candidates that became events, the maximum v, and the integral's share above it.

    Attributes:
        by_process: the share above the maximum of each process's own integral.
        least_maximum: would do for the limits, had the accuracy not asked for more trials.
    """

    rows: NDArray[np.intp]
    maximum: float
    overweight: float
    by_process: dict[int, float] = field(default_factory=dict)
    least_maximum: float = math.inf


@dataclass
class Campaign:
    """The rounds of trials for one sample.

    Attributes:
        rates: the trials that each stratum is expected to need.
        scale: how many times `rates` has been asked for so far.
        floors: the highest floor that each stratum was given.
        process: the process number of each stratum. Each process has its own limit too.
        drawn: the trials that each stratum has been given.
        boost: at most how many times `rates` exceed what the events were first expected to need.
    """

    demand: Demand
    integral: float
    rates: Doubles
    scale: float
    floors: Doubles
    process: Counts = field(default_factory=lambda: np.zeros(1, np.int64))
    drawn: Counts = field(default_factory=lambda: np.zeros(1, np.int64))
    boost: float = 1.0

    def __post_init__(self) -> None:
        self.process = np.broadcast_to(self.process, len(self.rates))
        self.drawn = np.broadcast_to(self.drawn, len(self.rates))

    @classmethod
    def plan(
        cls,
        parts: Sequence[tuple[Doubles, Snapshot]],
        demand: Demand,
        processes: Sequence[int] | None = None,
    ) -> Campaign:
        """Share the trials among generators, given the `effort`, state and process of each."""
        demand = replace(demand, events=max(demand.events, LEAST_EVENTS))
        events = max(demand.events, LEAST_PLANNED)
        parts = [(effort, state.without_outliers()) for effort, state in parts]
        process = np.array(processes or [0] * len(parts))
        sizes = np.array([state.integral for _, state in parts])
        shares, rates = sizes / sizes.sum(), []
        sigmas = shares * [state.relative_std for _, state in parts]
        precise = demand.trials_for_accuracy(sigmas.sum()) * sigmas / (sigmas.sum() or 1)
        for k, (effort, state) in enumerate(parts):
            own = shares[process == process[k]].sum()
            limits = (
                (1, demand.overweight),
                (own, process_overweight(demand.overweight, demand.blocks * own * events)),
            )
            # The tail of a small part of the whole barely matters, and is barely known.
            overweight = min(
                0.2,
                *(
                    with_margin(limit, whole * events) * max(1.0, 0.02 * whole / shares[k])
                    for whole, limit in limits
                ),
            )
            trials = state.caution * events * shares[k] / state.efficiency(overweight)
            rates.append(effort * max(trials, precise[k], 100 / state.passing**0.5))
        flat = np.concatenate(rates)
        # One stratum with too few trials holds up all. The lower the efficiency, the less is
        # known of what each needs, and the more the small ones are favoured.
        doubt = 0.6 * max(0.0, 1 - events / flat.sum()) ** 4
        flat = (1 - doubt) * flat + doubt * np.sqrt(flat) * flat.sum() / np.sqrt(flat).sum()
        strata = np.repeat(process, [len(own) for own in rates])
        floors, boost = np.zeros_like(flat), events / demand.events
        return cls(demand, float(sizes.sum()), flat, 0.0, floors, strata, boost=boost)

    def next_round(self, scale: float) -> tuple[Counts, Doubles]:
        """The further trials that bring the total to `scale`, and the floor of their keys."""
        if scale * self.boost > _MOST_GROWTH:
            raise HeavyTail(
                f"after {self.scale * self.boost:.0f} times the planned trials, more than "
                f"{self.demand.overweight:.2%} of the integral still lies above the maximum weight"
                + ", or its error is too large"
                * bool(self.demand.accuracy)
            )
        trials, before = scale * self.rates, self.drawn
        self.drawn = np.maximum(np.ceil(trials), np.maximum(before, 4 * (trials > 0))).astype(int)
        floors = FLOOR * self.integral / self.demand.events * self.drawn.astype(np.float64)
        self.scale, self.floors = scale, np.where(self.drawn > before, floors, self.floors)
        return self.drawn - before, floors

    def select(self, trials: Trials) -> Selection | None:
        """The events, if there are enough, and the overweight shares and the accuracy hold."""
        n, counts = int(self.demand.events), trials.sums.count
        if len(trials.key) <= n or self._shortfall(trials) > 1:
            return None
        priority = trials.key / counts[trials.stratum]
        order = np.argpartition(-priority, n)
        maximum, rows = float(priority[order[n]]), np.sort(order[:n])
        above = np.maximum(np.abs(trials.weight) / counts[trials.stratum] - maximum, 0)
        sizes, process = trials.sample.sums.means, self.process[trials.stratum]
        overweight = float(above.sum() / sizes.sum())
        if overweight > with_margin(self.demand.overweight, n):
            return None
        by_process = {}
        for number in np.unique(self.process).tolist():
            size, events = sizes[self.process == number].sum(), (process[rows] == number).sum()
            by_process[number] = float(above[process == number].sum() / (size or 1))
            if by_process[number] > self._allowed(events):
                return None
        if (maximum * counts < self.floors).any():
            return None
        whole, own = self.least_maxima(trials)
        return Selection(rows, maximum, overweight, by_process, min(maximum, max(whole, *own)))

    def next_scale(self, trials: Trials) -> float:
        """The scale that should suffice, judging by `trials`. One outlier suggests far too much.

        A process that needs more than the whole does gets higher `rates`.
        """
        self.integral = trials.sample.sums.integral or self.integral
        whole, own = (m * self.demand.events / self.integral for m in self.least_maxima(trials))
        spare = 1.01 + 2 / math.sqrt(self.demand.events)
        whole, own = max(spare * whole, 1.03 * self._shortfall(trials)), spare * own
        whole = float(np.clip(whole, 1.04 if own.max() <= max(whole, 1) else 1, LONGEST_STEP))
        raised = np.clip(own, whole, LONGEST_STEP) / whole
        self.rates, self.boost = self.rates * raised, self.boost * float(raised.max())
        return self.scale * whole

    def least_maxima(self, trials: Trials) -> tuple[Any, Doubles]:
        """The least maximum v that keeps the limit of the whole, and of each stratum's process."""
        sample, events = trials.sample, self.demand.events
        v, own = sample.weight / trials.sums.count[sample.stratum], np.zeros(len(self.rates))
        for number in np.unique(self.process[sample.stratum]):
            rows = self.process[sample.stratum] == number
            limit = self._allowed(events * (v[rows] @ sample.count[rows]) / (v @ sample.count or 1))
            own[self.process == number] = maximum_weight(v[rows], sample.count[rows], limit)
        return maximum_weight(v, sample.count, with_margin(self.demand.overweight, events)), own

    def _allowed(self, events: float) -> float:
        """The share that may be seen above the maximum weight in a process with so many events."""
        limit = process_overweight(self.demand.overweight, self.demand.blocks * events)
        return with_margin(limit, events)

    def _shortfall(self, trials: Trials) -> float:
        """The trials that the accuracy needs, over those that were made."""
        sums, biased = trials.sums, trials.sample.sums
        made = float(sums.count.sum())
        # Signs may cancel the whole integral. A bias gives up its error on purpose.
        if math.isclose(biased.integral, sums.absolute_means.sum(), rel_tol=0.01):
            error = sums.error / (max(abs(sums.integral), biased.integral / 3) or 1)
        else:
            error = biased.error / biased.integral
        return self.demand.trials_for_accuracy(error * math.sqrt(made)) / made
