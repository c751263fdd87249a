"""The kernel's flows on several threads, with the same result to the last bit."""

from __future__ import annotations

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from itertools import pairwise
from typing import TypeVar

import numpy as np

from ..integrand import Floats, Indices
from ..networks import Flows
from . import Drawn, NativeBackend, Source

_Result = TypeVar("_Result")
# Points times parameters in one thread's part, below which waking it costs more than it saves.
_WORTH_A_THREAD = 4e6


class ThreadedBackend(NativeBackend):
    """Its threads start with the first large batch. Do not fork after that."""

    def __init__(self, threads: int) -> None:
        super().__init__()
        self.threads, self._pool = threads, ThreadPoolExecutor(threads)
        self._single = NativeBackend()

    def draw(self, source: Source, key: int, into: Drawn, rows: slice = slice(None)) -> bool:
        if not source.flows or rows != slice(None):
            return self._single.draw(source, key, into, rows)
        edges = self._edges(source.flows, into.group)
        return all(self._share(lambda own: self._single.draw(source, key, into, own), edges))

    def sample(self, flows: Flows, group: Indices, latent: Floats) -> tuple[Floats, Floats]:
        parts = self._share(
            lambda rows: self._single.sample(flows, group[rows], latent[rows]),
            self._edges(flows, group),
        )
        return np.concatenate([x for x, _ in parts]), np.concatenate([log_q for _, log_q in parts])

    def log_density(self, flows: Flows, group: Indices, x: Floats) -> Floats:
        parts = self._share(
            lambda rows: self._single.log_density(flows, group[rows], x[rows]),
            self._edges(flows, group),
        )
        return np.concatenate(parts)

    def flow_gradient(
        self, flows: Flows, group: Indices, x: Floats, pull: Floats, into: Floats
    ) -> None:
        """One thread sums all of a group, which keeps the order of the terms."""
        possible = np.array([0, *np.flatnonzero(np.diff(group)) + 1, len(group)])
        self._share(
            lambda rows: self._single.flow_gradient(flows, group[rows], x[rows], pull[rows], into),
            [int(possible[np.abs(possible - edge).argmin()]) for edge in self._edges(flows, group)],
        )

    def _edges(self, flows: Flows, group: Indices) -> list[int]:
        worthwhile = int(len(group) * flows.parameters.shape[1] / _WORTH_A_THREAD)
        parts = max(1, min(self.threads, worthwhile))
        return [len(group) * k // parts for k in range(parts + 1)]

    def _share(self, work: Callable[[slice], _Result], edges: list[int]) -> list[_Result]:
        first, *others = (slice(*span) for span in pairwise(edges))
        pending = [self._pool.submit(work, rows) for rows in others]
        return [work(first), *(part.result() for part in pending)]
