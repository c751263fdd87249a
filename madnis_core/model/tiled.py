"""The networks in torch, for all groups at once.

Points are sorted into *tiles* that belong to one group each, and each tile gets a copy of its
group's parameters. So a layer of all flows is one batched product. No shape and no branch here
depends on a tensor's values, as a CUDA graph requires.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor
from torch.nn.functional import leaky_relu, linear

from ..integrand import Indices
from .networks import LEAST_BIN, LOG_LIMIT, ChannelWeights, Flows, padded

_SMALLEST_TILE = 32
# A mean group has about so many tiles. More need more copies, and fewer more padding.
_TILES_PER_GROUP = 4


def tile_size(points: int, groups: int) -> int:
    return max(_SMALLEST_TILE, padded(points // (_TILES_PER_GROUP * groups)))


def sort_into_tiles(group: Indices, size: int) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
    """Return each tile's group and each point's place in the tiles, for points sorted by group.

    >>> sort_into_tiles(np.array([0, 0, 0, 2, 2]), size=2)
    (array([0, 0, 2]), array([0, 1, 2, 4, 5]))
    """
    counts = np.bincount(group)
    padding = -counts % size
    earlier_padding = padding.cumsum() - padding
    owners = np.repeat(np.arange(len(counts)), (counts + padding) // size)
    return owners, np.arange(len(group)) + earlier_padding[group]


def spline(theta: Tensor, x: Tensor) -> tuple[Tensor, Tensor]:
    """Apply a rational-quadratic spline (arXiv:1906.04032), and give its log derivative too.

    Args:
        theta: logits of K widths and K heights, then K + 1 log derivatives,
            shape (tiles, splines, 3K + 1, points).
        x: in [0, 1], shape (tiles, splines, points).
    """
    bins = theta.shape[2] // 3
    logits, log_derivatives = theta.split_with_sizes([2 * bins, bins + 1], 2)
    sizes = LEAST_BIN + (1 - bins * LEAST_BIN) * torch.unflatten(logits, 2, (2, bins)).softmax(3)
    with torch.no_grad():
        is_passed = sizes[:, :, :1].cumsum(3) <= x[:, :, None, None]
        is_passed[:, :, :, -1].zero_()
        passed = is_passed.to(x.dtype)
        index = passed.sum(3).long()
        knots = torch.cat([index, index + 1], 2)
    left, bottom = (sizes * passed).sum(3).unbind(2)
    width, height = (
        sizes.gather(3, index[:, :, None].expand(-1, -1, 2, -1, -1)).squeeze(3).unbind(2)
    )
    start, end = log_derivatives.gather(2, knots).clamp(-LOG_LIMIT, LOG_LIMIT).exp().unbind(2)
    slope = height / width
    t = ((x - left) / width).clamp(0, 1)
    u = 1 - t
    tt = t * t
    tu = t * u
    uu = u * u
    above = slope * tt + start * tu
    below = above + slope * uu + end * tu
    rise = end * tt + 2 * slope * tu + start * uu
    ratio = slope / below
    return (bottom + height * above / below).clamp(0, 1), (ratio * ratio * rise).log()


class TiledFlows:
    """The flows' densities, as a function of each tile's matrices and biases."""

    def __init__(self, flows: Flows, device: torch.device) -> None:
        self._flows = flows
        # Each block sorts the dimensions that it keeps before those that it changes, starting
        # from the order in which the block before has left them.
        self._shuffles = []
        places = np.arange(flows.masks.shape[1])
        for mask in flows.masks:
            order = np.argsort(mask, kind="stable")
            self._shuffles.append(torch.as_tensor(places[order], device=device))
            places = np.argsort(order)

    def layers(self, parameters: Tensor) -> list[Tensor]:
        """List views of all matrices and biases in turn, in an array of shape (tiles, size)."""
        blocks = self._flows.blocks(parameters)
        return [view for _, net, block in blocks for layer in net.layers(block) for view in layer]

    def log_density(self, layers: Sequence[Tensor], x: Tensor) -> Tensor:
        """Evaluate the flows: (tiles, dims, points) -> (tiles, points)."""
        remaining = iter(layers)
        log_derivatives = []
        for net, shuffle in zip(self._flows.subnets, self._shuffles, strict=True):
            splines = len(shuffle) - net.inputs
            kept, changed = x.index_select(1, shuffle).split_with_sizes([net.inputs, splines], 1)
            hidden = 2 * kept - 1
            for depth in range(net.depth):
                matrix = next(remaining)
                bias = next(remaining)
                hidden = leaky_relu(hidden, net.leak) if depth else hidden
                hidden = torch.baddbmm(bias[:, :, None], matrix, hidden)
            moved, log_derivative = spline(torch.unflatten(hidden, 1, (splines, -1)), changed)
            x = torch.cat([kept, moved], 1)
            log_derivatives.append(log_derivative)
        return torch.cat(log_derivatives, 1).sum(1)


def channel_weight(
    weights: ChannelWeights, parameters: Tensor, features: Tensor, prior: Tensor, channel: Tensor
) -> tuple[Tensor, Tensor]:
    """Return the weight of each point's channel, and the log of that over its prior.

    The log has the gradient of log alpha, and is finite where alpha is 0.

    Args:
        parameters: shape (size,).
        features: standardised, shape (n, features).
        prior: 0 for dropped channels, shape (n, channels).
        channel: shape (n, 1), as both results have.
    """
    net = weights.net
    hidden = features
    for depth, (matrix, bias) in enumerate(net.layers(parameters)):
        hidden = linear(leaky_relu(hidden, net.leak) if depth else hidden, matrix, bias)
    bounded = hidden * (1 + hidden * hidden / weights.settings.cwnet_limit**2).rsqrt()
    share = prior * bounded.exp()
    total = share.sum(1, keepdim=True)
    total = total + (total == 0)
    return share.gather(1, channel) / total, bounded.gather(1, channel) - total.log()
