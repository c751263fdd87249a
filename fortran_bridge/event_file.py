"""Writes a sample as one Les Houches file, in the form that MadEvent gives it.

The events of NLO are joined by the same code.
"""

from __future__ import annotations

import re
from collections.abc import Sequence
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


def processes(sample: Sample) -> list[tuple[int, float, float]]:
    """List each stream's process number, cross section and error."""
    streams = sample.summary["subprocesses"].values()
    return [(row["process"], row["cross_section"], row["error"]) for row in streams]


def init_facts(order: Order, sample: Sample) -> dict[str, Any]:
    """Collect what `lhe.init_block` needs."""
    return {
        **{key: getattr(order, key) for key in ("beams", "decay", "event_norm", "generator_tag")},
        "biased": sample.biased,
        "processes": processes(sample),
    }


def write(order: Order, sample: Sample) -> None:
    path = Path(order.output, EVENTS)
    # An earlier run of this name may have left it unpacked, and MG5 would prefer that.
    path.with_suffix("").unlink(missing_ok=True)
    facts = init_facts(order, sample)
    absolute = sample.summary["absolute"]
    join(path, banner(sample), facts, absolute, sample.pieces, order.events, order.cores)


def join(
    path: Path,
    header: str,
    facts: dict[str, Any],
    absolute: float,
    pieces: Sequence[Piece],
    events: int,
    cores: int,
) -> None:
    """Write the first `events` of the pieces, with the weight that the cross section gives them.

    Args:
        header: all that comes before `<init>`.
        facts: what `lhe.init_block` needs.
        absolute: the integral of the absolute weights.
    """
    weight = lhe.event_weight(facts["event_norm"], absolute, events)
    first_texts, _ = pieces[0]()
    header += lhe.init_block(facts, first_texts[0], weight)
    texts = (partial(_weighted, piece, weight, events) for piece in pieces)
    write_packed(path, [header.encode, *texts, lambda: lhe.FOOTER], cores)


def _weighted(piece: Piece, weight: float, most: int) -> bytes:
    texts, factors = piece()
    weights = (weight * factors[:most]).tolist()
    return b"".join(map(lhe.with_weight, texts, weights, repeat(weight_field())))
