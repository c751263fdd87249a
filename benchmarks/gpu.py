"""What a GPU gains: for one matrix element, for a whole point, and for launches.

All times are wall times. A launch is bound to its cores together with the GPU's server, and starts
from a written process directory without the cache of objects.
"""

from __future__ import annotations

import argparse
import os
import shutil
import statistics
import subprocess
import sys
import time
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from madnis_plugin.cli import install
from madnis_plugin.cli.mg5 import mg5_command, run_script
from madnis_plugin.report import summary
from madnis_plugin.standalone import gpu

from fortran_bridge import MatrixElements, ProcessLibrary

from .plots import markdown
from .processes import CASES, library_folder, mg5, turn_off_cache

BATCH = 4096
TURNS = 3


@dataclass(frozen=True)
class Launch:
    case: str
    events: int
    cores: int = 1
    card: dict[str, object] = field(default_factory=dict)


LAUNCHES = {
    "tt": Launch("tt", 10_000),
    "ttgg": Launch("ttgg", 100_000),
    "ttggg": Launch("ttggg", 100_000),
    "ttggg-16": Launch("ttggg", 100_000, 16),
    "w4j": Launch("w4j", 100_000),
    "paper": Launch("w3j", 10_000, card={"madnis_preset": "paper", "madnis_batches": 1000}),
    "dy3j-16": Launch("dy3j", 1_000_000, 16),
}
SIZES = {
    "quick": (("ttgg",), ("tt", "ttgg")),
    "full": (("ttgg", "w4j", "ttggg"), tuple(LAUNCHES)),
}


def microseconds(action: Callable[[], object], points: int) -> float:
    """Return the median time for a point. The first turn compiles, and does not count."""
    times = []
    for _ in range(TURNS + 1):
        start = time.perf_counter()
        action()
        times.append(time.perf_counter() - start)
    return 1e6 * statistics.median(times[1:]) / points


def point_times(name: str, output: Path, device: str) -> list[float]:
    """Time |M|² alone, and a point inside the cuts as an estimate and as its refinement."""
    folder = library_folder(name, output)
    with gpu.serving(sys.executable) as server, ProcessLibrary(folder) as library:
        if device == "cuda":
            library.use_gpu(server)
        unit = np.random.default_rng(0).random((4 * BATCH, library.dims))
        channels = np.arange(len(unit)) * len(library.groups) // len(unit)
        inside = np.flatnonzero(library(unit, channels, 1, estimate=True).value)[:BATCH]
        given = unit[inside], channels[inside], 1
        points = library(*given, estimate=True)
        rows = np.flatnonzero(points.value)
        estimate = microseconds(lambda: library(*given, estimate=True), len(rows))
        exact = microseconds(lambda: library.refine(points, rows), len(rows))
    squared = MatrixElements(folder.parents[2], device=device)
    momenta = points.momenta[rows]
    return [microseconds(lambda: squared(momenta, squared.flavours[0]), len(rows)), estimate, exact]


def points_table(names: Sequence[str], output: Path) -> str:
    rows = []
    for name in names:
        pairs = zip(*(point_times(name, output, device) for device in ("cpu", "cuda")), strict=True)
        rows.append((f"`{CASES[name].title}`", *(f"{cpu:.1f}, {on:.1f}" for cpu, on in pairs)))
    return markdown(("µs on one core, and with the GPU", "\\|M\\|²", "Estimate", "Exact"), rows)


def timed_launch(
    launch: Launch, folder: Path, cores: Sequence[int], home: Path, **card: object
) -> tuple[float, dict[str, Any]]:
    """Write the process in `folder` with the MG5 in `home`, and time its launch on these cores."""
    script = CASES[launch.case].script(launch.events, True, **launch.card, **card)
    split = script.index("launch --madnis")
    shutil.rmtree(folder, ignore_errors=True)
    run_script(home, script[:split], folder, "output")
    lines = [
        "set automatic_html_opening False --no_save",
        f"set run_mode {2 if len(cores) > 1 else 0} --no_save",
        f"set nb_core {len(cores)} --no_save",
        "launch proc --madnis",
        *script[split + 1 :],
    ]
    (folder / "launch.mg5").write_text("\n".join(lines) + "\n")
    binding = ["taskset", "--cpu-list", ",".join(map(str, cores))]
    command = [*binding, *mg5_command(home), "--mode=madnis_plugin", "launch.mg5"]
    start = time.perf_counter()
    with (folder / "launch.log").open("w") as log:
        done = subprocess.run(command, cwd=folder, stdin=subprocess.DEVNULL, stdout=log, stderr=log)
    if done.returncode:
        raise SystemExit(f"the launch has failed: see {folder / 'launch.log'}")
    return time.perf_counter() - start, summary.load(folder / "proc/Events/run_01")


def launch_row(name: str, output: Path, cores: Sequence[int]) -> tuple[str, ...]:
    launch = LAUNCHES[name]
    folder = output / "gpu" / name
    with_gpu, ours = timed_launch(launch, folder / "cuda", cores, mg5(), madnis_device="cuda")
    without, theirs = timed_launch(launch, folder / "cpu", cores, mg5())
    error = np.hypot(ours["error"], theirs["error"])
    pull = (ours["cross_section"] - theirs["cross_section"]) / error
    title = f"`{CASES[launch.case].title}`" + "".join(f", {v}" for v in launch.card.values())
    figures = f"{without:.1f}", f"{with_gpu:.1f}", f"**{without / with_gpu:.1f}**", f"{pull:+.1f}"
    return title, f"{launch.events:,}", str(len(cores)), *figures


def launches_table(names: Sequence[str], output: Path) -> str:
    """Run the launches for one core side by side, on every other core, and then the others."""
    cores = sorted(os.sched_getaffinity(0))
    single = [name for name in names if LAUNCHES[name].cores == 1]
    free = cores[::2]

    def on_a_free_core(name: str) -> tuple[str, ...]:
        core = free.pop()
        row = launch_row(name, output, [core])
        free.append(core)
        return row

    with ThreadPoolExecutor(len(free)) as pool:
        rows = list(pool.map(on_a_free_core, single))
    several = (name for name in names if name not in single)
    rows += (launch_row(name, output, cores[: LAUNCHES[name].cores]) for name in several)
    header = "Process", "Events", "Cores", "Without, s", "With the GPU, s", "Gain", "Pull of σ"
    return markdown(header, rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--size", choices=SIZES, default="quick")
    parser.add_argument("--points", nargs="*", choices=CASES, help="in place of the size's")
    parser.add_argument("--launches", nargs="*", choices=LAUNCHES, help="in place of the size's")
    parser.add_argument("--output", type=Path, default=Path("out/bench"))
    args = parser.parse_args()
    points, launches = SIZES[args.size]
    points = points if args.points is None else args.points
    launches = launches if args.launches is None else args.launches
    install.install(mg5())
    if points:
        print(points_table(points, args.output.resolve()), flush=True)
    turn_off_cache()
    if launches:
        print(f"\n{launches_table(launches, args.output.resolve())}")


if __name__ == "__main__":
    main()
