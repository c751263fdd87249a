"""Updates in torch, with the parameters and Adam on the device.

A batch goes to the device once. Its densities and channel weights come back for the loss, whose
derivatives then go through the same forward pass by autograd.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from ..integrand import Doubles, Floats
from ..model import tiled
from ..model.generator import Generator, checked_alpha
from ..model.graphs import Passes, require_device
from ..model.networks import ChannelWeights, Flows, Optimiser
from .buffer import TrainingBatch
from .descent import Values
from .losses import Loss
from .torch_adam import DeviceAdam

# The passes have room for so many times the points of a batch, and so are seldom made anew.
_ROOM = 1.05


class _Forward(NamedTuple):
    """What the host reads of a forward pass, the logs that the loss pulls on, and their leaves."""

    values: Tensor
    logs: Tensor
    leaves: list[Tensor]


def _send(array: NDArray[Any], into: Tensor) -> None:
    """Copy an array into the first rows of a tensor."""
    into[: len(array)].copy_(torch.from_numpy(array))


class _FlowPasses(Passes[_Forward]):
    """The passes of the flows on up to so many `points`. Spare places in tiles get no pull."""

    def __init__(self, flows: Flows, adam: DeviceAdam, points: int) -> None:
        groups, parameters = adam.parameters.shape
        device = adam.parameters.device
        self._size = tiled.tile_size(points, groups)
        # However the points fall, each group has at most one tile that is not full.
        tiles = points // self._size + groups
        self._flows = tiled.TiledFlows(flows, device)
        self._adam = adam
        self._groups = torch.arange(groups, device=device)
        self._owners = self._groups.new_zeros(tiles)
        self._x = adam.parameters.new_zeros(tiles * self._size, flows.masks.shape[1])
        self._pull = adam.parameters.new_zeros(tiles * self._size)
        self._copies = adam.parameters.new_zeros(tiles, parameters)
        self._gradients = torch.zeros_like(self._copies)
        self._copy_layers = self._flows.layers(self._copies)
        self._gradient_layers = self._flows.layers(self._gradients)
        super().__init__(device)

    def log_density(self, batch: TrainingBatch) -> Floats:
        owners, self._places = tiled.sort_into_tiles(batch.group, self._size)
        _send(owners, self._owners)
        self._send_to_places(batch.x, self._x)
        log_density: Floats = self.forward().values.cpu().numpy()[self._places]
        return log_density

    def step(self, pull: Doubles) -> None:
        self._send_to_places(pull, self._pull)
        self.backward()

    def _send_to_places(self, array: Doubles | Floats, into: Tensor) -> None:
        spread = np.zeros(into.shape, np.float32)
        spread[self._places] = array
        _send(spread, into)

    def _forward(self) -> _Forward:
        torch.index_select(self._adam.parameters, 0, self._owners, out=self._copies)
        leaves = [layer.detach().requires_grad_() for layer in self._copy_layers]
        x = self._x.view(len(self._owners), self._size, -1).transpose(1, 2).contiguous()
        logs = self._flows.log_density(leaves, x).flatten()
        return _Forward(logs.detach(), logs, leaves)

    def _backward(self, result: _Forward) -> None:
        gradients = torch.autograd.grad(result.logs, result.leaves, self._pull)
        for layer, gradient in zip(self._gradient_layers, gradients, strict=True):
            layer.copy_(gradient)
        # A product sums each group's tiles in a fixed order, which `index_add` on a GPU does not.
        is_owner = self._groups[:, None] == self._owners
        self._adam.step(is_owner.to(self._gradients.dtype) @ self._gradients)


class _WeightPasses(Passes[_Forward]):
    """The passes of the channel-weight network on up to so many `points`."""

    def __init__(self, weights: ChannelWeights, adam: DeviceAdam, points: int) -> None:
        zeros = adam.parameters.new_zeros
        self._weights = weights
        self._adam = adam
        self._features = zeros(points, len(weights.shift))
        self._prior = zeros(points, len(weights.active))
        self._active = zeros(len(weights.active))
        self._channel = zeros(points, dtype=torch.long)
        self._is_needed = zeros(points, dtype=torch.bool)
        self._pull = zeros(points)
        super().__init__(adam.parameters.device)

    def alpha(self, batch: TrainingBatch) -> Floats:
        weights = self._weights
        _send((batch.features - weights.shift) * weights.scale, self._features)
        _send(weights.active, self._active)
        _send(batch.channel, self._channel)
        _send(batch.target != 0, self._is_needed.zero_())
        if batch.kept is None:
            _send(batch.prior, self._prior)
        else:
            kept = torch.from_numpy(batch.kept).to(self._prior.device).long()
            prior = torch.from_numpy(batch.prior).to(self._prior.device)
            self._prior.zero_().scatter_(1, kept, prior)
        return checked_alpha(self.forward().values[: len(batch.group)].cpu().numpy())

    def step(self, pull: Doubles) -> None:
        _send(pull.astype(np.float32), self._pull)
        self.backward()

    def _forward(self) -> _Forward:
        # Where the integrand is 0, the features and the prior may be anything.
        is_idle = ~self._is_needed[:, None]
        features = self._features.masked_fill(is_idle, 0)
        prior = (self._prior * self._active).masked_fill_(is_idle, 0)
        leaf = self._adam.parameters.detach().requires_grad_()
        channel = self._channel[:, None]
        alpha, logs = tiled.channel_weight(self._weights, leaf[0], features, prior, channel)
        return _Forward(alpha.detach().flatten(), logs.flatten(), [leaf])

    def _backward(self, result: _Forward) -> None:
        pull = self._pull.masked_fill(result.values == 0, 0)
        self._adam.step(*torch.autograd.grad(result.logs, result.leaves, pull))


class TorchDescent:
    """A `Descent` on a torch device. The optimisers are those of `KernelDescent`, still unused."""

    def __init__(
        self, generator: Generator, flows: Flows, optimisers: list[Optimiser], device: str
    ) -> None:
        require_device(device)
        self._generator = generator
        self._flows = flows
        networks: tuple[Flows, ChannelWeights] = flows, generator.weights
        self._adams = [
            DeviceAdam(networks[number], optimiser, torch.device(device))
            for number, optimiser in enumerate(optimisers)
        ]
        self._has_weight_network = len(optimisers) > 1
        self._room = -1

    def evaluate(self, batch: TrainingBatch, known: Values | None) -> Values:
        generator = self._generator
        for adam in self._adams:
            adam.borrow()
        if len(batch.group) > self._room:
            self._make_passes(math.ceil(_ROOM * len(batch.group)))
        # Autograd needs the forward passes even if their values are known.
        density = generator.guarded(self._flow_passes.log_density(batch))
        if self._has_weight_network:
            alpha = self._weight_passes.alpha(batch)
        else:
            alpha = batch.expanded(len(generator.groups)).alpha_under(generator)
        return known or (density, alpha)

    def step(self, loss: Loss, weight: Doubles, rate: float) -> None:
        for adam in self._adams:
            adam.borrow()
            adam.rate.fill_(rate)
        if self._has_weight_network:
            self._weight_passes.step(loss.by_alpha)
        # The longer pass comes last, so that the host can go on while it runs.
        self._flow_passes.step(loss.by_density)

    def shrink(self, factor: float) -> None:
        self._adams[0].borrow()
        self._adams[0].parameters *= factor

    def _make_passes(self, points: int) -> None:
        self._flow_passes = _FlowPasses(self._flows, self._adams[0], points)
        if self._has_weight_network:
            self._weight_passes = _WeightPasses(self._generator.weights, self._adams[1], points)
        self._room = points
