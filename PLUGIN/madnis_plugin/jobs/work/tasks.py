"""The work on one stream that can run anywhere: survey, train, audit and generate.

A task is named `kind-...`, is described in `tasks.json`, and has ended once `NAME.done` exists.
Running it again gives the same files.
"""

from __future__ import annotations

import importlib
import os
import shutil
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager
from dataclasses import asdict, dataclass, replace
from functools import cached_property, partial
from pathlib import Path
from typing import IO, Any, cast

import numpy as np
from numpy.typing import NDArray

from fortran_bridge import Points
from fortran_bridge.collider import Collider
from fortran_bridge.runtime import interface
from fortran_bridge.runtime.stream import Stream
from madnis_core import storage
from madnis_core.events.demand import Demand
from madnis_core.events.metrics import Sums
from madnis_core.events.trials import FLOOR, run_trials
from madnis_core.history import TrainingHistory
from madnis_core.integrand import Doubles
from madnis_core.learning import holes, stages
from madnis_core.learning.audit import Finding
from madnis_core.learning.coverage import Overlap
from madnis_core.learning.devices import cuda_pays
from madnis_core.learning.epochs import Hooks
from madnis_core.learning.holes import HeavyPoints
from madnis_core.learning.monitor import INSPECTED_POINTS
from madnis_core.model import native
from madnis_core.model.generator import Batch, Generator
from madnis_core.model.native.threads import ThreadedBackend
from madnis_core.planning import cost
from madnis_core.storage import Saved

from ...exchange import arrival
from ...exchange.progress import Meter
from ...standalone import gpu
from ...standalone.files import naming, replacing
from ..errors import RunError
from ..identity import Start, collider_of
from ..request import GENERATOR, HEAVY_POINTS, START, Request, cpu_seconds, save_arrays, write_json
from ..spec import Remedy, Retraining, Stage, TaskResult, TaskSpec, read_tasks
from .audit import MOST_RETRAININGS, Audit, Terms, Verdict, unfit
from .evaluation import Process
from .probes import Probes
from .survey import Survey

# The probes from which a new survey starts.
_FINDING = "finding.npz"
_CHECKPOINT_SECONDS = 5
# Between two words of a task's progress: on this machine, and on a cluster's shared disk.
_TELLING_SECONDS = 0.5
_TELLING_SECONDS_ON_CLUSTER = 5.0
# Correcting an estimate can leave a negative weight in any process.
_MOSTLY_POSITIVE = 0.95


def preload(names: list[str]) -> None:
    """Do once what each of these tasks, and each later step, would do in its own child."""
    interface.ffi()
    native.available()
    if any(Stage.of(name) is Stage.SURVEY for name in names):
        importlib.import_module("vegas")


def save_heavy_points(stream: Stream, heavy: HeavyPoints) -> None:
    save_arrays(stream.folder / HEAVY_POINTS, heavy.arrays())


@dataclass
class _Task:
    work: Path
    name: str
    spec: TaskSpec
    request: Request
    cores: int
    # What lasts until the task ends.
    held: ExitStack
    not_finite: int = 0
    unstable: int = 0

    @cached_property
    def stream(self) -> Stream:
        return self.request.backend.stream_in(Path(self.spec.folder))

    @property
    def folder(self) -> Path:
        return self.stream.folder

    @cached_property
    def meter(self) -> Meter:
        pause = _TELLING_SECONDS_ON_CLUSTER if self.request.cluster else _TELLING_SECONDS
        return Meter(self.work, self.name, pause)

    @contextmanager
    def _open(self, channels: str | Collider | None, exact_only: bool) -> Iterator[Process]:
        log = self.folder / f"{self.name}.fortran.log"
        features = self.request.chosen.features
        library = self.request.backend.open(self.stream, log, features, channels or "diagrams")
        if self.request.runs_on_gpu(self.stream):
            server = self.held.enter_context(gpu.serving(sys.executable))
            library.use_gpu(server, counts=not self.request.only_sets_up)
        process = Process(library, self.stream.say, self.cores, library.has_estimate)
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
        """Open the file of candidates. With `cluster_temp_path`, it is written there first."""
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
        remedy, same_cuts = self.spec.remedy, self.spec.same_cuts
        is_cold = remedy is None and same_cuts is None
        before = None if is_cold else storage.load(self.folder / START)
        was_exact = bool(remedy and before and before.about.get("exact_only"))
        opener = partial(self._open, exact_only=was_exact or remedy is Remedy.EXACT_WEIGHTS)
        survey = Survey(self.request, self.folder, opener, self.request.rng(self.name))
        if before and remedy in (Remedy.FROM_PROBES, Remedy.OTHER_CHANNELS):
            with np.load(self.folder / _FINDING) as arrays:
                saved = survey.after_audit(
                    before, Finding(**arrays), remedy is Remedy.OTHER_CHANNELS
                )
        elif before and same_cuts is not None:
            saved = survey.starting_from(Start(before, exact=False, same_cuts=same_cuts))
        else:
            saved = survey.starting_from(None)
        self._save(saved)
        return TaskResult(points=saved.history.points)

    def _failed_probes(self, audits: int) -> list[Probes]:
        return [Probes.load(self._failed_file(number)) for number in range(audits)]

    def _failed_file(self, audit: int) -> Path:
        return self.folder / f"failed_probes_{audit}.npz"

    def _as_heavy_points(self, process: Process, generator: Generator) -> HeavyPoints:
        """Give a training the probes that have failed in this launch's audits."""
        failed = self._failed_probes(self.spec.failed_audits)
        records = np.concatenate([probes.records for probes in failed])
        integrals = np.concatenate([probes.integral for probes in failed])
        rng = self.request.rng(f"{self.name}-probes")
        return HeavyPoints.of_probes(process, generator, records, integrals, rng)

    def audit(self) -> TaskResult:
        saved = storage.load(self.folder / START)
        terms = Terms(**self.spec.terms)
        failed = self._failed_probes(terms.failed_audits)
        with self._open_for(saved) as process:
            retraining = unfit(process, saved, terms, self.request.rng(f"{self.name}-fit"))
            if retraining:
                return TaskResult(retraining=retraining)
            audit = Audit(process, saved, terms, self.request.rng(f"{self.name}-probes"), failed)
            verdict = audit.run()
            if verdict.where:
                return TaskResult(retraining=self._for_missed_weight(audit, verdict))
            retraining = self._for_holes(process, saved, verdict) if self.spec.search else None
            return TaskResult(audit=asdict(verdict), retraining=retraining)

    def _for_missed_weight(self, audit: Audit, verdict: Verdict) -> Retraining:
        """Leave the probes for a new survey, or end the launch if that has been tried enough."""
        reason = verdict.complaint(audit.saved.history.latest.integral)
        failed_audits = audit.terms.failed_audits
        if failed_audits >= MOST_RETRAININGS:
            raise RunError(
                f"in {self.stream.name}, {reason}, even after {failed_audits} new trainings, so "
                "there are no events. If that is a singularity, close it with a cut. Otherwise "
                "try the other madnis_channels, or raise madnis_batches."
            )
        save_arrays(self._failed_file(failed_audits), vars(audit.failed))
        save_arrays(self.folder / _FINDING, vars(audit.finding))
        # Only collider channels draw a resonance's mass before those inside it.
        if failed_audits or (audit.misses_narrow_peak and not collider_of(audit.saved)):
            return Retraining(Remedy.OTHER_CHANNELS, reason)
        return Retraining(Remedy.FROM_PROBES, reason)

    def _for_holes(self, process: Process, saved: Saved, verdict: Verdict) -> Retraining | None:
        """Search for holes, and leave the heaviest points for a training if there are any."""
        terms = dict(self.spec.search)
        terms["maximum"] *= verdict.more_trials
        rng = self.request.rng(f"{self.name}-holes")
        found = holes.search(process, saved.generator, rng=rng, **terms)
        if not found.complaint:
            return None
        save_heavy_points(self.stream, found.heavy)
        return Retraining(Remedy.HEAVY_POINTS, found.complaint)

    def _training_device(self, saved: Saved, demand: Demand) -> str | None:
        """Return the torch device that is to train the networks, or None for the kernel."""
        device = self.request.chosen.device
        if device == "cuda":
            trainings = sum(Stage.of(name) is Stage.TRAIN for name in read_tasks(self.work))
            sharing = 1 if self.request.cluster else min(trainings, self.request.cores)
            if not cuda_pays(saved, self.request.recipe, demand, self.cores, sharing):
                self.stream.say("the networks train in the kernel, as the GPU would be no faster")
                return None
            if not importlib.import_module("torch").cuda.is_available():
                self.stream.say("the networks train in the kernel, as this torch has no CUDA")
                return None
        if device:
            self.stream.say(f"the networks train in torch, on {device}")
        return device or None

    def train(self) -> TaskResult:
        saved = storage.load(self.folder / START)
        last = time.monotonic()
        before = saved.history.points
        saved.generator.backend = backend = ThreadedBackend(self.cores)
        demand = self.request.training_demand(self.spec.share, self.spec.failed_audits)
        saved.generator.device = self._training_device(saved, demand)

        def checkpoint(generator: Generator, history: TrainingHistory) -> None:
            nonlocal last
            self.meter.tell(history.progress)
            if time.monotonic() - last > _CHECKPOINT_SECONDS:
                self._save(Saved(generator, history, saved.about))
                last = time.monotonic()

        rng = self.request.rng(self.name)
        with self._open_for(saved) as process:
            hooks = Hooks(process.log, checkpoint)
            recipe = self.request.recipe
            if self.spec.remedy is Remedy.HEAVY_POINTS:
                with np.load(self.folder / HEAVY_POINTS) as file:
                    heavy = HeavyPoints.from_arrays(file)
                saved = stages.fill_holes(process, saved, heavy, recipe, demand, rng, hooks)
            else:
                failed = self.spec.failed_audits
                probes = partial(self._as_heavy_points, process) if failed else None
                guide = process.guide
                saved = stages.train(process, saved, recipe, demand, rng, hooks, guide, probes)
        self._save(saved)
        divisible = backend.divisible_seconds + process.library.seconds * self.cores
        return TaskResult(points=saved.history.points - before, divisible_seconds=divisible)

    def generate(self) -> TaskResult:
        """Draw trials. Leave the candidates' text in `NAME.lhe`, and all else in `NAME.npz`."""
        saved = storage.load(self.folder / GENERATOR)
        ends = [np.zeros(1, np.int64)]
        biases = [np.zeros(0)]
        first: list[Batch] = []
        heavy: list[HeavyPoints] = []
        counts = np.array(self.spec.counts)
        floors = np.array(self.spec.floors)
        with self._open_for(saved) as process, self._event_file() as file:
            works = process.work, process.library.exact_work
            process.estimate &= cost.two_stages_pay(*works, self.spec.efficiency)

            def keep(batch: Batch, rows: NDArray[np.intp]) -> Doubles:
                if sum(len(seen.group) for seen in first) < INSPECTED_POINTS:
                    first.append(batch)
                copies = FLOOR * np.abs(batch.weight) / floors[batch.group]
                repeated = np.flatnonzero(copies > 1)
                if repeated.size or not heavy:
                    heavy.append(HeavyPoints.of(batch, repeated, copies))
                estimates = cast(Points, batch.evaluation)
                points = process.refine(estimates, rows)
                written = points.value != 0
                text, text_ends = process.library.candidates(points.record[written])
                ends.append(file.tell() + np.append(0, text_ends)[written.cumsum()])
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
        arrays["least_shares"] = Overlap.of(saved.generator, first).least_shares
        save_arrays(self.work / f"{self.name}.npz", arrays)
        return TaskResult(fortran_seconds=process.library.seconds)


def run(work: Path, name: str, cores: int = 1) -> None:
    start = cpu_seconds()
    with ExitStack() as held:
        task = _Task(work, name, read_tasks(work)[name], Request.read(work), cores, held)
        result: TaskResult = getattr(task, Stage.of(name).value)()
    if Stage.of(name) is not Stage.GENERATE:
        task.meter.tell(1)
    written = [task.folder / GENERATOR, work / f"{name}.lhe", work / f"{name}.npz"]
    if Stage.of(name) is Stage.AUDIT:
        written += task.folder.glob("*.npz")
    result = replace(result, not_finite=task.not_finite, unstable=task.unstable)
    result = replace(result, seconds=cpu_seconds() - start, files=arrival.stamps(written))
    write_json(work / f"{name}.done", asdict(result))
