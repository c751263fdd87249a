"""Whether a training is faster on a GPU. That is decided before torch is imported."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..events.demand import Demand
from ..history import Trained
from ..model.networks import Flows
from ..planning import cost
from ..planning.presets import Recipe
from .update import batch_size

# These three are cautious estimates, in seconds of wall time. To measure them, run
# `python -m benchmarks.torch_training cuda`.
# Importing torch, starting CUDA and recording the graphs take so long.
START_SECONDS = 10.0
# An update on the GPU takes so long at least.
STEP_SECONDS = 4e-3
# Beyond that, it saves so much for each microsecond of the kernel's counted work.
SAVED_SECONDS = 0.3e-6


def seconds_saved_each(update_work: float, cores: int = 1, sharing: int = 1) -> float:
    """Estimate the wall time that a GPU takes off an update, which is negative if it adds some.

    Args:
        update_work: the kernel's counted work for one update.
        cores: those that the kernel would have.
        sharing: the trainings that would take turns on the GPU.
    """
    return SAVED_SECONDS * update_work / cores - STEP_SECONDS * sharing


def cuda_pays(
    start: Trained, recipe: Recipe, demand: Demand, cores: int = 1, sharing: int = 1
) -> bool:
    """Say whether the training from `start` would end sooner in torch on a GPU than in the kernel.

    `cores` and `sharing` are those of `seconds_saved_each`.
    """
    generator = start.generator
    history, demand = cost.on_guide(start.history, demand)
    if history.progress == 1:
        # A further training is whole, or only the second half if it fills holes.
        history = replace(history, progress=0.5)
    settings = recipe.for_training(Trained(generator, history), demand)
    if not settings.network.flow:
        return False
    flows = Flows.new(settings.network, generator.dims, 0, np.random.default_rng(0))
    points = batch_size(settings.training, len(generator.groups))
    update = cost.update_work(flows.size, int(generator.active.sum()), points)
    sampling = points * cost.trial_work(history) / settings.training.buffer_gain
    updates = settings.training.batches or cost.final_budget(history, demand) / (sampling + update)
    left = (1 - history.progress) * updates
    return left * seconds_saved_each(update, cores, sharing) > START_SECONDS
