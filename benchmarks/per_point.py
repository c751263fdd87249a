"""Training and sampling per point, beside the `madnis` package, on one core.

Both sides get the paper's network sizes, the same batches and one cheap integrand.
"""

from __future__ import annotations

import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from madnis import integrator as package

from madnis_core.learning import stages
from madnis_core.learning.monitor import WeightMonitor
from madnis_core.learning.update import Updater
from madnis_core.model import native
from madnis_core.model.generator import stratified_counts
from madnis_core.planning.presets import Recipe
from madnis_core.settings import PAPER

from .peak import peak_flops
from .plots import markdown

# Dimensions, channels and points per batch, as for W + 2 jets and W + 3 jets.
SHAPES = ((7, 4, 1000), (10, 24, 4000))
SAMPLED = 20_000
Work = dict[str, Callable[[], object]]


@dataclass
class _Values:
    value: Any
    prior: Any
    features: Any
    choice: Any


class _Bump:
    work = 1.0

    def __init__(self, dims: int, channels: int) -> None:
        self.dims = self.n_features = dims
        self.groups = np.arange(channels, dtype=np.int32)
        self.reach = np.ones((channels, 1), bool)

    def __call__(self, unit: Any, channel: Any, seed: object, odds: object) -> _Values:
        prior = np.ones((len(unit), len(self.groups)), np.float32)
        value = np.exp(-((unit - 0.5) ** 2).sum(axis=1))
        return _Values(value, prior, unit.astype(np.float32), np.zeros_like(channel))


def ours(dims: int, channels: int, batch: int) -> tuple[Work, int]:
    """Also returns the multiplications in one point's pass through the networks."""
    choices = {"batch_size": batch, "buffer_gain": 1, "vegas_init": "off", "vegas_points": 100}
    settings, rng, bump = PAPER.changed(choices), np.random.default_rng(0), _Bump(dims, channels)
    generator = stages.survey(bump, Recipe.of("paper", choices), rng).generator
    stages.add_networks(generator, settings, rng)
    updater = Updater(bump, WeightMonitor(generator, bump.reach), settings.training, rng)
    counts = stratified_counts(generator.trial_shares, generator.active, SAMPLED, 1.0)
    nets = [*updater.flows.subnets, generator.weights.net]
    products = sum(int(np.dot(net.widths[1:], net.widths[:-1])) for net in nets)
    return {
        "training": lambda: updater.step(0.5, 10_000),
        "sampling": lambda: generator.sample(bump, counts, rng).weight,
    }, products


def theirs(dims: int, channels: int, batch: int) -> Work:
    def bump(x: torch.Tensor, channel: torch.Tensor) -> tuple[torch.Tensor, ...]:
        prior = torch.full((len(x), channels), 1 / channels)
        return (-(x - 0.5).square().sum(dim=1)).exp(), x, prior

    network = PAPER.network
    integrator = package.Integrator(
        package.Integrand(
            bump, dims, channel_count=channels, remapped_dim=dims, has_channel_weight_prior=True
        ),
        flow_kwargs={
            "layers": network.subnet_depth,
            "units": network.subnet_nodes,
            "bins": network.bins,
        },
        cwnet_kwargs={"layers": network.cwnet_depth, "units": network.cwnet_nodes},
        batch_size=batch,
        batch_size_per_channel=0,
    )
    return {"training": integrator.train_step, "sampling": lambda: integrator.sample(SAMPLED)}


def _median_seconds(*calls: Callable[[], object]) -> list[float]:
    """The calls take turns, so that a change of load hits all alike."""
    seconds = np.empty((9, len(calls)))
    for turn, k in np.ndindex(seconds.shape):
        start = time.process_time()
        calls[k]()
        seconds[turn, k] = time.process_time() - start
    return list(np.median(seconds[2:], axis=0))


def main() -> None:
    torch.set_num_threads(1)
    peak = peak_flops() / 2
    print(f"Kernel: {native.available()[0]}. Matrix product: {2 * peak / 1e9:.0f} GFLOP/s.\n")
    rows = []
    for dims, channels, batch in SHAPES:
        (own, products), other = ours(dims, channels, batch), theirs(dims, channels, batch)
        # An update is one pass to sample, one to score, and two backwards.
        for name, points, passes in (("training", batch, 4), ("sampling", SAMPLED, 1)):
            slow, fast = (s / points for s in _median_seconds(other[name], own[name]))
            times = f"{slow * 1e6:.1f}", f"{fast * 1e6:.2f}", f"{slow / fast:.1f}"
            share = f"{passes * products / fast / peak:.0%}"
            rows.append((f"{dims}, {channels}", name, *times, share))
    header = "Dimensions, channels", "Work", "`madnis`, µs", "Ours, µs", "Ratio", "Share of peak"
    print(markdown(header, rows))


if __name__ == "__main__":
    main()
