"""Training in torch against training in the kernel, on each device. None of this needs MG5."""

import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
import torch
from torch.utils._python_dispatch import TorchDispatchMode
from torch.utils._pytree import tree_leaves

from madnis_core import Integrator
from madnis_core.events.demand import Demand
from madnis_core.learning import stages
from madnis_core.learning.buffer import TrainingBatch
from madnis_core.learning.descent import KernelDescent
from madnis_core.learning.devices import cuda_pays
from madnis_core.learning.losses import Loss
from madnis_core.learning.torch_adam import DeviceAdam
from madnis_core.learning.torch_descent import TorchDescent
from madnis_core.learning.update import Updater
from madnis_core.model.generator import Diverged, Generator
from madnis_core.model.graphs import Passes
from madnis_core.model.native import NativeBackend
from madnis_core.model.networks import Flows, Optimiser, aligned_zeros
from madnis_core.planning.presets import Recipe
from madnis_core.settings import Network, SettingError

from .test_kernel import NETWORKS, assert_same_gradient, random_flows, random_weights
from .toys import Peaks, collapse

SHORT = {"batches": 60, "batch_size": 256, "vegas_points": 1000, "learning_rate": 4e-3}


@pytest.fixture(params=["cpu", pytest.param("cuda", marks=pytest.mark.gpu)])
def device(request):
    return request.param


def random_generator(dims=3, network=None):
    weights = random_weights()[0]
    channels = len(weights.active)
    groups = np.arange(channels, dtype=np.int32) * 4 // channels
    odds = np.ones(channels), np.ones((channels, 1)), np.ones(4)
    flows = random_flows(dims, network or Network())[0]
    return Generator(dims, groups, weights, *odds, flows=flows, guard=0.1)


def random_batch(generator, counts, seed=0):
    """Return a batch and a loss. Some points are cut, and some have no prior in any channel."""
    rng = np.random.default_rng(seed)
    n = sum(counts)
    channels = len(generator.groups)
    is_cut = rng.random(n) < 0.2
    features = rng.normal(size=(n, len(generator.weights.shift))).astype(np.float32)
    prior = rng.random((n, channels), np.float32) ** 8
    prior[rng.random(n) < 0.1] = 0
    features[is_cut] = prior[is_cut] = np.nan
    batch = TrainingBatch(
        group=np.repeat(np.arange(4, dtype=np.int32), counts),
        channel=rng.integers(channels, size=n, dtype=np.int32),
        x=rng.random((n, generator.dims), np.float32),
        density=np.ones(n),
        target=1.0 - is_cut,
        member=np.ones(n),
        features=features,
        prior=prior,
    )
    return batch, Loss(0.0, *rng.normal(size=(2, n)))


def parameters_of(generator):
    return generator.flows.parameters, generator.weights.parameters


class Pair:
    """Two copies of a generator, of which the kernel trains one and torch the other."""

    def __init__(self, generator, device):
        self.generators = generator, generator.copy()
        kernels, torchs = (
            (one, one.flows, [Optimiser(array) for array in parameters_of(one)])
            for one in self.generators
        )
        self.optimisers = kernels[2]
        self.descents = KernelDescent(*kernels), TorchDescent(*torchs, device)

    def update(self, batch, loss, rate=1e-3):
        """Make a step in both, and compare what they give for the batch."""
        expected, found = (descent.evaluate(batch, None) for descent in self.descents)
        np.testing.assert_allclose(found[0], expected[0], rtol=2e-3)
        np.testing.assert_allclose(found[1], expected[1], rtol=2e-3)
        for descent in self.descents:
            descent.step(loss, expected[1] * batch.target, rate)

    def assert_moved_alike(self, start):
        for first, kernels, torchs in zip(
            *map(parameters_of, (start, *self.generators)), strict=True
        ):
            assert np.linalg.norm(torchs - kernels) < 0.02 * np.linalg.norm(kernels - first)


@pytest.mark.parametrize(("dims", "network"), NETWORKS)
def test_values_and_gradients_are_the_kernels(device, dims, network):
    pair = Pair(random_generator(dims, network), device)
    pair.update(*random_batch(pair.generators[0], [70, 0, 32, 3]))
    # After one step, Adam's running mean is a multiple of the gradient.
    for adam, optimiser in zip(pair.descents[1]._adams, pair.optimisers, strict=True):
        assert_same_gradient(adam._first.cpu().numpy(), optimiser.first)


def test_batches_may_grow_shrink_and_be_compressed(device):
    start = random_generator()
    pair = Pair(start.copy(), device)
    batches = [40, 9, 0, 2], [2, 2, 2, 2], [0, 300, 5, 90], [0, 0, 0, 33], [100, 100, 100, 95]
    for seed, counts in enumerate(batches):
        batch, loss = random_batch(start, counts, seed)
        kept = 5 if seed % 2 else 75
        pair.update(batch.compressed(kept, start.weights.active), loss, 1e-3 / (1 + seed))
    pair.assert_moved_alike(start)


def test_the_device_follows_what_others_change(device):
    start = random_generator()
    pair = Pair(start.copy(), device)

    def halve(generator):
        generator.flows.parameters[1] *= 0.5

    def reset(generator):
        generator.weights.parameters[:] = start.weights.parameters

    def assign(generator):
        generator.flows.parameters = start.flows.parameters.copy()

    for seed, change in enumerate([halve, reset, lambda generator: generator.drop(2), assign]):
        pair.update(*random_batch(start, [20, 20, 20, 20], seed))
        for generator, descent in zip(pair.generators, pair.descents, strict=True):
            change(generator)
            descent.shrink(0.9)
    # The kernel's optimiser does not follow to another array, so only the values compare now.
    pair.update(*random_batch(start, [20, 20, 0, 20]), rate=0.0)
    pair.assert_moved_alike(start)


def test_parameters_stay_on_the_device_until_they_are_read(device, monkeypatch):
    start = random_generator()
    pair = Pair(start.copy(), device)
    give_back = DeviceAdam.give_back
    calls = []
    monkeypatch.setattr(DeviceAdam, "give_back", lambda *given: calls.append(give_back(*given)))
    for seed in range(3):
        pair.update(*random_batch(start, [20, 20, 20, 20], seed))
    assert not calls
    pair.generators = [generator.copy() for generator in pair.generators]
    assert len(calls) == 2
    pair.assert_moved_alike(start)


@pytest.mark.parametrize("momentum", [0.9, 0.0])
def test_adam_is_the_kernels(device, momentum):
    """With a row that is idle at times, a parameter that always is, and gradients to clip."""
    rng = np.random.default_rng(3)
    state = Optimiser(aligned_zeros(3, 48), momentum)
    flows = Flows(Network(), None, aligned_zeros(3, 48))
    adam = DeviceAdam(flows, state, torch.device(device))
    adam.borrow()
    for step in range(40):
        state.gradient[:, 1:] = rng.normal(size=(3, 47)) * (100 if step % 9 == 8 else 1)
        state.gradient[2] *= step % 3 == 1
        rate = 0.01 / (1 + step / 10)
        adam.rate.fill_(rate)
        adam.step(torch.tensor(state.gradient, device=device))
        NativeBackend().step(state, rate)
    np.testing.assert_allclose(flows.parameters, state.parameters, rtol=1e-4, atol=1e-5)
    assert not flows.parameters[:, 0].any()


def test_broken_channel_weights_are_a_divergence(device):
    pair = Pair(random_generator(), device)
    generator = pair.generators[1]
    generator.weights.parameters[:] = np.nan
    with pytest.raises(Diverged):
        pair.descents[1].evaluate(random_batch(generator, [9, 9, 9, 9])[0], None)


class Recording(TorchDispatchMode):
    """Keeps torch's operations and repeats them on the same tensors, as a CUDA graph does."""

    def __init__(self):
        super().__init__()
        self.operations = []

    def __torch_dispatch__(self, operation, types, arguments=(), options=None):
        assert torch.Tag.data_dependent_output not in operation.tags
        assert torch.Tag.dynamic_output_shape not in operation.tags
        assert operation is not torch.ops.aten.lift_fresh.default, "a copy from the host"
        result = operation(*arguments, **options or {})
        assert all(one.dtype != torch.float64 for one in tree_leaves(result)), "mps has none"
        if not operation.is_view:
            self.operations.append((operation, arguments, options or {}, result))
        return result

    @torch.no_grad()
    def replay(self):
        for operation, arguments, options, result in self.operations:
            fresh = operation(*arguments, **options)
            for old, new in zip(tree_leaves(result), tree_leaves(fresh), strict=True):
                old.copy_(new)


def test_the_passes_can_be_recorded_and_replayed(monkeypatch):
    def record(passes, device):
        passes._graphs = Recording(), Recording()
        with passes._graphs[0]:
            passes._result = passes._forward()
        with passes._graphs[1]:
            passes._backward(passes._result)

    monkeypatch.setattr(Passes, "__init__", record)
    test_batches_may_grow_shrink_and_be_compressed("cpu")
    test_the_device_follows_what_others_change("cpu")


def trained(device, **settings):
    toy = Peaks()
    recipe = Recipe.of("paper", SHORT | settings)
    rng = np.random.default_rng(0)
    start = stages.survey(toy, recipe, rng)
    start.generator.device = device
    end = stages.train(toy, start, recipe, Demand(10_000), rng)
    return end, stages.measure(toy, end.generator, 30_000, rng).recent.sums


@pytest.mark.parametrize(
    "settings",
    [
        {"buffer_weights": 2, "drop_cutoff": 0.01},
        {"learn_weights": False, "buffer_weights": 2},
        {"loss": "tail", "guard": 0.05, "weight_decay": 0.2},
    ],
    ids=str,
)
def test_a_training_learns_as_the_kernels_does(device, settings):
    end, sums = trained(device, **settings)
    kernels, expected = trained(None, **settings)
    assert abs(sums.integral - Peaks.exact) < 4 * sums.error
    assert sums.relative_std < 0.95 * end.history.vegas.relative_std
    assert sums.relative_std == pytest.approx(expected.relative_std, rel=0.1)
    assert end.generator.active.tolist() == kernels.generator.active.tolist()


def test_a_seed_fixes_every_bit(device):
    first, second = (trained(device, batches=20)[0].generator for _ in range(2))
    for one, other in zip(parameters_of(first), parameters_of(second), strict=True):
        assert one.tobytes() == other.tobytes()


def test_training_goes_on_from_the_best_state_after_a_collapse(device, monkeypatch):
    step = Updater.step

    def spoiling(updater, *arguments):
        step(updater, *arguments)
        if updater.steps == 32:
            collapse(updater.flows, 0)

    monkeypatch.setattr(Updater, "step", spoiling)
    end, sums = trained(device)
    assert end.history.setbacks == 1
    assert abs(sums.integral - Peaks.exact) < 4 * sums.error
    assert sums.relative_std < end.history.vegas.relative_std


def test_an_integrator_trains_on_its_device_and_saves_the_result(device, tmp_path, monkeypatch):
    used = set()
    step = DeviceAdam.step

    def watched(adam, gradient):
        used.add(gradient.device.type)
        step(adam, gradient)

    monkeypatch.setattr(DeviceAdam, "step", watched)
    integrator = Integrator(lambda x: np.exp(-20 * np.diff(x)[:, 0] ** 2), 2, seed=1, device=device)
    before = integrator.integrate(5000).relative_std
    with torch.no_grad():
        integrator.train(40).save(tmp_path / "saved")
    assert used == {device}
    assert integrator.load(tmp_path / "saved").integrate(5000).relative_std < 0.7 * before


@pytest.mark.parametrize("name", ["cuda", "mps"])
def test_a_missing_device_is_named(name, monkeypatch):
    monkeypatch.setattr(torch.cuda, "is_available", lambda: False)
    monkeypatch.setattr(torch.backends.mps, "is_available", lambda: False)
    with pytest.raises(SettingError, match=f"device is '{name}', but torch"):
        Integrator(lambda x: x[:, 0], 2, device=name).train(1)


def test_cuda_is_chosen_only_for_long_trainings_with_large_batches():
    start = stages.survey(Peaks(), Recipe.of("paper", SHORT), np.random.default_rng(0))
    start = replace(start, generator=replace(start.generator, dims=10))

    def pays(preset, cores=1, sharing=1, progress=0.0, **settings):
        state = replace(start, history=replace(start.history, progress=progress))
        return cuda_pays(state, Recipe.of(preset, settings), Demand(10_000), cores, sharing)

    assert pays("paper", batch_size=4000)
    assert not pays("paper", batch_size=256)
    assert not pays("paper", batch_size=4000, batches=200)
    assert not pays("paper", batch_size=4000, progress=0.999)
    assert not pays("paper", batch_size=4000, cores=16)
    assert not pays("paper", batch_size=4000, sharing=16)
    assert not pays("vegas", batch_size=4000)
    assert not pays("auto")


def test_the_choice_needs_no_torch():
    code = "import sys, madnis_core.learning.devices; sys.exit('torch' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
