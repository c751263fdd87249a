"""A point inside the cuts: MadEvent's optimised Fortran against the amplitude tables, on one core.

Each time includes the mapping, cuts, scales and parton densities.
"""

from __future__ import annotations

import argparse
import statistics
from pathlib import Path

import numpy as np

from fortran_bridge import ProcessLibrary, build

from .plots import markdown
from .processes import CASES, library_folder

SIZES = {"quick": ("zq3j", "ttgg"), "full": ("zq3j", "ttgg", "w4j", "ttggg")}
SECONDS, TURNS = 0.5, 5


def microseconds(library: ProcessLibrary, estimate: bool) -> float:
    """The median of some turns, each with enough points to fill the vectors."""
    rng, points, times = np.random.default_rng(0), 400, []
    for _ in range(TURNS):
        rows, before = np.arange(points), library.seconds
        unit, channel = rng.random((points, library.dims)), rows * len(library.groups) // points
        inside = np.count_nonzero(library(unit, channel, rows, estimate=estimate).value)
        times.append(1e6 * (library.seconds - before) / inside)
        points = max(400, int(points * SECONDS / (library.seconds - before)))
    return statistics.median(times)


def row(name: str, output: Path) -> tuple[str, ...]:
    folder = library_folder(name, output)
    with ProcessLibrary(folder, channels="collider") as library:
        exact, cheap = microseconds(library, False), microseconds(library, True)
    build.build([folder.parent], build.BuildOptions(amplitudes="fortran"))
    with ProcessLibrary(folder, channels="collider") as library:
        fortran = microseconds(library, False)
    times = (f"{time:.0f}" for time in (fortran, exact, cheap))
    return f"`{CASES[name].title}`", *times, f"{fortran / exact:.1f}", f"{fortran / cheap:.1f}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--size", choices=SIZES, default="quick")
    parser.add_argument("--only", nargs="+", choices=SIZES["full"])
    parser.add_argument("--output", type=Path, default=Path("out/bench"))
    args = parser.parse_args()
    rows = [row(name, args.output.resolve()) for name in args.only or SIZES[args.size]]
    header = "Process", "Fortran, µs", "Table, µs", "Estimate, µs", "Ratio", "Ratio of the estimate"
    print(markdown(header, rows))


if __name__ == "__main__":
    main()
