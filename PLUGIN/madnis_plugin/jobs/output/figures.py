"""The figures of `summary.json`, whose keys docs/production.md explains."""

from __future__ import annotations

import math
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from fortran_bridge.runtime.stream import Stream
from madnis_core.events.demand import Demand, process_overweight
from madnis_core.storage import Saved

from ...report.summary import FORMAT_VERSION
from ...standalone.version import VERSION
from ..request import Request
from ..spec import Remedy
from ..state import RunState
from . import diagnostics
from .blocks import Block
from .candidates import Candidates


def of_run(request: Request, state: RunState) -> dict[str, Any]:
    """Return the summary as it stands for a cross section of zero."""
    zeros = ("cross_section", "error", "absolute", "events", "trials", "relative_std", "efficiency")
    surveys = [remedy for remedy in Remedy if remedy.is_survey]
    holes = {name: state.reasons(name, Remedy.HEAVY_POINTS) for name in state.retrainings}
    return {
        "format_version": FORMAT_VERSION,
        "version": VERSION,
        "process": request.title,
        "run": Path(request.output).name,
        "scan_point": request.scan_point,
        "seed": request.seed,
        "preset": request.chosen.recipe.preset,
        "switches": request.switches,
        "unit": "GeV" if request.decay else "pb",
        **dict.fromkeys((*zeros, "overweight_share"), 0),
        "overweight_limit": request.demand.overweight,
        "training_points": int(state.tallies["points"]),
        "not_finite": int(state.tallies["not_finite"]),
        "unstable_points": int(state.tallies["unstable"]),
        "generation_seconds_in_fortran": round(state.tallies["fortran_seconds"], 2),
        "compilation_seconds_in_mg5": round(request.source_seconds, 2),
        "task_seconds": state.rounds,
        "audit": {
            name: verdict | {"mended": state.reasons(name, *surveys)}
            for name, verdict in state.audits.items()
        },
        "holes": {name: reasons for name, reasons in holes.items() if reasons},
        "subprocesses": {},
        "processes": {},
        "histograms": {},
    }


def of_sample(
    request: Request,
    state: RunState,
    generators: dict[Stream, Saved],
    candidates: Candidates,
    block: Block,
) -> dict[str, Any]:
    """Return the figures that the trials of all blocks give."""
    trials, accepted = block.trials, block.accepted
    sums = trials.sums
    absolute = trials.sample.sums
    events = 0 if request.gridpack else request.events
    names = request.backend.particle_names
    streams = {}
    for stream, strata in candidates.strata.items():
        size = absolute.means[strata].sum()
        of_stream = trials.sample.between(strata.start, strata.stop).sums
        streams[stream.name] = {
            "process": stream.manifest["process"],
            "cross_section": float(sums.means[strata].sum()),
            "error": math.hypot(*sums.errors[strata]),
            "absolute": float(size),
            "trials": int(sums.count[strata].sum()),
            "events": round(accepted[strata].sum() * events / accepted.sum()),
            "overweight_share": float(block.above[strata].sum() / (size or 1)),
            "cpu_seconds": round(state.stream_seconds[stream.name], 2),
            **diagnostics.describe(stream, generators[stream], of_stream, names),
        }
    histories = [saved.history for saved in generators.values()]
    return {
        "cross_section": sums.integral,
        "error": sums.error,
        "absolute": absolute.integral,
        "events": events,
        "trials": int(sums.count.sum()),
        "relative_std": absolute.relative_std,
        "efficiency": float(accepted.sum() / sums.count.sum()),
        "efficiency_at_limit": min(1, absolute.integral / block.least_weight),
        "overweight_share": block.overweight,
        # Later jobs repeat, on average, just what lies above the maximum.
        "repeated_share": block.repeats / events if events else block.overweight,
        "most_copies": block.most_copies if events else 0,
        "efficiency_at_one_percent": trials.sample.efficiency(0.01),
        "efficiency_at_five_percent": trials.sample.efficiency(0.05),
        "paper_efficiency": trials.sample.median_efficiency(sums.count.sum() / 10),
        **diagnostics.before_and_after(histories, trials, request.demand.overweight),
        "subprocesses": streams,
        "processes": {
            str(number): _of_process(number, streams.values(), request.demand, absolute.integral)
            | {"overweight_share": share}
            for number, share in block.by_process.items()
        },
    }


def _of_process(
    number: int, streams: Iterable[dict[str, Any]], demand: Demand, absolute: float
) -> dict[str, Any]:
    """Add up the streams of the process with this number after `@`."""
    rows = [row for row in streams if row["process"] == number]
    total = {key: sum(row[key] for row in rows) for key in ("cross_section", "events", "trials")}
    # A gridpack's launch has no events, and takes its limits from those of its calibration.
    events = total["events"] or sum(row["absolute"] for row in rows) / absolute * demand.events
    return total | {
        "error": math.hypot(*(row["error"] for row in rows)),
        "overweight_limit": process_overweight(demand.overweight, events),
    }
