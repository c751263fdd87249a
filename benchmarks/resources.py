"""Whole MadNIS runs: CPU and memory against events, and two cores against one."""

from __future__ import annotations

import argparse
import multiprocessing
import resource
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path

from madnis_plugin.cli import install
from madnis_plugin.cli.mg5 import run_script
from madnis_plugin.jobs.finish import EVENTS

from .plots import markdown
from .processes import CASES, mg5

# Each run, and whether it is repeated on two cores.
SIZES = {
    "quick": {("ttgg", 10_000): True, ("ttgg", 100_000): False},
    "full": {("ttgg", 100_000): True, ("ttgg", 10**6): False, ("ttggg", 10_000): False},
}


@dataclass(frozen=True)
class Usage:
    """`megabytes` is the peak of the largest process, be it MG5, a compiler or a job."""

    wall: float
    cpu: float
    megabytes: float


def _launch(name: str, events: int, cores: int, output: Path) -> Usage:
    setup = ["set run_mode 2 --no_save", f"set nb_core {cores} --no_save"] * (cores > 1)
    with tempfile.TemporaryDirectory(dir=output) as scratch:
        start = time.monotonic()
        script = setup + CASES[name].script(events, madnis=True)
        cpu, wall = run_script(mg5(), script, Path(scratch), "run"), time.monotonic() - start
        if not Path(scratch, "proc/Events/run_01", EVENTS).exists():
            raise SystemExit(
                f"no events were made:\n{Path(scratch, 'run.log').read_text()[-2000:]}"
            )
    return Usage(wall, cpu, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / 1024)


def measure(name: str, events: int, cores: int, output: Path) -> Usage:
    """In a child of its own, as a process never forgets the peak memory of its children."""
    with multiprocessing.get_context("fork").Pool(1) as pool:
        return pool.apply(_launch, (name, events, cores, output))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--size", choices=SIZES, default="quick")
    parser.add_argument("--output", type=Path, default=Path("out/bench"))
    args = parser.parse_args()
    output = args.output.resolve()
    output.mkdir(parents=True, exist_ok=True)
    install.install(mg5())
    rows, smaller = [], dict[str, tuple[int, float]]()
    for (name, events), repeated in SIZES[args.size].items():
        print(f"MadNIS: {name}, {events:,} events", flush=True)
        one = measure(name, events, 1, output)
        gain = f"{one.wall / measure(name, events, 2, output).wall:.2f}" if repeated else ""
        fewer, cpu = smaller.get(name, (0, 0.0))
        added = f"{1e6 * (one.cpu - cpu) / (events - fewer):.0f}" if fewer else ""
        smaller[name] = events, one.cpu
        rows.append((name, f"{events:,}", f"{one.cpu:.0f}", added, f"{one.megabytes:.0f}", gain))
    header = "CPU, s", "Per added event, µs", "Memory, MB", "Gain from two cores"
    print(markdown(("Process", "Events", *header), rows))


if __name__ == "__main__":
    main()
