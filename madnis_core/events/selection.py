"""Exactly n events of equal weight, which follow the integrand into its farthest tails.

A trial of weight w in a stratum of N trials stands for v = |w| / N of the integral. Its copies
j = 0, 1, ... get the priorities v / (u + j), with u uniform. The n highest priorities are the
events, and the next one is the maximum weight t. So a trial is written v / t times on average.
Below the maximum that is accept-reject, and above it the trial is repeated. More trials shrink
every v, and with it the share of the integral above the maximum, which becomes repeated events.

The strata of a stream keep fixed proportions throughout. Favouring those that showed large weights
would dilute just these weights, and bias the integral low. A whole stream grows only while a limit
is broken, and by the number of its large weights rather than their size.
"""

from __future__ import annotations

import math
from collections.abc import Collection
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..integrand import Doubles
from ..model.generator import Counts
from .allocation import MOST_GROWTH, Tails, growth_for_error
from .demand import Demand, process_overweight, with_margin
from .dilution import dilution
from .metrics import Sample, capped, maximum_weight
from .trials import FLOOR, Trials

# A further round raises a stream's trials by a factor between these. A shorter step would not be
# worth a round, and a longer one would trust a few large weights too much.
SHORTEST_STEP = 1.04
LONGEST_STEP = 1.7


class HeavyTail(RuntimeError):
    """The largest weights keep growing."""


@dataclass
class Selection:
    """The candidates that became events, the maximum v, and the integral's share above it.

    Attributes:
        rows: in rising order, with a repeated candidate once for each copy.
        by_process: the share above the maximum of each process's own integral.
        least_maximum: the maximum that the limits alone would allow, without the accuracy.
    """

    rows: NDArray[np.intp]
    maximum: float
    overweight: float
    by_process: dict[int, float] = field(default_factory=dict)
    least_maximum: float = math.inf


def highest_copies(size: Doubles, priority: Doubles, n: int) -> tuple[NDArray[np.intp], float]:
    """Take the n copies of highest priority, among more than n candidates.

    Args:
        size, priority: v and v / u of each candidate.

    Returns:
        The candidate of each copy, in rising order, and the priority of the next copy.

    >>> highest_copies(np.array([9.0, 1.0, 1.0, 1.0, 1.0]), np.array([18.0, 5, 2, 2, 2]), 4)
    (array([0, 0, 0, 1]), 2.5714285714285716)
    """
    # Further copies can only raise the maximum above that of the first ones.
    lowest_maximum = -np.partition(-priority, n)[n]
    (heavy,) = np.nonzero(size > lowest_maximum)
    u = size[heavy] / priority[heavy]
    with np.errstate(divide="ignore"):
        further = np.minimum(size[heavy] / lowest_maximum - u, n).astype(np.intp)
    source = np.repeat(heavy, further)
    j = 1 + np.arange(len(source)) - np.repeat(further.cumsum() - further, further)
    priorities = np.append(priority, size[source] / (np.repeat(u, further) + j))
    rows = np.append(np.arange(len(size)), source)
    order = np.argpartition(-priorities, n)
    return np.sort(rows[order[:n]]), float(priorities[order[n]])


def _without_recurrence(shortfall: float, sample: Sample) -> float:
    """Return the growth g that divides the squared error by `shortfall`, if no outlier recurs.

    With the outliers' share φ of that error, it solves (1 - φ) / g + φ / g² = 1 / shortfall.
    """
    v = sample.weight / sample.trials[sample.stratum]
    excess = float(sample.count @ (v**2 - capped(v, sample.count) ** 2))
    phi = min(excess / (sample.sums.error**2 or 1), 1)
    half = shortfall * (1 - phi) / 2
    return half + math.sqrt(half**2 + shortfall * phi)


@dataclass
class TrialSchedule:
    """The rounds of trials for one sample.

    Attributes:
        rates: the trials that each stratum is expected to need.
        scale: how many times `rates` has been asked for so far.
        floors: the highest floor that each stratum was given.
        process: the process number of each stratum. Each process has its own limit too.
        drawn: the trials that each stratum has been given.
        boost: the events that `rates` were planned for, over those that are selected.
        stream: the stream of each stratum, counted from 0. By default each process is one.
        work: what a trial of each stratum costs.
        raised: by how much each stratum's rate has risen since it was planned.
        planned: the trials of each stratum's first round, which no weight had a say in.
    """

    demand: Demand
    integral: float
    rates: Doubles
    scale: float
    floors: Doubles
    process: Counts = field(default_factory=lambda: np.zeros(1, np.int64))
    drawn: Counts = field(default_factory=lambda: np.zeros(1, np.int64))
    boost: float = 1.0
    stream: Counts = field(default_factory=lambda: np.zeros(0, np.int64))
    work: Doubles = field(default_factory=lambda: np.ones(1))
    raised: Doubles = field(default_factory=lambda: np.ones(1))
    planned: Counts = field(default_factory=lambda: np.zeros(1, np.int64))

    def __post_init__(self) -> None:
        for name in ("process", "drawn", "work", "raised", "planned"):
            setattr(self, name, np.broadcast_to(getattr(self, name), len(self.rates)))
        if not len(self.stream):
            self.stream = np.unique(self.process, return_inverse=True)[1]

    def next_round(self, scale: float) -> tuple[Counts, Doubles]:
        """Return the further trials that bring the total to `scale`, and their keys' floors."""
        boost = self.boost * self.raised.max()
        if scale * boost > MOST_GROWTH:
            raise HeavyTail(
                f"after {self.scale * boost:.0f} times the planned trials, more than "
                f"{self.demand.overweight:.2%} of the integral still lies above the maximum weight"
                + (", or its error is too large" if self.demand.accuracy else "")
            )
        trials = scale * self.rates
        before = self.drawn
        self.drawn = np.maximum(np.ceil(trials), np.maximum(before, 4 * (trials > 0))).astype(int)
        self.planned = np.where(self.planned > 0, self.planned, self.drawn)
        floors = FLOOR * self.integral / self.demand.events * self.drawn.astype(np.float64)
        self.scale = scale
        self.floors = np.maximum(floors * (self.drawn > before), self.floors)
        return self.drawn - before, floors

    def select(self, trials: Trials) -> Selection | None:
        """Select the events, if there are enough and the overweight shares and accuracy hold."""
        n = int(self.demand.events)
        counts = trials.sums.count
        if len(trials.key) <= n or self._shortfall(trials) > 1:
            return None
        v = np.abs(trials.weight) / counts[trials.stratum]
        rows, maximum = highest_copies(v, trials.key / counts[trials.stratum], n)
        above = np.maximum(v - maximum, 0)
        sizes = trials.sample.sums.means
        process = self.process[trials.stratum]
        overweight = float(above.sum() / sizes.sum())
        if overweight > with_margin(self.demand.overweight, n):
            return None
        by_process = {}
        for number in np.unique(self.process).tolist():
            size = sizes[self.process == number].sum()
            by_process[number] = float(above[process == number].sum() / (size or 1))
            if by_process[number] > self._allowed((process[rows] == number).sum()):
                return None
        if (maximum * counts < self.floors).any():
            return None
        whole, each = self.least_maxima(trials)
        return Selection(rows, maximum, overweight, by_process, min(maximum, max(whole, *each)))

    def undiluted(self, trials: Trials, selection: Selection) -> Trials:
        """Give back to a finished run the integral that its later rounds have diluted."""
        needed = np.maximum(self.planned, self._shortfall(trials) * trials.sums.count)
        optional = trials.sums.count / np.maximum(needed, 1) - 1
        return trials.scaled(dilution(trials, selection.maximum, optional))

    def next_scale(self, trials: Trials, growth: Doubles | None = None) -> float:
        """Return the scale of the next round, judging by `trials`.

        A stream that needs more than the others gets higher `rates`.

        Args:
            growth: the result of `growth(trials)`, if it is known already.
        """
        self.integral = trials.sample.sums.integral or self.integral
        growth = self.growth(trials) if growth is None else growth
        if (growth == 1).all():
            growth = growth * SHORTEST_STEP
        growth = np.where(growth > 1, growth.clip(SHORTEST_STEP, LONGEST_STEP), 1)
        raised = growth[self.stream] / growth.min()
        self.rates = self.rates * raised
        self.raised = self.raised * raised
        return self.scale * float(growth.min())

    def growth(self, trials: Trials) -> Doubles:
        """Estimate how many times its trials each stream needs; shape (streams,)."""
        sample = trials.sample
        counts = np.maximum(trials.sums.count, 1)
        sizes = sample.sums.means
        work = np.bincount(self.stream, self.work * counts).astype(float)
        if not sizes.any():
            return np.full(len(work), LONGEST_STEP)
        # The integral and the number of candidates scatter, and this round is to be the last.
        spare = 1 + 2 / math.sqrt(self.demand.events)
        maximum = sizes.sum() / self.demand.events / spare
        growth = np.ones(len(work))
        # Trials that were dropped below their floor must come to lie below the maximum too.
        np.maximum.at(growth, self.stream, self.floors / (maximum * counts))
        weight = sample.weight / (counts[sample.stratum] * maximum)
        tails = Tails.of(self.stream[sample.stratum], weight, sample.count, work)
        growth = self.within_limits(tails, growth, sizes / maximum)
        shortfall = SHORTEST_STEP * self._shortfall(trials)
        if shortfall > 1:
            errors = np.sqrt(np.bincount(self.stream, sample.sums.errors**2))
            growth = growth_for_error(errors, work, growth, _without_recurrence(shortfall, sample))
        return growth

    def within_limits(self, tails: Tails, least: Doubles, sizes: Doubles) -> Doubles:
        """Find the cheapest growth that keeps the limit of each process, and that of the whole.

        Args:
            sizes: the integral of each stratum over the maximum weight.
        """
        growth = least
        streams = np.arange(len(least))
        events = self.demand.events
        for number in np.unique(self.process):
            size = sizes[self.process == number].sum()
            among = np.isin(streams, self.stream[self.process == number])
            growth = tails.growth(growth, among, size * self._allowed(events * size / sizes.sum()))
        allowed = sizes.sum() * with_margin(self.demand.overweight, events)
        return tails.growth(growth, streams >= 0, allowed)

    def with_trials_of(
        self, earlier: TrialSchedule, kept: Collection[int], scale: float
    ) -> TrialSchedule:
        """Give the `kept` streams their trials of an earlier plan, as those of this at `scale`."""
        new, old = (np.isin(one.stream, list(kept)) for one in (self, earlier))

        def merged(name: str, factor: float = 1) -> NDArray[Any]:
            values: NDArray[Any] = getattr(self, name).copy()
            values[new] = factor * getattr(earlier, name)[old]
            return values

        return replace(
            self,
            rates=merged("rates", earlier.scale / scale),
            raised=merged("raised", earlier.scale / scale),
            floors=merged("floors"),
            drawn=merged("drawn"),
            planned=merged("planned"),
        )

    def least_maxima(self, trials: Trials) -> tuple[float, Doubles]:
        """Return the least maximum v for the whole sample, and for each stratum's process."""
        sample = trials.sample
        events = self.demand.events
        v = sample.weight / trials.sums.count[sample.stratum]
        each = np.zeros(len(self.rates))
        for number in np.unique(self.process[sample.stratum]):
            rows = self.process[sample.stratum] == number
            limit = self._allowed(events * (v[rows] @ sample.count[rows]) / (v @ sample.count or 1))
            each[self.process == number] = maximum_weight(v[rows], sample.count[rows], limit)
        return maximum_weight(v, sample.count, with_margin(self.demand.overweight, events)), each

    def for_events_alone(self, trials: Trials, own_limit: float) -> Doubles:
        """Return the cheapest trials of each stratum that keep the limits, if no accuracy matters.

        They are those for a maximum v of 1. So their sum is the maximum weight of the mixed trials.

        Args:
            own_limit: the share of any one stream that may lie above the maximum.
        """
        sample = trials.sample
        counts = trials.sums.count
        stream = self.stream[sample.stratum]
        v = sample.weight / counts[sample.stratum]
        sizes = sample.sums.means
        # A stream that has found no weight keeps its part of the trials.
        maxima = np.full(self.stream[-1] + 1, self.least_maxima(trials)[0])
        for number in np.unique(stream[v > 0]):
            rows = stream == number
            maxima[number] = maximum_weight(v[rows], sample.count[rows], own_limit)
        least = counts * maxima[self.stream]
        work = np.bincount(self.stream, self.work * least).astype(float)
        # `Tails` counts in events, each of which weighs one maximum.
        in_events = sample.count * maxima[stream] * self.demand.events / sizes.sum()
        tails = Tails.of(stream, v / maxima[stream], in_events, work)
        events = self.demand.events * sizes / sizes.sum()
        return least * self.within_limits(tails, np.ones(len(work)), events)[self.stream]

    def _allowed(self, events: float) -> float:
        """Return the share that may be seen above the maximum in a process with so many events."""
        limit = process_overweight(self.demand.overweight, self.demand.blocks * events)
        return with_margin(limit, events)

    def _shortfall(self, trials: Trials) -> float:
        """Return the trials that the accuracy needs, over those that were made."""
        sums = trials.sums
        biased = trials.sample.sums
        made = float(sums.count.sum())
        if self.demand.with_signs:
            error = max(sums.error, biased.error) / biased.integral
        # Signs may cancel the whole integral. A bias gives up its error on purpose.
        elif math.isclose(biased.integral, sums.absolute_means.sum(), rel_tol=0.01):
            error = sums.error / (max(abs(sums.integral), biased.integral / 3) or 1)
        else:
            error = biased.error / biased.integral
        return self.demand.trials_for_accuracy(error * math.sqrt(made)) / made
