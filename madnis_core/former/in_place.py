"""The stages as the first release had them: they change the history that they are given."""

from __future__ import annotations

import numpy as np

from ..events.demand import Demand
from ..events.metrics import Sample
from ..events.summary import WeightSummary
from ..history import Trained, TrainingHistory
from ..integrand import Integrand
from ..learning import stages
from ..learning.epochs import Epochs, Hooks
from ..learning.monitor import WeightMonitor
from ..learning.update import Updater
from ..model.generator import Generator
from ..planning.presets import Recipe
from ..settings import Settings

Pair = tuple[Generator, TrainingHistory]


def _overwrite(history: TrainingHistory, new: TrainingHistory) -> None:
    vars(history).update(vars(new))


def _following(history: TrainingHistory, hooks: Hooks) -> Hooks:
    """Keeps `history` up to date, for a training that is interrupted."""

    def checkpoint(generator: Generator, new: TrainingHistory) -> None:
        _overwrite(history, new)
        hooks.checkpoint(generator, history)

    return Hooks(hooks.log, checkpoint)


def snapshot(monitor: WeightMonitor) -> WeightSummary:
    return monitor.summarise()


def mark(history: TrainingHistory, state: WeightSummary, points: int, work: float) -> None:
    _overwrite(history, history.extended(state, points, work))


def revise(generator: Generator, history: TrainingHistory, sample: Sample) -> None:
    _overwrite(history, stages.revise(Trained(generator, history), sample).history)


def survey(integrand: Integrand, settings: Settings, rng: np.random.Generator) -> Pair:
    return recipe_survey(Recipe("paper", settings.flat()), integrand, rng)


def recipe_survey(recipe: Recipe, integrand: Integrand, rng: np.random.Generator) -> Pair:
    found = stages.survey(integrand, recipe, rng)
    return found.generator, found.history


def warm_start(
    integrand: Integrand, saved: Trained, same_cuts: bool, rng: np.random.Generator
) -> Pair | None:
    found = stages.warm_start(integrand, saved, same_cuts, rng)
    return (found.generator, found.history) if found else None


def recipe_train(
    recipe: Recipe,
    integrand: Integrand,
    saved: Trained,
    demand: Demand,
    rng: np.random.Generator,
    hooks: Hooks,
) -> None:
    after = stages.train(integrand, saved, recipe, demand, rng, _following(saved.history, hooks))
    _overwrite(saved.history, after.history)


def refine_grids(
    integrand: Integrand,
    generator: Generator,
    history: TrainingHistory,
    settings: Settings,
    demand: Demand,
    rng: np.random.Generator,
) -> None:
    _overwrite(history, stages.refine_grids(integrand, generator, history, settings, demand, rng))


class NetworkTraining(Epochs):
    def __init__(
        self,
        integrand: Integrand,
        generator: Generator,
        history: TrainingHistory,
        settings: Settings,
        rng: np.random.Generator,
        hooks: Hooks,
    ) -> None:
        super().__init__(integrand, generator, history, settings, rng, _following(history, hooks))
        self._given = history

    @property
    def trainer(self) -> Updater:
        return self.updater

    def run(self, demand: Demand) -> TrainingHistory:
        _overwrite(self._given, super().run(demand))
        return self._given
