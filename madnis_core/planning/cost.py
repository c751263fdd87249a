"""What training and generation cost, and how much training pays.

Every cost is counted work, in microseconds of a reference core, so a seed fixes the result.
"""

from __future__ import annotations

from dataclasses import replace

from ..events.demand import Demand
from ..history import TrainingHistory

# Sampling, mapping and cuts, which every trial pays.
TRIAL_WORK = 4.0
# The mapping and the choices, which the exact stage does not repeat for a candidate.
NOT_REPEATED_WORK = 4.0
# Candidates for each event, as trials are kept down to `FLOOR`.
CANDIDATES_PER_EVENT = 1.25
# One weight update: Python's part, a parameter's gradient at a point, and a parameter's step.
UPDATE_WORK = 600.0
GRADIENT_WORK = 0.0002
STEP_WORK = 0.001
# A point's way through a typical flow, and that flow's parameters.
TYPICAL_PARAMETERS = 20000
# Efficiency grows as this power of the flows' training work, and by this factor as the rate falls.
GROWTH = 0.7
ANNEALING = 1.5
# The budget over the work of generation. Short trainings also leave tails that no sample shows.
FLOW_BUDGET = 3.0
VEGAS_BUDGET = 0.2
# A short training divides sigma / I by at most this, which bounds what it saves in accuracy.
BEST_GAIN = 8.0
# The shortest training that is of use, and the fewest updates over which the rate may fall.
FEWEST_UPDATES = 150
SHORTEST_SCHEDULE = 50
# Batches are sized for about so many of new points, within these sizes, and with enough per group.
SMALLEST_BATCH = 256
# Beside a trial of this much work, updates are free. Each point is then used in so many, from a
# buffer that forgets none; twice as many overfit. Training gains sooner, and gets a lower budget.
COSTLY_WORK = 1000.0
COSTLY_REUSE = 12
COSTLY_BUDGET = 0.6
COSTLY_SMALLEST_BATCH = 128


def trial_work(history: TrainingHistory) -> float:
    return TRIAL_WORK + history.latest.passing * history.point_work


def is_costly(history: TrainingHistory) -> bool:
    return trial_work(history) > COSTLY_WORK


def on_guide(history: TrainingHistory, demand: Demand) -> tuple[TrainingHistory, Demand]:
    """As a training on the guide sees them: cheap points, and so many events that cost the same."""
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
    """Estimates save the difference on each trial, but candidates are weighed twice."""
    candidates = CANDIDATES_PER_EVENT * efficiency
    return exact_work - cheap_work > candidates * (exact_work - NOT_REPEATED_WORK)


def update_work(parameters: int, groups: int, points: int) -> float:
    """One update of `groups` flows with `parameters` each. Tiles hold 16 points."""
    each = GRADIENT_WORK * (points + 8 * groups) + STEP_WORK * groups
    return UPDATE_WORK + parameters * each


def budget(history: TrainingHistory, demand: Demand, flows: bool) -> float:
    """The training work that pays.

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
    """The budget as it will stand once the rest of this training has raised the efficiency.

    It solves final = budget * (work so far / final)^g.
    """
    now = budget(history, demand, flows=True) / ANNEALING ** (1 - history.progress)
    return float((now * min(now, history.work) ** GROWTH) ** (1 / (1 + GROWTH)))


def flows_pay(history: TrainingHistory, demand: Demand) -> bool:
    """Whether the shortest useful training costs less than it can be expected to save."""
    batch, costly_batch = SMALLEST_BATCH, COSTLY_SMALLEST_BATCH
    points = costly_batch / COSTLY_REUSE if is_costly(history) else batch
    update = update_work(TYPICAL_PARAMETERS, len(history.latest.shares), batch)
    shortest = FEWEST_UPDATES * (points * trial_work(history) + update)
    return budget(history, demand, flows=True) / history.warm_start_share > shortest


def remaining_updates(
    history: TrainingHistory, demand: Demand, spent: float, done: int, update: float
) -> int:
    """Of a training that has `spent` so much on `done` updates, each of the work `update`."""
    left = final_budget(history, demand) - spent
    # The schedule may speed up, but is never cut short: the last steps gain the most.
    least = (1 - history.progress) * max(done, SHORTEST_SCHEDULE)
    return max(1, int(max(left / update, least, FEWEST_UPDATES - done)))
