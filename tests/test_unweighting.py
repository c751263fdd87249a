from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from madnis_core import Integrator
from madnis_core.events.demand import Demand
from madnis_core.events.metrics import Sample, Sums, maximum_weight
from madnis_core.events.selection import HeavyTail, TrialSchedule
from madnis_core.events.summary import WeightSummary
from madnis_core.events.trials import Trials, run_trials
from madnis_core.model.generator import Generator
from madnis_core.planning.trials import plan_trials
from madnis_core.settings import Network


@settings(derandomize=True, max_examples=50, deadline=None, database=None)
@given(st.lists(st.floats(1e-3, 1e3), min_size=1, max_size=30), st.floats(1e-4, 0.5))
def test_maximum_weight_leaves_exactly_the_share_above_it(weights, share):
    weights = np.array(weights)
    maximum = maximum_weight(weights, np.ones(len(weights)), share)
    assert np.maximum(weights - maximum, 0).sum() == pytest.approx(share * weights.sum())


def test_efficiency_counts_failed_trials_and_combines_harmonically():
    # Integrals 1 and 3, at efficiencies 1/2 and 1/4.
    sample = Sample.of(np.repeat(np.int32([0, 1]), 4), np.array([2, 2, 0, 0, 12, 0, 0, 0.0]), 2)
    assert sample.efficiency(1e-9, np.array([2, 12]) / 14) == pytest.approx(
        4 / (1 / 0.5 + 3 / 0.25)
    )


def test_a_jobs_odds_do_not_depend_on_how_an_accuracy_shared_the_trials():
    """Flat weights of the means 1 and 3 need trials as 1 to 3, and then none lies far above."""
    rng = np.random.default_rng(0)
    stratum = np.repeat(np.int32([0, 1]), [200_000, 20_000])
    weight = rng.uniform(0, 2, len(stratum)) * np.array([1, 3])[stratum]
    sample = Sample.of(stratum, weight, 2).binned()
    trials = Trials(Sums.of(stratum, weight, 2), sample, stratum[:0], weight[:0], weight[:0])
    demand, rates = Demand(1e9, 0.01), np.ones(2)
    schedule = TrialSchedule(demand, 4.0, rates, 1.0, rates, stream=np.arange(2))
    needed = schedule.for_events_alone(trials, own_limit=0.05)
    # A share s of a flat distribution's integral lies above 1 - sqrt(s) of its end.
    np.testing.assert_allclose(needed, 0.9 * np.array([2, 6]), rtol=0.02)
    above = sample.above(needed.sum(), needed / needed.sum()).sum() / 4
    assert 0.008 < above < 0.01


def test_median_efficiency_equals_a_real_bootstrap():
    rng = np.random.default_rng(0)
    weights = rng.exponential(size=20_000)
    maxima = rng.choice(weights, (2001, 300)).max(axis=1)
    sample = Sample.of(np.zeros(20_000, np.int32), weights, 1).binned()
    assert sample.median_efficiency(300) == pytest.approx(
        weights.mean() / np.median(maxima), rel=0.03
    )


def planned_trials(efficiency, points):
    """For 1000 of 4000 events from strata with 90%, 10% and none of the integral."""
    weights = (np.arange(points) < efficiency * points) * 1.0
    state = WeightSummary.of(Sample.of(np.zeros(points, np.int32), weights, 1), np.ones(1), 1.0)
    return plan_trials([(np.array([0.9, 0.1, 0]), state)], Demand(4000)).rates / 4


def test_a_plan_takes_the_events_over_the_efficiency_and_shares_them_out():
    assert planned_trials(1, 100_000) == pytest.approx([900, 100, 0])
    assert planned_trials(0.01, 1000) == pytest.approx([90_000, 10_000, 0])


def pareto(index, size=1.0):
    """Draws weights of mean `size`, of which a share t^-index is over t times the least."""
    return lambda n, rng: size * (index - 1) / index * (1 + rng.pareto(index, n))


def true_overweight(index, maximum):
    """For `pareto(index)`, with `maximum` in units of the mean."""
    return (maximum * index / (index - 1)) ** (1 - index) / index


def unweight(sources, demand, rng, trained=None, processes=None, works=None):
    """One stratum for each source, and by default one process, planned from a sample of `trained`.

    This drives the schedule alone. `test_stopping.py` has the whole rule of a launch.
    """
    samples = (Sample.of(np.zeros(10_000, np.int32), s(10_000, rng), 1) for s in trained or sources)
    parts = [(np.ones(1), WeightSummary.of(sample, np.ones(1), 1.0)) for sample in samples]
    schedule = plan_trials(parts, demand, processes or range(len(sources)), works)
    rounds, scale = [], 1.0
    while True:
        counts, floors = schedule.next_round(scale)
        stratum = np.repeat(np.arange(len(counts), dtype=np.int32), counts)
        weight = np.concatenate([source(n, rng) for source, n in zip(sources, counts, strict=True)])
        key = weight / rng.random(len(weight))
        kept, n = key > floors[stratum], len(counts)
        sums, sample = Sums.of(stratum, weight, n), Sample.of(stratum, weight, n)
        rounds.append(Trials(sums, sample, stratum[kept], weight[kept], key[kept]))
        trials = Trials.joined(rounds)
        if selection := schedule.select(trials):
            return schedule.undiluted(trials, selection), selection
        scale = schedule.next_scale(trials)


def test_a_rare_process_keeps_its_own_limit_at_no_cost_to_the_others():
    """Its 200 events have a tail that training did not see, and the whole would not notice."""
    sources, rng = [pareto(20, 0.98), pareto(1.8, 0.02)], np.random.default_rng(0)
    trials, selection = unweight(sources, Demand(10_000), rng, [sources[0], pareto(20, 0.02)])
    assert selection.by_process[1] < 200**-0.5
    assert true_overweight(1.8, selection.maximum * trials.sums.count[1] / 0.02) < 200**-0.5
    assert trials.sums.count[0] < 1.3 * 10_000


def test_few_events_still_reach_the_accuracy_unless_that_takes_too_many_trials():
    rng, demand = np.random.default_rng(0), Demand(10, accuracy=0.001)
    sums = unweight([pareto(4)], demand, rng)[0].sums
    assert 0.0008 < sums.error / sums.integral <= 0.001
    sums = unweight([pareto(4)], replace(demand, most_trials=50_000), rng)[0].sums
    assert 50_000 <= sums.count.sum() < 55_000


def small_samples(work, runs):
    """Return the sums of so many runs of 500 events, whose trials each cost `work`."""
    rngs = map(np.random.default_rng, range(runs))
    return [unweight([pareto(3)], Demand(500), rng, works=[work])[0].sums for rng in rngs]


def test_a_small_sample_of_costly_points_is_not_padded_and_stays_unbiased():
    costly = small_samples(1e4, 1500)
    cheap = small_samples(10, 20)
    trials = [np.median([sums.count.sum() for sums in found]) for found in (costly, cheap)]
    assert trials[0] < trials[1] / 2
    integrals = [sums.integral for sums in costly]
    assert abs(np.mean(integrals) - 1) < 3 * stats.sem(integrals) < 0.0006


@pytest.mark.slow
def test_a_small_sample_of_costly_points_is_low_unless_its_dilution_is_given_back(monkeypatch):
    """The planted fault of the test above."""
    monkeypatch.setattr("madnis_core.events.dilution.MOST_DILUTION", 0)
    integrals = [sums.integral for sums in small_samples(1e4, 1500)]
    assert np.mean(integrals) - 1 < -4 * stats.sem(integrals)


def test_the_trials_for_the_accuracy_go_where_they_are_cheap():
    weights = np.random.default_rng(0).exponential(size=10_000)
    state = WeightSummary.of(Sample.of(np.zeros(10_000, np.int32), weights, 1), np.ones(1), 1.0)
    plan = plan_trials([(np.ones(1), state)] * 2, Demand(1000, accuracy=0.001), works=[1, 9])
    assert plan.rates[0] == pytest.approx(3 * plan.rates[1])
    assert (0.25 / plan.rates).sum() ** 0.5 == pytest.approx(0.001, rel=0.03)


def test_events_follow_the_function_with_its_signs():
    events = Integrator(
        lambda x: 3 * x[:, 0] - 1, 1, 2, seed=1, preset="vegas", vegas_points=200
    ).unweight(20_000)
    x = events.points[:, 0]

    def cumulative(x):
        return (1 + np.sign(3 * x - 1) * (3 * x - 1) ** 2) / 5

    assert len(x) == 20_000
    assert len(np.unique(x)) >= (1 - 0.005) * 20_000
    assert (events.signs == np.sign(3 * x - 1)).all()
    assert stats.kstest(x, cumulative).pvalue > 0.01
    assert stats.kstest(x**1.06, cumulative).pvalue < 0.01  # a planted bias


def test_a_peak_that_training_missed_raises_the_maximum_honestly():
    hidden = {"height": 0.0}

    def f(x):
        return 1 + hidden["height"] * (abs(x[:, 0] - 0.4) < 2e-4)

    integrator = Integrator(f, 1, seed=2, preset="vegas", vegas_points=500)
    integrator.integrate(10)
    hidden["height"] = 100.0
    events = integrator.unweight(4000)
    assert events.overweight <= 0.01
    assert events.result.points > 30 * 4000
    share = (abs(events.points[:, 0] - 0.4) < 2e-4).mean()
    assert 0.04 / 1.04 - 0.01 - 0.01 < share < 0.04 / 1.04 + 0.01


def test_weights_that_keep_growing_end_with_an_error():
    integrator = Integrator(
        lambda x: abs(x[:, 0] - x[:, 1]) ** -1.2,
        2,
        seed=1,
        preset="vegas",
        vegas_points=30,
        vegas_iterations=1,
    )
    with pytest.raises(HeavyTail, match="above the maximum weight"):
        integrator.unweight(1000, overweight=1e-4)


class Estimated:
    """f = 3 x^2, of which only `estimate(x) * f` is known at first."""

    dims, n_features, groups, reach = 1, 1, np.zeros(1, np.int32), np.ones((1, 1), bool)

    def __init__(self, estimate):
        self.estimate, self.kept = estimate, []

    def __call__(self, unit, channel, seed, odds):
        x, ones = unit[:, 0], np.ones((len(unit), 1), np.float32)
        return SimpleNamespace(
            value=3 * x**2 * self.estimate(x), prior=ones, features=ones, choice=channel
        )

    def keep(self, batch, rows):
        self.kept.append(batch.x[rows, 0])
        return 1 / self.estimate(self.kept[-1])


def two_stages(estimate, estimated):
    integrand, rng = Estimated(estimate), np.random.default_rng(0)
    generator, rounds, scale = Generator.flat(integrand, Network()), [], 1.0
    schedule = TrialSchedule(Demand(5000, 0.003), 1.0, np.array([15_000.0]), 0.0, np.zeros(1))
    while not (rounds and (selection := schedule.select(Trials.joined(rounds)))):
        scale = schedule.next_scale(Trials.joined(rounds)) if rounds else scale
        counts, floors = schedule.next_round(scale)
        rounds.append(
            run_trials(integrand, generator, counts, floors, rng, integrand.keep, estimated)
        )
    sums, x = Trials.joined(rounds).sums, np.concatenate(integrand.kept)[selection.rows]
    return (sums.integral - 1) / sums.error, stats.kstest(x**3, "uniform").pvalue


@pytest.mark.parametrize(
    "estimate",
    [lambda x: 1.5 - x, lambda x: np.where(x < 0.5, 1e-9, 1), lambda x: np.where(x < 0.7, 20, 1)],
    ids=["tilted", "blind to a region", "far too large"],
)
def test_a_wrong_first_stage_changes_neither_the_integral_nor_the_events(estimate):
    pull, p_value = two_stages(estimate, estimated=True)
    assert abs(pull) < 3
    assert p_value > 0.01
    pull, p_value = two_stages(estimate, estimated=False)
    assert abs(pull) > 10
    assert p_value < 1e-6
