"""The presets with the user's own settings on top, and the sizes that `auto` takes."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import cast

import numpy as np

from ..events.demand import Demand
from ..history import Trained, TrainingHistory
from ..settings import PAPER, VEGAS, SettingError, Settings
from . import cost
from .cost import COSTLY_REUSE, COSTLY_SMALLEST_BATCH, SMALLEST_BATCH

# A point's way through a typical flow, and that flow's parameters.
FLOW_WORK = 10
# A trained generator trains again for this many times the events, if its budget has grown so much.
RETRAINING_EVENTS = 2
RETRAINING_BUDGET = 1.5
# VEGAS goes on only with a budget of this many times the survey.
REFINING_BUDGET = 2
# A survey iteration's points in a group: for each dimension, at least in all, and at most.
SURVEY_PER_DIMENSION = 30
SURVEY_LEAST = 1000
SURVEY_MOST = 2000
# Nodes and bins of the flows, for a training of up to so many points: in all, and in each group.
NETWORKS = {15_000: (16, 6), 150_000: (32, 6), math.inf: (32, 10)}
# From so many dimensions on, correlations matter more than shapes. These nodes and bins then serve
# from so many points in all, up to so many in each group.
MANY_DIMENSIONS = 14
WIDE_NETWORK = (48, 4)
WIDE_POINTS = (100000, 300000)
# Batches are sized for about so many of new points, within these sizes, and with enough per group.
BATCHES = 1000
LARGEST_BATCH = 4096
BATCH_PER_GROUP = 12
# R rises by one with so much work in a trial, within these limits.
WORK_PER_REUSE = 25
LEAST_REUSE = 4
MOST_REUSE = 8
# The noise of small batches adds up. Past so many updates for each point of a batch, the learning
# rate falls as their root, down to this share.
CALM_UPDATES = 3.0
LEAST_RATE = 0.45
# With so many groups, this share of the points bypasses the flows. The tail of one group's prior
# is where its flow forgets to look. And this share of a batch is spread evenly, for the small ones.
# A sample that shows its tails, and a generator that has failed an audit, always have that guard.
GUARDED_GROUPS = 3
GUARD = 0.04
GUARDED_EVEN_SHARE = 0.35
COSTLY_BATCHES = 250
# For a sample that shows its tails, the loss divides each weight by this power of its density, or
# of the second number if that is more. The largest weights move to the bulk, and sigma / I rises.
TEMPERING = 0.2

PRESETS = ("auto", "paper", "vegas")
# Where `auto` differs from the paper at any size. docs/method.md has the reasons.
AUTO_SURVEY = {"vegas_iterations": 4, "vegas_bins": 24, "learn_choices": True}
AUTO_TRAINING = {
    "batches": 0,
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


def survey_settings(dims: int, groups: int) -> Settings:
    """A short VEGAS stage: enough to know the integral and where it lies."""
    least, most = SURVEY_LEAST / groups, SURVEY_MOST
    points = int(np.clip(SURVEY_PER_DIMENSION * dims, least, most))
    return PAPER.changed(AUTO_SURVEY | {"vegas_points": points})


def training_settings(
    base: Settings, history: TrainingHistory, demand: Demand, dims: int = 0
) -> Settings:
    """Larger networks and batches and a lower rate for longer trainings; more reuse if costly."""
    work, groups = cost.trial_work(history), len(history.latest.shares)
    points = cost.final_budget(history, demand) / (work + FLOW_WORK)
    nodes = next(size for most, (size, _) in NETWORKS.items() if points < most)
    bins = next(size for most, (_, size) in NETWORKS.items() if points / groups < most)
    least, most = WIDE_POINTS
    if dims >= MANY_DIMENSIONS and least < points < most * groups:
        nodes, bins = WIDE_NETWORK
    sizes: dict[str, float] = {"subnet_nodes": nodes, "cwnet_nodes": 2 * nodes, "bins": bins}
    if cost.is_costly(history):
        batch = max(points / COSTLY_BATCHES, COSTLY_SMALLEST_BATCH)
        sizes |= {"buffer_gain": COSTLY_REUSE, "buffer_share": 1.0}
    else:
        batch = max(points / BATCHES, SMALLEST_BATCH)
        reuse = LEAST_REUSE - 0.5 + work / WORK_PER_REUSE
        sizes["buffer_gain"] = int(np.clip(reuse, LEAST_REUSE, MOST_REUSE))
    if groups >= GUARDED_GROUPS:
        sizes |= {"guard": GUARD, "uniform_share": GUARDED_EVEN_SHARE}
    if history.protected:
        sizes["guard"] = GUARD
    if demand.shows_tails:
        sizes |= {"guard": GUARD, "tempering": TEMPERING}
    sizes["batch_size"] = int(max(min(batch, LARGEST_BATCH), BATCH_PER_GROUP * groups))
    updates = points * sizes["buffer_gain"] / sizes["batch_size"]
    calm = np.sqrt(CALM_UPDATES * sizes["batch_size"] / max(updates, 1))
    rate = cast(float, AUTO_TRAINING["learning_rate"]) * np.clip(calm, LEAST_RATE, 1)
    return base.changed(AUTO_TRAINING | sizes | {"learning_rate": round(rate, 4)})


@dataclass(frozen=True)
class Recipe:
    preset: str
    overrides: Mapping[str, object]

    @classmethod
    def of(cls, preset: str, overrides: Mapping[str, object]) -> Recipe:
        """Checks and normalises the values."""
        if preset not in PRESETS:
            raise SettingError(f"preset is '{preset}', but must be {', '.join(PRESETS)}")
        flat = PAPER.changed(overrides).flat()
        return cls(preset, {name: flat[name] for name in sorted(overrides)})

    def _base(self, dims: int, groups: int) -> Settings:
        return {"auto": survey_settings(dims, groups), "paper": PAPER, "vegas": VEGAS}[self.preset]

    def for_survey(self, dims: int, groups: int) -> Settings:
        return self._base(dims, groups).changed(self.overrides)

    def for_training(self, start: Trained, demand: Demand) -> Settings:
        generator, history = start.generator, start.history
        settings = self._base(generator.dims, len(generator.trial_shares))
        if self.preset == "auto":
            settings = training_settings(settings, history, demand, generator.dims)
            wanted = "batches" in self.overrides or cost.flows_pay(history, demand)
            settings = settings.changed({"flow": wanted})
        batches = round(settings.training.batches * history.warm_start_share)
        settings = settings.changed({"batches": batches}).changed(self.overrides)
        return replace(settings, network=generator.flows.settings) if generator.flows else settings

    @property
    def trains_flows(self) -> bool:
        """Whether a generator may have flows."""
        return bool(self.overrides.get("flow", self.preset != "vegas"))

    def work_left(self, saved: Trained, demand: Demand) -> float:
        """Roughly what training will cost, in counted microseconds; 0 if it would not pay."""
        history, demand = cost.on_guide(saved.history, demand)
        settings = self.for_training(Trained(saved.generator, history), demand)
        flows, batches = settings.network.flow, settings.training.batches
        budget, planned = cost.budget(history, demand, flows), self.preset == "auto"
        if history.progress == 1:
            more_events = demand.events > RETRAINING_EVENTS * history.events
            pays = more_events and budget > RETRAINING_BUDGET * history.work
            return budget if planned and not batches and pays else 0.0
        if not flows:
            return budget if planned and budget > REFINING_BUDGET * history.work else 0.0
        if batches:
            return batches * 1000 * cost.trial_work(history)
        return cost.final_budget(history, demand)
