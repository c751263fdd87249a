"""Leaves our results and events as MINT's jobs would have, for MG5's own steps to take over."""

from __future__ import annotations

import contextlib
import functools
import gzip
import math
import shutil
from pathlib import Path
from types import SimpleNamespace
from typing import Any, Iterator

# As MG5's folders of a split job are named, so that its next launch clears them too.
_FOLDER = "GFmadnis_"
# This takes a quarter of the time of MG5's level 9, for a tenth more bytes.
_COMPRESSION = 5


def by_directory(summary: dict[str, Any]) -> dict[str, dict[str, float]]:
    """The streams of each subprocess directory, added up."""
    totals: dict[str, dict[str, float]] = {}
    for name, part in summary["subprocesses"].items():
        own = totals.setdefault(f"P{name[1:]}", {"signed": 0, "error": 0, "absolute": 0})
        own["signed"] += part["cross_section"]
        own["absolute"] += part["absolute"]
        own["error"] = math.hypot(own["error"], part["error"])
        spread = part["estimates"]["generation"][1]
        own["absolute_error"] = math.hypot(own.get("absolute_error", 0), spread)
    return totals


def as_jobs(results: dict[str, dict[str, float]]) -> list[dict[str, Any]]:
    """For `write_res_txt_file`."""
    return [
        {
            "p_dir": name,
            "channel": "all",
            "wgt_frac": 1.0,
            "result": own["signed"],
            "error": own["error"],
            "err_perc": 100 * own["error"] / (abs(own["signed"]) or 1),
            "resultABS": own["absolute"],
            "errorABS": own["absolute_error"],
            "err_percABS": 100 * own["absolute_error"] / (own["absolute"] or 1),
        }
        for name, own in results.items()
    ]


def lay_out(
    work: Path, results: dict[str, dict[str, float]], files: dict[str, dict[str, int]]
) -> None:
    """Moves each file of events from `work` to a job's folder, and lists these for MG5.

    MG5 adds up the jobs' results, so a directory's first job has all of its own.
    """
    subprocesses, rows = work.parent, []
    for old in subprocesses.glob(f"P*/{_FOLDER}*"):
        shutil.rmtree(old)
    for name, result in results.items():
        for number, (file, events) in enumerate(list(files.get(name, {}).items()) or [("", 0)]):
            folder = subprocesses / name / f"{_FOLDER}{number + 1}"
            folder.mkdir()
            own = dict.fromkeys(result, 0.0) if number else result
            (folder / "res_1").write_text(
                f" Final result [ABS]: {own['absolute']!r} +/- {own['absolute_error']!r}\n"
                f" Final result: {own['signed']!r} +/- {own['error']!r}\n"
            )
            if events:
                (work / file).replace(folder / "events.lhe")
                for data in ("leshouche_info.dat", "initial_states_map.dat", "param_card.dat"):
                    (folder / data).symlink_to(f"../{data}")
            path = f"{name}/{folder.name}/events.lhe"
            rows.append(f" {path}     {events}  {own['absolute']:e}  1.0\n")
    (subprocesses / "nevents_unweighted").write_text("".join(rows))


@contextlib.contextmanager
def packing_quickly(misc: Any) -> Iterator[None]:
    """While MG5 joins the events. `misc` is its module of that name, which packs them."""
    stock = misc.ziplib
    misc.ziplib = SimpleNamespace(open=functools.partial(gzip.open, compresslevel=_COMPRESSION))
    try:
        yield
    finally:
        misc.ziplib = stock
