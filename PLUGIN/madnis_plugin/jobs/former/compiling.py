"""`madnis_plugin.jobs.compiling` of earlier releases."""

from madnis_core.planning import cost, tuning
from madnis_core.storage import Saved
from madnis_plugin.jobs.plan.compiling import *
from madnis_plugin.jobs.request import Request


def repays_optimising(request: Request, saved: Saved, share: float) -> bool:
    """Whether one surveyed subprocess, with `share` of the cross section, has much work ahead."""
    demand = request.training_demand(share)
    training = request.chosen.recipe.work_left(saved, demand)
    work = 2 * training if training else cost.generation_work(saved.history, demand)
    return work > tuning.REPAYS_ALONE
