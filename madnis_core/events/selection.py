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
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from ..integrand import Doubles
from ..model.generator import Counts
from ..planning import tuning
from .demand import Demand, process_overweight, with_margin
from .metrics import maximum_weight
from .trials import Trials


class HeavyTail(RuntimeError):
    """The largest weights keep growing."""


@dataclass(frozen=True)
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
class TrialSchedule:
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

    def next_round(self, scale: float) -> tuple[Counts, Doubles]:
        """The further trials that bring the total to `scale`, and the floor of their keys."""
        if scale * self.boost > tuning.MOST_GROWTH:
            raise HeavyTail(
                f"after {self.scale * self.boost:.0f} times the planned trials, more than "
                f"{self.demand.overweight:.2%} of the integral still lies above the maximum weight"
                + ", or its error is too large"
                * bool(self.demand.accuracy)
            )
        trials, before = scale * self.rates, self.drawn
        self.drawn = np.maximum(np.ceil(trials), np.maximum(before, 4 * (trials > 0))).astype(int)
        floors = tuning.FLOOR * self.integral / self.demand.events * self.drawn.astype(np.float64)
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
        maximum, maxima = self.least_maxima(trials)
        whole = maximum * self.demand.events / self.integral
        own = maxima * self.demand.events / self.integral
        spare = tuning.SPARE_FOR_WEIGHTS + 2 / math.sqrt(self.demand.events)
        precise = tuning.SPARE_FOR_ACCURACY * self._shortfall(trials)
        whole, own = max(spare * whole, precise), spare * own
        least = tuning.SHORTEST_STEP if own.max() <= max(whole, 1) else 1
        whole = float(np.clip(whole, least, tuning.LONGEST_STEP))
        raised = np.clip(own, whole, tuning.LONGEST_STEP) / whole
        self.rates, self.boost = self.rates * raised, self.boost * float(raised.max())
        return self.scale * whole

    def least_maxima(self, trials: Trials) -> tuple[float, Doubles]:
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
