"""The CPU time of a whole `mg5_aMC` run, stock against ours, each from a fresh directory.

A pair of runs leaves one JSON file, and is skipped if that exists.
"""

from __future__ import annotations

import argparse
import shutil
import statistics
from pathlib import Path
from typing import Any

from madnis_plugin.cli import compare, install
from madnis_plugin.cli.mg5 import run_script
from madnis_plugin.jobs.finish import EVENTS
from madnis_plugin.jobs.request import read_json, write_json
from madnis_plugin.report import summary

from .plots import panels
from .processes import PROCESSES, mg5

SIX = ("www", "w2j", "ttg", "vbs", "w3j", "ttgg")
CASES: dict[str, tuple[list[str], dict[str, int]]] = {
    name: ([f"generate {PROCESSES[name]}"], {}) for name in SIX
} | {
    "zjj": (["generate p p > e+ e- j j"], {}),
    "mlm": (
        ["generate p p > w+ @0", "add process p p > w+ j @1", "add process p p > w+ j j @2"],
        {"ickkw": 1, "xqcut": 30},
    ),
}
SIZES = {"quick": (SIX[:3], (10_000,)), "full": (tuple(CASES), (1000, 10_000, 100_000))}


def race(name: str, events: int, folder: Path) -> dict[str, Any]:
    lines, card = CASES[name]
    settings = {"nevents": events, "iseed": 21, "use_syst": False} | card
    shutil.rmtree(folder, ignore_errors=True)
    result: dict[str, Any] = {"process": name, "events": events}
    files = []
    for side, flag in (("madnis", "--madnis"), ("stock", "")):
        script = [*lines, f"output {side} -nojpeg", f"launch {flag}"]
        script += [f"set {key} {value}" for key, value in settings.items()]
        result[side] = run_script(mg5(), [*script, "done"], folder, side, plugin=bool(flag))
        files.append(compare.EventFile.read(folder / side / "Events/run_01" / EVENTS))
    facts = summary.load(folder / "madnis/Events/run_01")
    result |= {key: facts[key] for key in ("efficiency", "cpu_seconds")}
    result["difference"] = max(compare.differences(*files).values())
    shutil.rmtree(folder)
    return result


def table(results: list[dict[str, Any]]) -> str:
    rows = ["| Process | Events | Stock, s | MadNIS, s | Ratio | Largest difference |"]
    rows.append("|---|---|---|---|---|---|")
    ratios: dict[int, list[float]] = {}
    for r in results:
        ratio, agrees = r["stock"] / r["madnis"], r["difference"] < compare.LIMIT
        if agrees and r["process"] in SIX:
            ratios.setdefault(r["events"], []).append(ratio)
        rows.append(
            f"| {r['process']} | {r['events']:,} | {r['stock']:.0f} | {r['madnis']:.0f} "
            f"| {f'{ratio:.1f}' if agrees else 'DISAGREES'} | {r['difference']:.1f} σ |"
        )
    for events, own in sorted(ratios.items()):
        mean = statistics.geometric_mean(own)
        rows.append(f"| geometric mean of {len(own)} | {events:,} | | | {mean:.1f} | |")
    return "\n".join(rows)


def plot(results: list[dict[str, Any]], target: Path) -> None:
    names = [name for name in CASES if any(r["process"] == name for r in results)]
    with panels(target, len(names), sharey=True) as axes:
        for axis, name in zip(axes, names, strict=True):
            own = sorted((r for r in results if r["process"] == name), key=lambda r: r["events"])
            for side, label in (("stock", "MadEvent"), ("madnis", "MadNIS")):
                axis.loglog([r["events"] for r in own], [r[side] for r in own], "o-", label=label)
            axis.set(title=PROCESSES.get(name, name), xlabel="events")
        axes[0].set(ylabel="CPU seconds of the whole run")
        axes[0].legend()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--size", choices=SIZES, default="quick")
    parser.add_argument("--only", nargs="+", choices=CASES)
    parser.add_argument("--events", nargs="+", type=int)
    parser.add_argument("--output", type=Path, default=Path("out/bench"))
    args = parser.parse_args()
    install.install(mg5())
    names, sizes = SIZES[args.size]
    for events in args.events or sizes:
        for name in args.only or names:
            file = args.output.resolve() / f"{name}-{events}.json"
            if not file.exists():
                print(f"Racing {name} at {events:,} events", flush=True)
                write_json(file, race(name, events, file.with_suffix("")))
    results = [read_json(file) for file in sorted(args.output.glob("*.json"))]
    plot(results, args.output / "speed.svg")
    print(table(results))


if __name__ == "__main__":
    main()
