"""A trial above the maximum weight is repeated, and a generator trains where many would be."""

import json
import re
from dataclasses import replace
from functools import partial
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from madnis_plugin.cli import demo
from madnis_plugin.jobs.output import gridpack
from madnis_plugin.report import summary, verdict
from madnis_plugin.standalone.gridpack import generate, sampler
from scipy import stats

from fortran_bridge import ProcessLibrary
from fortran_bridge.event_file import EVENTS
from madnis_core import Integrator
from madnis_core.events.demand import Demand
from madnis_core.events.selection import highest_copies
from madnis_core.learning import holes, stages
from madnis_core.learning.epochs import Hooks
from madnis_core.planning.presets import Recipe

from .mg5.tails import event_texts
from .test_gridpack import run as run_job
from .test_gridpack import unpack
from .toys import Slope

pytestmark = pytest.mark.xdist_group("repeats")


@settings(derandomize=True, max_examples=50, deadline=None, database=None)
@given(st.lists(st.floats(0, 1e6), min_size=5, max_size=30), st.integers(0, 1000))
def test_each_candidate_has_its_weight_over_the_maximum_in_copies(sizes, seed):
    size = np.array([*sizes, 1, 1, 1, 1, 1, 1])
    priority = size / (1 - np.random.default_rng(seed).random(len(size)))
    rows, maximum = highest_copies(size, priority, 5)
    assert len(rows) == 5
    assert (abs(np.bincount(rows, minlength=len(size)) - size / maximum) <= 1 + 1e-9).all()


def test_a_region_far_above_the_maximum_gets_all_its_events():
    """It holds 3% of the integral, at weights 31 times the others. Cut off, it keeps under 1%."""
    height = {"now": 0}
    integrator = Integrator(
        lambda x: 1 + height["now"] * (abs(x[:, 0] - 0.4) < 5e-4), 1, seed=2, preset="vegas"
    )
    integrator.integrate(10)
    height["now"] = 30
    events = integrator.unweight(400_000, overweight=0.04)
    x = events.points[:, 0]
    assert len(x) == 400_000
    assert (abs(x - 0.4) < 5e-4).mean() == pytest.approx(0.031 / 1.03, rel=0.15)
    assert 1 - len(np.unique(x)) / len(x) == pytest.approx(events.overweight, rel=0.05)
    assert events.overweight > 0.02


class Spot(Slope):
    """Once it is `lit`, a small square holds a hundredth of the integral."""

    lit = False

    def __call__(self, unit, channel, seed, odds):
        found = super().__call__(unit, channel, seed, odds)
        found.value = found.value + self.lit * 37.5 * (abs(unit - 0.7) < 0.01).all(axis=1)
        return found


@pytest.mark.parametrize("flow", [True, False], ids=["with flows", "with VEGAS alone"])
def test_a_search_finds_a_hole_and_a_training_on_its_points_fills_it(flow):
    integrand, rng, demand = Spot(), np.random.default_rng(1), Demand(100_000, 0.005)
    recipe = Recipe.of("auto", {"batches": 600})
    trained = stages.survey(integrand, recipe, rng)
    if flow:
        trained = stages.train(integrand, trained, recipe, demand, rng)

    def search():
        return holes.search(integrand, trained.generator, 2.0, 1.5, 400_000, rng)

    assert not search().complaint
    integrand.lit = True
    found = search()
    assert found.in_spikes == pytest.approx(0.01, rel=0.3)
    assert "over 10 copies" in found.complaint
    trained = stages.fill_holes(integrand, trained, found.heavy, recipe, demand, rng, Hooks())
    assert search().in_spikes < 0.002


def test_a_launch_trains_where_one_trial_would_be_written_many_times(tmp_path, monkeypatch):
    """One trial of the first generation gets a weight far above the maximum."""
    call, generating, planted = ProcessLibrary.__call__, [], []

    def with_spike(library, *inputs):
        points = call(library, *inputs)
        if "generate" in library.log.name and not planted:
            planted.append(points.value.argmax())
            points.value[planted[0]] = 4000 * points.value.mean()
        generating.append("generate" in library.log.name)
        return points

    monkeypatch.setattr(ProcessLibrary, "__call__", with_spike)
    run = demo.run_built_in(tmp_path, "run", 15_000, 1, {"accuracy": "0.5", "overweight": "0.05"})
    facts = summary.load(run)
    # With so loose a limit, a real trial may send it back once more.
    ((reason, *_),) = facts["holes"].values()
    assert int(re.fullmatch(r"one trial would be written (\d+) times", reason)[1]) > 30
    assert not all(generating[generating.index(True) :])
    texts = event_texts(run / EVENTS)
    assert len(texts) == 15_000
    assert facts["most_copies"] == max(np.unique(texts, return_counts=True)[1]) <= 20
    assert facts["repeated_share"] == pytest.approx(1 - len(set(texts)) / 15_000)
    assert verdict.facts(facts)["Repeated events"].startswith(f"{facts['repeated_share']:.2%}")


@pytest.fixture(scope="module")
def packs(tmp_path_factory):
    """A gridpack of a poor generator, and the same with a tenth of its maximum weight."""
    root, write = tmp_path_factory.mktemp("packs"), gridpack.write

    def both(target, *arguments):
        *common, sample = arguments
        write(root / "low.tar.gz", *common, replace(sample, least_weight=sample.least_weight / 10))
        write(root / "usual.tar.gz", *arguments)

    switches = {"preset": "vegas", "vegas_iterations": "1", "vegas_points": "3000"}
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(demo, "Request", partial(demo.Request, gridpack=True))
        patch.setattr(gridpack, "write", both)
        run = demo.run_built_in(root, "run", 1000, 1, switches)
    tops = {name: unpack(root / f"{name}.tar.gz", root / name) for name in ("usual", "low")}
    return tops, summary.load(run)


def photon_energies(top, events):
    status, log = run_job(top, events)
    assert status == 0, log
    texts = event_texts(top / "events.lhe.gz")
    assert len(texts) == events
    return np.array([float(text.split(b"\n")[6].split()[9]) for text in texts])


def test_a_job_has_the_same_spectrum_whatever_its_maximum_weight(packs):
    tops, facts = packs
    usual, low = photon_energies(tops["usual"], 20_000), photon_energies(tops["low"], 40_000)
    repeats = 1 - len(np.unique(usual)) / len(usual)
    assert facts["repeated_share"] == facts["overweight_share"] < 0.005
    assert repeats == pytest.approx(facts["repeated_share"], rel=0.5)
    distinct, copies = np.unique(low, return_counts=True)
    assert copies.max() > 10

    def pull(weights):
        hard = (distinct > np.median(usual)) - 0.5
        error = np.hypot(np.linalg.norm(weights * hard) / weights.sum(), 0.5 / len(usual) ** 0.5)
        return np.average(hard, weights=weights) / error

    assert abs(pull(copies)) < 3
    # The planted fault: each trial is written once.
    assert abs(pull(np.ones(len(copies)))) > 5


@pytest.mark.parametrize(("events", "is_small"), [(1, True), (7, True), (45, False)])
def test_jobs_of_any_size_join_into_an_unbiased_sample(
    packs, tmp_path, monkeypatch, events, is_small
):
    """One accepted trial in twenty has 19 copies, so that these are half of all events."""
    code = packs[0]["usual"] / "madevent/madnis"
    manifest = json.loads((code.parent / "gridpack.json").read_text())
    manifest |= {"part_events": 10, "efficiency": 1}
    photon_energies(code.parents[1], 1)
    light = event_texts(code.parents[1] / "events.lhe.gz")[0] + b"\n"
    heavy = light.replace(b"</event>", b"# heavy\n</event>")

    def trials(source, count):
        source.kernel.tally[0] = 1
        kinds = source.rng.choices([(light, 1), (heavy, 19)], [19, 1], k=count)
        return [sampler.Accepted(text, 1.0, copies) for text, copies in kinds]

    monkeypatch.setattr(generate.Source, "_round", trials)
    monkeypatch.setattr(generate, "HOME", code.parent)
    monkeypatch.setattr(generate, "_DATA", code)
    monkeypatch.setattr(generate, "json", SimpleNamespace(loads=lambda _: dict(manifest)))
    (tmp_path / "banner.txt").write_text("")

    def heavy_shares():
        for seed in range(400):
            generate.main(events, seed, tmp_path, "average")
            texts = event_texts(tmp_path / generate.UNFINISHED)
            assert len(texts) == events
            yield np.mean([b"heavy" in text for text in texts])

    shares = list(heavy_shares())
    assert np.mean(shares) == pytest.approx(0.5, abs=3 * stats.sem(shares))
    if not is_small:
        return
    # The planted fault: a job starts with a trial, while its end cuts copies off.
    monkeypatch.setattr(generate, "_LEAST_SKIPPED", 0)
    monkeypatch.setattr(generate, "_SKIPPED_SHARE", 0)
    shares = list(heavy_shares())
    assert np.mean(shares) < 0.5 - 3 * stats.sem(shares)
