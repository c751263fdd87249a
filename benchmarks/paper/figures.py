"""The paper's tables and figures, from the files that `runs` left."""

from __future__ import annotations

import re
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
from madnis_plugin.jobs.request import read_json

from ..plots import markdown, panels
from ..processes import PROCESSES
from . import runs
from .runs import ALL_FEATURES, COMPARED, LADDER, LADDER_PROCESSES, SCALING


class _Results:
    def __init__(self, output: Path, size: runs.Size, processes: list[str]) -> None:
        self.output, self.size, self.processes = output, size, processes
        self.climbers = [name for name in LADDER_PROCESSES if name in processes]

    def one(self, process: str, rung: str, seed: int = 1) -> Any:
        return read_json(runs.result_file(self.output, process, rung, seed))

    def over_seeds(self, process: str, rung: str, key: str) -> list[float]:
        """The least, the median and the largest. One huge weight in one seed would own a mean."""
        values = [self.one(process, rung, k + 1)[key] for k in range(self.size.seeds)]
        return [min(values), float(np.median(values)), max(values)]

    def channels(self) -> str:
        rows = []
        for name in (name for name in self.processes if name != "gg"):
            run = self.one(name, ALL_FEATURES)
            root = self.output.parent / "processes" / name
            matrix = next(root.glob("SubProcesses/P*/matrix1_orig.f")).read_text()
            diagrams = len(re.findall(r"Amplitude\(s\) for diagram number", matrix))
            counts = diagrams, run["channels"], len(run["active"]), run["active_channels"]
            rows.append((f"`{PROCESSES[name]}`", *counts))
        return markdown(("Process", "Diagrams", "Channels", "Groups", "Active channels"), rows)

    def ladder(self) -> str:
        with panels(
            self.output / "ladder.svg", 2 * len(self.climbers), rows=2, sharex=True
        ) as axes:
            for axis, (key, name) in zip(
                axes,
                ((key, n) for key in ("relative_std", "efficiency") for n in self.climbers),
                strict=True,
            ):
                low, median, high = np.transpose([self.over_seeds(name, r, key) for r in LADDER])
                axis.errorbar(LADDER, median, (median - low, high - median), fmt="o")
                axis.set(title=name, ylabel="σ/I" if key == "relative_std" else key, yscale="log")
                axis.tick_params("x", rotation=90, labelsize=7)

        def cell(name: str, rung: str) -> str:
            std, efficiency = (
                self.over_seeds(name, rung, key)[1] for key in ("relative_std", "efficiency")
            )
            return f"{std:.2f}, {efficiency:.1%}"

        rows = ([rung, *(cell(name, rung) for name in self.climbers)] for rung in LADDER)
        return markdown(("σ/I, efficiency", *self.climbers), rows)

    def shares(self) -> None:
        with panels(self.output / "shares.svg", len(self.climbers), sharey=True) as axes:
            for axis, name in zip(axes, self.climbers, strict=True):
                run = self.one(name, ALL_FEATURES)
                order = np.argsort(run["shares_before"])[::-1]
                for key, label, marker in (
                    ("shares_before", "before", "o"),
                    ("shares", "after", "x"),
                ):
                    axis.semilogy(np.array(run[key])[order], marker, label=label)
                axis.set(title=name, xlabel="group")
            axes[0].set(ylabel="share of the cross section")
            axes[0].legend()

    def gluon_weights(self) -> None:
        profile = self.one("gg", "+ stratified training")["profile"]
        with panels(self.output / "gluon_weights.svg", 2, sharey=True) as axes:
            for axis, key in zip(axes, ("prior", "learned"), strict=True):
                for number, weights in enumerate(profile[key], 1):
                    axis.plot(profile["pz"], weights, label=f"channel {number}")
                axis.set(title=key, xlabel="pz of the first gluon, GeV")
            axes[0].set(ylabel="mean channel weight")
            axes[0].legend()

    def scaling(self) -> str:
        """Not by the paper's efficiency, which flatters a hundred groups with few points each."""
        rows = []
        for name in (name for name in SCALING if name in self.processes):
            vegas, *trained = found = [self.one(name, rung) for rung in COMPARED]
            cells = [
                f"{r['relative_std']:.2f}, {r['efficiency_at_one_percent']:.2%}" for r in found
            ]
            gains = (f"{vegas['relative_std'] / run['relative_std']:.1f}" for run in trained)
            values = (f"{run['integral']:.5g} ± {run['error']:.2g}" for run in trained)
            rows.append((name, *cells, ", ".join(gains), ", ".join(values)))
        return markdown(("Process", "VEGAS", "`paper`", "`auto`", "Gains in σ/I", "σ, pb"), rows)


def listing(output: Path, size: runs.Size, processes: list[str], rungs: list[str]) -> str:
    """One row for each training."""
    results, rows = _Results(output, size, processes), []
    for name, rung, seed in product(processes, rungs, range(1, size.seeds + 1)):
        run = results.one(name, rung, seed)
        efficiencies = (f"{run[key]:.1%}" for key in ("efficiency", "efficiency_at_one_percent"))
        found = f"{run['relative_std']:.2f}", *efficiencies, run["active_channels"]
        value = f"{run['integral']:.5g} ± {run['error']:.2g}"
        rows.append((name, rung, seed, *found, f"{max(run['shares']):.0%}", value))
    figures = "σ/I", "Paper's efficiency", "At 1% overweight", "Active channels", "Largest group"
    return markdown(("Process", "Rung", "Seed", *figures, "σ, pb"), rows)


def write(output: Path, size: runs.Size, processes: list[str]) -> None:
    """For those `processes` whose trainings are all done."""
    results = _Results(output, size, processes)
    tables = {"Channels": results.channels(), "More jets": results.scaling()}
    if "gg" in processes:
        results.gluon_weights()
    if results.climbers:
        results.shares()
        tables["The feature ladder"] = results.ladder()
    text = "\n".join(f"## {title}\n\n{table}\n" for title, table in tables.items())
    (output / "tables.md").write_text(text, encoding="utf-8")
