"""The kernel's flows on several threads, with the same result to the last bit."""

from __future__ import annotations

import copy
import time
from collections.abc import Callable
from functools import partial
from itertools import pairwise
from typing import TypeVar

import numpy as np
from madnis_plugin.standalone.threads import Pool

from ...integrand import Floats, Indices
from ..networks import Flows, aligned_zeros
from . import Drawn, NativeBackend, Source

_Result = TypeVar("_Result")
# Waking a thread pays only for a slice with so many points times parameters.
WORTH_A_THREAD = 6e6
_MOST_SLICES = 8
# The kernel works on so many points at a time.
_TILE = 16


class ThreadedBackend(NativeBackend):
    """Its threads start with the first large batch. Do not fork after that.

    Attributes:
        divisible_seconds: the time that enough threads would have taken off the calls so far.
    """

    def __init__(self, threads: int) -> None:
        super().__init__()
        self.threads = threads
        self.divisible_seconds = 0.0
        self._pool = Pool(threads)
        self._single = NativeBackend()

    def draw(self, source: Source, key: int, into: Drawn, rows: slice = slice(None)) -> bool:
        if not source.flows or rows != slice(None):
            return self._single.draw(source, key, into, rows)
        edges = _edges(source.flows, into.group)
        return all(self._share(partial(self._single.draw, source, key, into), edges))

    def log_density(self, flows: Flows, group: Indices, x: Floats) -> Floats:
        slices = self._share(
            lambda rows: self._single.log_density(flows, group[rows], x[rows]), _edges(flows, group)
        )
        return np.concatenate(slices)

    def flow_gradient(
        self, flows: Flows, group: Indices, x: Floats, pull: Floats, into: Floats
    ) -> None:
        """Sum over the same slices on any number of threads, which fixes each sum's order."""

        def add(rows: slice) -> tuple[int, Floats] | None:
            """Add a slice's gradient, but return that of a group which began in an earlier one."""
            begun = int(group[rows.start - 1]) if rows.start else -1
            end = rows.start + int(np.searchsorted(group[rows], begun, "right"))
            head = slice(rows.start, end)
            rest = slice(end, rows.stop)
            if end < rows.stop:
                self._single.flow_gradient(flows, group[rest], x[rest], pull[rest], into)
            if end == rows.start:
                return None
            total = aligned_zeros(1, into.shape[1])
            alone = copy.copy(flows)
            alone.parameters = flows.parameters[begun : begun + 1]
            self._single.flow_gradient(alone, group[head] - begun, x[head], pull[head], total)
            return begun, total[0]

        for begun, total in filter(None, self._share(add, _edges(flows, group), every_edge=True)):
            into[begun] += total

    def _share(
        self, work: Callable[[slice], _Result], edges: list[int], every_edge: bool = False
    ) -> list[_Result]:
        def do(bounds: list[int]) -> list[_Result]:
            spans = pairwise(bounds) if every_edge else [(bounds[0], bounds[-1])]
            return [work(slice(*span)) for span in spans]

        slices = len(edges) - 1
        start = time.thread_time()
        threads = min(self.threads, slices)
        cuts = pairwise(slices * k // threads for k in range(threads + 1))
        first, *others = (edges[a : b + 1] for a, b in cuts)
        pending = [self._pool.submit(do, bounds) for bounds in others]
        results = do(first)
        self.divisible_seconds += (time.thread_time() - start) * threads * (1 - 1 / slices)
        return results + [result for future in pending for result in future.result()]


def _edges(flows: Flows, group: Indices) -> list[int]:
    n = len(group)
    slices = max(1, min(_MOST_SLICES, int(n * flows.parameters.shape[1] / WORTH_A_THREAD)))
    return [*(n * k // slices // _TILE * _TILE for k in range(slices)), n]
