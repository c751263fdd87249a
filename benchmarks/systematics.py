"""The share of the scale and PDF weights in a default launch: with our loop, and with MG5's.

LHAPDF must have the set of the default run card, NNPDF23_lo_as_0130_qed.
"""

from __future__ import annotations

import argparse
import gzip
import os
import shutil
import subprocess
from pathlib import Path

from madnis_plugin.cli import install
from madnis_plugin.cli.mg5 import mg5_command, run_script
from madnis_plugin.jobs.finish import EVENTS
from madnis_plugin.jobs.tasks import cpu_seconds

from .plots import markdown
from .processes import CASES, mg5

SIZES = {"quick": 10_000, "full": 100_000}
_CASE = "zjj"
# MG5's loop takes the same time for every event, and gets only so many.
_SLOW_EVENTS = 10_000


def _step(folder: Path, events: Path, lhapdf: str, count: int) -> tuple[float, list[bytes]]:
    """The CPU seconds, and the weights as they are printed."""
    start, result = cpu_seconds(), events.with_name(f"{folder.name}.lhe.gz")
    command = [mg5_command(mg5())[0], "-O", *map(str, (folder / "systematics.py", events, result))]
    command += ["--from_card=internal", f"--lhapdf_config={lhapdf}", f"--stop_event={count}"]
    path = os.pathsep.join(filter(None, (str(mg5()), os.environ.get("PYTHONPATH"))))
    with result.with_name(f"{folder.name}.log").open("w") as log:
        subprocess.run(command, stdout=log, env=os.environ | {"PYTHONPATH": path}, check=True)
    seconds = cpu_seconds() - start
    with gzip.open(result) as text:
        return seconds, [line for line in text if line.startswith(b"<wgt ")]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--size", choices=SIZES, default="quick")
    parser.add_argument("--lhapdf", default="lhapdf-config")
    parser.add_argument("--output", type=Path, default=Path("out/bench"))
    args = parser.parse_args()
    folder, events = args.output.resolve() / "systematics", SIZES[args.size]
    shutil.rmtree(folder, ignore_errors=True)
    install.install(mg5())
    script = CASES[_CASE].script(events, madnis=True, use_syst=True, systematics_program="none")
    before, rows, weights = run_script(mg5(), script, folder, "launch"), [], []
    file, stock = folder / "proc/Events/run_01" / EVENTS, mg5() / "madgraph/various"
    start_up = _step(stock, file, args.lhapdf, 1)[0]
    loops = {"Ours": (folder / "proc/bin/internal", events), "MG5's": (stock, _SLOW_EVENTS)}
    for side, (copy, count) in loops.items():
        seconds, printed = _step(copy, file, args.lhapdf, count)
        seconds = start_up + (seconds - start_up) * events / count
        rows.append((side, f"{seconds:.0f}", f"{seconds / (before + seconds):.0%}"))
        weights.append(printed)
    print(markdown(("Loop", "CPU, s", "Share of the launch"), rows))
    differing = sum(ours != theirs for ours, theirs in zip(*weights, strict=False))
    print(f"\nAll else takes {before:.0f} s. {differing:,} of {len(weights[1]):,} weights differ.")


if __name__ == "__main__":
    main()
