"""Leaves our results and events as MINT's jobs would have, for MG5's own steps to take over."""

from __future__ import annotations

import math
import shutil
from pathlib import Path
from typing import Any

from ...standalone.steps import mend_record

# As MG5's folders of a split job are named, so that its next launch clears them too.
_FOLDER = "GFmadnis_"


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


def lay_out(
    work: Path,
    results: dict[str, dict[str, float]],
    files: dict[str, dict[str, int]],
    mended: list[str],
) -> None:
    """Move each file of events from `work` to a job's folder, and list these for MG5.

    MG5 adds up the jobs' results, so a directory's first job has all of its sums.
    """
    subprocesses = work.parent
    rows = []
    for old in subprocesses.glob(f"P*/{_FOLDER}*"):
        shutil.rmtree(old)
    for name, result in results.items():
        for number, (file, events) in enumerate(list(files.get(name, {}).items()) or [("", 0)]):
            folder = subprocesses / name / f"{_FOLDER}{number + 1}"
            folder.mkdir()
            mend_record.record(folder, mended)
            sums = dict.fromkeys(result, 0.0) if number else result
            (folder / "res_1").write_text(
                f" Final result [ABS]: {sums['absolute']!r} +/- {sums['absolute_error']!r}\n"
                f" Final result: {sums['signed']!r} +/- {sums['error']!r}\n"
            )
            if events:
                (work / file).replace(folder / "events.lhe")
                for data in ("leshouche_info.dat", "initial_states_map.dat", "param_card.dat"):
                    (folder / data).symlink_to(f"../{data}")
            path = f"{name}/{folder.name}/events.lhe"
            rows.append(f" {path}     {events}  {sums['absolute']:e}  1.0\n")
    (subprocesses / "nevents_unweighted").write_text("".join(rows))


def mends_of_events(root: Path) -> list[str] | None:
    """Give the mends of the events that MG5 is to join, or None if we have not made them."""
    listed = root / "SubProcesses/nevents_unweighted"
    files = listed.read_text().split() if listed.exists() else []
    if not files or _FOLDER not in files[0]:
        return None
    return mend_record.recorded((listed.parent / files[0]).parent)
