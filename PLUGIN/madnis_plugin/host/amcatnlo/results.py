"""Our cross sections, in the forms in which MG5's own steps take them."""

from __future__ import annotations

import math
from typing import Any


def by_directory(summary: dict[str, Any]) -> dict[str, dict[str, float]]:
    """Add up the two streams of each subprocess directory."""
    totals: dict[str, dict[str, float]] = {}
    for name, stream in summary["subprocesses"].items():
        sums = totals.setdefault(f"P{name[1:]}", {"signed": 0, "error": 0, "absolute": 0})
        sums["signed"] += stream["cross_section"]
        sums["absolute"] += stream["absolute"]
        sums["error"] = math.hypot(sums["error"], stream["error"])
        spread = stream["estimates"]["generation"][1]
        sums["absolute_error"] = math.hypot(sums.get("absolute_error", 0), spread)
    return totals


def as_jobs(results: dict[str, dict[str, float]]) -> list[dict[str, Any]]:
    """Give the results the form that MG5's `write_res_txt_file` takes."""
    return [
        {
            "p_dir": name,
            "p_label": str(_process_number(name)),
            "channel": "all",
            "wgt_frac": 1.0,
            "result": sums["signed"],
            "error": sums["error"],
            "err_perc": 100 * sums["error"] / (abs(sums["signed"]) or 1),
            "resultABS": sums["absolute"],
            "errorABS": sums["absolute_error"],
            "err_percABS": 100 * sums["absolute_error"] / (sums["absolute"] or 1),
        }
        for name, sums in results.items()
    ]


def as_processes(results: dict[str, dict[str, float]]) -> list[list[float]]:
    """List each directory's process number, cross section and error, as `<init>` needs them."""
    return [
        [_process_number(name), sums["signed"], sums["error"]] for name, sums in results.items()
    ]


def _process_number(directory: str) -> int:
    return int(directory[1:].partition("_")[0])
