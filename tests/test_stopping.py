"""The stopping rule of a launch, over an ensemble of whole runs through the real jobs.

Only the weights are ours. They have a heavy tail that no training can learn, and a mean of 1.
"""

import contextlib
import io
from dataclasses import dataclass, replace
from functools import partialmethod

import numpy as np
import pytest
from madnis_plugin.cli.demo import run_built_in
from madnis_plugin.jobs.identity import GENERATORS
from madnis_plugin.report import summary
from scipy import stats

from fortran_bridge import Points, ProcessLibrary
from fortran_bridge.builtin import muon_pair
from fortran_bridge.builtin.backend import BuiltIn
from madnis_core import storage

from .test_unweighting import true_overweight

pytestmark = pytest.mark.xdist_group("stopping")
INDEX, LIMIT = 2.2, 0.01
# The default accuracy would ask for so many trials that it hid the rule on the overweight share.
SWITCHES = {
    "from": "none", "accuracy": "0.5", "overweight": str(LIMIT),
    "preset": "vegas", "vegas_iterations": "2", "vegas_points": "1000",
}  # fmt: skip


def pareto_points(library, event, unit, channel, seed, odds, estimate=False, index=INDEX):
    """Every point is `event`. Its weight comes from its seed, and all channels share it alike."""
    n, channels = len(unit), len(library.groups)
    points = Points(*(np.repeat(array, n, axis=0) for array in vars(event).values()))
    uniform = ((seed >> np.uint64(11)) + 0.5) / 2.0**53
    value = (1 - 1 / index) * uniform ** (-1 / index)
    prior = np.full((n, channels), 1 / channels, np.float32)
    features = np.zeros((n, library.n_features), np.float32)
    return replace(points, value=value, prior=prior, features=features)


@dataclass
class Ensemble:
    """How often the limit fails in truth, and the mean bias of the integral with its error."""

    above: float
    bias: float
    error: float


@pytest.fixture(scope="module")
def ensemble(tmp_path_factory):
    root = tmp_path_factory.mktemp("stopping")
    folder = muon_pair.build(root)
    with ProcessLibrary(folder) as library:
        found = library(np.random.default_rng(0).random((100, library.dims)), 0, 1)
    event = Points(*(array[found.value > 0][:1] for array in vars(found).values()))

    def without_tail(*inputs):
        return pareto_points(library, event, *inputs, index=np.inf)

    def overweight_and_integral(events, seed):
        with contextlib.redirect_stdout(io.StringIO()):
            run = run_built_in(root, "run", events, seed, SWITCHES)
        facts = summary.load(run)
        (generator,) = (storage.load(file).generator for file in (run / GENERATORS).iterdir())
        # The grids and the trial shares have adapted to noise, which multiplies each weight.
        counts = np.ceil(4000 * generator.trial_shares).astype(int)
        batch = generator.sample(without_tail, counts, np.random.default_rng(0))
        factor = batch.weight * (counts.sum() / counts[batch.group])
        maximum = facts["absolute"] * (1 - facts["overweight_share"]) / facts["efficiency"]
        return np.mean(factor * true_overweight(INDEX, maximum / factor)), facts["cross_section"]

    def make(runs, events):
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(BuiltIn, "prepare", lambda backend, *_: [backend.stream_in(folder)])
            patch.setattr(ProcessLibrary, "__call__", partialmethod(pareto_points, event))
            results = [overweight_and_integral(events, seed) for seed in range(1, runs + 1)]
        overweights, integrals = np.transpose(results)
        return Ensemble(np.mean(overweights > LIMIT), np.mean(integrals) - 1, stats.sem(integrals))

    return make


@pytest.mark.parametrize(
    ("runs", "events"),
    [
        (40, 1000),
        pytest.param(150, 1000, marks=pytest.mark.slow),
        pytest.param(60, 4000, marks=pytest.mark.slow),
    ],
)
def test_stopping_keeps_the_true_overweight_under_the_limit_and_the_integral_right(
    ensemble, runs, events
):
    found = ensemble(runs, events)
    assert found.above <= 0.1
    assert abs(found.bias) < 3 * found.error


@pytest.fixture
def bare_estimate(monkeypatch):
    """A planted fault: a run stops once its own trials keep the limit, and corrects nothing."""
    monkeypatch.setattr("madnis_core.events.dilution.MOST_DILUTION", 0)
    monkeypatch.setattr("madnis_core.events.demand.MARGIN", 0)
    monkeypatch.setattr("madnis_core.planning.trials.LEAST_PLANNED", 0)


def test_stopping_on_the_bare_estimate_breaks_the_limit(ensemble, bare_estimate):
    assert ensemble(30, 1000).above > 0.2


@pytest.mark.slow
def test_stopping_on_the_bare_estimate_prefers_lucky_samples(ensemble, bare_estimate):
    found = ensemble(400, 1000)
    assert found.bias < -3 * found.error
