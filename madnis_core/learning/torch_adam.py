"""A network's parameters on a torch device, and the kernel's Adam for them."""

from __future__ import annotations

import torch
from torch import Tensor

from ..integrand import Floats
from ..model.networks import ChannelWeights, Flows, Lendable, Optimiser

# As in native/body.h: the steps in the running mean of the gradient's norm, what keeps idle
# moments from decaying into slow subnormal numbers, and the least square that moves a parameter.
_NORM_STEPS = 20
_TINY = 1e-30
_LEAST_SQUARE = 1e-26


class DeviceAdam:
    """Each row of parameters has its own step count and clipping, and rests without a gradient.

    Attributes:
        parameters: are the network's from `borrow` until anybody reads the network's own.
        rate: the learning rate, a tensor so that a recorded step sees it change.
    """

    def __init__(
        self, network: Flows | ChannelWeights, settings: Optimiser, device: torch.device
    ) -> None:
        self._network = network
        self._clip = settings.clip
        self._decays = [
            torch.tensor(decay, dtype=torch.float32, device=device) for decay in settings.decays
        ]
        self.parameters = torch.tensor(network.parameters, device=device)
        self.rate = self.parameters.new_zeros(())
        self._first = torch.zeros_like(self.parameters)
        self._second = torch.zeros_like(self.parameters)
        self._steps = self.parameters.new_zeros(len(self.parameters), 1)
        self._usual_norm = torch.zeros_like(self._steps)

    def borrow(self) -> None:
        """Fetch the network's parameters, unless nobody has had them since the last call."""
        network = self._network
        if not Lendable.is_lent(network, self):
            self.parameters.copy_(torch.from_numpy(network.parameters))
            Lendable.lend(network, self)

    def give_back(self, into: Floats) -> None:
        torch.from_numpy(into).copy_(self.parameters)

    def step(self, gradient: Tensor) -> None:
        """Take one step, which uses up the gradient."""
        momentum, decay = self._decays
        norm = torch.linalg.vector_norm(gradient, dim=1, keepdim=True)
        moves = (norm != 0).to(norm.dtype)
        kept = torch.where(self._steps > 0, norm.minimum(self._clip * self._usual_norm), norm)
        self._steps += moves
        steps = self._steps.clamp(min=1)
        self._usual_norm.lerp_(kept, moves / steps.clamp(max=_NORM_STEPS))
        gradient *= kept / (norm + (1 - moves))
        self._first.lerp_(gradient, moves * (1 - momentum)).add_(_TINY)
        self._second.lerp_(gradient.mul_(gradient), moves * (1 - decay)).add_(_TINY)
        rate = moves * self.rate * (1 - decay**steps).sqrt() / (1 - momentum**steps)
        direction = torch.rsqrt(self._second, out=gradient).mul_(self._first)
        direction.masked_fill_(self._second <= _LEAST_SQUARE, 0)
        self.parameters.addcmul_(direction, rate, value=-1)
