"""Weight updates of the flows and the channel-weight network."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from ..integrand import Doubles, Floats, Integrand
from ..model.generator import Diverged, stratified_counts
from ..model.native import NativeBackend
from ..model.networks import Flows, Optimiser
from ..settings import Training
from .buffer import Buffer, TrainingBatch
from .holes import HeavyPoints
from .losses import Loss, Strata, tail_loss, variance_loss
from .monitor import WeightMonitor

# Adam takes a full step however few points it is shown, and a flow would collapse onto them. So
# a group's gradient is summed until it has this many non-zero weights.
HITS_PER_STEP = 8
# A variance comes down only if a batch with a rare large weight pulls as much harder as its loss
# is larger. Without that, long trainings open holes. So Adam keeps its usual decay of the squared
# gradient there, and clips only what would stall it for thousands of steps.
VARIANCE_DECAY = 0.999
VARIANCE_CLIP = 100.0
# A batch's (sigma / I)^2 counts up to this, which keeps the gradient within single precision.
MOST_VARIANCE = 1e8
# Near 1 the tail loss is the Kullback-Leibler divergence, which is the steadiest far from the goal.
FIRST_POWER = 1.1
# For a sample that shows its tails, the loss divides each weight by this power of its density, or
# of the second number if that is more. The largest weights move to the bulk, and sigma / I rises.
LEAST_TEMPERED = 0.001
# A flow has left a point where its density fell to this. It has collapsed if that holds for more
# than so many points, with over this share of the weight.
DESERTED = 0.02
DESERTED_POINTS = 10
DESERTED_SHARE = 0.2


def learning_rate(settings: Training, progress: float) -> float:
    """The rate at `progress`, which runs from 0 to 1."""
    first, last = settings.learning_rate, settings.final_learning_rate
    if settings.lr_schedule == "inverse":
        return first / (1 + (first / last - 1) * progress)
    if settings.lr_schedule == "cosine":
        return last + (first - last) * (1 + math.cos(math.pi * progress)) / 2
    return first


def batch_size(settings: Training, channels: int) -> int:
    """The points of a batch. Unless they are set, they follow the paper's table.

    >>> batch_size(Training(), 8), batch_size(Training(), 384)
    (1056, 10000)
    """
    return settings.batch_size or min(round(200 * math.pow(channels, 0.8)), 10_000)


class Updater:
    """Trains the generator of `monitor`, which must have flows, one update at a time."""

    def __init__(
        self,
        integrand: Integrand,
        monitor: WeightMonitor,
        settings: Training,
        rng: np.random.Generator,
        heavy: HeavyPoints | None = None,
    ) -> None:
        """
        Args:
            heavy: points that join every update.
        """
        self.heavy = heavy
        self.integrand, self.monitor, self.settings, self.rng = integrand, monitor, settings, rng
        self.generator = monitor.generator
        self.batch_size = batch_size(settings, len(self.generator.groups))
        self.steps, self.rate_factor = 0, 1.0
        self._step = getattr(self.generator.backend, "step", NativeBackend().step)
        self.restart()

    def restart(self, slower: float = 1.0) -> None:
        """Forget the optimiser's state and the buffer, and take up the generator's parameters."""
        if self.generator.flows is None:
            raise ValueError("the generator has no flows to train")
        self.flows, self.buffer = self.generator.flows, Buffer(self.settings.buffer_weights)
        self.online_steps, self._hits = 0, np.zeros(len(self.flows.parameters), np.int64)
        self._latest: TrainingBatch | None = None
        self._at_last_check: TrainingBatch | None = None
        self.rate_factor /= slower
        momentum = 0.9 if self.settings.optimizer == "adam" else 0.0
        parameters = self.flows.parameters, self.generator.weights.parameters
        adam = () if self.settings.loss == "tail" else (VARIANCE_DECAY, VARIANCE_CLIP)
        self.optimisers = [Optimiser(own, momentum, *adam) for own in parameters if own is not None]

    def reset_flow(self, group: int) -> None:
        """Make one group's flow flat, which leaves it the mapping of its channels."""
        fresh = Flows.new(self.flows.settings, self.generator.dims, 1, self.rng)
        self.flows.parameters[group] = fresh.parameters[0]
        self.optimisers[0].forget(group)

    def step(self, progress: float, length: float) -> None:
        """One update, from new points or from the buffer.

        Args:
            length: the expected number of updates in all, which bounds the settings' time scales.
        """
        s, generator = self.settings, self.generator

        def capped(batches: int, share: float = 0.1) -> int:
            return max(1, min(batches, round(length / (s.buffer_gain / share))))

        if self.online_steps >= capped(s.buffer_size) and self.steps % s.buffer_gain:
            batch = self.buffer.draw(len(generator.groups), self.rng).within(generator.active)
            batch = self.heavy.added_to(batch, self.rng) if self.heavy else batch
            density, alpha = self._as_now(batch)
        else:
            uniform = not s.stratified or self.online_steps < min(s.warmup, capped(s.warmup))
            share = 1.0 if uniform else s.uniform_share
            sigmas = self.monitor.running.sigmas
            counts = stratified_counts(sigmas, generator.active, self.batch_size, share)
            new = generator.sample(self.integrand, counts, self.rng)
            self.monitor.record(new, capped(s.window))
            batch, density, alpha = TrainingBatch.of(new), new.density, new.alpha
            self._latest = replace(batch, target=np.abs(new.weight))
            self._at_last_check = self._at_last_check or self._latest
            if s.buffer_gain > 1:
                capacity = capped(s.buffer_size, s.buffer_share)
                self.buffer.add(batch, generator.weights.active, capacity)
            self.online_steps += 1
            if self.heavy:
                batch = self.heavy.added_to(batch, self.rng)
                density, alpha = self._as_now(batch)
        self.steps += 1
        self._update(batch, density, alpha, progress)

    def _as_now(self, batch: TrainingBatch) -> tuple[Doubles, Floats]:
        """Return the present density and channel weight of points that were drawn earlier."""
        generator = self.generator
        log_density = generator.backend.log_density(self.flows, batch.group, batch.x)
        alpha = generator.alpha(batch.channel, batch.features, batch.prior, batch.target != 0)
        return generator.guarded(log_density), alpha

    def check_coverage(self) -> None:
        """Raise if the flows have left the points that carried the weight at the last check.

        A collapsed flow can show a small variance, around a wrong integral.
        """
        generator, earlier, self._at_last_check = self.generator, self._at_last_check, self._latest
        if earlier:
            kept = earlier.within(generator.active)
            log_density = generator.backend.log_density(self.flows, kept.group, kept.x)
            left = ~(generator.guarded(log_density) > DESERTED * kept.density)
            many = (left & (kept.target > 0)).sum() > DESERTED_POINTS
            if many and kept.target @ left > DESERTED_SHARE * kept.target.sum():
                raise Diverged("the flows have collapsed")

    def _loss(
        self, batch: TrainingBatch, density: Doubles, weight: Doubles, progress: float
    ) -> Loss:
        s, ratio = self.settings, density / batch.density
        if s.loss_per == "channel":
            strata = Strata(batch.channel, weight, ratio)
        else:
            strata = Strata(batch.group, weight / batch.member, ratio)
        # The guard's points pull on the flow in full, which is what closes its holes.
        flow_share = 1 - self.generator.guard / density
        if s.loss == "tail":
            first = FIRST_POWER
            loss = tail_loss(strata, first + (s.tail_power - first) * progress)
        else:
            loss = variance_loss(strata, s.loss == "madnis", flow_share)
            # From the gradient of the log to that of the loss itself, in units of the integral.
            log_relative = loss.value - 2 * math.log(self.monitor.running.integral or strata.scale)
            loss = loss.times(math.exp(min(log_relative, math.log(MOST_VARIANCE))))
        if s.control_variate:
            return loss._replace(by_density=strata.centred(loss.by_density, flow_share))
        return loss

    def _update(
        self, batch: TrainingBatch, density: Doubles, alpha: Floats, progress: float
    ) -> None:
        generator, weight = self.generator, alpha * batch.target / density
        if not weight.any():
            return
        if self.settings.tempering:
            weight = weight / np.maximum(density, LEAST_TEMPERED) ** self.settings.tempering
        loss = self._loss(batch, density, weight, progress)
        if not math.isfinite(loss.value):
            raise Diverged("the loss is not finite")
        pull = loss.by_density.astype(np.float32)
        rows = np.flatnonzero(pull)
        into = self.optimisers[0].gradient
        generator.backend.flow_gradient(
            self.flows, batch.group[rows], batch.x[rows], pull[rows], into
        )
        if generator.weights.parameters is not None:
            rows = np.flatnonzero(weight)
            inputs = batch.channel[rows], batch.features[rows], batch.prior[rows]
            pull, into = loss.by_alpha[rows].astype(np.float32), self.optimisers[1].gradient
            generator.backend.alpha_gradient(generator.weights, *inputs, pull, into)
        rate = self.rate_factor * learning_rate(self.settings, progress)
        self._hits += np.bincount(batch.group[weight != 0], minlength=len(self._hits))
        ready = np.flatnonzero(self._hits >= HITS_PER_STEP)
        self._hits[ready] = 0
        self._step(self.optimisers[0], rate, ready)
        for optimiser in self.optimisers[1:]:
            self._step(optimiser, rate)
