"""The CPU time of a whole `mg5_aMC` run, stock against ours, each from a fresh directory.

A run leaves its time and its events, and is skipped if they are there.
"""

from __future__ import annotations

import argparse
import shutil
import statistics
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from madnis_plugin.cli import compare, install
from madnis_plugin.cli.mg5 import run_script
from madnis_plugin.jobs.finish import EVENTS
from madnis_plugin.jobs.request import read_json, write_json
from madnis_plugin.report import summary

from fortran_bridge.build import AMPLITUDE_FLAGS, MATRIX_FLAGS

from .plots import markdown, panels
from .processes import CASES, JETS, SIX, SMALL, mg5

SIDES = {"stock": "MadEvent", "madnis": "MadNIS", "flags": "MadEvent with our compiler flags"}
# MG5's `set` lowers the case of all words but the last, so the level goes there.
FLAGS = {
    "aloha_flag": " ".join(reversed(AMPLITUDE_FLAGS)),
    "matrix_flag": " ".join(reversed(MATRIX_FLAGS)),
}
SIZES: dict[str, dict[int, tuple[str, ...]]] = {
    "quick": {10_000: ("www", "w2j", "ttg", "dy")},
    "full": {1000: SIX, 10_000: (*SIX, *JETS, *SMALL), 100_000: (*SIX, *JETS)},
}


@dataclass(frozen=True)
class Run:
    output: Path
    name: str
    events: int
    side: str

    @property
    def folder(self) -> Path:
        return self.output / f"{self.name}-{self.events}-{self.side}"

    @property
    def done(self) -> bool:
        return (self.folder / "result.json").exists()

    @property
    def result(self) -> Any:
        return read_json(self.folder / "result.json")

    def launch(self) -> None:
        ours = self.side == "madnis"
        shutil.rmtree(self.folder, ignore_errors=True)
        card = FLAGS if self.side == "flags" else {}
        script = CASES[self.name].script(self.events, ours, **card)
        seconds = run_script(mg5(), script, self.folder, "run", plugin=ours)
        result: dict[str, Any] = {"seconds": seconds}
        made = self.folder / "proc/Events/run_01"
        if not (made / EVENTS).exists():
            raise SystemExit(f"no events were made: see {self.folder / 'run.log'}")
        options = self.folder / "proc/Source/make_opts"
        if not all(flags in options.read_text() for flags in card.values()):
            raise SystemExit(f"MadEvent did not take our compiler flags: see {options}")
        (made / EVENTS).replace(self.folder / EVENTS)
        if ours:
            result["summary"] = summary.load(made)
        shutil.rmtree(self.folder / "proc")
        write_json(self.folder / "result.json", result)


def finished(output: Path, name: str, side: str) -> list[Run]:
    """From the smallest sample to the largest."""
    files = output.glob(f"{name}-*-{side}/result.json")
    sizes = sorted(int(file.parent.name.split("-")[1]) for file in files)
    return [Run(output, name, events, side) for events in sizes]


def with_our_flags(ours: Run) -> str:
    stock = replace(ours, side="flags")
    return f"{stock.result['seconds'] / ours.result['seconds']:.1f}" if stock.done else ""


def table(output: Path) -> str:
    """Without a stock run of the same size, the largest smaller one gives a lower bound."""
    rows: list[tuple[object, ...]] = []
    ratios: dict[int, list[tuple[float, bool]]] = {}
    for ours in (run for name in CASES for run in finished(output, name, "madnis")):
        rivals = [run for run in finished(output, ours.name, "stock") if run.events <= ours.events]
        if not rivals:
            continue
        stock, bound = rivals[-1], rivals[-1].events < ours.events
        files = (compare.EventFile.read(run.folder / EVENTS) for run in (ours, stock))
        difference = max(compare.differences(*files).values())
        slow, fast = stock.result["seconds"], ours.result["seconds"]
        agrees, over = difference < compare.LIMIT, "> " * bound
        if agrees and ours.name in SIX:
            ratios.setdefault(ours.events, []).append((slow / fast, bound))
        ratio = f"{over}{slow / fast:.1f}" if agrees else "DISAGREES"
        times = f"{over}{slow:.0f}", f"{fast:.0f}"
        equal = with_our_flags(ours) if agrees else ""
        rows.append((ours.name, f"{ours.events:,}", *times, ratio, equal, f"{difference:.1f} σ"))
    for events, own in sorted(ratios.items()):
        values, bounds = zip(*own, strict=True)
        mean = f"{'> ' * any(bounds)}{statistics.geometric_mean(values):.1f}"
        rows.append((f"geometric mean of {len(own)}", f"{events:,}", "", "", mean, "", ""))
    header = "Process", "Events", "Stock, s", "MadNIS, s", "Ratio", "Ratio at equal flags"
    return markdown((*header, "Largest difference"), rows)


def plot(output: Path) -> None:
    names = [name for name in (*SIX, *JETS) if finished(output, name, "madnis")]
    if not names:
        return
    with panels(output / "speed.svg", len(names), sharex=True, sharey=True) as axes:
        for axis, name in zip(axes, names, strict=True):
            for side in ("stock", "madnis"):
                runs = finished(output, name, side)
                seconds = [run.result["seconds"] for run in runs]
                axis.loglog([run.events for run in runs], seconds, "o-", label=SIDES[side])
            axis.set(title=CASES[name].title, xlabel="events")
        axes[0].set(ylabel="CPU seconds of the whole run")
        axes[0].legend()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--size", choices=SIZES, default="quick")
    parser.add_argument("--only", nargs="+", choices=CASES)
    parser.add_argument("--events", nargs="+", type=int)
    parser.add_argument("--side", choices=SIDES, help="leave out the other sides")
    parser.add_argument("--output", type=Path, default=Path("out/bench"))
    args = parser.parse_args()
    output, size = args.output.resolve(), SIZES[args.size]
    if args.side in (None, "madnis"):
        install.install(mg5())
    for events in args.events or size:
        for name in args.only or size.get(events, SIX):
            for side in [args.side] if args.side else SIDES:
                if not (run := Run(output, name, events, side)).done:
                    print(f"{SIDES[side]}: {name}, {events:,} events", flush=True)
                    run.launch()
    if not args.side:
        plot(output)
        print(table(output))


if __name__ == "__main__":
    main()
