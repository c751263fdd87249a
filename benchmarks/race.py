"""The CPU time of a whole `mg5_aMC` run: ours against stock's and against an earlier release's.

Each run starts from a fresh directory, without the cache of compiled objects. It leaves its time
and its events, and is skipped if they are there. A ratio is given only if the two files agree.
"""

from __future__ import annotations

import argparse
import re
import shutil
import statistics
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path
from typing import Any

from madnis_plugin.cli import compare, install
from madnis_plugin.cli.mg5 import run_script
from madnis_plugin.jobs.request import read_json, write_json
from madnis_plugin.report import summary

from fortran_bridge.amcatnlo.event_files import NLO_EVENTS
from fortran_bridge.event_file import EVENTS

from .plots import markdown, panels
from .processes import CASES, SIX, mg5, turn_off_cache

SIDES = {"madnis": "MadNIS", "stock": "MadEvent", "release": "The earlier release"}
RIVALS = ("stock", "release")


@dataclass(frozen=True)
class Race:
    names: tuple[str, ...]
    events: int
    rival: str


SIZES = {
    "quick": [Race(("www", "w2j", "ttg", "dy"), 10_000, rival) for rival in RIVALS],
    "full": [
        Race(("tt", "dy", "dy3j"), 10_000, "release"),
        Race(("tt", "dy", "zjj", "tt2j", "dy3j"), 10_000, "stock"),
        Race(SIX, 100_000, "stock"),
        Race(("cms_tt", "cms_w"), 100_000, "release"),
    ],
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

    def read(self) -> compare.EventFile:
        """With many channels stock writes too little into `<init>`, but prints the right total."""
        file = compare.EventFile.read(self.folder / EVENTS)
        log = (self.folder / "run.log").read_text(errors="replace")
        if self.side == "stock" and (printed := re.findall(r"section :\s+(\S+) \+- (\S+)", log)):
            file.init[1:] = [[float(number) for number in printed[-1]]]
        return file

    def launch(self, home: Path) -> None:
        plugin = self.side != "stock"
        shutil.rmtree(self.folder, ignore_errors=True)
        script = CASES[self.name].script(self.events, plugin)
        result: dict[str, Any] = {"seconds": run_script(home, script, self.folder, "run", plugin)}
        made = self.folder / "proc/Events/run_01"
        events = made / (NLO_EVENTS if CASES[self.name].is_nlo else EVENTS)
        if not events.exists():
            raise SystemExit(f"no events were made: see {self.folder / 'run.log'}")
        events.replace(self.folder / EVENTS)
        if plugin:
            result["summary"] = summary.load(made)
        shutil.rmtree(self.folder / "proc")
        write_json(self.folder / "result.json", result)


@cache
def gain(rival: Run) -> float | None:
    """None if its events differ from ours."""
    ours = replace(rival, side="madnis")
    agrees = max(compare.differences(ours.read(), rival.read()).values()) < compare.LIMIT
    return rival.result["seconds"] / ours.result["seconds"] if agrees else None


def cells(rival: Run) -> tuple[str, str]:
    if not rival.done:
        return "", ""
    ratio = gain(rival)
    return f"{rival.result['seconds']:,.0f}", f"**{ratio:.1f}**" if ratio else "DISAGREES"


def our_runs(output: Path) -> list[Run]:
    files = output.glob("*-madnis/result.json")
    found = (file.parent.name.split("-") for file in files)
    runs = [Run(output, name, int(events), side) for name, events, side in found]
    return sorted(runs, key=lambda run: (run.events, list(CASES).index(run.name)))


def table(output: Path) -> str:
    runs, rows = our_runs(output), []
    rivals = [side for side in RIVALS if any(replace(run, side=side).done for run in runs)]
    for ours in runs:
        facts = ours.result["summary"]
        points = (facts["trials"] + facts["training_points"]) / facts["events"]
        own = f"{ours.events:,}", f"{points:.1f}", f"{ours.result['seconds']:.0f}"
        others = (cell for side in rivals for cell in cells(replace(ours, side=side)))
        rows.append((ours.name, f"`{CASES[ours.name].title}`", *own, *others))
    header = "Name", "Process", "Events", "Points an event", "Ours, s"
    titles = (title for side in rivals for title in (f"{SIDES[side]}, s", "Ratio"))
    return markdown((*header, *titles), rows)


def plot(output: Path) -> None:
    """Writes `race.svg`, with each pair of our run and stock's whose events agree."""
    pairs = [(ours, replace(ours, side="stock")) for ours in our_runs(output)]
    pairs = [(ours, stock) for ours, stock in pairs if stock.done and gain(stock)]
    if not pairs:
        return
    pairs.sort(key=lambda pair: pair[1].result["seconds"])
    with panels(output / "race.svg", 1) as (axes,):
        axes.figure.set_size_inches(8, 1 + 0.4 * len(pairs))
        for side, shift, colour in ((1, 0.2, "0.65"), (0, -0.2, "tab:blue")):
            seconds = [pair[side].result["seconds"] for pair in pairs]
            rows, label = [row + shift for row in range(len(pairs))], SIDES[pairs[0][side].side]
            bars = axes.barh(rows, seconds, 0.4, color=colour, label=label)
            axes.bar_label(bars, fmt="{:,.0f}", padding=2, fontsize=8)
        titles = [f"{CASES[ours.name].title}\n{ours.events:,} events" for ours, _ in pairs]
        axes.set_yticks(range(len(pairs)), titles, fontsize=8)
        axes.set_xlabel("CPU seconds, from generate to the event file")
        axes.spines[["top", "right"]].set_visible(False)
        axes.legend(loc="lower right", frameon=False)


def verdict(output: Path, race: Race) -> str:
    """Empty unless all of a race has been run."""
    rivals = [Run(output, name, race.events, race.rival) for name in race.names]
    if not all(run.done and replace(run, side="madnis").done for run in rivals):
        return ""
    gains = [ratio for ratio in map(gain, rivals) if ratio]
    if len(gains) < len(rivals):
        return ""
    return (
        f"{', '.join(race.names)} at {race.events:,} events, against {race.rival}: "
        f"geometric mean {statistics.geometric_mean(gains):.1f}, least {min(gains):.1f}"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--size", choices=SIZES, default="quick")
    parser.add_argument("--only", nargs="+", choices=CASES)
    parser.add_argument("--events", nargs="+", type=int, help="with --only; default 10000")
    parser.add_argument("--side", choices=SIDES, help="leave out the other sides")
    parser.add_argument("--release", type=Path, metavar="MG5", help="has the earlier release")
    parser.add_argument("--output", type=Path, default=Path("out/bench"))
    args = parser.parse_args()
    turn_off_cache()
    output, races = args.output.resolve(), SIZES[args.size]
    if args.only:
        sizes = args.events or [10_000]
        races = [Race(tuple(args.only), events, rival) for events in sizes for rival in RIVALS]
    homes = {"madnis": mg5(), "stock": mg5(), "release": args.release and args.release.resolve()}
    if args.side in (None, "madnis"):
        install.install(mg5())
    for race in races:
        sides = [side for side in ("madnis", race.rival) if args.side in (None, side)]
        for run in (Run(output, name, race.events, side) for name in race.names for side in sides):
            if homes[run.side] and not run.done:
                print(f"{SIDES[run.side]}: {run.name}, {run.events:,} events", flush=True)
                run.launch(homes[run.side])
    if not args.side:
        plot(output)
        print(table(output), *filter(None, (verdict(output, race) for race in races)), sep="\n\n")


if __name__ == "__main__":
    main()
