"""A whole training step in the kernel and in torch: `python -m benchmarks.torch_training DEVICE`.

Both train the same generator on the same random numbers, with the settings of `paper`. A step
includes its share of the drawing, but not the integrand. This needs no MG5.
"""

from __future__ import annotations

import argparse
import time
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from madnis_core.integrand import Doubles, Floats, Indices
from madnis_core.learning import devices, stages
from madnis_core.learning.monitor import WeightMonitor
from madnis_core.learning.update import Updater
from madnis_core.model.generator import Generator
from madnis_core.planning import cost
from madnis_core.settings import PAPER


class Size(NamedTuple):
    dims: int
    groups: int
    channels: int
    batch: int


SIZES = (Size(10, 2, 4, 512), Size(10, 24, 48, 4000), Size(13, 108, 384, 10_000))
# In a training of this length, the buffer is in use after the steps that are not timed.
LENGTH = 250
FIRST_STEPS = 5
# Both must lower σ/I, and to the same value within this share.
ALIKE = 0.1


@dataclass
class _Values:
    value: Doubles
    prior: Floats
    features: Floats
    choice: Indices


class _Ridge:
    """A product of ridges that tie each dimension to the next. It counts its own time."""

    work = 1.0

    def __init__(self, size: Size) -> None:
        self.dims = self.n_features = size.dims
        self.groups = np.arange(size.channels, dtype=np.int32) * size.groups // size.channels
        self.reach = np.ones((size.channels, 1), bool)
        self.seconds = 0.0
        self._slopes = np.random.default_rng(0).random((size.dims, size.channels), np.float32)

    def __call__(self, unit: Doubles, channel: Indices, seed: object, odds: object) -> _Values:
        start = time.perf_counter()
        features = unit.astype(np.float32)
        value = np.exp(-2 * (np.diff(unit) ** 2).sum(axis=1))
        found = _Values(value, features @ self._slopes, features, np.zeros_like(channel))
        self.seconds += time.perf_counter() - start
        return found


class Timing(NamedTuple):
    """The seconds of all first steps and of each later one, and σ/I before and after them."""

    start: float
    step: float
    before: float
    after: float
    update_work: float


def train(size: Size, device: str | None, steps: int) -> Timing:
    settings = PAPER.changed({"batch_size": size.batch, "learning_rate": 2e-3})
    rng = np.random.default_rng(0)
    ridge = _Ridge(size)
    generator = Generator.flat(ridge, settings.network)
    generator.device = device
    stages.add_networks(generator, settings, rng)

    def spread() -> float:
        return stages.measure(ridge, generator, 10_000, rng).recent.sums.relative_std

    def clock() -> float:
        return time.perf_counter() - ridge.seconds

    before = spread()
    times = [clock()]
    updater = Updater(ridge, WeightMonitor(generator, ridge.reach), settings.training, rng)
    for count in (FIRST_STEPS, steps):
        for _ in range(count):
            updater.step(updater.steps / LENGTH, LENGTH)
        # Reading the parameters waits for the device.
        parameters = updater.flows.parameters
        times.append(clock())
    start, timed = np.diff(times)
    work = cost.update_work(parameters.shape[1], size.groups, size.batch)
    return Timing(start, timed / steps, before, spread(), work)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("device", help="cpu, cuda or mps")
    parser.add_argument("--steps", type=int, default=40, help="the steps that are timed")
    parser.add_argument("--sizes", type=int, default=len(SIZES), help="run only the first so many")
    args = parser.parse_args()
    is_alike = True
    for size in SIZES[: args.sizes]:
        kernel = train(size, None, args.steps)
        torch = train(size, args.device, args.steps)
        is_alike &= torch.after < torch.before and abs(torch.after / kernel.after - 1) < ALIKE
        planned = devices.seconds_saved_each(kernel.update_work)
        print(
            f"{size}\n"
            f"  a step: kernel {1e3 * kernel.step:.1f} ms, torch {1e3 * torch.step:.1f} ms; "
            f"torch's start-up {torch.start - kernel.start:.1f} s\n"
            f"  counted work {kernel.update_work / 1e3:.1f} ms, "
            f"of which a GPU is planned to save {1e3 * planned:.1f} ms\n"
            f"  σ/I from {kernel.before:.3f} to {kernel.after:.3f} in the kernel, "
            f"and to {torch.after:.3f} in torch"
        )
    print("The first start-up includes importing torch and starting the device.")
    if not is_alike:
        raise SystemExit("torch did not learn as the kernel did")


if __name__ == "__main__":
    main()
