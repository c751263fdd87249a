"""The share of the scale and PDF weights in a default launch: with our loop, and with MG5's.

LHAPDF must have the set of the default run card, NNPDF23_lo_as_0130_qed.
"""

from __future__ import annotations

import argparse
import gzip
import os
import shutil
import subprocess
from collections import Counter
from collections.abc import Iterator
from pathlib import Path

from madnis_plugin.cli import install
from madnis_plugin.cli.mg5 import mg5_command, run_script
from madnis_plugin.jobs.request import cpu_seconds

from fortran_bridge.event_file import EVENTS

from .plots import markdown
from .processes import CASES, mg5

SIZES = {"quick": 10_000, "full": 100_000}
_CASE = "zjj"


def _step(folder: Path, events: Path, lhapdf: str) -> tuple[float, Path]:
    """The CPU seconds, and the file with the weights."""
    start, result = cpu_seconds(), events.with_name(f"{folder.name}.lhe.gz")
    command = [mg5_command(mg5())[0], "-O", *map(str, (folder / "systematics.py", events, result))]
    command += ["--from_card=internal", f"--lhapdf_config={lhapdf}"]
    path = os.pathsep.join(filter(None, (str(mg5()), os.environ.get("PYTHONPATH"))))
    with result.with_name(f"{folder.name}.log").open("w") as log:
        subprocess.run(command, stdout=log, env=os.environ | {"PYTHONPATH": path}, check=True)
    return cpu_seconds() - start, result


def _printed_weights(events: Path) -> Iterator[bytes]:
    with gzip.open(events) as text:
        yield from (line for line in text if line.startswith(b"<wgt "))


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
    file = folder / "proc/Events/run_01" / EVENTS
    loops = {"Ours": folder / "proc/bin/internal", "MG5's": mg5() / "madgraph/various"}
    for side, copy in loops.items():
        seconds, result = _step(copy, file, args.lhapdf)
        rows.append((side, f"{seconds:.0f}", f"{seconds / (before + seconds):.0%}"))
        weights.append(_printed_weights(result))
    print(markdown(("Loop", "CPU, s", "Share of the launch"), rows))
    equal = Counter(ours == theirs for ours, theirs in zip(*weights, strict=True))
    print(f"\nAll else takes {before:.0f} s. {equal[False]:,} of {equal.total():,} weights differ.")


if __name__ == "__main__":
    main()
