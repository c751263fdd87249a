"""Whole MadNIS runs: two cores against one, memory against events, and Fortran's share."""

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
from madnis_plugin.report import summary

from .plots import markdown
from .processes import CASES, mg5

# The events of triple-W, and the runs that are repeated on two cores.
SIZES = {
    "quick": ((10_000, 100_000), (("ttgg", 10_000),)),
    "full": ((10_000, 100_000, 10**6), (("www", 10**6), ("ttgg", 100_000), ("zjj", 100_000))),
}


@dataclass(frozen=True)
class Usage:
    """`megabytes` is the peak of the largest process, be it MG5, a compiler or a job."""

    wall: float
    megabytes: float
    outside_fortran: float


def _launch(name: str, events: int, cores: int, output: Path) -> Usage:
    setup = ["set run_mode 2 --no_save", f"set nb_core {cores} --no_save"] * (cores > 1)
    with tempfile.TemporaryDirectory(dir=output) as scratch:
        start = time.monotonic()
        run_script(mg5(), setup + CASES[name].script(events, madnis=True), Path(scratch), "run")
        wall, facts = time.monotonic() - start, summary.load(Path(scratch, "proc/Events/run_01"))
    inside = facts["generation_seconds_in_fortran"] / facts["cpu_seconds"]["generation"]
    return Usage(wall, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / 1024, 1 - inside)


def measure(name: str, events: int, cores: int, output: Path) -> Usage:
    """In a child of its own, as a process never forgets the peak memory of its children."""
    with multiprocessing.get_context("fork").Pool(1) as pool:
        return pool.apply(_launch, (name, events, cores, output))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--size", choices=SIZES, default="quick")
    parser.add_argument("--output", type=Path, default=Path("out/bench"))
    args = parser.parse_args()
    output, (sizes, repeated) = args.output.resolve(), SIZES[args.size]
    output.mkdir(parents=True, exist_ok=True)
    install.install(mg5())
    runs = dict.fromkeys([*(("www", events) for events in sizes), *repeated])
    rows = []
    for name, events in runs:
        print(f"MadNIS: {name}, {events:,} events", flush=True)
        one, gain = measure(name, events, 1, output), ""
        if (name, events) in repeated:
            gain = f"{one.wall / measure(name, events, 2, output).wall:.2f}"
        usage = f"{one.wall:.0f}", gain, f"{one.megabytes:.0f}", f"{one.outside_fortran:.0%}"
        rows.append((name, f"{events:,}", *usage))
    header = "Wall time, s", "Gain from two cores", "Memory, MB", "Generation outside Fortran"
    print(markdown(("Process", "Events", *header), rows))


if __name__ == "__main__":
    main()
