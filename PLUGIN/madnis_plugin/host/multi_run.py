"""How `multi_run` joins the runs of MadNIS into one file.

MG5 gives `merge.pl` all runs whose names fit a pattern: also those of an earlier `multi_run`, and
before 3.5.9 both the decayed and the undecayed ones. That script then gives all events one weight,
whatever `event_norm` says, and leaves their further weights as they were.
"""

from __future__ import annotations

import contextlib
import math
import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any
from unittest import mock

from ..standalone import lhe
from ..standalone.errors import MadnisError
from ..standalone.steps import normalisation
from ..standalone.steps.normalisation import Process, Total


@contextlib.contextmanager
def merging(command: Any) -> Iterator[None]:
    """Take the place of `merge.pl` while a `MadEventCmd` does one `multi_run` or a scan of them."""
    runs: list[str] = []
    generate = command.do_generate_events
    system = os.system

    def generate_and_list(line: str) -> Any:
        answer = generate(line)
        # After MadSpin, this is the name of the decayed run.
        runs.append(command.run_name)
        return answer

    def merge_or_run(shell_line: str) -> int:
        if "/merge.pl " not in shell_line:
            return system(shell_line)
        paths = [command.get_events_path(run) for run in runs]
        runs.clear()
        if not all(lhe.is_from_madnis(lhe.header_of(path)) for path in paths):
            return system(shell_line)
        merge(paths, Path(command.me_dir, "Events", command.run_name))
        return 0

    listing = mock.patch.object(command, "do_generate_events", generate_and_list)
    with listing, mock.patch.object(os, "system", merge_or_run):
        yield


def _factors(norm: str, totals: list[Total]) -> list[float]:
    """Find for each run the factor that gives its events the weight of the joined sample."""
    if norm in ("unity", "bias"):
        return [1.0] * len(totals)
    events = sum(total.events for total in totals)
    if norm == "sum":
        weight = sum(total.events * total.absolute for total in totals) / events**2
    else:
        weight = sum(total.absolute for total in totals) / events
    return [weight * total.events / total.absolute for total in totals]


def _mean_process(rows: list[Process], shares: list[float], factors: list[float]) -> Process:
    """Average one process over the runs, each of which has its share of the events."""
    return Process(
        sum(share * row.cross_section for share, row in zip(shares, rows)),
        math.sqrt(sum((share * row.error) ** 2 for share, row in zip(shares, rows))),
        max(factor * row.largest_weight for factor, row in zip(factors, rows)),
    )


def merge(paths: list[str], run: Path) -> None:
    """Write the events of all `paths` into the folder `run`, and their banner beside it."""
    headers = [lhe.header_of(path).decode("latin-1").rpartition("<init>") for path in paths]
    banner, tag, init = headers[0]
    totals = [normalisation.total_of(path) for path in paths]
    events = sum(total.events for total in totals)
    shares = [total.events / events for total in totals]
    factors = _factors(normalisation.event_norm(banner), totals)
    tables = [normalisation.processes(block) for _, _, block in headers]
    if any(table.keys() != tables[0].keys() for table in tables):
        raise MadnisError(f"the runs of {run.name} list different processes, and cannot be joined")
    rows = {
        number: _mean_process([table[number] for table in tables], shares, factors)
        for number in tables[0]
    }
    banner = normalisation.with_totals(banner, events, sum(r.cross_section for r in rows.values()))
    header = (banner + tag + normalisation.with_processes(init, rows)).encode("latin-1")
    texts = (
        text
        for path, factor in zip(paths, factors)
        for text in map(normalisation.scaling(factor), lhe.events_of(path))
    )
    lhe.write(str(run / "unweighted_events.lhe.gz"), header, texts)
    run.with_name(f"{run.name}_banner.txt").write_bytes(header + lhe.FOOTER)
