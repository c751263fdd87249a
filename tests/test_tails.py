"""One directory's tail is mended in that directory alone, and the cross section stays unbiased.

These are whole runs through the real jobs, of two directories whose weights are ours. The small
one has a tail that only generation meets.
"""

import contextlib
import io
import shutil
from collections import Counter
from types import SimpleNamespace

import numpy as np
import pytest
from madnis_plugin.cli.demo import run_built_in
from madnis_plugin.jobs.plan import retraining
from madnis_plugin.jobs.work import tasks
from madnis_plugin.report import summary
from scipy import stats

from fortran_bridge import Points, ProcessLibrary
from fortran_bridge.builtin import muon_pair
from fortran_bridge.builtin.backend import BuiltIn
from madnis_core.events.demand import Demand
from madnis_core.events.metrics import Sample
from madnis_core.planning.trials import update_trial_shares

from .test_stopping import SWITCHES, pareto_points
from .test_unweighting import pareto, unweight

pytestmark = pytest.mark.xdist_group("tails")
SIZES, EVENTS = {"large": 0.9, "small": 0.1}, 4000


@pytest.fixture(scope="module")
def launch(tmp_path_factory):
    root = tmp_path_factory.mktemp("tails")
    built = muon_pair.build(root)
    folders = [shutil.copytree(built, root / name / "madnis") for name in SIZES]
    with ProcessLibrary(built) as library:
        found = library(np.random.default_rng(0).random((100, library.dims)), 0, 1)
    event = Points(*(array[found.value > 0][:1] for array in vars(found).values()))

    def run(seed, index):
        """Returns the summary, with all trials that were `drawn`, and the log.

        `index` is that of the small directory's tail.
        """
        stage, generate, drawn = {"index": 20}, tasks._Task.generate, Counter()

        def points(library, *inputs):
            name = library.folder.parent.name
            own = stage["index"] if name == "small" else 20
            found = pareto_points(library, event, *inputs, index=own)
            found.value *= SIZES[name]
            return found

        def generating(task):
            stage["index"] = index
            drawn[task.folder.parent.name] += sum(task.spec.counts)
            return generate(task)

        with (
            pytest.MonkeyPatch.context() as patch,
            contextlib.redirect_stdout(io.StringIO()) as log,
        ):
            patch.setattr(BuiltIn, "prepare", lambda self, *_: list(map(self.stream_in, folders)))
            patch.setattr(ProcessLibrary, "__call__", points)
            patch.setattr(tasks._Task, "generate", generating)
            facts = summary.load(run_built_in(root, "run", EVENTS, seed, SWITCHES))
        return facts | {"drawn": drawn}, log.getvalue()

    return run


def trials_per_event(facts):
    return [facts["subprocesses"][name]["trials"] / (EVENTS * size) for name, size in SIZES.items()]


def test_only_the_directory_with_the_tail_draws_more(launch):
    (large, small), (usual, _) = (trials_per_event(launch(1, index)[0]) for index in (1.8, 20))
    assert small > 3 * usual
    assert large < 1.1 * usual


def test_a_directory_that_is_planned_again_leaves_the_others_their_trials(launch, monkeypatch):
    monkeypatch.setattr(retraining, "BRIEF_WORK", 0)
    facts, log = launch(1, 1.3)
    assert "small: the weights have a longer tail" in log
    assert "large: the weights" not in log
    large = facts["subprocesses"]["large"]
    assert large["trials"] == facts["drawn"]["large"]
    assert facts["subprocesses"]["small"]["trials"] < facts["drawn"]["small"]
    assert large["cross_section"] == pytest.approx(0.9, rel=0.01)


def bias(launch, runs):
    """Its mean and its error, in units of the scatter of one run."""
    results = np.array([launch(seed, 2.2)[0]["cross_section"] for seed in range(1, runs + 1)])
    return (results.mean() - 1) / results.std(), runs**-0.5


@pytest.mark.slow
def test_a_tail_that_training_never_saw_biases_a_run_by_a_small_part_of_its_error(launch):
    mean, error = bias(launch, 150)
    assert abs(mean) + error < 0.5


@pytest.mark.slow
def test_dropping_the_trials_of_every_directory_that_shows_a_tail_is_biased(launch, monkeypatch):
    """The planted fault: only lucky samples are kept."""
    monkeypatch.setattr(retraining, "LONGEST_STEP", 1.01)
    monkeypatch.setattr("madnis_core.events.selection.LONGEST_STEP", 1.05)
    monkeypatch.setattr(retraining, "_MOST_OVER_PLAN", 0)
    monkeypatch.setattr(retraining, "BRIEF_WORK", 0)
    monkeypatch.setattr(retraining, "MOST_RETRAININGS", 20)
    mean, error = bias(launch, 30)
    assert mean + error < -0.5


def test_with_a_tail_that_training_saw_the_rounds_leave_no_bias():
    sources, rng = [pareto(20, 0.9), pareto(2.2, 0.1)], np.random.default_rng(1)
    runs = (unweight(sources, Demand(EVENTS), rng, processes=[0, 0]) for _ in range(400))
    integrals = [trials.sums.integral for trials, _ in runs]
    assert abs(np.mean(integrals) - 1) < 3 * stats.sem(integrals) < 5e-4


@pytest.mark.slow
def test_what_the_later_rounds_dilute_is_mostly_given_back(monkeypatch):
    def loss():
        demand, rngs = Demand(1000, accuracy=0.5), map(np.random.default_rng, range(1500))
        runs = (unweight([pareto(2.5)], demand, rng, [pareto(20)]) for rng in rngs)
        integrals = [trials.sums.integral for trials, _ in runs]
        return (1 - np.mean(integrals)) / stats.sem(integrals)

    assert abs(loss()) < 3
    monkeypatch.setattr("madnis_core.events.dilution.MOST_DILUTION", 0)
    assert loss() > 5


def test_one_outlier_does_not_move_the_trial_shares():
    weights = np.random.default_rng(0).exponential(size=10_000)
    weights[0] = 1e4
    generator = SimpleNamespace(active=np.ones(2, bool))
    update_trial_shares(generator, Sample.of(np.arange(10_000) // 5000, weights, 2))
    assert generator.trial_shares == pytest.approx([0.5, 0.5], abs=0.03)
