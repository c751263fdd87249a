"""What a point costs, in microseconds of our reference core. It is counted from the source."""

from __future__ import annotations

from pathlib import Path

from .library import Part, Stream


def point_work(directory: Path, stream: Stream, sectors: int) -> float:
    return {Part.VIRTUAL: 1000.0, Part.BORN: 30.0}.get(stream.part, 150.0)
