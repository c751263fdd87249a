"""Writes the events of each subprocess directory to files of their own.

MG5 then adds scale and PDF weights with that directory's program, and joins the files.
"""

from __future__ import annotations

import math
import re
from collections import Counter
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import IO

import numpy as np
from madnis_plugin.standalone import lhe

from ..orders import Order, Sample
from .streams import HEADER

# The file that MG5 makes of them.
NLO_EVENTS = "events.lhe.gz"
# The columns of the weight, in the line after `<event>`.
_WEIGHT = 11, 25


def write(order: Order, sample: Sample) -> dict[str, dict[str, int]]:
    """Return, by the name of each directory, the number of events in each of its files."""
    # MG5 scales the weights to `event_norm` as it joins the files, unless they are biased.
    absolute = order.known_absolute or sample.summary["absolute"]
    weight = absolute if order.event_norm == "bias" else absolute / order.events
    origins = sample.origins[: order.events]
    counts = Counter[Path]()
    for number, stream in enumerate(sample.streams):
        counts[stream.directory] += int(np.count_nonzero(origins == number))
    sizes = {
        directory: _file_sizes(directory, count, order.events_per_file)
        for directory, count in counts.items()
    }
    with ExitStack() as stack:
        places = {path: _places(path, sizes[path], sample.work) for path in sizes}
        for files in places.values():
            stack.callback(next, files, None)
        events = (pair for piece in sample.pieces for pair in zip(*piece(), strict=True))
        for origin, (text, factor) in zip(origins, events, strict=False):
            line = text.index(b"\n") + 1
            field = slice(line + _WEIGHT[0], line + _WEIGHT[1])
            file = next(places[sample.streams[origin].directory])
            file.write(lhe.with_weight(text, weight * factor, field))
    return {directory.name: files for directory, files in sizes.items()}


def _file_sizes(directory: Path, events: int, most: int) -> dict[str, int]:
    files = math.ceil(events / most)
    return {f"{directory.name}-{k}.events": (events + k) // files for k in range(files)}


def _places(directory: Path, sizes: dict[str, int], work: Path) -> Iterator[IO[bytes]]:
    """Give the open file for each event in turn. The call after the last event closes it."""
    header = (directory / "madnis" / HEADER).read_bytes()
    for name, events in sizes.items():
        with (work / name).open("wb") as file:
            file.write(re.sub(rb"(?<=<header>\n).*", b" %8d" % events, header, count=1))
            for _ in range(events):
                yield file
            file.write(lhe.FOOTER)
