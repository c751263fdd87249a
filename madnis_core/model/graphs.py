"""A forward and a backward pass on a torch device, which CUDA records once and then replays."""

from __future__ import annotations

import gc
from abc import ABC, abstractmethod
from typing import Generic, TypeVar

import torch

from ..settings import SettingError

_Result = TypeVar("_Result")
_WARM_UPS = 2


def require_device(name: str) -> None:
    if name != "cpu" and not (torch.backends.mps if name == "mps" else torch.cuda).is_available():
        raise SettingError(
            f"device is '{name}', but torch {torch.__version__} finds no such device here. "
            "Take cpu, or leave it unset for the kernel"
        )


class Passes(ABC, Generic[_Result]):
    """Two passes whose inputs are tensors that never move. Each `backward` needs a new `forward`.

    A pass has about a thousand small operations, which take Python far longer to launch than a
    GPU to run. A CUDA graph launches them as one. It repeats the recorded operations on the
    recorded memory, so a pass must neither read a value on the host nor copy one from there.
    """

    def __init__(self, device: torch.device) -> None:
        """Record the passes on CUDA. That runs them, which must change nothing at this time."""
        self._graphs = self._record(device) if device.type == "cuda" else None

    @abstractmethod
    def _forward(self) -> _Result: ...

    @abstractmethod
    def _backward(self, result: _Result) -> None: ...

    def forward(self) -> _Result:
        if self._graphs:
            self._graphs[0].replay()
        else:
            with torch.enable_grad():
                self._result = self._forward()
        return self._result

    def backward(self) -> None:
        if self._graphs:
            self._graphs[1].replay()
        else:
            self._backward(self._result)

    def _record(self, device: torch.device) -> tuple[torch.cuda.CUDAGraph, torch.cuda.CUDAGraph]:
        stream = torch.cuda.Stream(device)  # type: ignore[no-untyped-call]
        torch.cuda.synchronize(device)
        with torch.cuda.stream(stream), torch.enable_grad():
            # Libraries set themselves up in their first calls, which cannot be recorded.
            for _ in range(_WARM_UPS):
                self._backward(self._forward())
            # Nor can the end of an older graph, should the garbage collector come across one.
            gc.collect()
            forward = torch.cuda.CUDAGraph()
            backward = torch.cuda.CUDAGraph()
            # Other threads may go on using the device, for matrix elements.
            with torch.cuda.graph(forward, None, stream, capture_error_mode="thread_local"):
                self._result = self._forward()
            pool = forward.pool()
            with torch.cuda.graph(backward, pool, stream, capture_error_mode="thread_local"):
                self._backward(self._result)
        torch.cuda.synchronize(device)
        return forward, backward
