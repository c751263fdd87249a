"""The parameters of the flows and the channel-weight network, in the layout of native/kernel.h."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Any, Generic, Protocol, TypeVar, cast

import numpy as np
from numpy.typing import NDArray

from ..integrand import Doubles, Floats
from ..settings import Network, SettingError

LEAST_BIN = 1e-5
LOG_LIMIT = 15.0
MOST_PARAMETERS = 50_000_000
_Array = TypeVar("_Array", bound=Floats | None)


def padded(n: int) -> int:
    return -(-n // 16) * 16


def aligned_zeros(*shape: int) -> Floats:
    """Allocate zeros that start on a cache line."""
    raw = np.zeros(math.prod(shape) + 16, np.float32)
    start = -raw.ctypes.data % 64 // 4
    return raw[start : start + math.prod(shape)].reshape(shape)


class Borrower(Protocol):
    def give_back(self, into: Floats) -> None:
        """Write the present values of the borrowed parameters into their array."""


class Lendable(Generic[_Array]):
    """The field `parameters` of a network, which a device may borrow to train them.

    Reading or setting the field ends the loan. So a reader always gets the present values and may
    change them, and the device knows that it has to fetch them again. An array that was read
    before a loan is out of date until the field is read again.
    """

    def __get__(self, network: object, _: object = None) -> _Array:
        if network is None:
            # A dataclass asks for the field's default.
            return cast(_Array, None)
        state = vars(network)
        borrower = state.get("borrower")
        if borrower:
            borrower.give_back(state["parameters"])
            state["borrower"] = None
        return cast(_Array, state["parameters"])

    def __set__(self, network: object, array: _Array) -> None:
        vars(network).update(parameters=array, borrower=None)

    @staticmethod
    def lend(network: object, borrower: Borrower) -> None:
        vars(network)["borrower"] = borrower

    @staticmethod
    def is_lent(network: object, borrower: Borrower) -> bool:
        return vars(network)["borrower"] is borrower


@dataclass(frozen=True)
class Perceptron:
    inputs: int
    outputs: int
    nodes: int
    depth: int
    leak: float

    @property
    def widths(self) -> list[int]:
        return [self.inputs, *[self.nodes] * (self.depth - 1), self.outputs]

    @property
    def size(self) -> int:
        return sum(padded(out) * (padded(n) + 1) for n, out in pairwise(self.widths))

    def layers(self, parameters: Any) -> Iterator[tuple[Any, Any]]:
        """Yield views of each layer's matrix and bias, from an array's or a tensor's last axis."""
        rows = parameters.shape[:-1]
        for n, out in pairwise(self.widths):
            split = padded(out) * padded(n)
            matrix = parameters[..., :split].reshape(*rows, padded(out), padded(n))
            yield matrix[..., :out, :n], parameters[..., split : split + out]
            parameters = parameters[..., split + padded(out) :]

    def initialise(self, parameters: Floats, rng: np.random.Generator) -> None:
        """Draw the hidden layers at random. The last stays zero, and so does the output."""
        for matrix, bias in list(self.layers(parameters))[:-1]:
            fan_in = max(1, matrix.shape[1])
            matrix[:] = rng.uniform(-1, 1, matrix.shape) * math.sqrt(3 / fan_in)
            bias[:] = rng.uniform(-1, 1, bias.shape) / math.sqrt(fan_in)


def _leak(settings: Network) -> float:
    return 0.01 if settings.activation == "leaky_relu" else 0.0


def coupling_masks(dims: int, settings: Network, rng: np.random.Generator) -> NDArray[np.uint8]:
    """Say which dimensions each block transforms, shape (blocks, dims).

    Blocks come in complementary pairs. The logarithmic pairs split by one binary digit of the
    dimension's index, so that every dimension is conditioned on every other (arXiv:2001.05486).
    """
    digits = max(1, math.ceil(math.log2(dims)))
    blocks = max(2, settings.blocks or 2 * digits)
    if dims == 1:
        return np.ones((blocks, 1), np.uint8)
    masks = []
    for pair in range((blocks + 1) // 2):
        half = np.arange(dims) >> pair % digits & 1
        if settings.permutations == "random":
            half = rng.permutation(np.arange(dims) & 1)
        masks += [half, 1 - half]
    return np.array(masks[:blocks], np.uint8)


@dataclass
class Flows:
    """One coupling flow per group, on the unit cube. New flows are the identity.

    Attributes:
        parameters: shape (groups, size).
    """

    settings: Network
    masks: NDArray[np.uint8]
    parameters: Lendable[Floats] = Lendable()

    @classmethod
    def new(cls, settings: Network, dims: int, groups: int, rng: np.random.Generator) -> Flows:
        flows = cls(settings, coupling_masks(dims, settings, rng), aligned_zeros(0))
        if groups * flows.size > MOST_PARAMETERS:
            raise SettingError(
                f"the flows would have {groups * flows.size:,} parameters, and the limit is "
                f"{MOST_PARAMETERS:,}: lower subnet_nodes, bins or blocks"
            )
        flows.parameters = aligned_zeros(groups, flows.size)
        for group in flows.parameters:
            for _, subnet, parameters in flows.blocks(group):
                subnet.initialise(parameters, rng)
        return flows

    @cached_property
    def subnets(self) -> list[Perceptron]:
        s = self.settings
        dims = self.masks.shape[1]
        return [
            Perceptron(dims - n, n * (3 * s.bins + 1), s.subnet_nodes, s.subnet_depth, _leak(s))
            for n in map(int, self.masks.sum(axis=1))
        ]

    @property
    def size(self) -> int:
        return sum(subnet.size for subnet in self.subnets)

    def blocks(self, parameters: Any) -> Iterator[tuple[NDArray[np.bool_], Perceptron, Any]]:
        """Yield the mask, subnet and parameters of each block, from the data side."""
        for mask, subnet in zip(self.masks, self.subnets, strict=True):
            yield mask.astype(bool), subnet, parameters[..., : subnet.size]
            parameters = parameters[..., subnet.size :]


@dataclass
class ChannelWeights:
    """alpha = softmax(log prior + A(x)) over the active channels; A is zero without parameters.

    Attributes:
        shift, scale: standardise the features, shape (features,).
        active: a factor on each channel's prior, which is 0 if it is dropped; shape (channels,).
        parameters: shape (1, size), or None.
    """

    settings: Network
    shift: Floats
    scale: Floats
    active: Floats
    parameters: Lendable[Floats | None] = Lendable()

    @property
    def net(self) -> Perceptron:
        s = self.settings
        return Perceptron(len(self.shift), len(self.active), s.cwnet_nodes, s.cwnet_depth, _leak(s))

    @property
    def is_balanced(self) -> bool:
        """Say whether the prior has been scaled by the groups' shares of the integral."""
        return bool((self.active % 1).any())

    def start_learning(self, rng: np.random.Generator) -> None:
        self.parameters = aligned_zeros(1, self.net.size)
        self.net.initialise(self.parameters[0], rng)


class Optimiser:
    """Adam's state for rows of parameters. Each row has its own step count and clipping.

    Args:
        momentum, decay: of the running means of the gradient and of its square.
        clip: the largest norm of a row's gradient, over the running mean of that norm.
    """

    def __init__(
        self, parameters: Floats, momentum: float = 0.9, decay: float = 0.99, clip: float = 3.0
    ) -> None:
        self.parameters = parameters
        self.decays = momentum, decay
        self.clip = clip
        self.gradient, self.first, self.second = (
            aligned_zeros(*parameters.shape) for _ in range(3)
        )
        self.history: Doubles = np.zeros((len(parameters), 2))
