"""One matrix element on one core: the release's recycled Fortran against the amplitude tables.

Each time includes the external wavefunctions and the channel weights.
"""

from __future__ import annotations

import argparse
import math
import re
import statistics
import subprocess
from dataclasses import dataclass
from pathlib import Path

from fortran_bridge import ProcessLibrary
from fortran_bridge.backend import BuildOptions
from fortran_bridge.madevent import build

from .peak import peak_flops
from .plots import markdown
from .processes import CASES, library_folder

SIZES = {"quick": ("zq3j", "ttgg"), "full": ("zq3j", "ttgg", "w4j", "ttggg")}
SECONDS, TURNS = 0.3, 5


def microseconds(library: ProcessLibrary, estimate: bool) -> float:
    """The median of some turns, each of whole vectors."""
    points, times = 16, []
    for _ in range(TURNS + 1):
        before = library.seconds
        library.repeat_matrix(points, estimate)
        times.append(1e6 * (library.seconds - before) / points)
        points = 16 * math.ceil(1e6 * SECONDS / times[-1] / 16)
    return statistics.median(times[1:])


@dataclass(frozen=True)
class Timing:
    """Microseconds a point, and each stage's share of the core's peak."""

    fortran: float
    exact: float
    cheap: float
    exact_share: float
    cheap_share: float


def measure(name: str, output: Path) -> Timing:
    folder = library_folder(name, output)
    with ProcessLibrary(folder) as library:
        exact, cheap = microseconds(library, False), microseconds(library, True)
        facts = library.tables()
    build.build([folder.parent], BuildOptions(amplitudes="fortran"))
    with ProcessLibrary(folder) as library:
        fortran = microseconds(library, False)
    # Double precision has half the lanes, and so half the peak.
    peak = peak_flops() / 1e6
    shares = 2 * facts.exact_operations / exact / peak, facts.cheap_operations / cheap / peak
    return Timing(fortran, exact, cheap, *shares)


def cudacpp_microseconds(check: Path) -> float:
    """Of a `check_cpp.exe` from cudacpp's stand-alone output, which times itself."""
    printed = subprocess.check_output([check, "-p", "64", "256", "2"], cwd=check.parent, text=True)
    rate = re.search(r"EvtsPerSec\[MECalcOnly\].*= \( *(\S+)", printed)
    if not rate:
        raise SystemExit(f"{check} printed no rate: is it cudacpp's check_cpp.exe?")
    return 1e6 / float(rate[1])


def table(timings: dict[str, Timing]) -> str:
    rows = [
        (
            f"`{CASES[name].title}`",
            *(f"{time:,.1f}" for time in (t.fortran, t.exact, t.cheap)),
            f"{t.fortran / t.exact:.1f}",
            f"{t.fortran / t.cheap:.1f}",
            f"{t.exact_share:.0%}, {t.cheap_share:.0%}",
        )
        for name, t in timings.items()
    ]
    exact, cheap = (
        statistics.geometric_mean(t.fortran / getattr(t, stage) for t in timings.values())
        for stage in ("exact", "cheap")
    )
    rows.append(("Geometric mean", "", "", "", f"{exact:.1f}", f"{cheap:.1f}", ""))
    times = "Fortran, µs", "Exact, µs", "First stage, µs"
    return markdown(("Process", *times, "Gain, exact", "Gain, first stage", "Shares of peak"), rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--size", choices=SIZES, default="quick")
    parser.add_argument("--only", nargs="+", choices=SIZES["full"])
    parser.add_argument("--cudacpp", type=Path, help="its check_cpp.exe for g g > t t~ g g")
    parser.add_argument("--output", type=Path, default=Path("out/bench"))
    args = parser.parse_args()
    names = args.only or SIZES[args.size]
    print(table({name: measure(name, args.output.resolve()) for name in names}))
    if args.cudacpp:
        time = cudacpp_microseconds(args.cudacpp.resolve())
        print(f"\ncudacpp, `{CASES['ttgg'].title}`: {time:.1f} µs")


if __name__ == "__main__":
    main()
