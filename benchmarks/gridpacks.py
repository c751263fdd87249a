"""The CPU time of making a gridpack and of one job from it: ours against stock's.

Each side leaves its times and its events, and is skipped if they are there.
"""

from __future__ import annotations

import argparse
import os
import shutil
import subprocess
import sys
from pathlib import Path

from madnis_plugin.cli import compare, install
from madnis_plugin.cli.mg5 import run_script
from madnis_plugin.jobs.request import cpu_seconds, read_json, write_json
from madnis_plugin.report import summary

from .plots import markdown
from .processes import CASES, mg5, turn_off_cache

SIZES = {"quick": "w2j", "full": "dy3j"}
SIDES = ("madnis", "stock")
_JOB, _LONG_JOB = 5000, 100_000


def _job(pack: Path, events: int) -> float:
    # Stock's scripts take the first Python on the PATH, and it needs `six`.
    path = os.pathsep.join((str(Path(sys.executable).parent), os.environ["PATH"]))
    start = cpu_seconds()
    with (pack / "job.log").open("w") as log:
        command = ["./run.sh", str(events), "42"]
        subprocess.run(command, cwd=pack, env=os.environ | {"PATH": path}, stdout=log, check=True)
    return cpu_seconds() - start


def _measure(name: str, ours: bool, folder: Path) -> dict[str, float]:
    shutil.rmtree(folder, ignore_errors=True)
    script = CASES[name].script(10_000, ours, gridpack=True)
    seconds = {"making": run_script(mg5(), script, folder, "make", ours)}
    shutil.unpack_archive(folder / "proc/run_01_gridpack.tar.gz", folder / "pack")
    if ours:
        seconds["long job"] = _job(folder / "pack", _LONG_JOB)
        card = ("gridpack False", f"nevents {_LONG_JOB}", "madnis_from run_01")
        again = ["launch proc --madnis", *(f"set {entry}" for entry in card), "done"]
        run_script(mg5(), again, folder, "launch")
        stages = summary.load(folder / "proc/Events/run_02")["cpu_seconds"]
        seconds["launch"] = stages["generation"] + stages["writing"]
    return seconds | {"job": _job(folder / "pack", _JOB)}


def _report(folders: list[Path]) -> str:
    ours, stock = (read_json(folder / "result.json") for folder in folders)
    files = [compare.EventFile.read(folder / "pack/events.lhe.gz") for folder in folders]
    worst = max(compare.differences(*files).items(), key=lambda found: found[1])
    rows = [
        (title, f"{ours[key]:.1f}", f"{stock[key]:,.0f}", f"{stock[key] / ours[key]:.1f}")
        for title, key in (("Making the gridpack", "making"), (f"A job of {_JOB:,} events", "job"))
    ]
    return (
        f"{markdown(('', 'Ours, s', 'MadEvent, s', 'Ratio'), rows)}\n\n"
        f"The jobs wrote {len(files[0].events):,} and {len(files[1].events):,} events. They differ "
        f"most in {worst[0]}, by {worst[1]:.1f} σ (limit {compare.LIMIT}).\n"
        f"A job of {_LONG_JOB:,} takes {ours['long job']:.1f} s, and a launch's generation and "
        f"writing {ours['launch']:.1f} s: {ours['launch'] / ours['long job']:.0%} of the rate."
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--size", choices=SIZES, default="quick")
    parser.add_argument("--side", choices=SIDES, help="leave out the other side")
    parser.add_argument("--output", type=Path, default=Path("out/bench"))
    args = parser.parse_args()
    turn_off_cache()
    name = SIZES[args.size]
    folders = [args.output.resolve() / f"gridpack_{name}_{side}" for side in SIDES]
    install.install(mg5())
    for side, folder in zip(SIDES, folders, strict=True):
        if args.side in (None, side) and not (folder / "result.json").exists():
            print(f"Gridpack of {name}: {side}", flush=True)
            write_json(folder / "result.json", _measure(name, side == "madnis", folder))
    if not args.side:
        print(_report(folders))


if __name__ == "__main__":
    main()
