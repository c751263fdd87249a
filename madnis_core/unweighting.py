"""Exactly n unweighted events, with a stated share of the integral above the maximum weight.

A trial of weight w in a stratum of N trials stands for v = |w| / N of the integral, and gets the
priority v / u, with u uniform. The n highest priorities are the events, and the next one is the
maximum weight: this is accept-reject with the maximum chosen after the fact (priority sampling).
More trials shrink every v, and with it the share above the maximum.

Strata keep fixed proportions throughout. Favouring those that showed large weights would dilute
just these weights, and bias the integral low.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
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
_MOST_GROWTH = 300
# A round raises the trials by at most this factor.
LONGEST_STEP = 1.7


class HeavyTail(RuntimeError):
    """The largest weights keep growing."""


def default_overweight(events: float) -> float:
    """A truncation no larger than the sample's statistical error, and than MadEvent's 1%."""
    return min(0.01, 1 / math.sqrt(max(events, 1)))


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
    keep: Callable[[Batch, NDArray[np.intp]], None],
) -> Trials:
    """Draw `counts` trials per group; `keep` gets the rows whose key is above its group's floor."""
    parts: list[Trials] = []
    settled: list[Trials] = []
    for chunk in in_batches(counts):
        batch = generator.sample(integrand, chunk, rng)
        weight, group = batch.weight, batch.group
        key = np.abs(weight) / (1 - rng.random(len(weight)))
        rows = np.flatnonzero(key > floors[group])
        keep(batch, rows)
        sums = Sums.of(group, weight / getattr(batch.evaluation, "bias", 1), len(counts))
        sample = Sample.of(group, weight, len(counts))
        parts.append(Trials(sums, sample, group[rows], weight[rows], key[rows]))
        if len(parts) == 50:
            settled, parts = [*settled, Trials.joined(parts)], []
    return Trials.joined(settled + parts)


@dataclass
class Selection:
    """The candidates that became events, the maximum v, and the integral's share above it."""

    rows: NDArray[np.intp]
    maximum: float
    overweight: float


@dataclass
class Campaign:
    """The rounds of trials for one sample.

    Attributes:
        rates: the trials that each stratum is expected to need.
        scale: how many times `rates` has been asked for so far.
        floors: the highest floor that each stratum was given.
    """

    demand: Demand
    integral: float
    rates: Doubles
    scale: float
    floors: Doubles

    @classmethod
    def plan(cls, parts: Sequence[tuple[Doubles, Snapshot]], demand: Demand) -> Campaign:
        """Share the trials among generators, given the `effort` and the state of each."""
        demand = Demand(max(demand.events, LEAST_EVENTS), demand.overweight)
        integral = sum(state.integral for _, state in parts)
        rates = []
        for effort, state in parts:
            # The tail of a small part barely matters, and is barely known.
            share = min(0.2, demand.overweight * max(1.0, 0.02 * integral / state.integral))
            trials = demand.events * state.integral / integral / state.efficiency(share)
            rates.append(effort * max(state.caution * trials, 100 / state.passing**0.5))
        flat = np.concatenate(rates)
        # One stratum with too few trials holds up all. The lower the efficiency, the less is
        # known of what each needs, and the more the small ones are favoured.
        doubt = 0.6 * max(0.0, 1 - demand.events / flat.sum()) ** 4
        flat = (1 - doubt) * flat + doubt * np.sqrt(flat) * flat.sum() / np.sqrt(flat).sum()
        return cls(demand, integral, flat, 0.0, np.zeros_like(flat))

    def _counts(self, scale: float) -> Counts:
        trials = scale * self.rates
        counts: Counts = np.maximum(np.ceil(trials), 4 * (trials > 0)).astype(np.int64)
        return counts

    def next_round(self, scale: float) -> tuple[Counts, Doubles]:
        """The further trials that bring the total to `scale`, and the floor of their keys."""
        if scale > _MOST_GROWTH:
            raise HeavyTail(
                f"after {self.scale:.0f} times the planned trials, more than "
                f"{self.demand.overweight:.2%} of the integral still lies above the maximum weight"
            )
        before, total = self._counts(self.scale), self._counts(scale)
        floors = 0.8 * self.integral / self.demand.events * total.astype(np.float64)
        self.scale, self.floors = scale, np.where(total > before, floors, self.floors)
        return total - before, floors

    def select(self, trials: Trials) -> Selection | None:
        """The events, if there are enough and the overweight share holds."""
        n, counts = int(self.demand.events), trials.sums.count
        if len(trials.key) <= n:
            return None
        priority = trials.key / counts[trials.stratum]
        order = np.argpartition(-priority, n)
        maximum = float(priority[order[n]])
        above = np.abs(trials.weight) / counts[trials.stratum] - maximum
        overweight = float(above[above > 0].sum()) / trials.sample.sums.integral
        if overweight > self.demand.overweight or (maximum * counts < self.floors).any():
            return None
        return Selection(np.sort(order[:n]), maximum, overweight)

    def next_scale(self, trials: Trials) -> float:
        """The scale that should suffice, judging by `trials`. One outlier suggests far too much."""
        sample, events = trials.sample, self.demand.events
        self.integral = sample.sums.integral or self.integral
        v = sample.weight / trials.sums.count[sample.stratum]
        growth = maximum_weight(v, sample.count, self.demand.overweight) * events / self.integral
        growth *= 1.01 + 2 / math.sqrt(events)
        return self.scale * float(np.clip(growth, 1.04, LONGEST_STEP))
