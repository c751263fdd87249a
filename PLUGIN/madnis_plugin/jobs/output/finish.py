"""The end of a run: events or a gridpack, the generators, the summary and the report."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import partial
from itertools import pairwise, repeat
from pathlib import Path
from typing import Any

from fortran_bridge.runtime.interface import weight_field
from fortran_bridge.runtime.manifest import read_manifest
from madnis_core.events.demand import Demand, process_overweight
from madnis_core.storage import Saved

from ...report import page, verdict
from ...report.summary import FORMAT_VERSION, SUMMARY
from ...standalone.files import replacing
from ...version import VERSION
from ..errors import RunError
from ..identity import GENERATORS
from ..request import GENERATOR, Request, cpu_seconds, write_json
from . import by_directory, diagnostics, earlier_run, gridpack, kinematics, lhe
from .blocks import Block, Piece
from .candidates import Candidates
from .writing import write_packed

EVENTS = "unweighted_events.lhe.gz"
# MG5 writes this one, from the files of `by_directory`.
NLO_EVENTS = "events.lhe.gz"
_INTEGRATED_WEIGHT = re.compile(r"(<MGGenerationInfo>[^<]*Integrated weight \(pb\)\s*:\s*)\S+")
# The share of all points that MadLoop may give up. They count as 0.
_MOST_UNSTABLE = 0.01
_ZERO = (
    "MadNIS: no point has a non-zero weight. Likely causes: cuts that exclude each other or all "
    "of phase space, too little energy for the masses, a vanishing coupling or parton density, "
    "or a decay chain whose resonance cannot be on its peak."
)


@dataclass
class Outcome:
    """All that a run knows at its end, besides its trials."""

    request: Request
    work: Path
    parts: list[tuple[Path, Saved]]
    seconds: dict[str, float]
    tallies: dict[str, float]
    rounds: list[dict[str, list[float]]] = field(default_factory=list)
    audits: dict[str, dict[str, Any]] = field(default_factory=dict)
    mends: dict[str, list[str]] = field(default_factory=dict)
    holes: dict[str, list[str]] = field(default_factory=dict)

    def banner(self, cross_section: float) -> str:
        text = (self.work / "banner.txt").read_text(encoding="utf-8")
        return _INTEGRATED_WEIGHT.sub(rf"\g<1>{cross_section!r}", text, count=1)


def seconds_of(folder: Path) -> str:
    """The tally of the CPU time of a subprocess's tasks."""
    return f"seconds of {folder.parent.name}"


def finish(outcome: Outcome, result: tuple[Candidates, Block] | None) -> None:
    """
    Args:
        result: the candidates of the last block, and all blocks joined.
    """
    start, request = cpu_seconds(), outcome.request
    output = Path(request.output)
    if not (result and request.events) or request.gridpack:
        earlier_run.set_aside(output)
    (output / GENERATORS).mkdir(parents=True, exist_ok=True)
    summary = _summary(outcome)
    for folder, _ in outcome.parts:
        with replacing(output / GENERATORS / f"{folder.parent.name}.npz") as file:
            file.write((folder / GENERATOR).read_bytes())
    if result:
        summary |= _results(outcome, *result)
        _check_stability(summary)
        if request.matched:
            signed = min(summary["cross_section"] / summary["absolute"], 1)
            summary |= {"negative_share": (1 - signed) / 2, "biased": request.event_norm == "bias"}
        summary["histograms"] = _deliver(outcome, summary, *result)
    else:
        print(_ZERO)
    outcome.seconds["writing"] += cpu_seconds() - start
    summary["cpu_seconds"] = {stage: round(s, 2) for stage, s in outcome.seconds.items()}
    write_json(output / SUMMARY, summary, indent=1)
    page.write(output)
    print("\n".join(verdict.lines(summary)))


def _check_stability(summary: dict[str, Any]) -> None:
    unstable, points = summary["unstable_points"], summary["trials"] + summary["training_points"]
    if unstable > _MOST_UNSTABLE * points:
        raise RunError(
            f"MadLoop found no stable result at {unstable:,} of {points:,} points, so the cross "
            "section would be too low and there are no events. Close the singular region with a "
            "cut, or see MLStabThres in MadLoopParams.dat."
        )


def _summary(outcome: Outcome) -> dict[str, Any]:
    """As it stands for a cross section of zero."""
    request, tallies = outcome.request, outcome.tallies
    for stage in ("compilation", "vegas", "training", "generation"):
        outcome.seconds.setdefault(stage, 0.0)
    zeros = ("cross_section", "error", "absolute", "events", "trials", "relative_std", "efficiency")
    return {
        "format_version": FORMAT_VERSION,
        "version": VERSION,
        "process": request.title,
        "run": Path(request.output).name,
        "seed": request.seed,
        "preset": request.chosen.recipe.preset,
        "switches": request.switches,
        "unit": "GeV" if request.decay else "pb",
        **dict.fromkeys((*zeros, "overweight_share"), 0),
        "overweight_limit": request.demand.overweight,
        "training_points": int(tallies["points"]),
        "not_finite": int(tallies["not_finite"]),
        "unstable_points": int(tallies["unstable"]),
        "generation_seconds_in_fortran": round(tallies["fortran_seconds"], 2),
        "compilation_seconds_in_mg5": round(outcome.request.source_seconds, 2),
        "task_seconds": outcome.rounds,
        "audit": {
            name: own | {"mended": outcome.mends.get(name, [])}
            for name, own in outcome.audits.items()
        },
        "holes": outcome.holes,
        "subprocesses": {},
        "processes": {},
        "histograms": {},
    }


def _results(outcome: Outcome, candidates: Candidates, sample: Block) -> dict[str, Any]:
    trials, accepted, request = sample.trials, sample.accepted, outcome.request
    sums, biased = trials.sums, trials.sample.sums
    events = 0 if request.gridpack else request.events
    subprocesses, names = {}, request.backend.particle_names
    for (folder, saved), span in zip(outcome.parts, pairwise(candidates.offsets), strict=True):
        own, own_sums = slice(*span), trials.sample.between(*span).sums
        subprocesses[folder.parent.name] = {
            "process": read_manifest(folder)["process"],
            "cross_section": float(sums.means[own].sum()),
            "error": math.hypot(*sums.errors[own]),
            "absolute": float(biased.means[own].sum()),
            "trials": int(sums.count[own].sum()),
            "events": round(accepted[own].sum() * events / accepted.sum()),
            "overweight_share": float(sample.above[own].sum() / (biased.means[own].sum() or 1)),
            "cpu_seconds": round(outcome.tallies[seconds_of(folder)], 2),
            **diagnostics.describe(
                folder, saved, own_sums, candidates.least_shares[own], names=names
            ),
        }
    limit = request.demand.overweight
    return {
        "cross_section": sums.integral,
        "error": sums.error,
        "absolute": biased.integral,
        "events": events,
        "trials": int(sums.count.sum()),
        "relative_std": biased.relative_std,
        "efficiency": float(accepted.sum() / sums.count.sum()),
        "efficiency_at_limit": min(1, biased.integral / sample.least_weight),
        "overweight_share": sample.overweight,
        # Later jobs repeat, on average, just what lies above the maximum.
        "repeated_share": sample.repeats / events if events else sample.overweight,
        "most_copies": sample.most_copies if events else 0,
        "efficiency_at_one_percent": trials.sample.efficiency(0.01),
        "efficiency_at_five_percent": trials.sample.efficiency(0.05),
        "paper_efficiency": trials.sample.median_efficiency(sums.count.sum() / 10),
        **diagnostics.before_and_after(
            [saved.history for _, saved in outcome.parts], trials, limit
        ),
        "subprocesses": subprocesses,
        "processes": {
            str(number): _process(
                number, share, subprocesses.values(), request.demand, biased.integral
            )
            for number, share in sample.by_process.items()
        },
    }


def _process(
    number: int,
    overweight: float,
    subprocesses: Iterable[dict[str, Any]],
    demand: Demand,
    absolute: float,
) -> dict[str, Any]:
    parts = [part for part in subprocesses if part["process"] == number]
    total = {key: sum(part[key] for part in parts) for key in ("cross_section", "events", "trials")}
    # A gridpack's launch has no events, and takes its limits from those of its calibration.
    share = sum(part["absolute"] for part in parts) / absolute
    return total | {
        "error": math.hypot(*(part["error"] for part in parts)),
        "overweight_share": overweight,
        "overweight_limit": process_overweight(
            demand.overweight, total["events"] or share * demand.events
        ),
    }


def _deliver(outcome: Outcome, summary: dict[str, Any], last: Candidates, sample: Block) -> Any:
    """Write the events or the gridpack; returns histograms of the first events."""
    request = outcome.request
    if not request.matched:
        _write_whole(outcome, summary, last, sample, sample.pieces[0]()[0][0])
    elif request.events:
        # MG5 scales the weights to `event_norm` as it joins the files, unless they are biased.
        absolute = request.known_absolute or summary["absolute"]
        weight = absolute if request.event_norm == "bias" else absolute / request.events
        summary["event_files"] = by_directory.write(
            request.matched,
            [folder for folder, _ in outcome.parts],
            sample,
            request.events,
            weight,
            request.events_per_file,
            outcome.work,
        )
    return kinematics.histograms_of_first(
        sample.pieces, diagnostics.EVENTS_SHOWN, request.backend.particle_names
    )


def _write_whole(
    outcome: Outcome, summary: dict[str, Any], last: Candidates, sample: Block, first: bytes
) -> None:
    request, output = outcome.request, Path(outcome.request.output)
    parts = summary["subprocesses"].values()
    run = {
        name: getattr(request, name) for name in ("beams", "decay", "event_norm", "generator_tag")
    }
    run["biased"] = sample.biased
    run["processes"] = [(part["process"], part["cross_section"], part["error"]) for part in parts]
    banner = outcome.banner(summary["cross_section"])
    if request.gridpack:
        target = Path(request.root, f"{output.name}_gridpack.tar.gz")
        run |= {"absolute": summary["absolute"], "efficiency": summary["efficiency_at_limit"]}
        gridpack.write(target, outcome.parts, request, run, banner, last, sample)
    elif request.events:
        weight = lhe.event_weight(request.event_norm, summary["absolute"], request.events)
        header = (banner + lhe.init_block(run, first, weight)).encode()
        # An earlier run of this name may have left it unpacked, and MG5 would prefer that.
        (output / EVENTS).with_suffix("").unlink(missing_ok=True)
        texts = (partial(_weighted, piece, weight, request.events) for piece in sample.pieces)
        start = cpu_seconds()
        write_packed(output / EVENTS, [lambda: header, *texts, lambda: lhe.FOOTER], request.cores)
        summary["writing_seconds_in_pieces"] = round(cpu_seconds() - start, 2)


def _weighted(piece: Piece, weight: float, most: int) -> bytes:
    """A very small run has more events than it was asked for."""
    texts, factors = piece()
    weights = (weight * factors[:most]).tolist()
    return b"".join(map(lhe.with_weight, texts, weights, repeat(weight_field())))
