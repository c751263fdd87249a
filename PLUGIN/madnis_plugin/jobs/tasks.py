"""The work on one subprocess that can run anywhere: survey, train and generate.

A task is named `kind-...`, is described in `tasks.json`, and has ended once `NAME.done` exists.
Running it again gives the same files.
"""

from __future__ import annotations

import importlib
import os
import time
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, cast

import numpy as np
from numpy.typing import NDArray

from fortran_bridge import Points, ProcessLibrary
from madnis_core import storage
from madnis_core.coverage import Overlap
from madnis_core.generator import Batch, Generator
from madnis_core.history import History
from madnis_core.native.threads import ThreadedBackend
from madnis_core.recipe import warm_start
from madnis_core.storage import Saved, replacing
from madnis_core.training import Hooks
from madnis_core.unweighting import run_trials

from .evaluation import Process
from .request import GENERATOR, Request, read_json, write_json
from .reuse import find_start, identity

_CHECKPOINT_SECONDS = 5
_BATCHES_INSPECTED = 2


def cpu_seconds() -> float:
    return sum(os.times()[:4])


def preload(names: list[str]) -> None:
    """Import once what each of these tasks would import in its own child."""
    if any(name.startswith("survey") for name in names):
        importlib.import_module("vegas")


def say(folder: Path, message: str) -> None:
    """Progress goes to the terminal as whole lines, and to the subprocess's log."""
    print(f"  {folder.parent.name}: {message}", flush=True)
    with (folder / "log.txt").open("a", encoding="utf-8") as file:
        print(message, file=file)


@dataclass
class _Task:
    work: Path
    name: str
    spec: dict[str, Any]
    request: Request
    process: Process
    cores: int

    @property
    def folder(self) -> Path:
        return Path(self.spec["folder"])

    def _save(self, generator: Generator, history: History) -> None:
        about = identity(self.request, self.folder)
        storage.save(self.folder / GENERATOR, Saved(generator, history, about))

    def survey(self) -> dict[str, Any]:
        rng, log = self.request.rng(self.name), self.process.log
        start = find_start(self.request, self.folder, lambda _: None)
        warm = start and warm_start(self.process, start.saved, start.same_cuts, rng)
        if start and not warm:
            log("the saved generator does not suit these cards; training afresh")
        generator, history = warm or self.request.chosen.recipe.survey(self.process, rng)
        state = history.latest
        log(
            f"{'warm start' if warm else 'VEGAS'}: {state.integral:.4g} ± {state.error:.2g}, σ/I "
            f"{state.relative_std:.2f}, efficiency {state.efficiency(0.01):.1%}"
        )
        self._save(generator, history)
        return {"points": history.points}

    def train(self) -> dict[str, Any]:
        saved, last = storage.load(self.folder / GENERATOR), time.monotonic()
        before = saved.history.points
        # The library may have been optimised since the survey.
        saved.history.point_work = self.process.work
        if self.cores > 1:
            saved.generator.backend = ThreadedBackend(self.cores)

        def checkpoint(generator: Generator, history: History) -> None:
            nonlocal last
            if time.monotonic() - last > _CHECKPOINT_SECONDS:
                self._save(generator, history)
                last = time.monotonic()

        demand = self.request.training_demand(self.spec["share"])
        hooks, rng = Hooks(self.process.log, checkpoint), self.request.rng(self.name)
        self.request.chosen.recipe.train(self.process, saved, demand, rng, hooks)
        self._save(saved.generator, saved.history)
        return {"points": saved.history.points - before}

    def generate(self) -> dict[str, Any]:
        """Leaves the candidates' text in `NAME.lhe`, and all else in `NAME.npz`."""
        library, generator = self.process.library, storage.load(self.folder / GENERATOR).generator
        ends, biases = [np.zeros(1, np.int64)], [np.zeros(0)]
        first: list[Batch] = []
        counts, floors = np.array(self.spec["counts"]), np.array(self.spec["floors"])
        with replacing(self.work / f"{self.name}.lhe") as file:

            def keep(batch: Batch, rows: NDArray[np.intp]) -> None:
                if len(first) < _BATCHES_INSPECTED:
                    first.append(batch)
                points = cast(Points, batch.evaluation)
                text, own_ends = library.events(points.record[rows])
                ends.append(file.tell() + own_ends)
                biases.append(points.bias[rows])
                file.write(text)

            rng = self.request.rng(self.name)
            trials = run_trials(self.process, generator, counts, floors, rng, keep)
        arrays: dict[str, Any] = trials.arrays()
        arrays |= {"edges": np.concatenate(ends), "bias": np.concatenate(biases)}
        with replacing(self.work / f"{self.name}.npz") as file:
            np.savez(file, owed=Overlap.of(generator, first).owed, **arrays)
        return {"fortran_seconds": library.seconds}


def run(work: Path, name: str, cores: int = 1) -> None:
    start, request, spec = cpu_seconds(), Request.read(work), read_json(work / "tasks.json")[name]
    folder, kind = Path(spec["folder"]), name.partition("-")[0]
    library = ProcessLibrary(
        folder, folder / f"{name}.fortran.log", features=request.chosen.features
    )
    process = Process(library, partial(say, folder), cores)
    task = _Task(work, name, spec, request, process, cores)
    result = {"survey": task.survey, "train": task.train, "generate": task.generate}[kind]()
    process.close()
    library.log.replace(folder / "fortran.log")
    result |= {"seconds": cpu_seconds() - start, "not_finite": process.not_finite}
    write_json(work / f"{name}.done", result)
