"""Weight updates of the flows and the channel-weight network."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ..integrand import Doubles, Floats, Integrand
from ..margins import SMALL_SHARE
from ..model.generator import Diverged, stratified_counts
from ..model.networks import Optimiser
from ..settings import Training
from .buffer import Buffer, TrainingBatch
from .descent import Descent, KernelDescent
from .holes import HeavyPoints
from .losses import Loss, Strata, tail_loss, variance_loss
from .monitor import WeightMonitor

# A variance comes down only if a batch with a rare large weight pulls as much harder as its loss
# is larger. Without that, long trainings open holes. So Adam keeps its usual decay of the squared
# gradient there, and clips only what would stall it for thousands of steps.
VARIANCE_ADAM = {"decay": 0.999, "clip": 100.0}
# A batch's (σ/I)² counts up to this, which keeps the gradient within single precision.
_LARGEST_VARIANCE = 1e8
# Near 1 the tail loss is the Kullback-Leibler divergence, which is the steadiest far from the goal.
FIRST_POWER = 1.1


def learning_rate(settings: Training, progress: float) -> float:
    """Return the rate at `progress`, which runs from 0 to 1."""
    first = settings.learning_rate
    last = settings.final_learning_rate
    if settings.lr_schedule == "inverse":
        return first / (1 + (first / last - 1) * progress)
    if settings.lr_schedule == "cosine":
        return last + (first - last) * (1 + math.cos(math.pi * progress)) / 2
    return first


def batch_size(settings: Training, channels: int) -> int:
    """Return the points of a batch. Unless they are set, they follow the paper's table.

    >>> batch_size(Training(), 8), batch_size(Training(), 384)
    (1056, 10000)
    """
    return settings.batch_size or min(round(200 * math.pow(channels, 0.8)), 10_000)


@dataclass
class Updater:
    """Trains the generator of `monitor`, one update at a time. The `heavy` points join each."""

    integrand: Integrand
    monitor: WeightMonitor
    settings: Training
    rng: np.random.Generator
    heavy: HeavyPoints | None = None

    def __post_init__(self) -> None:
        self.generator = self.monitor.generator
        self.batch_size = batch_size(self.settings, len(self.generator.groups))
        self.steps = 0
        self.rate_factor = 1.0
        self.restart()

    def restart(self) -> None:
        """Forget the optimiser's state and the buffer, and take up the generator's parameters."""
        if self.generator.flows is None:
            raise ValueError("the generator has no flows to train")
        self.flows = self.generator.flows
        self.buffer = Buffer(self.settings.buffer_weights)
        self.online_steps = 0
        momentum = 0.9 if self.settings.optimizer == "adam" else 0.0
        adam = {} if self.settings.loss == "tail" else VARIANCE_ADAM
        networks = self.flows.parameters, self.generator.weights.parameters
        self.optimisers = [Optimiser(one, momentum, **adam) for one in networks if one is not None]
        self._descent = self._new_descent()

    def _new_descent(self) -> Descent:
        generator = self.generator
        if not generator.device:
            return KernelDescent(generator, self.flows, self.optimisers)
        # Importing torch takes seconds.
        from .torch_descent import TorchDescent

        return TorchDescent(generator, self.flows, self.optimisers, generator.device)

    def step(self, progress: float, length: float) -> None:
        """Make one update, from new points or from the buffer.

        Args:
            length: the expected number of updates in all, which bounds the settings' time scales.
        """
        s = self.settings
        generator = self.generator

        def bounded(batches: int, share: float = 0.1) -> int:
            return max(1, min(batches, round(length / (s.buffer_gain / share))))

        if self.online_steps >= bounded(s.buffer_size) and self.steps % s.buffer_gain:
            batch = self.buffer.draw(self.rng).within(generator.active)
            as_drawn = None
        else:
            uniform = not s.stratified or self.online_steps < min(s.warmup, bounded(s.warmup))
            share = 1.0 if uniform else s.uniform_share
            sigmas = self.monitor.running.sigmas
            counts = stratified_counts(sigmas, generator.active, self.batch_size, share)
            new = generator.sample(self.integrand, counts, self.rng)
            self.monitor.record(new, bounded(s.window))
            batch = TrainingBatch.of(new)
            as_drawn = new.density, new.alpha
            if s.buffer_gain > 1:
                capacity = bounded(s.buffer_size, s.buffer_share)
                self.buffer.add(batch, generator.weights.active, capacity)
            self.online_steps += 1
        if self.heavy:
            batch = self.heavy.added_to(batch.expanded(len(generator.groups)), self.rng)
            as_drawn = None
        density, alpha = self._descent.evaluate(batch, as_drawn)
        self.steps += 1
        self._update(batch, density, alpha, progress)
        if s.weight_decay:
            # The decay follows the rate, whose mean is about half of the first.
            pace = 2 * learning_rate(s, progress) / s.learning_rate
            self._descent.shrink(math.exp(-s.weight_decay * pace / length))

    def _loss(
        self, batch: TrainingBatch, density: Doubles, weight: Doubles, progress: float
    ) -> Loss:
        s = self.settings
        ratio = density / batch.density
        if s.loss_per == "channel":
            strata = Strata(batch.channel, weight, ratio)
        else:
            strata = Strata(batch.group, weight / batch.member, ratio)
        # The guard's points pull on the flow in full, which is what closes its holes.
        flow_share = 1 - self.generator.guard / density
        if s.loss == "tail":
            loss = tail_loss(strata, FIRST_POWER + (s.tail_power - FIRST_POWER) * progress)
        else:
            loss = variance_loss(strata, s.loss == "madnis", flow_share)
            # From the gradient of the log to that of the loss itself, in units of the integral.
            log_relative = loss.value - 2 * math.log(self.monitor.running.integral or strata.scale)
            loss = loss.times(math.exp(min(log_relative, math.log(_LARGEST_VARIANCE))))
        if s.control_variate:
            return loss._replace(by_density=strata.centred(loss.by_density, flow_share))
        return loss

    def _update(
        self, batch: TrainingBatch, density: Doubles, alpha: Floats, progress: float
    ) -> None:
        weight = alpha * batch.target / density
        if not weight.any():
            return
        if self.settings.tempering:
            weight = weight / np.maximum(density, SMALL_SHARE) ** self.settings.tempering
        loss = self._loss(batch, density, weight, progress)
        if not math.isfinite(loss.value):
            raise Diverged("the loss is not finite")
        rate = self.rate_factor * learning_rate(self.settings, progress)
        self._descent.step(loss, weight, rate)
