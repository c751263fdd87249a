"""What training and generation cost, and how much training pays.

Every cost is counted work, in microseconds of a reference core, so a seed fixes the result.
"""

from __future__ import annotations

from dataclasses import replace

from ..events.demand import Demand
from ..events.trials import FLOOR
from ..history import TrainingHistory

# Every trial pays this for its sampling, its mapping and its cuts.
TRIAL_WORK = 4.0
# An update costs this in Python, this for each parameter at a point, and this for its step.
UPDATE_WORK = 600.0
GRADIENT_WORK = 2e-4
STEP_WORK = 1e-3
# Before the flows have a size, plans assume so many parameters.
TYPICAL_PARAMETERS = 20_000
# Beside a trial of more work than this, as with most loops, updates are as good as free.
COSTLY_WORK = 1000.0
# So much work is not worth saving.
BRIEF_WORK = 300_000.0

# Efficiency grows as this power of the training work, and by this factor as the rate falls.
GROWTH = 0.7
ANNEALING = 1.5
# Training may cost so many times what it can save. Flows get more than `GROWTH` would give them,
# as a short training leaves tails that no sample shows. Costly points are used more often.
FLOW_BUDGET = 3.0
COSTLY_BUDGET = 0.6
VEGAS_BUDGET = 0.2
# A short training divides σ/I by at most this, which bounds what it saves in accuracy.
BEST_GAIN = 8.0
# A training of fewer updates than this is of no use.
FEWEST_UPDATES = 150


def trial_work(history: TrainingHistory) -> float:
    return TRIAL_WORK + history.latest.passing * history.point_work


def is_costly(history: TrainingHistory) -> bool:
    return trial_work(history) > COSTLY_WORK


def on_guide(history: TrainingHistory, demand: Demand) -> tuple[TrainingHistory, Demand]:
    """Restate both for a training on the guide: cheap points, and as much work in events."""
    if not history.guide_work:
        return history, demand
    cheap = replace(history, point_work=history.guide_work, guide_work=0.0)
    factor = trial_work(history) / trial_work(cheap)
    return replace(cheap, events=factor * history.events), demand.for_share(factor)


def generation_work(history: TrainingHistory, demand: Demand) -> float:
    weights = history.latest.without_outliers()
    efficiency = weights.efficiency(demand.overweight)
    if not efficiency:
        return 0.0
    trials = max(demand.events / efficiency, demand.trials_for_accuracy(weights.relative_std))
    return trials * trial_work(history)


def two_stages_pay(cheap_work: float, exact_work: float, efficiency: float) -> bool:
    """Say whether estimates save more on the trials than they add for the candidates."""
    candidates = efficiency / FLOOR
    return exact_work - cheap_work > candidates * (exact_work - TRIAL_WORK)


def update_work(parameters: int, groups: int, points: int) -> float:
    """Count one update of `groups` flows with `parameters` each. Each wastes half a tile."""
    each = GRADIENT_WORK * (points + 8 * groups) + STEP_WORK * groups
    return UPDATE_WORK + parameters * each


def budget(history: TrainingHistory, demand: Demand, flows: bool) -> float:
    """Return the training work that pays.

    If efficiency grows as (training work)^g, the total is least when training costs g times
    what generation does. For flows g is near 0.7 at first, and falls to 0 as efficiency nears 1.
    """
    best_std = history.vegas.without_outliers().relative_std / BEST_GAIN
    least = max(demand.events, demand.trials_for_accuracy(best_std)) * trial_work(history)
    work = generation_work(history, demand)
    ratio = COSTLY_BUDGET if is_costly(history) else FLOW_BUDGET
    reducible = max(work - least, 0.0)
    return (ratio if flows else VEGAS_BUDGET) * history.warm_start_share * reducible


def final_budget(history: TrainingHistory, demand: Demand) -> float:
    """Foresee the budget once the rest of this training has raised the efficiency.

    It solves final = budget * (work so far / final)^g.
    """
    now = budget(history, demand, flows=True) / ANNEALING ** (1 - history.progress)
    return float((now * min(now, history.work) ** GROWTH) ** (1 / (1 + GROWTH)))


def remaining_updates(
    history: TrainingHistory, demand: Demand, spent: float, done: int, update: float
) -> int:
    """Count the updates left, after `done` of the work `update` have `spent` so much."""
    left = final_budget(history, demand) - spent
    # The schedule may speed up, but is never cut short: the last steps gain the most.
    least = (1 - history.progress) * done
    return max(1, int(max(left / update, least, FEWEST_UPDATES - done)))
