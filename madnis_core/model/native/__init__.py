"""The fused C kernel, with the best instruction set that this CPU has."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any, Protocol

import cffi
import numpy as np
from numpy.typing import NDArray

from ...integrand import Doubles, Floats, Indices
from ..networks import ChannelWeights, Flows, Optimiser, Perceptron

INSTRUCTION_SETS = ("avx512", "avx2", "portable")
_HERE = Path(__file__).parent
_C_TYPES = {"f": "float[]", "d": "double[]", "i": "int32_t[]", "B": "uint8_t[]", "L": "uint64_t[]"}


def library_path() -> Path:
    found = sorted(_HERE.glob("_kernel*.so"))
    if not found:
        raise ImportError(f"the kernel in {_HERE} is not built: run `pip install -e .`")
    return found[0]


@cache
def _ffi() -> Any:
    ffi = cffi.FFI()
    ffi.cdef((_HERE / "kernel.h").read_text())
    return ffi


@cache
def _library(path: Path | None = None) -> Any:
    return _ffi().dlopen(str(path or library_path()))


def _c(array: Any) -> Any:
    """Pass an array to C. cffi refuses a wrong type or a strided array."""
    return _ffi().NULL if array is None else _ffi().from_buffer(_C_TYPES[array.dtype.char], array)


def available() -> list[str]:
    return [name for name in INSTRUCTION_SETS if _library().nis_select(name.encode())]


class Source(Protocol):
    """The fields of a generator that decide where its points fall."""

    dims: int
    groups: Indices
    member_odds: Doubles
    grid: Doubles | None
    flows: Flows | None
    guard: float


@dataclass
class Drawn:
    """The points that the kernel draws, as in `nis_points` of `kernel.h`."""

    group: Indices
    channel: Indices
    x: Floats
    density: Doubles
    unit: Doubles
    jacobian: Doubles
    seed: NDArray[np.uint64]

    @classmethod
    def empty(cls, group: Indices, dims: int) -> Drawn:
        n = len(group)
        x = np.empty((n, dims), np.float32)
        unit = np.empty((n, dims))
        return cls(
            group, np.empty_like(group), x, np.empty(n), unit, np.empty(n), np.empty(n, np.uint64)
        )


class NativeBackend:
    def __init__(self, name: str | None = None, library: Path | None = None) -> None:
        self.name = name or available()[0]
        self._kernel = _library(library).nis_select(self.name.encode())
        if not self._kernel:
            raise ValueError(f"this CPU cannot run the {self.name} kernel")

    def draw(self, source: Source, key: int, into: Drawn, rows: slice = slice(None)) -> bool:
        """Fill `rows` from the random sequence `key`. Return False if a density is not finite."""
        ffi = _ffi()
        library = _library()
        grid = source.grid
        flow = _flow(source.flows) if source.flows else ffi.NULL
        sizes = source.dims, len(source.groups), 0 if grid is None else grid.shape[2] - 1
        groups = np.ascontiguousarray(source.groups, np.int32)
        arrays = [_c(array) for array in (grid, groups, source.member_odds)]
        generator = ffi.new("nis_generator *", (flow, *sizes, source.guard, *arrays))
        points = ffi.new("nis_points *", {name: _c(array) for name, array in vars(into).items()})
        first, end, _ = rows.indices(len(into.group))
        status = library.nis_draw(self._kernel, generator, key, first, end, points)
        if status == library.NIS_NO_MEMORY:
            raise MemoryError("no memory for the kernel's workspace")
        return not status

    def sample(self, flows: Flows, group: Indices, latent: Floats) -> tuple[Floats, Floats]:
        x = latent.copy()
        log_q = np.empty(len(latent), np.float32)
        _run(self._kernel.sample, _flow(flows), group, x, log_q)
        return x, log_q

    def log_density(self, flows: Flows, group: Indices, x: Floats) -> Floats:
        log_q = np.empty(len(x), np.float32)
        _run(self._kernel.density, _flow(flows), group, x, log_q, None, None)
        return log_q

    def flow_gradient(
        self, flows: Flows, group: Indices, x: Floats, pull: Floats, into: Floats
    ) -> None:
        _run(self._kernel.density, _flow(flows), group, x, np.empty_like(pull), pull, into)

    def alpha(
        self, weights: ChannelWeights, channel: Indices | None, features: Floats, prior: Floats
    ) -> Floats:
        alpha = np.empty(prior.shape if channel is None else len(channel), np.float32)
        _run(self._kernel.weights, _weights(weights), channel, features, prior, alpha, None, None)
        return alpha

    def alpha_gradient(
        self,
        weights: ChannelWeights,
        channel: Indices,
        features: Floats,
        prior: Floats,
        pull: Floats,
        into: Floats,
    ) -> None:
        alpha = np.empty_like(pull)
        _run(self._kernel.weights, _weights(weights), channel, features, prior, alpha, pull, into)

    def step(self, state: Optimiser, rate: float) -> None:
        """Take one step of Adam, and clear the gradient."""
        adam = _ffi().new("nis_adam *", (rate, *state.decays, state.clip))
        arrays = state.parameters, state.gradient, state.first, state.second, state.history
        self._kernel.adam(adam, *state.parameters.shape, *map(_c, arrays))


def _run(
    function: Any, model: Any, index: Indices | None, x: Floats, *arrays: Floats | None
) -> None:
    if function(model, len(x), *map(_c, (index, x, *arrays))):
        raise MemoryError("no memory for the kernel's workspace")


def net_fields(net: Perceptron) -> tuple[int, int, float]:
    return net.nodes, net.depth, net.leak


def flow_fields(flows: Flows) -> tuple[int, int, int]:
    blocks, dims = flows.masks.shape
    return dims, blocks, flows.settings.bins


def _flow(flows: Flows) -> Any:
    arrays = _c(flows.masks), _c(flows.parameters)
    fields = net_fields(flows.subnets[0]), *flow_fields(flows), *arrays, flows.parameters.shape[1]
    return _ffi().new("nis_flow *", fields)


def _weights(weights: ChannelWeights) -> Any:
    net = weights.net
    limit = weights.settings.cwnet_limit
    arrays = map(_c, (weights.parameters, weights.shift, weights.scale, weights.active))
    return _ffi().new("nis_weights *", (net_fields(net), net.inputs, net.outputs, limit, *arrays))
