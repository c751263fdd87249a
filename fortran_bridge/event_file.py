"""Writes a sample as one Les Houches file, in the form that MadEvent gives it."""

from __future__ import annotations

import re
from functools import partial
from itertools import repeat
from pathlib import Path
from typing import Any

from madnis_plugin.standalone import lhe

from .orders import Order, Piece, Sample
from .packing import write_packed
from .runtime.interface import weight_field

EVENTS = "unweighted_events.lhe.gz"
_INTEGRATED_WEIGHT = re.compile(r"(<MGGenerationInfo>[^<]*Integrated weight \(pb\)\s*:\s*)\S+")


def banner(sample: Sample) -> str:
    """Return the header that MG5 has left for the run, with the cross section put in."""
    text = (sample.work / "banner.txt").read_text(encoding="utf-8")
    return _INTEGRATED_WEIGHT.sub(rf"\g<1>{sample.summary['cross_section']!r}", text, count=1)


def init_facts(order: Order, sample: Sample) -> dict[str, Any]:
    """Collect what `lhe.init_block` needs."""
    streams = sample.summary["subprocesses"].values()
    return {
        **{key: getattr(order, key) for key in ("beams", "decay", "event_norm", "generator_tag")},
        "biased": sample.biased,
        "processes": [(row["process"], row["cross_section"], row["error"]) for row in streams],
    }


def write(order: Order, sample: Sample) -> None:
    weight = lhe.event_weight(order.event_norm, sample.summary["absolute"], order.events)
    first_texts, _ = sample.pieces[0]()
    header = banner(sample) + lhe.init_block(init_facts(order, sample), first_texts[0], weight)
    path = Path(order.output, EVENTS)
    # An earlier run of this name may have left it unpacked, and MG5 would prefer that.
    path.with_suffix("").unlink(missing_ok=True)
    texts = (partial(_weighted, piece, weight, order.events) for piece in sample.pieces)
    write_packed(path, [header.encode, *texts, lambda: lhe.FOOTER], order.cores)


def _weighted(piece: Piece, weight: float, most: int) -> bytes:
    texts, factors = piece()
    weights = (weight * factors[:most]).tolist()
    return b"".join(map(lhe.with_weight, texts, weights, repeat(weight_field())))
