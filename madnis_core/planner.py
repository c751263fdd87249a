"""The `auto` preset: what to train, and for how long, for the events that are wanted.

Every cost is counted work, in microseconds of a reference core. No clock is read, so a seed
fixes the result.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from .history import History
from .settings import PAPER, Settings

# Sampling, mapping and cuts, which every trial pays.
_TRIAL = 4.0
# The mapping and the choices, which the exact stage does not repeat for a candidate.
_NOT_REPEATED = 4.0
# Python's part of one weight update.
_UPDATE = 600.0
# Efficiency grows as this power of the flows' training work, and by this factor as the rate falls.
_GROWTH, _ANNEALING = 0.7, 1.5
# The budget over the work of generation. Short trainings also leave tails that no sample shows.
_EFFORT = 3.0
# Beside a trial of this much work, updates are free. Each point is then used in so many, from a
# buffer that forgets none; twice as many overfit. Training gains sooner, and takes a lower effort.
_COSTLY, _COSTLY_GAIN, _COSTLY_BATCH, _COSTLY_EFFORT = 1000.0, 12, 128, 0.6
# A short training divides sigma / I by at most this, which bounds what it saves in accuracy.
_BEST_GAIN = 8.0
# Nodes and bins of the flows, for a training of up to so many points.
_NETWORKS = {15_000: (16, 6), 150_000: (32, 6), math.inf: (32, 10)}
# The shortest training that is of use.
FEWEST_UPDATES = 150


@dataclass(frozen=True)
class Demand:
    """What a sample must deliver.

    Attributes:
        events: unweighted events.
        overweight: the share of the integral that may lie above the maximum weight.
        accuracy: the relative error of the integral, if that matters.
        most_trials: the accuracy is given up rather than take more trials than this.
        spare_trials: up to so many go on past the accuracy, towards a third of it.
        blocks: the sample is one of so many, which are joined.
    """

    events: float
    overweight: float = 0.01
    accuracy: float | None = None
    most_trials: float = math.inf
    spare_trials: float = 0.0
    blocks: int = 1

    def trials_for_accuracy(self, relative_std: float) -> float:
        """
        >>> demand = Demand(0, accuracy=0.03, most_trials=5000, spare_trials=1000)
        >>> [round(demand.trials_for_accuracy(std)) for std in (0.1, 0.6, 1.5, 30)]
        [100, 1000, 2500, 5000]
        """
        needed = (relative_std / self.accuracy) ** 2 if self.accuracy else 0.0
        return min(max(needed, min(9 * needed, self.spare_trials)), self.most_trials)

    def part(self, share: float) -> Demand:
        """For a `share` of the integral. The errors of all parts add up to the accuracy."""
        return Demand(
            share * self.events,
            self.overweight,
            self.accuracy and self.accuracy / math.sqrt(share),
            share * self.most_trials,
            share * self.spare_trials,
        )


def trial_work(history: History) -> float:
    return _TRIAL + history.latest.passing * history.point_work


def _is_costly(history: History) -> bool:
    return trial_work(history) > _COSTLY


def generation_work(history: History, demand: Demand) -> float:
    state = history.latest.without_outliers()
    efficiency = state.expected_efficiency(demand.overweight)
    if not efficiency:
        return 0.0
    trials = max(demand.events / efficiency, demand.trials_for_accuracy(state.relative_std))
    return trials * trial_work(history)


def two_stages_pay(cheap_work: float, exact_work: float, efficiency: float) -> bool:
    """Estimates save the difference on each trial, but candidates are weighed twice."""
    return exact_work - cheap_work > 1.25 * efficiency * (exact_work - _NOT_REPEATED)


def update_work(parameters: int, groups: int, points: int) -> float:
    """One update of `groups` flows with `parameters` each. Tiles hold 16 points."""
    return _UPDATE + parameters * (2e-4 * (points + 8 * groups) + 1e-3 * groups)


def budget(history: History, demand: Demand, flows: bool) -> float:
    """The training work that pays.

    If efficiency grows as (training work)^g, the total is least when training costs g times
    what generation does. For flows g is near 0.7 at first, and falls to 0 as efficiency nears 1.
    """
    best_std = history.vegas.without_outliers().relative_std / _BEST_GAIN
    least = max(demand.events, demand.trials_for_accuracy(best_std)) * trial_work(history)
    room = 1 - least / (generation_work(history, demand) or 1)
    work = history.latest.without_outliers().caution * generation_work(history, demand)
    effort = _COSTLY_EFFORT if _is_costly(history) else _EFFORT
    return (effort if flows else 0.2) * max(room, 0.0) * history.thrift * work


def final_budget(history: History, demand: Demand) -> float:
    """The budget as it will stand once the rest of this training has raised the efficiency.

    It solves final = budget * (work so far / final)^g.
    """
    now = budget(history, demand, flows=True) / _ANNEALING ** (1 - history.progress)
    return float((now * min(now, history.work) ** _GROWTH) ** (1 / (1 + _GROWTH)))


def flows_pay(history: History, demand: Demand) -> bool:
    """Whether the shortest useful training costs less than it can be expected to save."""
    groups = len(history.latest.shares)
    points = _COSTLY_BATCH / _COSTLY_GAIN if _is_costly(history) else 256
    shortest = FEWEST_UPDATES * (points * trial_work(history) + update_work(20_000, groups, 256))
    return budget(history, demand, flows=True) / history.thrift > shortest


def survey_settings(dims: int, groups: int) -> Settings:
    """A short VEGAS stage: enough to know the integral and where it lies."""
    points = int(np.clip(30 * dims, 1000 / groups, 2000))
    return PAPER.changed(
        {"vegas_iterations": 4, "vegas_bins": 24, "vegas_points": points, "learn_choices": True}
    )


def training_settings(base: Settings, history: History, demand: Demand) -> Settings:
    """Larger networks and batches for longer trainings; more reuse of costlier points."""
    points = final_budget(history, demand) / (trial_work(history) + 10)
    groups = len(history.latest.shares)
    nodes, bins = next(size for most, size in _NETWORKS.items() if points < most)
    costly = {
        "batch_size": int(max(np.clip(points / 250, _COSTLY_BATCH, 4096), 12 * groups)),
        "buffer_gain": _COSTLY_GAIN,
        "buffer_share": 1.0,
    }
    return base.changed(
        {
            "subnet_nodes": nodes,
            "cwnet_nodes": min(64, 2 * nodes),
            "bins": bins,
            "batches": 0,
            "batch_size": int(max(np.clip(points / 1000, 256, 4096), 12 * groups)),
            "buffer_gain": int(np.clip(3.5 + trial_work(history) / 12, 4, 8)),
            "loss": "tail",
            "control_variate": True,
            "learning_rate": 4e-3,
            "final_learning_rate": 1e-4,
            "lr_schedule": "cosine",
            "uniform_share": 0.2,
            "warmup": 0,
            "window": 200,
            "drop_cutoff": 0.2,
            "drop_spare": 0.1,
            "cwnet_limit": 1.5,
            "tail_power": 4.0,
        }
        | (costly if _is_costly(history) else {})
    )
