"""The comparison of two event files sees what it says it can."""

import numpy as np
import pytest
from madnis_plugin.cli import compare
from madnis_plugin.jobs.output.finish import EVENTS


@pytest.fixture(scope="module")
def sample(built_in_run):
    """Makes a file of 200 events with a given cross section and error."""
    whole = compare.EventFile.read(built_in_run / EVENTS)
    return lambda value, error: compare.EventFile(
        "", [whole.init[0], [value, error]], whole.events[:200]
    )


def sigmas(ours, stock):
    return compare.differences(ours, stock)["cross section"]


@pytest.mark.parametrize("sign", [1, -1], ids=["cross section", "negative interference"])
@pytest.mark.parametrize("bias", [-0.005, 0.005])
def test_precise_samples_show_half_a_percent(sample, bias, sign):
    ours, stock = sample(sign * (1 + bias), 0.0004), sample(sign, 0.0004)
    assert sigmas(ours, stock) > compare.LIMIT


def test_only_a_result_above_stock_is_excused_by_its_tails(sample):
    stock = sample(1, 0.002)
    assert sigmas(sample(1.012, 0.001), stock) < compare.LIMIT < sigmas(sample(0.988, 0.001), stock)


def test_results_without_an_error_may_differ_by_their_rounding(sample):
    assert sigmas(sample(1.00004, 0), sample(1, 0)) < 1


def test_the_stated_differences_in_cross_section_are_at_the_limit(sample):
    stock = sample(3, 0.004)
    least = compare.resolution(sample(3, 0.002), stock)
    for factor in (1 - least.below, 1 + least.above):
        assert sigmas(sample(3 * factor, 0.002), stock) == pytest.approx(compare.LIMIT)


def test_the_stated_difference_in_a_distribution_is_seen_half_the_time(sample):
    file, rng = sample(1, 0.01), np.random.default_rng(0)
    file.events *= 20
    events, tenth = len(file.events), compare.resolution(file, file).tenth

    def seen(change):
        """One tenth of a flat distribution grows in one sample and shrinks in the other."""
        shares = (np.where(np.arange(10) == 4, 1 + c, 1 - c / 9) / 10 for c in (change, -change))
        a, b = (rng.choice(10, events, p=share) + rng.random(events) for share in shares)
        return compare.number_difference(a.tolist(), b.tolist()) > compare.LIMIT

    assert 0.25 < np.mean([seen(tenth / 2) for _ in range(40)]) < 0.75
    assert np.mean([seen(tenth / 4) for _ in range(20)]) < 0.1
