"""The kernel's flows on several threads, with the same result to the last bit."""

from __future__ import annotations

import copy
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from itertools import pairwise
from typing import TypeVar

import numpy as np

from ...integrand import Floats, Indices
from ..networks import Flows, aligned_zeros
from . import Drawn, NativeBackend, Source

# Points times parameters in one part, below which waking a thread costs more than it saves.
WORTH_A_THREAD = 6e6

_Result = TypeVar("_Result")
_MOST_PARTS, _TILE = 8, 16


class ThreadedBackend(NativeBackend):
    """Its threads start with the first large batch. Do not fork after that.

    Attributes:
        divisible_seconds: the time that enough threads would have taken off the calls so far.
    """

    def __init__(self, threads: int) -> None:
        super().__init__()
        self.threads, self._pool = threads, ThreadPoolExecutor(threads)
        self._single, self.divisible_seconds = NativeBackend(), 0.0

    def draw(self, source: Source, key: int, into: Drawn, rows: slice = slice(None)) -> bool:
        if not source.flows or rows != slice(None):
            return self._single.draw(source, key, into, rows)
        edges = _edges(source.flows, into.group)
        return all(self._share(lambda own: self._single.draw(source, key, into, own), edges))

    def sample(self, flows: Flows, group: Indices, latent: Floats) -> tuple[Floats, Floats]:
        parts = self._share(
            lambda rows: self._single.sample(flows, group[rows], latent[rows]), _edges(flows, group)
        )
        return np.concatenate([x for x, _ in parts]), np.concatenate([log_q for _, log_q in parts])

    def log_density(self, flows: Flows, group: Indices, x: Floats) -> Floats:
        parts = self._share(
            lambda rows: self._single.log_density(flows, group[rows], x[rows]), _edges(flows, group)
        )
        return np.concatenate(parts)

    def flow_gradient(
        self, flows: Flows, group: Indices, x: Floats, pull: Floats, into: Floats
    ) -> None:
        """The parts are the same on any number of threads, which fixes the order of each sum."""

        def add(rows: slice) -> tuple[int, Floats] | None:
            """A group that began in an earlier part is summed apart, and added afterwards."""
            own = int(group[rows.start - 1]) if rows.start else -1
            end = rows.start + int(np.searchsorted(group[rows], own, "right"))
            head, rest = slice(rows.start, end), slice(end, rows.stop)
            if end < rows.stop:
                self._single.flow_gradient(flows, group[rest], x[rest], pull[rest], into)
            if end == rows.start:
                return None
            alone, total = copy.copy(flows), aligned_zeros(1, into.shape[1])
            alone.parameters = flows.parameters[own : own + 1]
            self._single.flow_gradient(alone, group[head] - own, x[head], pull[head], total)
            return own, total[0]

        for own, total in filter(None, self._share(add, _edges(flows, group), every_edge=True)):
            into[own] += total

    def _share(
        self, work: Callable[[slice], _Result], edges: list[int], every_edge: bool = False
    ) -> list[_Result]:
        def do(own: list[int]) -> list[_Result]:
            spans = pairwise(own) if every_edge else [(own[0], own[-1])]
            return [work(slice(*span)) for span in spans]

        parts, start = len(edges) - 1, time.thread_time()
        threads = min(self.threads, parts)
        cuts = pairwise(parts * k // threads for k in range(threads + 1))
        first, *others = (edges[a : b + 1] for a, b in cuts)
        pending = [self._pool.submit(do, own) for own in others]
        results = do(first)
        self.divisible_seconds += (time.thread_time() - start) * threads * (1 - 1 / parts)
        return results + [result for future in pending for result in future.result()]


def _edges(flows: Flows, group: Indices) -> list[int]:
    n = len(group)
    parts = max(1, min(_MOST_PARTS, int(n * flows.parameters.shape[1] / WORTH_A_THREAD)))
    return [*(n * k // parts // _TILE * _TILE for k in range(parts)), n]
