"""The CPU time of the reweighting step: ours against MG5's, on the same events and card.

MG5's step needs f2py, and so meson from Python 3.12 on.
"""

from __future__ import annotations

import argparse
import gzip
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
from madnis_plugin.cli import install
from madnis_plugin.cli.mg5 import mg5_command, run_script
from madnis_plugin.jobs.request import cpu_seconds
from madnis_plugin.standalone.steps.reweighting import CHOICE

from fortran_bridge.event_file import EVENTS

from .plots import markdown
from .processes import Case, mg5

# The events, and the points of the card.
SIZES = {"quick": [(5000, 10)], "full": [(20_000, 20), (100_000, 50)]}
_CASE = Case(("p p > t t~ h",))
# Before Python 3.12, f2py builds with a distutils that new setuptools has left behind.
_F2PY = {"SETUPTOOLS_USE_DISTUTILS": "stdlib"} if sys.version_info < (3, 12) else {}


def _step(home: Path, side: str) -> tuple[float, np.ndarray]:
    """Reweights a copy of the run. Returns the CPU seconds, and all new weights."""
    run = shutil.copytree(home / "Events/run_01", home / "Events" / side)
    for banner in run.glob("*_banner.txt"):
        banner.rename(run / banner.name.replace("run_01", side))
    command = [mg5_command(mg5())[0], "-O", "bin/madevent", "reweight", side, "-from_cards"]
    start, environment = cpu_seconds(), os.environ | _F2PY | {CHOICE: side}
    with (home.parent / f"{side}.log").open("w") as log:
        subprocess.run(command, cwd=home, env=environment, stdout=log, stderr=log, check=True)
    seconds = cpu_seconds() - start
    packed = run / EVENTS
    with gzip.open(packed) if packed.exists() else packed.with_suffix("").open("rb") as text:
        found = (re.match(rb"<wgt id='rwgt_\d+'> (\S+)", line) for line in text)
        return seconds, np.array([float(weight[1]) for weight in found if weight])


def _row(folder: Path, events: int, points: int) -> tuple[str, ...]:
    shutil.rmtree(folder, ignore_errors=True)
    launch = run_script(mg5(), _CASE.script(events, madnis=True), folder, "launch")
    card = "".join(f"launch\nset ymt {100 + 3 * point}\n" for point in range(points))
    (folder / "proc/Cards/reweight_card.dat").write_text(card)
    (ours, found), (theirs, expected) = (_step(folder / "proc", side) for side in ("ours", "mg5"))
    if len(found) != events * points or not np.allclose(found, expected, rtol=1e-6, atol=0):
        raise SystemExit(f"the weights differ from MG5's: see {folder}")
    seconds = (f"{step:,.1f}" for step in (launch, ours, theirs))
    return f"{events:,}", str(points), *seconds, f"**{theirs / ours:.0f}**"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--size", choices=SIZES, default="quick")
    parser.add_argument("--output", type=Path, default=Path("out/bench"))
    args = parser.parse_args()
    install.install(mg5())
    folder = args.output.resolve() / "reweighting"
    rows = [_row(folder, *size) for size in SIZES[args.size]]
    print(markdown(("Events", "Points", "Launch, s", "Our step, s", "MG5's, s", "Ratio"), rows))


if __name__ == "__main__":
    main()
