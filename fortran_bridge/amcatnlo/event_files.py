"""Writes an NLO sample as one Les Houches file, in the form that aMC@NLO gives it.

All is left in the folder `FINISHED`. MG5's side takes it from there, once the run has passed its
checks.
"""

from __future__ import annotations

import json
import re
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from madnis_plugin.standalone import lhe
from numpy.typing import NDArray

from .. import event_file
from ..errors import BridgeError
from ..orders import Order, Piece, Sample
from ..packing import in_order
from ..runtime.stream import Stream
from .event_points import EventPoints, without_records
from .header import Header

NLO_EVENTS = "events.lhe.gz"
FINISHED = "finished"
# The cross sections that the events were given.
_TOTALS = "totals.json"
_RATIO = re.compile(rb"'> (\S+) <")


def banner(work: Path, header: Header) -> str:
    """Complete the header that MG5's side has begun with the cards."""
    cards = (work / "banner.txt").read_text(encoding="utf-8")
    return f"{cards}{header.tags}  </header>\n"


def totals(order: Order, sample: Sample) -> dict[str, Any]:
    """Give the absolute cross section, and the number, cross section and error of the processes."""
    return {
        "absolute": order.known_absolute or sample.summary["absolute"],
        "processes": order.known_processes or event_file.processes(sample),
    }


def init_facts(header: Header, processes: Sequence[Sequence[float]]) -> dict[str, Any]:
    """Collect what `lhe.init_block` needs."""
    biased = header.event_norm == "bias"
    return {
        "beams": header.beams,
        "decay": False,
        "event_norm": "average" if biased else header.event_norm,
        "generator_tag": None,
        "biased": biased,
        "processes": processes,
    }


def write(order: Order, sample: Sample) -> None:
    folder = sample.work / FINISHED
    folder.mkdir(exist_ok=True)
    (folder / _TOTALS).write_text(json.dumps(totals(order, sample)))
    points = EventPoints.keep(sample, order.events, folder, order.cores)
    header = Header.of(sample.streams[0].folder)
    pieces: list[Piece] = [partial(without_records, piece) for piece in sample.pieces]
    if header.varies_densities:
        pieces = points.written(sample.streams, sample.work, order.cores)
    _join(pieces, points, header, sample.work, order.cores)


def write_again(kept: Path, streams: Sequence[Stream], work: Path, cores: int) -> None:
    """Write the events whose points are in `kept` with the weights that are now compiled in."""
    points = EventPoints.load(kept)
    try:
        pieces = points.written(streams, work, cores)
    except BridgeError as error:
        raise BridgeError(
            "-r only adds weights, so the last launch's events must keep their own. A new lhaid or "
            "dynamical_scale_choice goes behind the one that made them. With these cards, "
            f"{error}"
        ) from None
    (work / FINISHED).mkdir(exist_ok=True)
    _join(pieces, points, Header.of(streams[0].folder), work, cores)


def _join(pieces: list[Piece], points: EventPoints, header: Header, work: Path, cores: int) -> None:
    events = len(points.origins)
    known = json.loads((points.folder / _TOTALS).read_text())
    facts = init_facts(header, known["processes"])
    target = work / FINISHED / NLO_EVENTS
    event_file.join(target, banner(work, header), facts, known["absolute"], pieces, events, cores)
    if header.weight_count:
        sums = sum(in_order([partial(_sums, piece, events) for piece in pieces], cores))
        text = header.dependence(np.multiply(sums, known["absolute"] / events))
        target.with_name("scale_pdf_dependence.dat").write_text(text)


def _sums(piece: Piece, most: int) -> NDArray[np.float64]:
    """Add up each of the further weights, over the size that an unbiased event's weight has."""
    texts, factors = piece()
    tags = b"".join(text[text.index(lhe.WEIGHTS_START) :] for text in texts)
    ratios = np.array(list(map(float, _RATIO.findall(tags)))).reshape(len(texts), -1)
    sums: NDArray[np.float64] = factors[:most] @ ratios[:most]
    return sums
