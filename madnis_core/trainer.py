"""Weight updates of the flows and the channel-weight network."""

from __future__ import annotations

import math

import numpy as np

from .buffer import Buffer, Lesson
from .generator import Diverged, stratified_counts
from .integrand import Doubles, Floats, Integrand
from .losses import Loss, Strata, tail_loss, variance_loss
from .monitor import Monitor
from .native import NativeBackend
from .networks import Optimiser
from .settings import Training


def learning_rate(settings: Training, progress: float) -> float:
    """The rate at `progress`, which runs from 0 to 1."""
    first, last = settings.learning_rate, settings.final_learning_rate
    if settings.lr_schedule == "inverse":
        return first / (1 + (first / last - 1) * progress)
    if settings.lr_schedule == "cosine":
        return last + (first - last) * (1 + math.cos(math.pi * progress)) / 2
    return first


class Trainer:
    """Trains the generator of `monitor`, which must have flows, one update at a time."""

    def __init__(
        self, integrand: Integrand, monitor: Monitor, settings: Training, rng: np.random.Generator
    ) -> None:
        self.integrand, self.monitor, self.settings, self.rng = integrand, monitor, settings, rng
        self.generator = generator = monitor.generator
        if generator.flows is None:
            raise ValueError("the generator has no flows to train")
        self.flows, self.buffer = generator.flows, Buffer(settings.buffer_weights)
        self.batch_size = settings.batch_size or min(round(200 * len(generator.groups) ** 0.8), 10**4)
        self.steps = self.online_steps = self.trained_points = 0
        self.caution = 1.0
        self._kernel = NativeBackend()
        self.reset_optimisers()

    def reset_optimisers(self) -> None:
        momentum = 0.9 if self.settings.optimizer == "adam" else 0.0
        parameters = self.flows.parameters, self.generator.weights.parameters
        self.optimisers = [Optimiser(own, momentum) for own in parameters if own is not None]

    def step(self, progress: float, length: float) -> None:
        """One update, from new points or from the buffer.

        Args:
            length: the expected number of updates in all, which bounds the settings' time scales.
        """
        s, generator = self.settings, self.generator

        def capped(batches: int) -> int:
            return max(1, min(batches, round(length / (10 * s.buffer_gain))))

        if self.online_steps >= capped(s.buffer_size) and self.steps % s.buffer_gain:
            lesson = self.buffer.draw(len(generator.groups), self.rng).within(generator.active)
            log_density = generator.backend.log_density(self.flows, lesson.group, lesson.x)
            density = generator.guarded(log_density)
            alpha = generator.alpha(lesson.channel, lesson.features, lesson.prior, lesson.target != 0)
        else:
            uniform = not s.stratified or self.online_steps < min(s.warmup, capped(s.warmup))
            share = 1.0 if uniform else s.uniform_share
            sigmas = self.monitor.running.sigmas
            counts = stratified_counts(sigmas, generator.active, self.batch_size, share)
            batch = generator.sample(self.integrand, counts, self.rng)
            self.monitor.record(batch, capped(s.window))
            lesson, density, alpha = Lesson.of(batch), batch.density, batch.alpha
            if s.buffer_gain > 1:
                self.buffer.add(lesson, generator.weights.active, capped(s.buffer_size))
            self.online_steps += 1
        self.steps += 1
        self._update(lesson, density, alpha, progress)

    def _loss(self, lesson: Lesson, density: Doubles, weight: Doubles, progress: float) -> Loss:
        s, ratio = self.settings, density / lesson.density
        if s.loss_per == "channel":
            strata = Strata(lesson.channel, weight, ratio)
        else:
            strata = Strata(lesson.group, weight / lesson.member, ratio)
        if s.loss == "tail":
            loss = tail_loss(strata, POW0 + (s.tail_power - POW0) * progress)
        else:
            loss = variance_loss(strata, stratified=s.loss == "madnis")
        return loss._replace(by_density=strata.centred(loss.by_density)) if s.control_variate else loss

    def _update(self, lesson: Lesson, density: Doubles, alpha: Floats, progress: float) -> None:
        generator, weight = self.generator, alpha * lesson.target / density
        if not weight.any():
            return
        loss = self._loss(lesson, density, weight, progress)
        if not math.isfinite(loss.value):
            raise Diverged("the loss is not finite")
        # Only the flow's part of the guarded density has parameters.
        pull = (loss.by_density * (1 - generator.guard / density)).astype(np.float32)
        rows = np.flatnonzero(pull)
        into = self.optimisers[0].gradient
        generator.backend.flow_gradient(self.flows, lesson.group[rows], lesson.x[rows], pull[rows], into)
        self.trained_points += len(weight)
        if generator.weights.parameters is not None:
            rows = np.flatnonzero(weight)
            inputs = lesson.channel[rows], lesson.features[rows], lesson.prior[rows]
            pull, into = loss.by_alpha[rows].astype(np.float32), self.optimisers[1].gradient
            generator.backend.alpha_gradient(generator.weights, *inputs, pull, into)
        for optimiser in self.optimisers:
            self._kernel.step(optimiser, self.caution * learning_rate(self.settings, progress))
POW0 = 1.5
