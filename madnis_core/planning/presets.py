"""The presets with the user's own settings on top, and the sizes that `auto` takes."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import cast

import numpy as np

from ..events.demand import Demand
from ..history import Trained, TrainingHistory
from ..settings import PAPER, VEGAS, SettingError, Settings
from . import cost, tuning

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
    least, most = tuning.SURVEY_LEAST / groups, tuning.SURVEY_MOST
    points = int(np.clip(tuning.SURVEY_PER_DIMENSION * dims, least, most))
    return PAPER.changed(AUTO_SURVEY | {"vegas_points": points})


def training_settings(
    base: Settings, history: TrainingHistory, demand: Demand, dims: int = 0
) -> Settings:
    """Larger networks and batches and a lower rate for longer trainings; more reuse if costly."""
    work, groups = cost.trial_work(history), len(history.latest.shares)
    points = cost.final_budget(history, demand) / (work + tuning.FLOW_WORK)
    nodes = next(size for most, (size, _) in tuning.NETWORKS.items() if points < most)
    bins = next(size for most, (_, size) in tuning.NETWORKS.items() if points / groups < most)
    least, most = tuning.WIDE_POINTS
    if dims >= tuning.MANY_DIMENSIONS and least < points < most * groups:
        nodes, bins = tuning.WIDE_NETWORK
    sizes: dict[str, float] = {"subnet_nodes": nodes, "cwnet_nodes": 2 * nodes, "bins": bins}
    if cost.is_costly(history):
        batch = max(points / tuning.COSTLY_BATCHES, tuning.COSTLY_SMALLEST_BATCH)
        sizes |= {"buffer_gain": tuning.COSTLY_REUSE, "buffer_share": 1.0}
    else:
        batch = max(points / tuning.BATCHES, tuning.SMALLEST_BATCH)
        reuse = tuning.LEAST_REUSE - 0.5 + work / tuning.WORK_PER_REUSE
        sizes["buffer_gain"] = int(np.clip(reuse, tuning.LEAST_REUSE, tuning.MOST_REUSE))
    if groups >= tuning.GUARDED_GROUPS:
        sizes |= {"guard": tuning.GUARD, "uniform_share": tuning.GUARDED_EVEN_SHARE}
    if history.mended:
        sizes["guard"] = tuning.GUARD
    if demand.shows_tails:
        sizes |= {"guard": tuning.GUARD, "tempering": tuning.TEMPERING}
    sizes["batch_size"] = int(
        max(min(batch, tuning.LARGEST_BATCH), tuning.BATCH_PER_GROUP * groups)
    )
    updates = points * sizes["buffer_gain"] / sizes["batch_size"]
    calm = np.sqrt(tuning.CALM_UPDATES * sizes["batch_size"] / max(updates, 1))
    rate = cast(float, AUTO_TRAINING["learning_rate"]) * np.clip(calm, tuning.LEAST_RATE, 1)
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
            more_events = demand.events > tuning.RETRAINING_EVENTS * history.events
            pays = more_events and budget > tuning.RETRAINING_BUDGET * history.work
            return budget if planned and not batches and pays else 0.0
        if not flows:
            return budget if planned and budget > tuning.REFINING_BUDGET * history.work else 0.0
        if batches:
            return batches * 1000 * cost.trial_work(history)
        return cost.final_budget(history, demand)
