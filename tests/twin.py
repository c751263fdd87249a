"""The networks in plain torch, a group at a time and in double precision: the kernel's oracle."""

from __future__ import annotations

from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from madnis_core.integrand import Floats, Indices
from madnis_core.model.networks import LEAST_BIN, LOG_LIMIT, ChannelWeights, Flows, Perceptron


def perceptron(net: Perceptron, parameters: Tensor, x: Tensor) -> Tensor:
    for at, (matrix, bias) in enumerate(net.layers(parameters)):
        x = (torch.nn.functional.leaky_relu(x, net.leak) if at else x) @ matrix.T + bias
    return x


def spline(theta: Tensor, x: Tensor, inverse: bool) -> tuple[Tensor, Tensor]:
    """Apply a rational-quadratic spline (arXiv:1906.04032), and give its log derivative too.

    Args:
        theta: logits of K widths and K heights, then K + 1 log derivatives, shape (..., 3K + 1).
        x: in [0, 1], shape (...).
    """
    n = theta.shape[-1] // 3
    logits = torch.unflatten(theta[..., : 2 * n], -1, (2, n))
    sizes = LEAST_BIN + (1 - n * LEAST_BIN) * logits.softmax(-1)
    edges = sizes.cumsum(-1) - sizes
    index = (x[..., None] >= edges[..., int(inverse), 1:]).sum(-1, keepdim=True)

    def at(values: Tensor) -> Tensor:
        return values.gather(-1, index)[..., 0]

    left, bottom, width, height = map(at, (*edges.unbind(-2), *sizes.unbind(-2)))
    slope = height / width
    derivatives = theta[..., 2 * n :].clamp(-LOG_LIMIT, LOG_LIMIT).exp()
    start, end = at(derivatives), at(derivatives[..., 1:])
    bend = start + end - 2 * slope
    if inverse:
        h = ((x - bottom) / height).clamp(0, 1)
        b = start - h * bend
        t = 2 * slope * h / (b + (b * b + 4 * (slope - b) * slope * h).clamp(min=0).sqrt())
    else:
        t = ((x - left) / width).clamp(0, 1)
    below = slope + bend * t * (1 - t)
    rise = end * t**2 + 2 * slope * t * (1 - t) + start * (1 - t) ** 2
    z = bottom + height * (slope * t**2 + start * t * (1 - t)) / below
    return (left + width * t if inverse else z).clamp(0, 1), (slope**2 * rise / below**2).log()


def flow(flows: Flows, parameters: Tensor, x: Tensor, inverse: bool) -> tuple[Tensor, Tensor]:
    """Map one group's data to latent points, or back, and give the data's log density too."""
    blocks = list(flows.blocks(parameters))
    log_q = x.new_zeros(len(x))
    for changes, subnet, weights in reversed(blocks) if inverse else blocks:
        mask = torch.as_tensor(changes, device=x.device)
        theta = torch.unflatten(
            perceptron(subnet, weights, 2 * x[:, ~mask] - 1), 1, (int(mask.sum()), -1)
        )
        changed, log_derivative = spline(theta, x[:, mask], inverse)
        x = x.masked_scatter(mask, changed)
        log_q = log_q + log_derivative.sum(1)
    return x, log_q


def _numpy(tensor: Tensor) -> Floats:
    return tensor.detach().to("cpu", torch.float32).numpy()


class Twin:
    """Has the methods of `NativeBackend` that evaluate the networks."""

    def sample(self, flows: Flows, group: Indices, latent: Floats) -> tuple[Floats, Floats]:
        x, log_q = self._flows(flows, self._tensor(flows.parameters), group, latent, inverse=True)
        return _numpy(x), _numpy(log_q)

    def log_density(self, flows: Flows, group: Indices, x: Floats) -> Floats:
        return _numpy(self._flows(flows, self._tensor(flows.parameters), group, x)[1])

    def flow_gradient(
        self, flows: Flows, group: Indices, x: Floats, pull: Floats, into: Floats
    ) -> None:
        parameters = self._tensor(flows.parameters).requires_grad_()
        self._add_gradient(self._flows(flows, parameters, group, x)[1], pull, parameters, into)

    def alpha(
        self, weights: ChannelWeights, channel: Indices | None, features: Floats, prior: Floats
    ) -> Floats:
        parameters = None if weights.parameters is None else self._tensor(weights.parameters)
        return _numpy(self._alpha(weights, parameters, channel, features, prior))

    def alpha_gradient(
        self,
        weights: ChannelWeights,
        channel: Indices,
        features: Floats,
        prior: Floats,
        pull: Floats,
        into: Floats,
    ) -> None:
        parameters = self._tensor(weights.parameters).requires_grad_()
        alpha = self._alpha(weights, parameters, channel, features, prior)
        self._add_gradient(torch.where(alpha > 0, alpha, 1).log(), pull, parameters, into)

    def _tensor(self, array: NDArray[Any] | None) -> Tensor:
        return torch.tensor(array, dtype=torch.float64)

    def _add_gradient(self, logs: Tensor, pull: Floats, parameters: Tensor, into: Floats) -> None:
        if len(pull):
            into += _numpy(torch.autograd.grad(logs @ self._tensor(pull), parameters)[0])

    def _flows(
        self, flows: Flows, parameters: Tensor, group: Indices, x: Floats, inverse: bool = False
    ) -> tuple[Tensor, Tensor]:
        counts = np.bincount(group, minlength=len(parameters)).tolist()
        groups = zip(parameters, torch.split(self._tensor(x), counts), strict=True)
        points, logs = zip(*(flow(flows, *group, inverse) for group in groups), strict=True)
        return torch.cat(points), torch.cat(logs)

    def _alpha(
        self,
        weights: ChannelWeights,
        parameters: Tensor | None,
        channel: Indices | None,
        features: Floats,
        prior: Floats,
    ) -> Tensor:
        share = self._tensor(prior * weights.active)
        if parameters is not None:
            x = self._tensor((features - weights.shift) * weights.scale)
            logits = perceptron(weights.net, parameters[0], x)
            bounded = logits / (1 + (logits / weights.settings.cwnet_limit) ** 2).sqrt()
            share = share * bounded.exp()
        total = share.sum(1, keepdim=True)
        alpha = share / torch.where(total > 0, total, 1)
        if channel is None:
            return alpha
        return alpha[torch.arange(len(channel)), torch.as_tensor(channel).long()]
