"""Whatever is learned, and however, the integral stays the same."""

import numpy as np
import pytest
from scipy import stats

from madnis_core.events.demand import Demand
from madnis_core.events.metrics import Sample
from madnis_core.events.summary import WeightSummary
from madnis_core.history import TrainingHistory
from madnis_core.learning import epochs, stages
from madnis_core.learning.buffer import Buffer, TrainingBatch
from madnis_core.learning.coverage import Overlap, balance, lost, replaceable
from madnis_core.learning.epochs import Hooks
from madnis_core.learning.grids import initialise_flows, merge_bins
from madnis_core.learning.monitor import WeightMonitor
from madnis_core.learning.update import Updater, learning_rate
from madnis_core.model.generator import Diverged, Generator
from madnis_core.model.native import NativeBackend
from madnis_core.model.networks import Flows
from madnis_core.planning import cost
from madnis_core.planning.presets import PRESETS, Recipe
from madnis_core.settings import Network, Settings

from .toys import Peaks, Slope, collapse

SHORT = {
    "batches": 200,
    "batch_size": 256,
    "vegas_points": 1000,
    "vegas_iterations": 4,
    "learning_rate": 4e-3,
}


def trained(toy, preset="paper", seed=0, log=lambda _: None, **settings):
    recipe, rng = Recipe.of(preset, SHORT | settings), np.random.default_rng(seed)
    saved = stages.survey(toy, recipe, rng)
    if preset != "vegas":
        saved = stages.train(toy, saved, recipe, Demand(10_000), rng, Hooks(log))
    return saved, stages.measure(toy, saved.generator, 30_000, rng).recent.sums


def pull(sums):
    return (sums.integral - Peaks.exact) / sums.error


@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"loss": "variance"},
        {"loss": "variance", "loss_per": "channel"},
        {"loss_per": "channel"},
        {"loss": "tail", "control_variate": True},
        {"learn_weights": False},
        {"vegas_init": "off"},
        {"vegas_init": "grid"},
        {"stratified": False, "buffer_gain": 1},
        {"buffer_weights": 2},
        {"guard": 0.05},
        {"optimizer": "rmsprop", "lr_schedule": "cosine", "activation": "relu"},
        {"permutations": "random", "blocks": 4},
        {"drop_cutoff": 0.01},
    ],
    ids=str,
)
def test_each_feature_learns_and_keeps_the_integral(settings):
    saved, sums = trained(Peaks(), **settings)
    assert abs(pull(sums)) < 4
    assert sums.relative_std < 0.95 * saved.history.vegas.relative_std


@pytest.mark.parametrize("preset", PRESETS)
def test_pulls_are_standard_normal(preset):
    results = [trained(Peaks(), preset, seed, batches=80)[1] for seed in range(50)]
    pulls = np.array([pull(sums) for sums in results])
    assert stats.kstest(pulls, "norm").pvalue > 0.005
    assert 0.7 < pulls.std() < 1.3
    planted_bias = pulls + 0.02 * Peaks.exact / np.array([sums.error for sums in results])
    assert stats.kstest(planted_bias, "norm").pvalue < 0.005


@pytest.mark.parametrize("seed", range(4))
def test_the_final_estimate_does_not_count_a_late_drop_twice(monkeypatch, seed):
    monkeypatch.setattr(epochs, "FIRST_DROP", 0.86)
    monkeypatch.setattr(epochs, "LAST_DROP", 0.9)
    saved, _ = trained(Slope(), seed=seed, batches=400, buffer_gain=1, drop_cutoff=0.6)
    assert saved.generator.active.sum() == 1
    assert saved.history.latest.integral == pytest.approx(1.5, rel=0.02)


def test_a_small_group_is_dropped_unless_it_alone_reaches_its_peak():
    assert trained(Peaks(), drop_cutoff=0.01)[0].generator.active.tolist() == [True, True, False]
    saved, sums = trained(Peaks(exclusive=True), drop_cutoff=0.9)
    assert saved.generator.active.tolist() == [True, False, True]
    assert abs(pull(sums)) < 4


def test_a_group_stays_if_the_others_are_not_meant_for_its_peak():
    saved, _ = trained(Peaks(), drop_cutoff=0.9, drop_spare=0.1, cwnet_limit=1.0)
    assert saved.generator.active[:2].all()


def test_a_group_that_has_found_nothing_is_dropped_only_if_others_find_its_region():
    class Blind(Slope):
        """The second group's mapping never passes the cuts."""

        def __init__(self, prior):
            self.prior = prior

        def __call__(self, unit, channel, *rest):
            found = super().__call__(unit, channel, *rest)
            found.value[channel == 1], found.prior[:, 1] = 0, self.prior
            return found

    for prior, kept in ((1e-25, True), (0.5, False)):
        saved, sums = trained(Blind(prior), drop_cutoff=0.1)
        assert saved.generator.active.tolist() == [True, kept]
        assert sums.integral == pytest.approx(1.5, rel=0.01)


def test_discrete_choices_are_learned():
    saved, sums = trained(Peaks(), learn_choices=True)
    odds = saved.generator.choice_odds[0]
    assert odds[1] / odds[0] == pytest.approx(3, rel=0.2)
    assert abs(pull(sums)) < 4


@pytest.mark.parametrize("gain", [1, 3, 5])
def test_buffering_divides_the_evaluations_by_its_gain(gain):
    saved, _ = trained(Peaks(), batches=300, buffer_gain=gain, buffer_size=2)
    new_points = saved.history.points - saved.history.curve[0][0]
    assert new_points == pytest.approx(300 * 256 / gain, rel=0.04)


def test_stratification_starts_after_the_warmup():
    toy, recipe, rng = Peaks(), Recipe.of("paper", SHORT), np.random.default_rng(0)
    generator = stages.survey(toy, recipe, rng).generator
    settings = Settings().changed({"warmup": 3, "buffer_gain": 1, "batch_size": 300})
    stages.add_networks(generator, settings, rng)
    updater = Updater(toy, WeightMonitor(generator, toy.reach), settings.training, rng)
    for _ in range(4):
        updater.step(0.0, 1000)
    counts = np.bincount(updater.monitor.recent.stratum)
    assert counts[2] == pytest.approx(3 * 100 + 10, abs=3)


def test_buffer_keeps_the_largest_weights_and_the_own_one_within_a_gigabyte():
    rng, n, channels, dims = np.random.default_rng(0), 1000, 945, 13
    prior, channel = (
        rng.random((n, channels), np.float32),
        rng.integers(channels, size=n, dtype=np.int32),
    )
    x, features = np.zeros((n, dims), np.float32), np.zeros((n, 27), np.float32)
    buffer = Buffer(75)
    buffer.add(
        TrainingBatch(channel, channel, x, *np.ones((3, n)), features, prior),
        np.ones(channels, np.float32),
        1,
    )
    assert buffer.nbytes / n * 10**6 < 10**9
    kept = buffer.draw(rng).expanded(channels).prior
    assert ((kept > 0).sum(axis=1) == 75).all()
    assert (kept[np.arange(n), channel] == prior[np.arange(n), channel]).all()
    assert (np.sort(kept)[:, -74:] == np.sort(prior)[:, -74:]).all()


def test_merged_bins_follow_the_grid():
    rng, edges = np.random.default_rng(0), np.linspace(0, 1, 65) ** np.array([[[3.0], [0.5]]])
    widths, heights, derivatives = merge_bins(edges[0, 0], 7)
    assert (len(widths), len(derivatives), widths.sum(), heights.sum()) == (
        7,
        8,
        pytest.approx(1),
        1,
    )
    flows, group, z = Flows.new(Network(), 2, 1, rng), np.zeros(200, np.int32), rng.random((200, 2))
    initialise_flows(flows, edges)
    x, _ = NativeBackend().sample(flows, group, z.astype(np.float32))
    through_grid = [np.interp(z[:, k], np.linspace(0, 1, 65), edges[0, k]) for k in range(2)]
    np.testing.assert_allclose(x, np.transpose(through_grid), atol=0.02)


def test_inverse_schedule_runs_between_the_papers_rates():
    rates = [learning_rate(Settings().training, at) for at in (0, 0.5, 1)]
    assert rates == pytest.approx([1e-3, 1e-3 / 5.5, 1e-4])


@pytest.mark.parametrize("preset", ["auto", "paper"])
@pytest.mark.parametrize("rate", [3, 100])
def test_diverging_training_goes_back_and_says_so(preset, rate):
    said = []
    saved, sums = trained(Peaks(), preset, log=said.append, learning_rate=rate)
    assert saved.history.setbacks > 0
    assert any("back to the last good state" in line for line in said)
    assert abs(pull(sums)) < 4


class Overlapping(Peaks):
    def __call__(self, unit, channel, seed, odds):
        found = super().__call__(unit, channel, seed, odds)
        found.value[unit.max(axis=1) < 0.1] = 0
        found.prior += 0.1
        return found


def test_the_other_groups_show_a_flow_that_has_lost_its_region():
    toy = Overlapping()
    saved, _ = trained(toy, learn_weights=False)
    collapse(saved.generator.flows, 1)
    monitor = stages.measure(toy, saved.generator, 30_000, np.random.default_rng(0))
    sums = monitor.recent.sums
    assert sums.integral < 0.85 * Peaks.exact
    is_lost = lost(sums.means / sums.integral, monitor.overlap.least_shares)
    assert is_lost.tolist() == [False, True, False]


def spoil_at(monkeypatch, at, spoil):
    """Plant a fault in the flows, after so many updates."""
    step = Updater.step

    def spoiling(updater, *arguments):
        step(updater, *arguments)
        if updater.steps == at:
            spoil(updater.flows)

    monkeypatch.setattr(Updater, "step", spoiling)


@pytest.mark.parametrize("at", [100, 200], ids=["half way", "in the last update"])
def test_training_goes_back_from_a_flow_that_has_lost_its_region(monkeypatch, at):
    spoil_at(monkeypatch, at, lambda flows: collapse(flows, 1))
    saved, sums = trained(Overlapping(), learn_weights=False)
    assert saved.history.setbacks == 1
    assert abs(pull(sums)) < 4
    monkeypatch.setattr(epochs, "UNFIT", np.inf)
    monkeypatch.setattr(epochs, "CLEARLY_WORSE", np.inf)
    assert pull(trained(Overlapping(), learn_weights=False)[1]) < -10


def test_a_training_ends_on_its_best_state(monkeypatch):
    def shrink(flows):
        flows.parameters *= 0.85

    usual = trained(Peaks())[1].relative_std
    spoil_at(monkeypatch, 200, shrink)
    said = []
    saved, sums = trained(Peaks(), log=said.append)
    assert not saved.history.setbacks
    assert any("ends on an earlier state" in line for line in said)
    assert sums.relative_std < 1.1 * usual
    monkeypatch.setattr(epochs, "CLEARLY_WORSE", np.inf)
    assert trained(Peaks())[1].relative_std > 1.4 * usual


def test_one_large_weight_does_not_send_a_training_back():
    class Spiked(Peaks):
        def __call__(self, *arguments):
            found = super().__call__(*arguments)
            found.value[found.value.argmax()] *= 1000 if 20_000 < self.calls < 20_270 else 1
            return found

    saved, _ = trained(Spiked())
    assert max(spread for _, spread, _ in saved.history.curve) > 10
    assert not saved.history.setbacks


def test_one_outlier_barely_moves_the_plan():
    weight = np.random.default_rng(0).lognormal(0, 0.3, 20_000)

    def state():
        return WeightSummary.of(Sample.of(np.zeros(20_000, np.int32), weight, 1), np.ones(1), 1.0)

    before = state()
    weight[0] = 200
    assert state().efficiency(0.003) < 0.02 * before.efficiency(0.003)
    now, then = (weights.without_outliers().efficiency(0.003) for weights in (state(), before))
    assert now > 0.6 * then


def test_a_broken_flow_is_never_sampled():
    toy, rng = Peaks(), np.random.default_rng(0)
    generator = Generator.flat(toy, Network())
    generator.flows = Flows.new(Network(), 2, 3, rng)
    generator.flows.parameters[:] = np.nan
    with pytest.raises(Diverged):
        generator.sample(toy, np.array([5, 5, 5]), rng)


def test_a_group_that_finds_nothing_hands_its_weight_to_the_others():
    class Unlucky(Peaks):
        def __call__(self, unit, channel, seed, odds):
            found = super().__call__(unit, channel, seed, odds)
            found.value[channel == 2] = 0
            return found

    saved, sums = trained(Unlucky(), "vegas")
    assert saved.generator.active.tolist() == [True, False, True]
    assert abs(pull(sums)) < 4


def test_planner_trains_only_where_it_pays():
    toy, recipe = Peaks(), Recipe.of("auto", {})
    saved = stages.survey(toy, recipe, np.random.default_rng(0))
    assert recipe.work_left(saved, Demand(100)) == 0
    saved = stages.train(toy, saved, recipe, Demand(10**6, 1e-3), np.random.default_rng(1))
    assert saved.generator.flows
    assert recipe.work_left(saved, Demand(10**6, 1e-3)) == 0
    assert recipe.work_left(saved, Demand(10**8, 1e-4)) > 0


def test_one_outlier_does_not_lengthen_a_training_for_accuracy():
    weight = np.random.default_rng(0).lognormal(0, 0.5, 3000)
    works = []
    for weight[0] in (1, 2000):
        state = WeightSummary.of(Sample.of(np.zeros(3000, np.int32), weight, 1), np.ones(1), 1.0)
        works.append(
            cost.budget(TrainingHistory(state, state, 10), Demand(100, accuracy=0.003), True)
        )
    assert works[1] == pytest.approx(works[0], rel=0.1)


def test_a_small_narrow_peak_is_not_left_to_a_group_that_cannot_see_it():
    def droppable(others_weight):
        alpha = np.float32([[1, 0], [others_weight, 1 - others_weight]])
        return replaceable(np.array([0.9995, 0.0005]), alpha, [1], 0.1)

    assert (droppable(0.05), droppable(1e-4)) == ([1], [])


@pytest.mark.parametrize(("witnesses", "is_lost"), [(1, False), (3, False), (4, True)])
def test_a_few_points_do_not_show_that_a_group_is_lost(witnesses, is_lost):
    alpha = np.float32([[0.5, 0.5]] * witnesses + [[1, 0]] * (50 - witnesses))
    overlap = Overlap(np.zeros(50, np.int32), np.full(50, 0.02), alpha)
    assert lost(np.array([1.0, 0.0]), overlap.least_shares).tolist() == [False, is_lost]


def test_training_corrects_the_shares_by_which_scouting_has_balanced_the_prior():
    def factors_after(scouted):
        toy, recipe, rng = Peaks(), Recipe.of("auto", SHORT), np.random.default_rng(0)
        start = stages.survey(toy, recipe, rng)
        balance(start.generator, np.array(scouted))
        return stages.train(toy, start, recipe, Demand(10_000), rng).generator.weights.active

    assert factors_after([0.1, 0.9, 0]) == pytest.approx(factors_after([0.9, 0.1, 0]), rel=0.3)


def test_the_noise_of_the_gradient_sets_no_floor_to_the_variance():
    _, sums = trained(Slope(), batches=600, vegas_init="off")
    assert sums.relative_std < 0.01


def test_a_rare_large_weight_pulls_on_the_flow_as_its_square():
    class Spiked(Slope):
        spike = 0.0

        def __call__(self, *arguments):
            found = super().__call__(*arguments)
            found.value[0] += self.spike
            return found

    def pull_of(spike):
        toy, rng = Spiked(), np.random.default_rng(0)
        settings = Settings().changed({"batch_size": 4096, "buffer_gain": 1})
        generator = Generator.flat(toy, settings.network)
        stages.add_networks(generator, settings, rng)
        updater = Updater(toy, WeightMonitor(generator, toy.reach), settings.training, rng)
        for step in range(31):
            toy.spike = spike * (step == 30)
            updater.step(0.0, 10**6)
        return np.linalg.norm(updater.optimisers[0].first[0])

    assert pull_of(80.0) / pull_of(40.0) == pytest.approx(4, rel=0.4)
