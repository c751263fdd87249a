"""Each native kernel against its torch twin, and the twin against first principles."""

import subprocess
from dataclasses import replace

import numpy as np
import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st

from madnis_core.model import native
from madnis_core.model.native.threads import ThreadedBackend
from madnis_core.model.networks import ChannelWeights, Flows, Optimiser, aligned_zeros
from madnis_core.settings import Network

from . import twin

ORACLE = twin.Twin()
NETWORKS = [
    (7, Network()),
    (1, Network(bins=5)),
    (2, Network(subnet_depth=1, bins=2)),
    (19, Network(subnet_nodes=21, subnet_depth=4, blocks=3, activation="relu")),
    (4, Network(permutations="random")),
]


@pytest.fixture(scope="module", params=[*native.INSTRUCTION_SETS, "16 lanes"])
def kernel(request, tmp_path_factory):
    if request.param == "16 lanes":  # the AVX-512 kernel's source, on any CPU
        library = tmp_path_factory.mktemp("kernel") / "wide.so"
        sources = sorted(native.library_path().parent.glob("*.c"))
        flags = ["-O1", "-w", "-shared", "-fPIC", "-DWIDTH=16"]
        stubs = library.with_suffix(".c")
        stubs.write_text("const char nis_avx2[32], nis_avx512[32];")
        wanted = [path for path in sources if not path.name.startswith("avx")]
        subprocess.run(["cc", *flags, *wanted, stubs, "-o", library, "-lm"], check=True)
        return native.NativeBackend("portable", library)
    if request.param not in native.available():
        pytest.skip(f"this CPU has no {request.param}")
    return native.NativeBackend(request.param)


def shake(net, parameters, rng, size):
    for matrix, bias in net.layers(parameters):
        matrix += size * rng.normal(size=matrix.shape) / np.sqrt(max(1, matrix.shape[1]))
        bias += size * rng.normal(size=bias.shape)


def random_flows(dims, network, seed=0, size=0.25):
    rng = np.random.default_rng(seed)
    flows = Flows.new(network, dims, 4, rng)
    for group in flows.parameters:
        for _, subnet, parameters in flows.blocks(group):
            shake(subnet, parameters, rng, size)
    group = np.repeat(np.arange(4, dtype=np.int32), [37, 0, 16, 3])
    return flows, group, rng.random((len(group), dims), np.float32), rng


def random_weights(channels=21, features=9):
    rng = np.random.default_rng(1)
    shift, scale = rng.random((2, features), np.float32)
    weights = ChannelWeights(Network(cwnet_nodes=24), shift, scale, np.ones(channels, np.float32))
    weights.active[3] = 0
    weights.start_learning(rng)
    shake(weights.net, weights.parameters[0], rng, 0.5)
    prior = rng.random((45, channels), np.float32) ** 8
    prior[0], prior[1, :10] = 0, 0
    channel = rng.integers(channels, size=45, dtype=np.int32)
    return weights, (channel, rng.normal(size=(45, features)).astype(np.float32), prior), rng


def assert_same_gradient(ours, theirs):
    assert np.linalg.norm(theirs) > 0
    assert np.linalg.norm(ours - theirs) < 1e-3 * np.linalg.norm(theirs)


@pytest.mark.parametrize(("dims", "network"), NETWORKS)
def test_flow_matches_twin(kernel, dims, network):
    flows, group, latent, rng = random_flows(dims, network)
    x, log_q = kernel.sample(flows, group, latent)
    expected_x, expected_log_q = ORACLE.sample(flows, group, latent)
    np.testing.assert_allclose(x, expected_x, atol=2e-5)
    np.testing.assert_allclose(log_q, expected_log_q, atol=1e-3)
    np.testing.assert_allclose(kernel.log_density(flows, group, x), log_q, atol=1e-3)
    pull = rng.normal(size=len(x)).astype(np.float32)
    gradients = np.zeros((2, *flows.parameters.shape), np.float32)
    for backend, into in zip((kernel, ORACLE), gradients, strict=True):
        backend.flow_gradient(flows, group, x, pull, into)
    assert_same_gradient(*gradients)


@pytest.mark.parametrize("counts", [[700, 0, 333, 1201], [0, 2000, 0, 0], [1, 0, 0, 0]])
@pytest.mark.parametrize("threads", [2, 5])
def test_threads_change_no_bit(threads, counts):
    flows, _, _, rng = random_flows(7, Network())
    group = np.repeat(np.arange(4, dtype=np.int32), counts)
    latent, pull = rng.random((len(group), 7), np.float32), rng.random(len(group), np.float32)

    def results(backend):
        x, log_q = backend.sample(flows, group, latent)
        gradient = np.zeros_like(flows.parameters)
        backend.flow_gradient(flows, group, x, pull, gradient)
        return [a.tobytes() for a in (x, log_q, backend.log_density(flows, group, x), gradient)]

    one, plain = results(ThreadedBackend(1)), results(native.NativeBackend())
    assert results(ThreadedBackend(threads)) == one
    assert one[:3] == plain[:3]
    assert_same_gradient(*(np.frombuffer(found[3], np.float32) for found in (one, plain)))


def test_channel_weights_match_twin(kernel):
    weights, inputs, rng = random_weights()
    for net in (weights, replace(weights, parameters=None)):
        np.testing.assert_allclose(
            kernel.alpha(net, *inputs), ORACLE.alpha(net, *inputs), rtol=1e-4
        )
    pull = rng.normal(size=45).astype(np.float32)
    gradients = np.zeros((2, *weights.parameters.shape), np.float32)
    for backend, into in zip((kernel, ORACLE), gradients, strict=True):
        backend.alpha_gradient(weights, *inputs, pull, into)
    assert_same_gradient(*gradients)


def test_channel_weights_sum_to_one_over_active_channels(kernel):
    weights, (channel, features, prior), _ = random_weights()
    alpha = np.array([kernel.alpha(weights, channel * 0 + c, features, prior) for c in range(21)])
    np.testing.assert_allclose(alpha.sum(axis=0)[1:], 1, rtol=1e-5)
    assert not alpha[3].any()
    assert not alpha[:10, 1].any()


def test_adam_matches_torch(kernel):
    rng = np.random.default_rng(2)
    state = Optimiser(aligned_zeros(1, 48))
    expected = torch.zeros(1, 48, requires_grad=True)
    adam = torch.optim.Adam([expected], lr=0.01, betas=(0.9, 0.99), eps=1e-20)
    for _ in range(20):
        state.gradient[:] = rng.normal(size=48)
        expected.grad = torch.tensor(state.gradient)
        kernel.step(state, 0.01)
        adam.step()
    np.testing.assert_allclose(state.parameters, expected.detach(), atol=1e-5)
    assert not state.gradient.any()


def test_flow_gradient_matches_finite_differences(kernel):
    flows, group, x, rng = random_flows(3, Network(subnet_nodes=8, bins=4))
    pull = rng.normal(size=len(x)).astype(np.float32)
    gradient = np.zeros_like(flows.parameters)
    kernel.flow_gradient(flows, group, x, pull, gradient)

    def loss(parameters):
        points = torch.tensor(x[group == 0], dtype=torch.float64)
        return float(twin.flow(flows, parameters, points, False)[1].numpy() @ pull[group == 0])

    start = torch.tensor(flows.parameters[0], dtype=torch.float64)
    for index in rng.choice(np.flatnonzero(gradient[0]), 25):
        step = torch.zeros_like(start)
        step[index] = 1e-6
        slope = (loss(start + step) - loss(start - step)) / 2e-6
        assert gradient[0, index] == pytest.approx(slope, rel=2e-3, abs=1e-4)


@settings(derandomize=True, max_examples=25, deadline=None, database=None)
@given(dims=st.integers(1, 9), bins=st.integers(2, 20), seed=st.integers(0, 999))
def test_flow_is_invertible_with_the_jacobian_as_density(dims, bins, seed):
    flows, _, latent, _ = random_flows(dims, Network(bins=bins), seed)
    parameters, z = torch.tensor(flows.parameters[0]).double(), torch.tensor(latent[:1]).double()
    x, log_q = twin.flow(flows, parameters, z, inverse=True)
    torch.testing.assert_close(twin.flow(flows, parameters, x, inverse=False), (z, log_q))
    jacobian = torch.autograd.functional.jacobian(
        lambda point: twin.flow(flows, parameters, point[None], inverse=False)[0][0], x[0]
    )
    torch.testing.assert_close(jacobian.det().log(), log_q[0])


def test_corners_of_the_cube_stay_finite(kernel):
    flows, group, latent, _ = random_flows(3, Network(), size=3.0)
    x, log_q = kernel.sample(flows, group, latent.round())
    assert np.isfinite(log_q).all()
    assert ((x >= 0) & (x <= 1)).all()


def test_a_kernel_that_differs_from_the_portable_one_is_not_offered(tmp_path):
    if "avx2" not in native.available():
        pytest.skip("this CPU has no avx2")
    folder, wrong = native.library_path().parent, tmp_path / "wrong.c"
    wrong.write_text(
        '#include <stdint.h>\n#include "kernel.h"\n'
        "static int idle(const nis_flow *f, int64_t n, const int32_t *g, float *x, float *q) "
        "{ return 0; }\nconst nis_kernel nis_avx2 = {idle}, nis_avx512 = {idle};"
    )
    sources = folder / "select.c", folder / "portable.c", wrong
    command = [
        "cc",
        "-w",
        "-shared",
        "-fPIC",
        f"-I{folder}",
        *sources,
        "-o",
        tmp_path / "k.so",
        "-lm",
    ]
    subprocess.run(command, check=True)
    with pytest.raises(ValueError, match="cannot run the avx2 kernel"):
        native.NativeBackend("avx2", tmp_path / "k.so")
