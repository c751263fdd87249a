"""The end of a run: events or a gridpack, the generators, the summary and the report."""

from __future__ import annotations

from functools import partial
from pathlib import Path
from typing import Any

from fortran_bridge.orders import Sample
from fortran_bridge.runtime.stream import Stream
from madnis_core.storage import Saved

from ...report import page, verdict
from ...report.summary import SUMMARY
from ...standalone.cores import in_background
from ...standalone.files import replacing
from ..errors import RunError
from ..identity import GENERATORS
from ..request import GENERATOR, Request, cpu_seconds, write_json
from ..state import RunState
from . import diagnostics, earlier_run, figures, gridpack, kinematics
from .blocks import Block
from .candidates import Candidates

# The share of all points that MadLoop may give up. They count as 0.
_MOST_UNSTABLE = 0.01
_ZERO = (
    "MadNIS: no point has a non-zero weight. Likely causes: cuts that exclude each other or all "
    "of phase space, too little energy for the masses, a vanishing coupling or parton density, "
    "or a decay chain whose resonance cannot be on its peak."
)


def finish(
    request: Request,
    work: Path,
    state: RunState,
    generators: dict[Stream, Saved],
    result: tuple[Candidates, Block] | None,
) -> None:
    """Write all that a run leaves, and print its verdict.

    Args:
        result: the candidates of the last block and all blocks joined, or None for a cross
            section of zero.
    """
    start = cpu_seconds()
    output = Path(request.output)
    if not (result and request.events) or request.gridpack:
        earlier_run.set_aside(output)
    (output / GENERATORS).mkdir(parents=True, exist_ok=True)
    for stream in generators:
        with replacing(output / GENERATORS / f"{stream.name}.npz") as file:
            file.write((stream.folder / GENERATOR).read_bytes())
    summary = figures.of_run(request, state)
    if result:
        candidates, block = result
        summary |= figures.of_sample(request, state, generators, candidates, block)
        _check_stability(summary)
        sample = Sample(block.pieces, list(generators), block.origins, block.biased, work, summary)
        shown = min(summary["events"] or diagnostics.EVENTS_SHOWN, diagnostics.EVENTS_SHOWN)
        names = request.backend.particle_names
        plot = partial(kinematics.histograms_of_first, block.pieces, shown, names)
        with in_background([plot], request.cores) as plots:
            _deliver(request, generators, sample, candidates, block)
            summary["histograms"] = next(plots)
    else:
        print(_ZERO)
    state.seconds["writing"] += cpu_seconds() - start
    seconds = dict.fromkeys(("compilation", "vegas", "training", "generation"), 0.0) | state.seconds
    summary["cpu_seconds"] = {stage: round(value, 2) for stage, value in seconds.items()}
    write_json(output / SUMMARY, summary, indent=1)
    page.write(output)
    print("\n".join(verdict.lines(summary)))


def _deliver(
    request: Request,
    generators: dict[Stream, Saved],
    sample: Sample,
    candidates: Candidates,
    block: Block,
) -> None:
    """Write the events, the gridpack or both, and add the backend's figures to the summary."""
    summary = sample.summary
    backend = request.backend
    if request.gridpack or backend.is_own_gridpack:
        banner, facts = backend.header_of_jobs(request, sample)
        facts["efficiency"] = summary["efficiency_at_limit"]
        content = generators, request, facts, banner, candidates, block
        if backend.is_own_gridpack:
            gridpack.write_in_place(sample.work, *content)
        else:
            name = f"{Path(request.output).name}_gridpack.tar.gz"
            gridpack.write(Path(request.root, name), *content)
    if not request.gridpack:
        start = cpu_seconds()
        summary |= backend.deliver(request, sample)
        summary["writing_seconds_in_pieces"] = round(cpu_seconds() - start, 2)


def _check_stability(summary: dict[str, Any]) -> None:
    unstable = summary["unstable_points"]
    points = summary["trials"] + summary["training_points"]
    if unstable > _MOST_UNSTABLE * points:
        raise RunError(
            f"MadLoop found no stable result at {unstable:,} of {points:,} points, so the cross "
            "section would be too low and there are no events. Close the singular region with a "
            "cut, or see MLStabThres in MadLoopParams.dat."
        )
