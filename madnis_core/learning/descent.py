"""The networks' part of an update: their values on a batch, and a step down the loss's gradient."""

from __future__ import annotations

from typing import Protocol

import numpy as np

from ..integrand import Doubles, Floats
from ..model.generator import Generator
from ..model.networks import Flows, Optimiser
from .buffer import TrainingBatch
from .losses import Loss

# The density and the channel weight of each point of a batch.
Values = tuple[Doubles, Floats]


class Descent(Protocol):
    """Trains a generator's networks. The kernel can, and so can torch."""

    def evaluate(self, batch: TrainingBatch, known: Values | None) -> Values:
        """Take up a batch that is sorted by group, and return its values. They may be `known`."""

    def step(self, loss: Loss, weight: Doubles, rate: float) -> None:
        """Take one step of Adam for the loss of that batch, whose points have this `weight`."""

    def shrink(self, factor: float) -> None:
        """Multiply the parameters of the flows."""


class KernelDescent:
    """The first optimiser is the flows', and the second that of the channel weights, if any."""

    def __init__(self, generator: Generator, flows: Flows, optimisers: list[Optimiser]) -> None:
        self._generator = generator
        self._flows = flows
        self._optimisers = optimisers

    def evaluate(self, batch: TrainingBatch, known: Values | None) -> Values:
        self._batch = batch.expanded(len(self._generator.groups))
        return known or self._batch.under(self._generator)

    def step(self, loss: Loss, weight: Doubles, rate: float) -> None:
        batch = self._batch
        kernel = self._generator.backend
        weights = self._generator.weights
        pull = loss.by_density.astype(np.float32)
        rows = np.flatnonzero(pull)
        into = self._optimisers[0].gradient
        kernel.flow_gradient(self._flows, batch.group[rows], batch.x[rows], pull[rows], into)
        if weights.parameters is not None:
            rows = np.flatnonzero(weight)
            inputs = batch.channel[rows], batch.features[rows], batch.prior[rows]
            pull = loss.by_alpha[rows].astype(np.float32)
            kernel.alpha_gradient(weights, *inputs, pull, self._optimisers[1].gradient)
        for optimiser in self._optimisers:
            kernel.step(optimiser, rate)

    def shrink(self, factor: float) -> None:
        self._flows.parameters *= factor
