"""The authors' `madnis` package trained on our integrand, to tell the trainers apart.

python -m benchmarks.paper.package vbs --size full --stop 6000
"""

from __future__ import annotations

import argparse
from pathlib import Path
from typing import Any

import numpy as np
import torch
from madnis import integrator as package

from fortran_bridge import ProcessLibrary
from madnis_core.integrand import NEGLIGIBLE_PRIOR, Evaluation, Integrand
from madnis_core.learning import epochs
from madnis_core.learning.update import batch_size
from madnis_core.settings import PAPER, Settings

from ..processes import PROCESSES, library_folder
from .runs import SIZES

_FIRST_LOOK, _MEASURED, _REPORT_EVERY = 40_000, 100_000, 1000


class _Function:
    """Our integrand in the package's terms, with values and features of the order of 1."""

    def __init__(self, integrand: Integrand, rng: np.random.Generator) -> None:
        self.integrand, self.rng, channels = integrand, rng, len(integrand.groups)
        unit = rng.random((_FIRST_LOOK, integrand.dims))
        found = self._evaluate(unit, np.sort(rng.integers(channels, size=_FIRST_LOOK)))
        features = found.features[found.value != 0]
        self.unit_value = np.abs(found.value).mean() / channels
        self.shift, self.scale = features.mean(axis=0), 1 / np.maximum(features.std(axis=0), 1e-2)

    def _evaluate(self, unit: Any, channel: Any) -> Evaluation:
        inside = np.ascontiguousarray(unit, np.float64).clip(1e-9, 1 - 1e-9)
        seed = self.rng.integers(2**64, size=len(channel), dtype=np.uint64)
        odds = np.ones(self.integrand.reach.shape)
        return self.integrand(inside, channel.astype(np.int32), seed, odds)

    def __call__(self, x: torch.Tensor, channel: torch.Tensor) -> tuple[torch.Tensor, ...]:
        found = self._evaluate(x.numpy(), channel.numpy())
        passed = (found.value != 0)[:, None]
        prior = np.where(passed, found.prior, 1).astype(np.float64)
        parts = (
            np.abs(found.value) / self.unit_value,
            np.where(passed, (found.features - self.shift) * self.scale, 0),
            np.maximum(prior / prior.sum(axis=1, keepdims=True), NEGLIGIBLE_PRIOR),
        )
        return tuple(torch.tensor(part, dtype=torch.float32) for part in parts)


def _integrator(function: _Function, settings: Settings) -> Any:
    ours, s, network = function.integrand, settings.training, settings.network
    first = np.searchsorted(ours.groups, ours.groups).tolist()
    integrand = package.Integrand(
        function,
        ours.dims,
        channel_count=len(first),
        remapped_dim=ours.n_features,
        has_channel_weight_prior=True,
        channel_grouping=package.ChannelGrouping(
            [None if leader == channel else leader for channel, leader in enumerate(first)]
        ),
    )
    batch = batch_size(s, len(first))
    window = min(s.window, s.batches // (10 * s.buffer_gain))
    fall = (s.learning_rate / s.final_learning_rate - 1) / s.batches
    return package.Integrator(
        integrand,
        flow_kwargs={"units": network.subnet_nodes, "activation": torch.nn.LeakyReLU},
        cwnet_kwargs={"units": network.cwnet_nodes, "activation": torch.nn.LeakyReLU},
        batch_size=batch,
        learning_rate=s.learning_rate,
        scheduler=lambda adam: torch.optim.lr_scheduler.LambdaLR(
            adam, lambda step: 1 / (1 + fall * step)
        ),
        uniform_channel_ratio=s.uniform_share,
        integration_history_length=window,
        buffer_capacity=window * batch,
        minimum_buffer_size=window * batch - 1,
        buffered_steps=s.buffer_gain - 1,
        channel_dropping_threshold=s.drop_cutoff,
        channel_dropping_interval=min(epochs.LONGEST_EPOCH, s.batches // epochs.EPOCHS),
        channel_grouping_mode="uniform",
    )


def _state(integrator: Any, function: _Function) -> str:
    with torch.no_grad():
        found = integrator.integration_metrics(_MEASURED, 20_000)
    sigma = np.nansum(np.array(found.channel_errors) * np.sqrt(found.channel_counts))
    active = int(integrator.active_channels_mask[function.integrand.groups].sum())
    return (
        f"{integrator.step} batches: {found.integral * function.unit_value:.5g} pb, "
        f"σ/I {sigma / found.integral:.3f}, {active} active channels, "
        f"largest group {np.nanmax(found.channel_integrals) / found.integral:.0%}"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("process", choices=PROCESSES)
    parser.add_argument("--size", choices=("medium", "full"), default="medium")
    parser.add_argument("--stop", type=int, help="after so many batches of the size's schedule")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--output", type=Path, default=Path("out/paper"))
    args = parser.parse_args()
    torch.set_num_threads(1)
    torch.manual_seed(args.seed)
    settings, output = PAPER.changed(SIZES[args.size].training), args.output.resolve()
    folder, log = library_folder(args.process, output), output / f"package-{args.process}.log"
    with ProcessLibrary(folder, log, features="paper") as library:
        function = _Function(library, np.random.default_rng(args.seed))
        integrator, vegas = _integrator(function, settings), settings.vegas
        start = package.VegasPreTraining(integrator, vegas.vegas_bins, vegas.vegas_damping)
        start.rng = function.rng
        start.train([vegas.vegas_points] * vegas.vegas_iterations)
        start.initialize_integrator()
        while (left := (args.stop or settings.training.batches) - integrator.step) > 0:
            integrator.train(min(left, _REPORT_EVERY))
            print(_state(integrator, function), flush=True)


if __name__ == "__main__":
    main()
