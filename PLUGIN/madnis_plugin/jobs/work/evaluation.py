"""A process library as the method's integrand: on several cores, and watched for NaNs."""

from __future__ import annotations

import multiprocessing
import os
from collections.abc import Callable
from multiprocessing.connection import Connection
from typing import Any, cast

import numpy as np
from numpy.typing import NDArray

from fortran_bridge import BridgeError, Points, ProcessLibrary
from fortran_bridge.collider import Collider
from madnis_core.integrand import Doubles, Indices
from madnis_core.margins import EXPLORING_SHARE, FEW_POINTS, SMALL_SHARE, TELLING_POINTS
from madnis_core.model.generator import Generator
from madnis_core.planning.cost import BRIEF_WORK

from ..errors import RunError

# A batch with less counted work than this costs more to send to other cores than that saves.
WORTH_SHARING = 1500
# Estimates are given up if more than a small share of the weight has them off by this factor.
ESTIMATE_FACTOR = 1.5
_SHOWN = 3


def _serve(library: ProcessLibrary, pipe: Connection, others: list[Connection]) -> None:
    for other in others:
        other.close()
    try:
        while True:
            try:
                pipe.send(library(*pipe.recv()))
            except (BridgeError, MemoryError) as error:
                pipe.send(error)
    except (EOFError, ConnectionError):
        pass


class Guide:
    """A library's guide as an integrand, for the channels now in use."""

    def __init__(self, library: ProcessLibrary) -> None:
        self._library = library
        self.work = library.guide_work
        self.dims = library.dims
        self.n_features = library.n_features
        self.groups = library.groups
        self.reach = library.reach

    def __call__(
        self, unit: Doubles, channel: Indices, seed: NDArray[np.uint64], odds: Doubles
    ) -> Points:
        with self._library.guiding():
            points = self._library(unit, channel, seed, odds)
        # Numbers that are not finite are the trials' to report.
        points.value[~np.isfinite(points.value)] = 0
        return points


class Process:
    """A library as an integrand. Each point has its own seed, so cores change no result."""

    def __init__(
        self,
        library: ProcessLibrary,
        log: Callable[[str], None],
        cores: int = 1,
        estimate: bool = False,
    ) -> None:
        """With `estimate`, a call gives the cheap stage's values, which `refine` makes exact."""
        self.library = library
        self.log = log
        self.estimate = estimate
        self.dims = library.dims
        self.n_features = library.n_features
        self.work = library.work
        self._cores = cores
        self.not_finite = self._passed = 0
        self._start_workers()

    def _start_workers(self) -> None:
        self.groups = self.library.groups
        self.reach = self.library.reach
        self._pipes: list[Connection] = []
        context = multiprocessing.get_context("fork")
        self._workers = []
        for _ in range(self._cores - 1):
            ours, theirs = context.Pipe()
            self._pipes.append(ours)
            self._workers.append(
                context.Process(target=_serve, args=(self.library, theirs, self._pipes))
            )
            self._workers[-1].start()
            theirs.close()

    def _stop_workers(self) -> None:
        for pipe, worker in zip(self._pipes, self._workers, strict=True):
            pipe.close()
            worker.join()

    def use(self, collider: Collider) -> None:
        """Sample with these channels from now on."""
        self._stop_workers()
        self.library.use(collider)
        self.work = self.library.work if self.estimate else self.library.exact_work
        self._start_workers()

    def close(self) -> None:
        self._stop_workers()
        self.library.close()

    def __call__(
        self, unit: Doubles, channel: Indices, seed: NDArray[np.uint64], odds: Doubles
    ) -> Points:
        points = self._evaluate(unit, channel, seed, odds)
        self._passed += int((points.choice >= 0).sum())
        return self._finite(points)

    def refine(self, points: Points, rows: NDArray[np.intp]) -> Points:
        return self._finite(self.library.refine(points, rows))

    @property
    def guide(self) -> Guide | None:
        return Guide(self.library) if self.library.guide_work else None

    @property
    def rough(self) -> bool:
        """Say whether the audit takes estimates, as it does where exact loops cost too much."""
        return self.estimate and self.library.manifest.get("amplitudes") == "loops"

    def revisit(self, records: Doubles, seed: NDArray[np.uint64]) -> Points:
        return self.library.revisit(records, seed, self.rough)

    def locate(self, records: Doubles, channel: Indices, odds: Doubles) -> tuple[Doubles, Doubles]:
        return self.library.locate(records, channel, odds)

    def give_up_estimate(self) -> None:
        self.estimate = False
        self.work = self.library.exact_work

    def estimate_fails(self, generator: Generator, rng: np.random.Generator) -> bool:
        """Say whether the estimate is far from the exact weight where the generator samples.

        Single precision loses a light mass beside a large energy, and with it the pole.
        """
        points = int(min(TELLING_POINTS, BRIEF_WORK / self.library.exact_work))
        if not (self.estimate and generator.active.any()):
            return False
        counts = generator.trial_counts(points, EXPLORING_SHARE)
        batch = generator.sample(self, counts, rng)
        rows = np.flatnonzero(batch.weight)
        estimates = cast(Points, batch.evaluation)
        ratio = np.abs(self.refine(estimates, rows).value / estimates.value[rows])
        amount = np.abs(batch.weight[rows]) * np.maximum(ratio, 1) / counts[batch.group[rows]]
        off = (ratio > ESTIMATE_FACTOR) | (ratio < 1 / ESTIMATE_FACTOR)
        return bool(amount @ off > 2 * SMALL_SHARE * amount.sum())

    def _finite(self, points: Points) -> Points:
        for row in np.flatnonzero(~np.isfinite(points.value)):
            self.not_finite += 1
            if self.not_finite <= _SHOWN:
                momenta = "\n".join(" ".join(f"{x:+.16e}" for x in p) for p in points.momenta[row])
                self.log(f"weight {points.value[row]}, counted as 0, at E px py pz =\n{momenta}")
            points.value[row] = 0
        if self.not_finite > max(FEW_POINTS, SMALL_SHARE * self._passed):
            raise RunError(
                f"{self.not_finite} of {self._passed} weights are NaN or infinite; their momenta "
                f"are in {self.library.folder / 'log.txt'}. Check the widths and couplings in "
                "param_card.dat, the cuts, me_frame, and any functions of your own."
            )
        return points

    def _evaluate(
        self, unit: Doubles, channel: Indices, seed: NDArray[np.uint64], odds: Doubles
    ) -> Points:
        if not self._pipes or len(unit) * self.work < WORTH_SHARING:
            return self.library(unit, channel, seed, odds, self.estimate)
        n = len(self._pipes) + 1
        for k, pipe in enumerate(self._pipes, 1):
            pipe.send((unit[k::n], channel[k::n], seed[k::n], odds, self.estimate))
        results = [self.library(unit[::n], channel[::n], seed[::n], odds, self.estimate)]
        results += map(self._receive, range(n - 1))
        whole = {
            name: np.empty((len(unit), *array.shape[1:]), array.dtype)
            for name, array in vars(results[0]).items()
        }
        for k, result in enumerate(results):
            if isinstance(result, BridgeError | MemoryError):
                raise result
            for name, array in vars(result).items():
                whole[name][k::n] = array
        return Points(**whole)

    def _receive(self, number: int) -> Any:
        """Return a worker's result. If it has died, die the same way, to be reported for it."""
        try:
            return self._pipes[number].recv()
        except (EOFError, ConnectionError):
            self._workers[number].join()
            status = self._workers[number].exitcode or 1
            if status < 0:
                os.kill(os.getpid(), -status)
            os._exit(abs(status))
