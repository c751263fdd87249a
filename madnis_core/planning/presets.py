"""The presets with the user's own settings on top, and the sizes that `auto` takes."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import cast

import numpy as np

from ..events.demand import Demand
from ..history import Trained, TrainingHistory
from ..margins import EXPLORING_SHARE, FEW_POINTS, FLAT_SHARE, MAJOR_SHARE, TELLING_POINTS
from ..settings import PAPER, VEGAS, SettingError, Settings
from . import cost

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
    "uniform_share": EXPLORING_SHARE,
    "warmup": 0,
    "window": 200,
    "drop_cutoff": MAJOR_SHARE,
    "drop_spare": 0.1,
    "cwnet_limit": 1.5,
    "tail_power": 4.0,
}

# An iteration of the survey has so many points for each group and dimension, and so many in all
# at least, unless they are costly.
SURVEY_PER_DIMENSION = 30
SURVEY_LEAST = 1000
# A training point's way through a typical flow costs this.
FLOW_WORK = 10
# Flows get more nodes from this many training points on, and more bins from ten times as many in
# each group. Smaller networks learn sooner.
MANY_POINTS = 15_000
# From so many dimensions on, correlations matter more than shapes: flows get wider and coarser.
MANY_DIMENSIONS = 14
# Batches are sized for about so many of new points, within these sizes.
BATCHES = 1000
SMALLEST_BATCH = 256
LARGEST_BATCH = 4096
# A point is used in R updates. R rises by one with this much work in a trial, up to twice the
# least. Costly points get three times the least; twice as many would overfit.
LEAST_REUSE = 4
WORK_PER_REUSE = 25
# The noise of small batches adds up. Past so many updates for each point of a batch, the learning
# rate falls as their root, down to this share.
CALM_UPDATES = 3.0
LEAST_RATE = 0.45
# From so many groups on, a flow forgets the regions where its prior is small, unless it is guarded.
GUARDED_GROUPS = 3
# Where tails matter, the loss divides each weight by this power of its density.
TEMPERING = 0.2
# Scouted groups overlap widely and differ much in size. A network would hand a large group's worst
# points to a small one that never looks there, so their prior stays as it is, and their flows wide.
_BALANCED = {"learn_weights": False, "tempering": TEMPERING, "weight_decay": 1.0}
# A generator trains again only if the events and its budget have both grown by this factor.
WORTH_TRAINING_AGAIN = 2


def survey_settings(dims: int, groups: int, point_work: float = 0.0) -> Settings:
    """Plan a short VEGAS stage: enough to know the integral and where it lies."""
    least = TELLING_POINTS if point_work > cost.COSTLY_WORK else SURVEY_LEAST
    points = max(SURVEY_PER_DIMENSION * dims, least // groups)
    return PAPER.changed(AUTO_SURVEY | {"vegas_points": points})


def _training_settings(base: Settings, start: Trained, demand: Demand) -> Settings:
    """Size the networks, the batches and the learning rate for the training that pays."""
    generator = start.generator
    history = start.history
    groups = len(history.latest.shares)
    points = cost.final_budget(history, demand) / (cost.trial_work(history) + FLOW_WORK)
    nodes, bins = _network(points, groups, generator.dims)
    batch, reuse = _batch_and_reuse(history, points)
    batch = max(batch, FEW_POINTS * groups)
    calm = np.sqrt(CALM_UPDATES * batch / max(points * reuse / batch, 1))
    rate = cast(float, AUTO_TRAINING["learning_rate"]) * np.clip(calm, LEAST_RATE, 1)
    sizes = {"subnet_nodes": nodes, "cwnet_nodes": 2 * nodes, "bins": bins}
    sizes |= {"batch_size": batch, "buffer_gain": reuse, "learning_rate": round(rate, 4)}
    settings = base.changed(AUTO_TRAINING | sizes)
    if cost.is_costly(history):
        settings = settings.changed({"buffer_share": 1.0})
    if groups >= GUARDED_GROUPS or history.protected or demand.shows_tails:
        settings = settings.changed({"guard": FLAT_SHARE})
    if generator.weights.is_balanced:
        settings = settings.changed(_BALANCED)
    if demand.shows_tails:
        settings = settings.changed({"tempering": TEMPERING})
    return settings


def _network(points: float, groups: int, dims: int) -> tuple[int, int]:
    """Choose the nodes and the bins of the flows, for a training of so many points."""
    if dims >= MANY_DIMENSIONS and 100_000 < points < 300_000 * groups:
        return 48, 4
    return 16 if points < MANY_POINTS else 32, 6 if points < 10 * MANY_POINTS * groups else 10


def _batch_and_reuse(history: TrainingHistory, points: float) -> tuple[int, int]:
    """Choose the points of a batch and R, for a training of so many points."""
    if cost.is_costly(history):
        batch = np.clip(4 * points / BATCHES, SMALLEST_BATCH / 2, LARGEST_BATCH)
        return int(batch), 3 * LEAST_REUSE
    batch = np.clip(points / BATCHES, SMALLEST_BATCH, LARGEST_BATCH)
    reuse = LEAST_REUSE - 0.5 + cost.trial_work(history) / WORK_PER_REUSE
    return int(batch), int(np.clip(reuse, LEAST_REUSE, 2 * LEAST_REUSE))


def _flows_pay(history: TrainingHistory, demand: Demand) -> bool:
    """Say whether the shortest useful training costs less than it can be expected to save."""
    batch, reuse = _batch_and_reuse(history, 0)
    points = batch / reuse if cost.is_costly(history) else batch
    update = cost.update_work(cost.TYPICAL_PARAMETERS, len(history.latest.shares), SMALLEST_BATCH)
    shortest = cost.FEWEST_UPDATES * (points * cost.trial_work(history) + update)
    return cost.budget(history, demand, flows=True) / history.warm_start_share > shortest


@dataclass(frozen=True)
class Recipe:
    """A preset, and the settings that the user has changed in it."""

    preset: str
    overrides: Mapping[str, object]

    @classmethod
    def of(cls, preset: str, overrides: Mapping[str, object]) -> Recipe:
        """Check and normalise the values."""
        if preset not in PRESETS:
            raise SettingError(f"preset is '{preset}', but must be {', '.join(PRESETS)}")
        flat = PAPER.changed(overrides).flat()
        return cls(preset, {name: flat[name] for name in sorted(overrides)})

    def for_survey(self, dims: int, groups: int, point_work: float = 0.0) -> Settings:
        auto = survey_settings(dims, groups, point_work)
        return {"auto": auto, "paper": PAPER, "vegas": VEGAS}[self.preset].changed(self.overrides)

    def for_training(self, start: Trained, demand: Demand) -> Settings:
        generator = start.generator
        history = start.history
        settings = self.for_survey(generator.dims, len(generator.trial_shares), history.point_work)
        if self.preset == "auto":
            settings = _training_settings(settings, start, demand)
            is_asked = "batches" in self.overrides or history.needs_flows
            wanted = is_asked or _flows_pay(history, demand)
            settings = settings.changed({"flow": wanted})
        batches = round(settings.training.batches * history.warm_start_share)
        settings = settings.changed({"batches": batches}).changed(self.overrides)
        return replace(settings, network=generator.flows.settings) if generator.flows else settings

    @property
    def trains_flows(self) -> bool:
        """Say whether a generator may have flows."""
        return bool(self.overrides.get("flow", self.preset != "vegas"))

    def work_left(self, saved: Trained, demand: Demand) -> float:
        """Estimate what training will cost, in counted microseconds; 0 if it would not pay."""
        history, demand = cost.on_guide(saved.history, demand)
        settings = self.for_training(Trained(saved.generator, history), demand)
        batches = settings.training.batches
        budget = cost.budget(history, demand, settings.network.flow)
        pays = self.preset == "auto" and budget > WORTH_TRAINING_AGAIN * history.work
        if history.progress == 1:
            more_events = demand.events > WORTH_TRAINING_AGAIN * history.events
            return budget if pays and more_events and not batches else 0.0
        if not settings.network.flow:
            return budget if pays else 0.0
        if batches:
            return batches * 1000 * cost.trial_work(history)
        # Flows from a warm start are good as they are, unless even the shortest training pays.
        if saved.generator.flows and not history.progress and not _flows_pay(history, demand):
            return 0.0
        return cost.final_budget(history, demand)
