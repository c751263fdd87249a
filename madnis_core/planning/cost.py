"""What training and generation cost, and how much training pays.

Every cost is counted work, in microseconds of a reference core, so a seed fixes the result.
"""

from __future__ import annotations

from dataclasses import replace

from ..events.demand import Demand
from ..history import TrainingHistory
from . import tuning


def trial_work(history: TrainingHistory) -> float:
    return tuning.TRIAL_WORK + history.latest.passing * history.point_work


def is_costly(history: TrainingHistory) -> bool:
    return trial_work(history) > tuning.COSTLY_WORK


def on_guide(history: TrainingHistory, demand: Demand) -> tuple[TrainingHistory, Demand]:
    """As a training on the guide sees them: cheap points, and so many events that cost the same."""
    if not history.guide_work:
        return history, demand
    cheap = replace(history, point_work=history.guide_work, guide_work=0.0)
    factor = trial_work(history) / trial_work(cheap)
    return replace(cheap, events=factor * history.events), demand.part(factor)


def generation_work(history: TrainingHistory, demand: Demand) -> float:
    weights = history.latest.without_outliers()
    efficiency = weights.efficiency(demand.overweight)
    if not efficiency:
        return 0.0
    trials = max(demand.events / efficiency, demand.trials_for_accuracy(weights.relative_std))
    return trials * trial_work(history)


def two_stages_pay(cheap_work: float, exact_work: float, efficiency: float) -> bool:
    """Estimates save the difference on each trial, but candidates are weighed twice."""
    candidates = tuning.CANDIDATES_PER_EVENT * efficiency
    return exact_work - cheap_work > candidates * (exact_work - tuning.NOT_REPEATED_WORK)


def update_work(parameters: int, groups: int, points: int) -> float:
    """One update of `groups` flows with `parameters` each. Tiles hold 16 points."""
    each = tuning.GRADIENT_WORK * (points + 8 * groups) + tuning.STEP_WORK * groups
    return tuning.UPDATE_WORK + parameters * each


def budget(history: TrainingHistory, demand: Demand, flows: bool) -> float:
    """The training work that pays.

    If efficiency grows as (training work)^g, the total is least when training costs g times
    what generation does. For flows g is near 0.7 at first, and falls to 0 as efficiency nears 1.
    """
    best_std = history.vegas.without_outliers().relative_std / tuning.BEST_GAIN
    least = max(demand.events, demand.trials_for_accuracy(best_std)) * trial_work(history)
    work = generation_work(history, demand)
    ratio = tuning.COSTLY_BUDGET if is_costly(history) else tuning.FLOW_BUDGET
    reducible = max(work - least, 0.0)
    return (ratio if flows else tuning.VEGAS_BUDGET) * history.warm_start_share * reducible


def final_budget(history: TrainingHistory, demand: Demand) -> float:
    """The budget as it will stand once the rest of this training has raised the efficiency.

    It solves final = budget * (work so far / final)^g.
    """
    now = budget(history, demand, flows=True) / tuning.ANNEALING ** (1 - history.progress)
    return float((now * min(now, history.work) ** tuning.GROWTH) ** (1 / (1 + tuning.GROWTH)))


def flows_pay(history: TrainingHistory, demand: Demand) -> bool:
    """Whether the shortest useful training costs less than it can be expected to save."""
    batch, costly_batch = tuning.SMALLEST_BATCH, tuning.COSTLY_SMALLEST_BATCH
    points = costly_batch / tuning.COSTLY_REUSE if is_costly(history) else batch
    update = update_work(tuning.TYPICAL_PARAMETERS, len(history.latest.shares), batch)
    shortest = tuning.FEWEST_UPDATES * (points * trial_work(history) + update)
    return budget(history, demand, flows=True) / history.warm_start_share > shortest


def remaining_updates(
    history: TrainingHistory, demand: Demand, spent: float, done: int, update: float
) -> int:
    """Of a training that has `spent` so much on `done` updates, each of the work `update`."""
    left = final_budget(history, demand) - spent
    # The schedule may speed up, but is never cut short: the last steps gain the most.
    least = (1 - history.progress) * max(done, tuning.SHORTEST_SCHEDULE)
    return max(1, int(max(left / update, least, tuning.FEWEST_UPDATES - done)))
