"""The comparison of two event files sees what it says it can."""

import numpy as np
import pytest
from madnis_plugin.cli import compare, tails

from fortran_bridge.event_file import EVENTS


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


def file_of(momenta):
    """Each event has two leptons back to back, with one of these transverse momenta."""
    events = []
    for pt in momenta:
        rows = np.zeros((2, 13))
        rows[:, :2] = 11, 1
        rows[:, 6] = pt, -pt
        rows[:, 9] = pt
        events.append(compare.Event(1, 1.0, 91.0, rows, ""))
    return compare.EventFile("", [[0], [1.0, 0.01]], events)


def tails_of_pt(ours, stock):
    found = tails.tails(file_of(ours), file_of(stock))
    return {tail.share: tail for tail in found if tail.observable == "hardest pT"}


def test_a_tail_that_is_cut_off_is_seen_where_the_bulk_agrees():
    ours, stock = np.random.default_rng(0).exponential(size=(2, 30_000))
    ours = ours[ours < np.log(1000)]
    assert compare.number_difference(ours.tolist(), stock.tolist()) < 2
    found = tails_of_pt(ours, stock)
    assert found[1e-2].threshold == pytest.approx(np.log(100), abs=0.15)
    assert found[1e-2].stock.error == pytest.approx(1e-2 / 300**0.5, rel=0.1)
    assert found[1e-3].ours.value < found[1e-3].stock.value / 2
    assert found[1e-3].sigmas > 3
    assert "hardest pT, top 0.1%" in "".join(tails.table(list(found.values())))


def test_the_errors_count_copies():
    """Two events are written many times. Without their copies, the files agree."""
    ours, stock = np.random.default_rng(0).exponential(size=(2, 5000))
    ours[:150] = 4.0
    ours[150:200] = 20
    tail = tails_of_pt(ours, stock)[1e-2]
    others = round(5000 * tail.ours.value) - 50
    assert tail.ours.error == pytest.approx((50**2 + others) ** 0.5 / 5000)
    assert tail.sigmas < 2
    assert compare.number_difference(ours.tolist(), stock.tolist()) > compare.LIMIT
    assert compare.differences(file_of(ours), file_of(stock))["hardest pT"] < 2
