"""A costly integrand whose generator learns from a cheap guide."""

import json
from dataclasses import replace

import numpy as np
import pytest

from madnis_core.events.demand import Demand
from madnis_core.history import TrainingHistory
from madnis_core.learning import stages
from madnis_core.learning.epochs import Hooks
from madnis_core.planning.presets import Recipe

from .toys import Peaks

RECIPE, DEMAND = Recipe.of("auto", {"learn_weights": False}), Demand(300)


class Loop(Peaks):
    """The peaks, times a small factor that scatters from point to point."""

    work, exact = 10_000.0, 0.02 * Peaks.exact

    def __call__(self, unit, channel, seed, odds):
        points = super().__call__(unit, channel, seed, odds)
        points.value *= np.where(seed >> np.uint64(20) & np.uint64(1), 0.01, 0.03)
        return points


class Nothing(Peaks):
    def __call__(self, unit, channel, seed, odds):
        points = super().__call__(unit, channel, seed, odds)
        points.value[:] = 0
        return points


def assert_is_the_loops(history):
    assert (history.point_work, history.guide_work) == (Loop.work, Peaks.work)
    for weights in (history.vegas, history.latest):
        assert abs(weights.integral - Loop.exact) < 4 * weights.error < Loop.exact


def test_it_learns_from_the_guide_and_reports_its_own_weights():
    loop, guide, rng, checkpoints = Loop(), Peaks(), np.random.default_rng(1), []
    surveyed = stages.survey(loop, RECIPE, rng, guide)
    assert_is_the_loops(surveyed.history)
    hooks = Hooks(checkpoint=lambda _, history: checkpoints.append(history))
    trained = stages.train(loop, surveyed, RECIPE, DEMAND, rng, hooks, guide)
    for history in (checkpoints[0], trained.history):
        assert_is_the_loops(history)
        assert history.events == DEMAND.events
    assert 0 < checkpoints[0].progress < trained.history.progress == 1
    assert trained.history.points == loop.calls + guide.calls
    assert loop.calls < 2.1 * stages.GUIDED_POINTS
    assert not RECIPE.work_left(trained, DEMAND)
    sums = stages.measure(loop, trained.generator, 30_000, rng).recent.sums
    assert abs(sums.integral - Loop.exact) < 4 * sums.error
    # The factor alone gives 0.5.
    assert sums.relative_std < 0.8


def test_a_warm_start_takes_no_more_loops_than_a_survey():
    loop, rng = Loop(), np.random.default_rng(6)
    saved = stages.survey(Loop(), RECIPE, rng, Peaks())
    assert_is_the_loops(stages.warm_start(loop, saved, False, rng, guide=Peaks()).history)
    assert loop.calls < 1.1 * stages.GUIDED_POINTS


def test_flows_pay_for_fewer_events_with_a_guide():
    surveyed, few = stages.survey(Loop(), RECIPE, np.random.default_rng(2), Peaks()), Demand(30)
    assert RECIPE.work_left(surveyed, few)
    alone = replace(surveyed, history=replace(surveyed.history, guide_work=0.0))
    assert not RECIPE.work_left(alone, few)


def test_a_generator_that_has_left_its_guide_does_not_go_back():
    loop, guide, rng = Loop(), Peaks(), np.random.default_rng(3)
    stages.train(loop, stages.survey(loop, RECIPE, rng), RECIPE, DEMAND, rng, guide=guide)
    assert guide.calls == 0


def test_an_empty_guide_leaves_an_empty_history():
    history = stages.survey(Loop(), RECIPE, np.random.default_rng(4), Nothing()).history
    assert (history.latest.integral, history.point_work) == (0, Loop.work)


@pytest.mark.parametrize("guide", [None, Peaks()])
def test_only_a_history_with_a_guide_stores_its_work(guide):
    history = stages.survey(Loop(), RECIPE, np.random.default_rng(5), guide).history
    stored = json.loads(json.dumps(history.to_json(), default=int))
    assert ("guide_work" in stored) == bool(guide)
    assert TrainingHistory.from_json(stored).guide_work == history.guide_work
