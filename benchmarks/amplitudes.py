"""One matrix element on one core: the release's recycled Fortran against the amplitude tables.

Each time includes the external wavefunctions and the channel weights. A second table has
`MatrixElements` against MG5's f2py module, as a Python program calls them.
"""

from __future__ import annotations

import argparse
import importlib
import math
import os
import re
import statistics
import subprocess
import sys
import time
from dataclasses import dataclass
from pathlib import Path
from unittest.mock import patch

import numpy as np
from madnis_plugin.cli.mg5 import run_script

from fortran_bridge import MatrixElements, ProcessLibrary
from fortran_bridge.backend import BuildOptions
from fortran_bridge.files import TEMPLATES, read, write_if_changed
from fortran_bridge.madevent import build
from fortran_bridge.runtime.interface import ffi
from fortran_bridge.toolchain import Toolchain, common

from .peak import peak_flops
from .plots import markdown
from .processes import CASES, library_folder, mg5

SIZES = {"quick": ("zq3j", "ttgg"), "full": ("zq3j", "ttgg", "w4j", "zq4j", "ttggg")}
SECONDS = 0.3
TURNS = 5
POINTS = 2000
TIMED = "timed.so"


def timed_library(directory: Path, amplitudes: str) -> ProcessLibrary:
    """Build a directory's library, and open a copy that also has `repeat_matrix.f90`."""
    link_library = Toolchain.link_library

    def link_both(tools: Toolchain, target: Path, inputs: list[Path], flags: list[str]) -> Path:
        modules = [common.fortran(tools, name).parent for name in ("bridge", "services")]
        source = Path(__file__).with_name("repeat_matrix.f90")
        repeating = tools.compile(source, ["-O2"], modules, modules[0].name)
        names = read(TEMPLATES / "library/exports.map").replace("global:", "global: repeat_matrix;")
        exports = write_if_changed(target.with_name("timed.map"), names)
        options = ["-shared", f"-Wl,--version-script={exports}", *flags]
        tools.link(target.with_name(TIMED), [*tools.interface(), repeating, *inputs], options)
        return link_library(tools, target, inputs, flags)

    with patch.object(Toolchain, "link_library", link_both):
        (folder,) = build.build([directory], BuildOptions(amplitudes=amplitudes))
    ffi().cdef("int repeat_matrix(int estimate, int points);", override=True)
    return ProcessLibrary(folder, library=TIMED)


def microseconds(library: ProcessLibrary, estimate: bool) -> float:
    """Return the median time of some turns, each of whole vectors."""
    points, times = 16, []
    for _ in range(TURNS + 1):
        before = library.seconds
        library.call("repeat_matrix", estimate, points)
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
    directory = library_folder(name, output).parent
    with timed_library(directory, "auto") as library:
        exact, cheap = microseconds(library, False), microseconds(library, True)
        facts = library.tables()
    with timed_library(directory, "fortran") as library:
        fortran = microseconds(library, False)
    # Double precision has half the lanes, and so half the peak.
    peak = peak_flops() / 1e6
    shares = 2 * facts.exact_operations / exact / peak, facts.cheap_operations / cheap / peak
    return Timing(fortran, exact, cheap, *shares)


def cudacpp_microseconds(check: Path) -> float:
    """Run a `check_cpp.exe` from cudacpp's stand-alone output, which times itself."""
    printed = subprocess.check_output([check, "-p", "64", "256", "2"], cwd=check.parent, text=True)
    rate = re.search(r"EvtsPerSec\[MECalcOnly\].*= \( *(\S+)", printed)
    if not rate:
        raise SystemExit(f"{check} printed no rate: is it cudacpp's check_cpp.exe?")
    return 1e6 / float(rate[1])


def against_f2py(output: Path) -> str:
    """Time |M|² of `g g > t t~ g g` in process CPU, with a strong coupling for each point."""
    folder = library_folder("ttgg", output)
    root = folder.parents[2]
    standalone = root.with_name("ttgg_standalone")
    if not standalone.exists():
        lines = [f"generate {CASES['ttgg'].title}", f"output standalone {standalone.name}"]
        run_script(mg5(), lines, root.parent, standalone.name, plugin=False)
    (home,) = standalone.glob("SubProcesses/P1_*")
    # Before Python 3.12, f2py builds with a distutils that new setuptools has left behind.
    variables = {"SETUPTOOLS_USE_DISTUTILS": "stdlib"} if sys.version_info < (3, 12) else {}
    making = ["make", "matrix2py.so", f"F2PY={sys.executable} -m numpy.f2py"]
    subprocess.run(making, cwd=home, env=os.environ | variables, check=True, capture_output=True)
    sys.path.append(str(home))
    module = importlib.import_module("matrix2py")
    module.initialisemodel(str(standalone / "Cards/param_card.dat"))

    rng = np.random.default_rng(0)
    with ProcessLibrary(folder) as library:
        points = library(rng.random((POINTS, library.dims)), 0, 1)
    momenta = points.momenta[points.value != 0]
    alpha_s = rng.uniform(0.09, 0.13, len(momenta))
    squared = MatrixElements(root)
    # The first call builds the library.
    squared(momenta[:1], squared.flavours[0])
    start = time.process_time()
    ours = squared(momenta, squared.flavours[0], alpha_s=alpha_s)
    middle = time.process_time()
    theirs = [module.get_value(p.T, alpha, -1) for p, alpha in zip(momenta, alpha_s, strict=True)]
    spent = 1e6 * np.array([time.process_time() - middle, middle - start]) / len(momenta)
    row = (
        f"`{CASES['ttgg'].title}`",
        *(f"{value:,.1f}" for value in (*spent, spent[0] / spent[1])),
        f"{np.abs(ours / theirs - 1).max():.0e}",
    )
    return markdown(("Process", "f2py, µs", "`MatrixElements`, µs", "Gain", "Largest gap"), [row])


def table(timings: dict[str, Timing]) -> str:
    rows = [
        (
            f"`{CASES[name].title}`",
            *(f"{spent:,.1f}" for spent in (t.fortran, t.exact, t.cheap)),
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
    if "ttgg" in names:
        print(f"\n{against_f2py(args.output.resolve())}")
    if args.cudacpp:
        spent = cudacpp_microseconds(args.cudacpp.resolve())
        print(f"\ncudacpp, `{CASES['ttgg'].title}`: {spent:.1f} µs")


if __name__ == "__main__":
    main()
