"""`generate` and `output`, with our speed-ups and without: CPU, wall time and peak memory."""

from __future__ import annotations

import argparse
import os
import re
import shutil
import subprocess
import time
from pathlib import Path
from typing import NamedTuple

from madnis_plugin.cli import install
from madnis_plugin.cli.mg5 import mg5_command
from madnis_plugin.host.speedups.commands import CHOICE

from .folders import differences
from .plots import markdown
from .processes import mg5


def _drell_yan(most_jets: int) -> list[str]:
    return [
        "import model sm-no_b_mass",
        "define j = g u c d s b u~ c~ d~ s~ b~",
        "define p = j",
        *(f"add process p p > e+ e- {'j ' * jets}@{jets}" for jets in range(most_jets + 1)),
    ]


_LOOPS = ["set ninja None --no_save", "set collier None --no_save", "import model loop_sm"]
CASES = {
    "dy_3j_mlm": _drell_yan(3),
    "nlo_dy_jet": [*_LOOPS, "generate p p > e+ e- j [QCD]"],
    "dy_4j_mlm": _drell_yan(4),
}
SIZES = {"quick": ["dy_3j_mlm", "nlo_dy_jet"], "full": list(CASES)}


class Cost(NamedTuple):
    """Seconds, and the megabytes of the largest process. The CPU includes MG5's start."""

    cpu: float
    wall: float
    wall_of_output: float
    memory: float


def _write(lines: list[str], folder: Path, side: str, cores: int = 1) -> Cost:
    shutil.rmtree(folder, ignore_errors=True)
    folder.mkdir(parents=True)
    script = [f"set nb_core {cores} --no_save", *lines, "!touch generated", "output proc -nojpeg"]
    (folder / "script").write_text("\n".join(script) + "\n")
    variables = {CHOICE: side, "PYTHONHASHSEED": "0", "PYTHONDONTWRITEBYTECODE": ""}
    start = time.time()
    with (folder / "log").open("w") as log:
        process = subprocess.Popen(
            [*mg5_command(mg5()), "script"],
            cwd=folder,
            env=os.environ | variables,
            stdin=subprocess.DEVNULL,
            stdout=log,
            stderr=log,
        )
        _, process.returncode, usage = os.wait4(process.pid, 0)
    end = time.time()
    if process.returncode:
        raise SystemExit(f"MG5 failed: see {folder / 'log'}")
    # The one line that tells the outputs of different numbers of cores apart.
    card = folder / "proc/Cards/proc_card_mg5.dat"
    card.write_text(re.sub(r"set nb_core \d+", "set nb_core", card.read_text()))
    generated = (folder / "generated").stat().st_mtime
    cpu = usage.ru_utime + usage.ru_stime
    return Cost(cpu, end - start, end - generated, usage.ru_maxrss / 1024)


def _rows(name: str, folder: Path, cores: int) -> list[tuple[str, ...]]:
    lines = CASES[name]
    # MG5 compiles its loop libraries and stores a model at their first use.
    small = "generate u u~ > z [QCD]" if "[QCD]" in lines[-1] else "generate u u~ > z"
    _write([*(line for line in lines if " > " not in line), small], folder / "warm", "mg5")
    sides = {"Stock": ("mg5", 1), "Ours": ("ours", 1), f"Ours on {cores} cores": ("ours", cores)}
    rows = []
    costs: list[Cost] = []
    for place, (title, side) in enumerate(sides.items()):
        cost = _write(lines, folder / str(place), *side)
        costs.append(cost)
        if unlike := differences(folder / "0/proc", folder / str(place) / "proc"):
            raise SystemExit(f"in {folder / str(place)} these differ from stock's: {unlike}")
        seconds = (f"{figure:,.1f}" for figure in cost[:3])
        rows.append(
            (name, title, *seconds, f"{cost.memory:,.0f}", f"{costs[0].cpu / cost.cpu:.1f}")
        )
    return rows


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--size", choices=SIZES, default="quick")
    parser.add_argument("--cases", nargs="+", choices=CASES, help="in place of those of a size")
    parser.add_argument("--cores", type=int, default=2)
    parser.add_argument("--output", type=Path, default=Path("out/bench"))
    args = parser.parse_args()
    install.install(mg5())
    folder = args.output.resolve() / "output"
    names = args.cases or SIZES[args.size]
    rows = [row for name in names for row in _rows(name, folder / name, args.cores)]
    figures = "CPU, s", "Wall, s", "Wall of `output`, s", "Memory, MB", "Times less CPU"
    print(markdown(("Case", "Side", *figures), rows))


if __name__ == "__main__":
    main()
