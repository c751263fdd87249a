"""The gain to expect from many cores, from the measured times of one launch on one core.

Tasks start in the order of `jobs/children.py` as cores fall free, and slow down where they want
more cores than there are. Compilation is replayed for real, with each compiler replaced by a sleep
of its measured length, so its Python has only this machine's cores. All else counts as serial, but
for writing's pieces.
"""

from __future__ import annotations

import argparse
import shutil
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any
from unittest.mock import patch

from madnis_plugin.cli import install
from madnis_plugin.cli.mg5 import run_script
from madnis_plugin.jobs.children import task_cores
from madnis_plugin.report import summary

from fortran_bridge.backend import BuildOptions
from fortran_bridge.madevent import build, translation
from fortran_bridge.madevent.directory import subprocess_directories
from fortran_bridge.toolchain.compiler import Toolchain

from .plots import markdown
from .processes import CASES, mg5, turn_off_cache

SIZES = {"quick": ("zjj", 100_000), "full": ("dy3j", 1_000_000)}
CORES = (1, 2, 16, 64)
_STAGES = {"survey": "VEGAS", "train": "Training", "audit": "Audit", "generate": "Generation"}
# The rest is the one process that takes the pieces and writes them.
_WRITING_SHARED = 0.95


def _timed(action: Callable[[], object]) -> float:
    start = time.monotonic()
    action()
    return time.monotonic() - start


def round_seconds(tasks: dict[str, list[float]], cores: int) -> float:
    """Foresee a round's wall time. `tasks` has each one's counted, measured and divisible seconds.

    >>> round_seconds({"a": [1, 3, 0], "b": [1, 1, 0], "c": [2, 2, 0]}, cores=2)
    3.0
    >>> round_seconds({"alone": [1, 5, 4]}, cores=4)
    2.0
    """
    waiting = []
    counted = {name: times[0] for name, times in tasks.items()}
    for name, its_cores in task_cores(counted, cores).items():
        _, work, divisible = tasks[name]
        alone = work - divisible * (1 - 1 / its_cores)
        waiting.append((alone, work / (alone or 1)))
    # Each task has the seconds that it would still take alone, and the cores that it keeps busy.
    running, clock = list[tuple[float, float]](), 0.0
    while running or waiting:
        while waiting and len(running) < cores:
            running.append(waiting.pop(0))
        step = min(left for left, _ in running)
        clock += step * max(1, sum(busy for _, busy in running) / cores)
        running = [(left - step, busy) for left, busy in running if left > step]
    return clock


class Builds:
    """Builds all directories afresh: once with the compiler, and from then on with its record."""

    def __init__(self, root: Path) -> None:
        self.root, self.record = root, root / "lib/recorded"
        self.seconds: dict[Path, float] = {}
        self._one_at_a_time = threading.Lock()

    def _make(self, real: Any, tools: Toolchain, target: Path, arguments: Iterable[Any]) -> None:
        kept = self.record / target.relative_to(self.root).parent
        if target not in self.seconds:
            with self._one_at_a_time:
                self.seconds[target] = _timed(lambda: real(tools, target, arguments))
            kept.mkdir(parents=True, exist_ok=True)
            for file in (target, *target.parent.glob("*.mod")):
                shutil.copy(file, kept)
            return
        with tools.slots:
            time.sleep(self.seconds[target])
        for file in (kept / target.name, *kept.glob("*.mod")):
            shutil.copy(file, target.parent)

    def __call__(self, cores: int) -> float:
        shutil.rmtree(self.root / "lib/madnis")
        for remembered in self.root.glob(f"lib/*/{translation.MEMORY}"):
            remembered.unlink()
        real, directories = Toolchain._make, subprocess_directories(self.root)
        with patch.object(Toolchain, "_make", lambda *arguments: self._make(real, *arguments)):
            return _timed(lambda: build.build(directories, BuildOptions("best"), cores))


def _launch(name: str, events: int, folder: Path) -> None:
    script = CASES[name].script(events, madnis=True)
    split = script.index("launch --madnis")
    shutil.rmtree(folder, ignore_errors=True)
    run_script(mg5(), script[:split], folder, "output")
    again = ["launch proc --madnis", *script[split + 1 :]]
    run_script(mg5(), again, folder, "launch")


def _clock(folder: Path) -> tuple[float, float]:
    """The seconds of the launch in MG5, and in our pipeline, from when each left its last file."""
    ours = f"proc/Events/run_01/{summary.SUMMARY}"
    names = "launch.mg5", "proc/Source/run_card.inc", ours, "launch.log"
    start, prepared, written, end = ((folder / name).stat().st_mtime for name in names)
    return prepared - start + end - written, written - prepared


def expected(folder: Path) -> dict[str, list[float]]:
    """The seconds of each stage, on each of `CORES`."""
    facts, builds = summary.load(folder / "proc/Events/run_01"), Builds(folder / "proc")
    cpu, rounds = facts["cpu_seconds"], facts["task_seconds"]
    in_mg5, in_pipeline = _clock(folder)
    importing = [sys.executable, "-c", "import madnis_plugin.jobs.plan.pipeline"]
    start_up = _timed(lambda: subprocess.run(importing, check=True))
    # What else no stage has counted is the starting and ending of tasks.
    counted_in_pipeline = start_up + sum(cpu.values()) - facts["compilation_seconds_in_mg5"]
    uncounted = max(0, in_pipeline - counted_in_pipeline)
    for times in (every := [times for tasks in rounds for times in tasks.values()]):
        times[1] += uncounted / len(every)
    rows = {"Compilation": [builds(cores) for cores in CORES]}
    for tasks in rounds:
        row = rows.setdefault(_STAGES[next(iter(tasks)).partition("-")[0]], [0.0] * len(CORES))
        for k, cores in enumerate(CORES):
            row[k] += round_seconds(tasks, cores)
    serial = cpu["writing"] - _WRITING_SHARED * facts["writing_seconds_in_pieces"]
    rows["Writing"] = [serial + (cpu["writing"] - serial) / cores for cores in CORES]
    return {"MG5 and planning": [in_mg5 + start_up + cpu["planning"]] * len(CORES)} | rows


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--size", choices=SIZES, default="quick")
    parser.add_argument("--output", type=Path, default=Path("out/bench"))
    args = parser.parse_args()
    folder = args.output.resolve() / "scaling"
    turn_off_cache()
    install.install(mg5())
    _launch(*SIZES[args.size], folder)
    rows = expected(folder)
    rows["All"] = [sum(column) for column in zip(*rows.values(), strict=True)]
    rows["Gain"] = [rows["All"][0] / seconds for seconds in rows["All"]]
    cells = [(title, *(f"{value:.1f}" for value in row)) for title, row in rows.items()]
    print(markdown(("Seconds on so many cores", *map(str, CORES)), cells))


if __name__ == "__main__":
    main()
