"""Whole MadNIS runs: CPU, memory and disk against events, and two cores against one."""

from __future__ import annotations

import argparse
import contextlib
import gzip
import multiprocessing
import resource
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor, wait
from dataclasses import dataclass
from pathlib import Path

from madnis_plugin.cli import install
from madnis_plugin.cli.mg5 import run_script

from fortran_bridge.event_file import EVENTS

from .plots import markdown
from .processes import CASES, mg5, turn_off_cache

# Each run, and whether it is repeated on two cores.
SIZES = {
    "quick": {("ttgg", 10_000): True, ("ttgg", 100_000): False},
    "full": {("ttgg", 100_000): True, ("ttgg", 10**6): False, ("ttggg", 10_000): False}
    | {("ttg", 10**6): False, ("ttg", 10**7): False},
}


@dataclass(frozen=True)
class Usage:
    """
    Attributes:
        megabytes: the peak of the largest process, be it MG5, a compiler or a job.
        disk: the peak of scratch files and result together, over the result's unpacked size.
    """

    wall: float
    cpu: float
    megabytes: float
    disk: float


def _bytes_on_disk(root: Path) -> int:
    total = 0
    for pattern in ("SubProcesses/madnis/*", "Events/run_01/*"):
        for file in root.glob(pattern):
            with contextlib.suppress(FileNotFoundError):
                total += file.stat().st_size
    return total


def _unpacked_bytes(file: Path, events: int) -> int:
    size = found = 0
    with gzip.open(file) as text:
        while lines := text.read(1 << 22) + text.readline():
            size, found = size + len(lines), found + lines.count(b"</event>")
    if found != events:
        raise SystemExit(f"the run wrote {found:,} of {events:,} events")
    return size


def _launch(name: str, events: int, cores: int, output: Path) -> Usage:
    setup = ["set run_mode 2 --no_save", f"set nb_core {cores} --no_save"] * (cores > 1)
    with tempfile.TemporaryDirectory(dir=output) as scratch, ThreadPoolExecutor(1) as thread:
        start, root, disk = time.monotonic(), Path(scratch, "proc"), 0
        script = setup + CASES[name].script(events, madnis=True)
        run = thread.submit(run_script, mg5(), script, root.parent, "run")
        while wait([run], timeout=0.2).not_done:
            disk = max(disk, _bytes_on_disk(root))
        wall, file = time.monotonic() - start, root / "Events/run_01" / EVENTS
        if not file.exists():
            raise SystemExit(
                f"no events were made:\n{Path(scratch, 'run.log').read_text()[-2000:]}"
            )
        megabytes = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / 1024
        return Usage(wall, run.result(), megabytes, disk / _unpacked_bytes(file, events))


def measure(name: str, events: int, cores: int, output: Path) -> Usage:
    """In a child of its own, as a process never forgets the peak memory of its children."""
    with multiprocessing.get_context("fork").Pool(1) as pool:
        return pool.apply(_launch, (name, events, cores, output))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--size", choices=SIZES, default="quick")
    parser.add_argument("--only", nargs="+", choices=CASES, default=CASES)
    parser.add_argument("--output", type=Path, default=Path("out/bench"))
    args = parser.parse_args()
    turn_off_cache()
    output = args.output.resolve()
    output.mkdir(parents=True, exist_ok=True)
    install.install(mg5())
    rows, smaller = [], dict[str, tuple[int, float]]()
    for (name, events), repeated in SIZES[args.size].items():
        if name not in args.only:
            continue
        print(f"MadNIS: {name}, {events:,} events", flush=True)
        one = measure(name, events, 1, output)
        gain = f"{one.wall / measure(name, events, 2, output).wall:.2f}" if repeated else ""
        fewer, cpu = smaller.get(name, (0, 0.0))
        added = f"{1e6 * (one.cpu - cpu) / (events - fewer):.0f}" if fewer else ""
        smaller[name] = events, one.cpu
        space = f"{one.megabytes:.0f}", f"{one.disk:.2f}"
        rows.append((name, f"{events:,}", f"{one.cpu:.0f}", added, *space, gain))
    header = "CPU, s", "Per added event, µs", "Memory, MB", "Disk", "Gain from two cores"
    print(markdown(("Process", "Events", *header), rows))


if __name__ == "__main__":
    main()
