"""The work on one subprocess that can run anywhere: survey, train, audit and generate.

A task is named `kind-...`, is described in `tasks.json`, and has ended once `NAME.done` exists.
Running it again gives the same files.
"""

from __future__ import annotations

import importlib
import os
import shutil
import tempfile
import time
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import asdict, dataclass, replace
from functools import cached_property, partial
from pathlib import Path
from typing import IO, Any, cast

import numpy as np
from numpy.typing import NDArray

from fortran_bridge import Points
from fortran_bridge.collider import Collider
from fortran_bridge.runtime import interface
from madnis_core import storage
from madnis_core.events.metrics import Sums
from madnis_core.events.trials import run_trials
from madnis_core.history import TrainingHistory
from madnis_core.integrand import Doubles
from madnis_core.learning import holes, stages
from madnis_core.learning.coverage import Overlap
from madnis_core.learning.epochs import Hooks
from madnis_core.learning.holes import HeavyPoints
from madnis_core.model import native
from madnis_core.model.generator import Batch, Generator
from madnis_core.model.native.threads import ThreadedBackend
from madnis_core.planning import cost, tuning
from madnis_core.storage import Saved

from ...host import arrival
from ...host.progress import Meter
from ...standalone.files import naming, replacing
from ..errors import RunError
from ..identity import Start, collider_of
from ..request import GENERATOR, HEAVY_POINTS, START, Request, cpu_seconds, write_json
from .audit import COARSE, Audit, Terms, Verdict, unfit
from .evaluation import Process
from .probes import Probes
from .spec import Stage, TaskResult, TaskSpec, read_tasks
from .survey import Survey

_CHECKPOINT_SECONDS = 5
# Between two words of a task's progress: on this machine, and on a cluster's shared disk.
_TELLING_SECONDS, _TELLING_SECONDS_ON_CLUSTER = 0.5, 5.0
# Correcting an estimate can leave a negative weight in any process.
_MOSTLY_POSITIVE = 0.95
_BATCHES_INSPECTED = 2
# A trial with fewer copies than this tells of no hole.
_LEAST_HEAVY = 3


def preload(names: list[str]) -> None:
    """Do once what each of these tasks, and each later step, would do in its own child."""
    interface.ffi()
    native.available()
    if any(Stage.of(name) is Stage.SURVEY for name in names):
        importlib.import_module("vegas")


def say(folder: Path, message: str) -> None:
    """Progress goes to the terminal as whole lines, and to the subprocess's log."""
    print(f"  {folder.parent.name}: {message}", flush=True)
    with (folder / "log.txt").open("a", encoding="utf-8") as file:
        print(message, file=file)


def save_heavy_points(folder: Path, heavy: HeavyPoints) -> None:
    with replacing(folder / HEAVY_POINTS) as file:
        np.savez(file, **heavy.arrays())


@dataclass
class _Task:
    work: Path
    name: str
    spec: TaskSpec
    request: Request
    cores: int
    not_finite: int = 0
    unstable: int = 0

    @property
    def folder(self) -> Path:
        return Path(self.spec.folder)

    @cached_property
    def meter(self) -> Meter:
        pause = _TELLING_SECONDS_ON_CLUSTER if self.request.cluster else _TELLING_SECONDS
        return Meter(self.work, self.name, pause)

    @contextmanager
    def _open(self, channels: str | Collider | None, exact_only: bool) -> Iterator[Process]:
        log, features = self.folder / f"{self.name}.fortran.log", self.request.chosen.features
        library = self.request.backend.open(self.folder, log, features, channels or "diagrams")
        process = Process(library, partial(say, self.folder), self.cores, library.has_estimate)
        if exact_only:
            process.give_up_estimate()
        try:
            yield process
        except RunError:
            # The survey may go on with other channels.
            process.close()
            raise
        self.unstable += library.unstable_points
        process.close()
        log.replace(self.folder / "fortran.log")
        self.not_finite += process.not_finite

    def _open_for(self, saved: Saved) -> AbstractContextManager[Process]:
        return self._open(collider_of(saved), saved.about.get("exact_only", False))

    @contextmanager
    def _event_file(self) -> Iterator[IO[bytes]]:
        """With `cluster_temp_path`, the events reach the shared disk in one go."""
        with replacing(self.work / f"{self.name}.lhe") as shared:
            if not self.request.node_scratch:
                yield shared
                return
            folder = Path(os.path.expandvars(self.request.node_scratch))
            try:
                folder.mkdir(parents=True, exist_ok=True)
            except OSError as error:
                raise RunError(
                    f"cluster_temp_path: cannot make {folder}: {error.strerror}"
                ) from None
            with naming(folder), tempfile.TemporaryFile(dir=folder) as local:
                yield local
                local.seek(0)
                shutil.copyfileobj(local, shared, 1 << 20)

    def _save(self, saved: Saved) -> None:
        storage.save(self.folder / GENERATOR, saved)

    def survey(self) -> TaskResult:
        same_cuts, start = self.spec.same_cuts, None
        if same_cuts is not None:
            start = Start(storage.load(self.folder / START), exact=False, same_cuts=same_cuts)
        saved = self._survey().starting_from(start)
        self._save(saved)
        return TaskResult(points=saved.history.points)

    def _survey(self, exact_only: bool = False) -> Survey:
        opener = partial(self._open, exact_only=exact_only)
        return Survey(self.request, self.folder, opener, self.request.rng(self.name))

    def _failed_probes(self, audit: int) -> Path:
        return self.folder / f"failed_probes_{audit}.npz"

    def _as_heavy_points(self, process: Process, generator: Generator) -> HeavyPoints:
        """Give a training the probes that have failed in this launch's audits."""
        failed = [Probes.load(self._failed_probes(k)) for k in range(self.spec.mends)]
        records = np.concatenate([probes.records for probes in failed])
        part = np.concatenate([probes.part for probes in failed])
        rng = self.request.rng(f"{self.name}-probes")
        return HeavyPoints.of_probes(process, generator, records, part, rng)

    def audit(self) -> TaskResult:
        """A generator that fails gives way to a new survey, which then needs its training."""
        saved, terms = storage.load(self.folder / START), Terms(**self.spec.terms)
        failed = [Probes.load(self._failed_probes(k)) for k in range(terms.mends)]
        with self._open_for(saved) as process:
            audit = Audit(process, saved, terms, self.request.rng(f"{self.name}-probes"), failed)
            reason = unfit(process, saved, terms, self.request.rng(f"{self.name}-fit"))
            verdict = None if reason else audit.run()
            if verdict and not verdict.where:
                return TaskResult(audit=asdict(verdict), holes=self._holes(process, saved, verdict))
        start = cpu_seconds()
        survey = self._survey(reason == COARSE or saved.about.get("exact_only", False))
        if verdict:
            reason = verdict.complaint(saved.history.latest.integral)
            if terms.mends >= tuning.MOST_MENDS:
                raise RunError(
                    f"in {self.folder.parent.name}, {reason}, even after {terms.mends} new "
                    "trainings, so there are no events. If that is a singularity, close it with a "
                    "cut. Otherwise try the other madnis_channels, or raise madnis_batches."
                )
            say(self.folder, f"audit: {reason}; starting again from there")
            # Only collider channels draw a resonance's mass before those inside it.
            other_kind = terms.mends > 0 or (audit.misses_narrow_peak and not collider_of(saved))
            audit.failed.save(self._failed_probes(terms.mends))
            new = survey.after_audit(saved, audit.finding, other_kind)
        else:
            say(self.folder, f"audit: {reason}; training afresh")
            new = survey.starting_from(None)
        self._save(replace(new, history=replace(new.history, revisions=saved.history.revisions)))
        return TaskResult(
            points=new.history.points, mended=str(reason), survey_seconds=cpu_seconds() - start
        )

    def _holes(self, process: Process, saved: Saved, verdict: Verdict) -> str:
        """Search for holes, if that is asked. Returns why the generator must train on them."""
        if not self.spec.search:
            return ""
        terms = dict(self.spec.search)
        terms["maximum"] *= verdict.more_trials
        rng = self.request.rng(f"{self.name}-holes")
        found = holes.search(process, saved.generator, rng=rng, **terms)
        if found.complaint:
            save_heavy_points(self.folder, found.heavy)
            say(self.folder, f"audit: {found.complaint}; training there")
        return found.complaint

    def train(self) -> TaskResult:
        saved, last = storage.load(self.folder / START), time.monotonic()
        before = saved.history.points
        saved.generator.backend = backend = ThreadedBackend(self.cores)
        if device := self.request.chosen.device:
            from madnis_core.model.twin import TorchBackend, require_device

            require_device(device)
            saved.generator.backend = TorchBackend(device)
            say(self.folder, f"the networks train in torch, on {device}")

        def checkpoint(generator: Generator, history: TrainingHistory) -> None:
            nonlocal last
            self.meter.tell(history.progress)
            if time.monotonic() - last > _CHECKPOINT_SECONDS:
                self._save(Saved(generator, history, saved.about))
                last = time.monotonic()

        demand = self.request.training_demand(self.spec.share, self.spec.mends)
        rng = self.request.rng(self.name)
        with self._open_for(saved) as process:
            hooks, recipe = Hooks(process.log, checkpoint), self.request.recipe
            if self.spec.fills_holes:
                with np.load(self.folder / HEAVY_POINTS) as file:
                    heavy = HeavyPoints.from_arrays(file)
                saved = stages.fill_holes(process, saved, heavy, recipe, demand, rng, hooks)
            else:
                probes = partial(self._as_heavy_points, process) if self.spec.mends else None
                guide = process.guide
                saved = stages.train(process, saved, recipe, demand, rng, hooks, guide, probes)
        self._save(saved)
        divisible = backend.divisible_seconds + process.library.seconds * self.cores
        return TaskResult(points=saved.history.points - before, divisible_seconds=divisible)

    def generate(self) -> TaskResult:
        """Leaves the candidates' text in `NAME.lhe`, and all else in `NAME.npz`."""
        saved = storage.load(self.folder / GENERATOR)
        ends, biases = [np.zeros(1, np.int64)], [np.zeros(0)]
        first: list[Batch] = []
        heavy: list[HeavyPoints] = []
        counts, floors = np.array(self.spec.counts), np.array(self.spec.floors)
        with self._open_for(saved) as process, self._event_file() as file:
            works = process.work, process.library.exact_work
            process.estimate &= cost.two_stages_pay(*works, self.spec.efficiency)

            def keep(batch: Batch, rows: NDArray[np.intp]) -> Doubles:
                if len(first) < _BATCHES_INSPECTED:
                    first.append(batch)
                copies = tuning.FLOOR * np.abs(batch.weight) / floors[batch.group]
                if (repeated := np.flatnonzero(copies > _LEAST_HEAVY)).size or not heavy:
                    heavy.append(HeavyPoints.of(batch, repeated, copies))
                estimates = cast(Points, batch.evaluation)
                points = process.refine(estimates, rows)
                written = points.value != 0
                text, own_ends = process.library.events(points.record[written])
                ends.append(file.tell() + np.append(0, own_ends)[written.cumsum()])
                biases.append(points.bias)
                file.write(text)
                return points.value / estimates.value[rows]

            def net(batch: Batch) -> Doubles | None:
                return process.library.net(cast(Points, batch.evaluation))

            def tell(sums: Sums) -> None:
                share = float(sums.count.sum() / counts.sum())
                signed = bool(sums.plain.sum() < _MOSTLY_POSITIVE * sums.absolute.sum())
                self.meter.tell(share, sums.count.tolist(), sums.plain.tolist(), signed)

            rng = self.request.rng(self.name)
            trials = run_trials(
                process, saved.generator, counts, floors, rng, keep, process.estimate, tell, net
            )
        arrays: dict[str, Any] = trials.arrays() | HeavyPoints.joined(heavy).heaviest().arrays()
        arrays |= {"edges": np.concatenate(ends), "bias": np.concatenate(biases), "works": works}
        with replacing(self.work / f"{self.name}.npz") as file:
            np.savez(file, least_shares=Overlap.of(saved.generator, first).least_shares, **arrays)
        return TaskResult(fortran_seconds=process.library.seconds)


def run(work: Path, name: str, cores: int = 1) -> None:
    start = cpu_seconds()
    task = _Task(work, name, read_tasks(work)[name], Request.read(work), cores)
    result: TaskResult = getattr(task, Stage.of(name).value)()
    if Stage.of(name) is not Stage.GENERATE:
        task.meter.tell(1)
    written = [task.folder / GENERATOR, work / f"{name}.lhe", work / f"{name}.npz"]
    if Stage.of(name) is Stage.AUDIT:
        written += task.folder.glob("*.npz")
    result = replace(result, not_finite=task.not_finite, unstable=task.unstable)
    result = replace(result, seconds=cpu_seconds() - start, files=arrival.stamps(written))
    write_json(work / f"{name}.done", asdict(result))
