"""Runs plans with the kernels of `templates/amplitudes/engine.cu`, for any number of threads."""

from __future__ import annotations

import threading
from functools import lru_cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..errors import GpuError
from ..files import TEMPLATES
from .device import TILE, Device, Launch
from .plan import Plan

# The flags of amplitudes.h.
_SUM, _TERMS, _WEIGHTS, _ESTIMATE = 1, 2, 4, 8
# The rows of a block.
_ROWS = 8
_HELICITY_ROWS = 16
# Other programs, torch among them, keep the rest of the free memory.
_MEMORY_SHARE = 0.5
_KEPT_PLANS = 512
_DOUBLE = 8


def cuda_text(kernels: str, real: str) -> str:
    """Join the engine with the text of `kernels.h`, for the C type `real`."""
    engine = (TEMPLATES / "amplitudes/engine.cu").read_text()
    vertices = kernels.replace("V *pool", "Pool pool")
    return f"typedef {real} real;\n" + engine.replace('#include "kernels.h"', vertices)


class Loaded(NamedTuple):
    """A plan on the device: the address of its `Table`, and the memory that holds all of it."""

    table: int
    memory: list[Any]


class Engine:
    """One stream takes all work in turn, so one workspace serves all who use the device."""

    def __init__(self, device: Device) -> None:
        self.device = device
        self._lock = threading.Lock()
        self._kernels: dict[int, str] = {}
        self._work: Any = None
        self._work_bytes = 0
        # Each task sends its plans anew, and mostly they are those of an earlier one.
        self.plan = lru_cache(_KEPT_PLANS)(Plan)
        self._loaded = lru_cache(_KEPT_PLANS)(self._load)
        self._compiled = lru_cache(None)(self._compile)

    def learn(self, stamp: int, file: Path) -> None:
        """Read the vertices that have this stamp from a `kernels.h`, unless they are known."""
        if stamp not in self._kernels:
            text = file.read_text()
            if f"#define STAMP {stamp}u" not in text:
                raise GpuError(f"{file} belongs to another build than the amplitude tables")
            self._kernels[stamp] = text

    def _compile(self, stamp: int, real: str) -> Launch:
        return self.device.compile(cuda_text(self._kernels[stamp], real))

    def _load(self, plan: Plan, real: str) -> Loaded:
        arrays = [np.ascontiguousarray(array, np.int32) for array in plan.integers]
        arrays += [
            array.astype(np.double if real == "double" else np.single) for array in plan.factors
        ]
        memory = list(map(self.device.upload, arrays))
        table = self.device.upload(np.array(plan.sizes + [part.ptr for part in memory], np.int64))
        return Loaded(table.ptr, [table, *memory])

    def _tiles_that_fit(self, tiles: int, tile_bytes: int) -> int:
        """Grow the workspace towards so many tiles, and return how many of them it holds."""
        if tiles * tile_bytes > self._work_bytes:
            room = int(_MEMORY_SHARE * (self.device.free_bytes() + self._work_bytes))
            if room < tile_bytes:
                raise GpuError(
                    f"too little memory: {TILE} points need {tile_bytes / 1e6:.3g} MB, which is "
                    f"over half of the {room / _MEMORY_SHARE / 1e6:.3g} MB that are free"
                )
            size = min(2 * tiles, room // tile_bytes) * tile_bytes
            if size > self._work_bytes:
                self._work = None
                self._work_bytes = 0
                self._work = self.device.allocate(size)
                self._work_bytes = size
        return min(tiles, self._work_bytes // tile_bytes)

    def run(self, stamp: int, plan: Plan, n: int, wanted: int, address: int) -> None:
        """Replace the inputs of n points, at an address of pinned memory, by their results."""
        real, size = ("float", 4) if wanted & _ESTIMATE else ("double", _DOUBLE)
        parts = {_SUM: 1, _TERMS: plan.n.helicities, _WEIGHTS: plan.n.diagrams + plan.n.colours}
        width = sum(count for flag, count in parts.items() if wanted & flag)
        numbers = plan.n.inputs + width
        with self._lock:
            launch = self._compiled(stamp, real)
            table = self._loaded(plan, real).table
            tiles = self._tiles_that_fit(
                -(-n // TILE), TILE * (size * plan.reals + _DOUBLE * numbers)
            )
            inputs = self._work.ptr
            out = inputs + tiles * TILE * _DOUBLE * plan.n.inputs
            work = inputs + tiles * TILE * _DOUBLE * numbers
            # Results must not overwrite the inputs of a batch that is still to come.
            firsts = range(0, n, tiles * TILE)
            for first in reversed(firsts) if width > plan.n.inputs else firsts:
                points = min(tiles * TILE, n - first)
                row = _DOUBLE * plan.n.inputs
                self.device.copy(inputs, address + first * row, points * row)
                _evaluate(launch, plan, (table, work), inputs, out, points, width, wanted)
                row = _DOUBLE * width
                self.device.copy(address + first * row, out, points * row)
            wait = self.device.mark()
        wait()


def _evaluate(
    launch: Launch,
    plan: Plan,
    common: tuple[int, int],
    inputs: int,
    out: int,
    points: int,
    width: int,
    wanted: int,
) -> None:
    """Queue the kernels for one batch. Each takes the addresses of the table and the workspace."""
    tiles = -(-points // TILE)

    def by_rows(name: str, rows: int, *arguments: int) -> None:
        launch(name, -(-rows // _ROWS), _ROWS, tiles, *common, *arguments)

    by_rows("load", plan.n.inputs, inputs, points)
    for first, end in plan.call_levels:
        by_rows("currents", end - first, first, end)
    if plan.used:
        launch("helicities", plan.used, _HELICITY_ROWS, tiles, *common)
    by_rows("gather", width, out, points, width, wanted)
