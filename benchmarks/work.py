"""The planner's counted work against the measured CPU time, and the points that an event takes."""

from __future__ import annotations

import argparse
import tempfile
from pathlib import Path
from typing import Any

from madnis_plugin.cli import install
from madnis_plugin.cli.mg5 import run_script
from madnis_plugin.jobs.identity import GENERATORS
from madnis_plugin.report import summary

from madnis_core import storage

from .plots import markdown
from .processes import CASES, HARD, mg5, turn_off_cache


def _row(name: str, events: int, seed: int, output: Path) -> list[str]:
    with tempfile.TemporaryDirectory(dir=output) as scratch:
        script = CASES[name].script(events, madnis=True, iseed=seed)
        cpu = run_script(mg5(), script, Path(scratch), "run")
        run = Path(scratch, "proc/Events/run_01")
        facts: dict[str, Any] = summary.load(run)
        trained = sum(storage.load(file).history.work for file in (run / GENERATORS).iterdir())
    tasks = [task for round_ in facts["task_seconds"] for task in round_.items()]
    generated = sum(counted for task, (counted, *_) in tasks if task.startswith("generate"))
    seconds = facts["cpu_seconds"]
    ratios = (
        trained / 1e6 / (seconds["vegas"] + seconds["training"]),
        generated / seconds["generation"],
    )
    points = (facts["trials"] + facts["training_points"]) / events
    figures = points, cpu, seconds["training"], seconds["generation"]
    return [name, f"{events:,}", *(f"{x:.0f}" for x in figures), *(f"{x:.2f}" for x in ratios)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=CASES, default=list(HARD))
    parser.add_argument("--events", type=int, default=10_000)
    parser.add_argument("--seeds", nargs="+", type=int, default=[1])
    parser.add_argument("--output", type=Path, default=Path("out/bench"))
    args = parser.parse_args()
    turn_off_cache()
    args.output.mkdir(parents=True, exist_ok=True)
    install.install(mg5())
    rows = [
        _row(name, args.events, seed, args.output.resolve())
        for name in args.only
        for seed in args.seeds
    ]
    times = "CPU, s", "Training, s", "Generation, s"
    ratios = "Counted over measured: training", "Generation"
    print(markdown(("Process", "Events", "Points an event", *times, *ratios), rows))


if __name__ == "__main__":
    main()
