"""Collider channels as the numbers that `layouts.f90` reads. Internal.

A spec starts with the number of channels and the least partonic energy. Each channel then has its
group, its numbers of composites and of objects, and a row for each of these.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from ..errors import BridgeError

VERSION = 2
# The columns of a composite and of an object. Where a later version has more, 0 means as before.
_COLUMNS = {1: (8, 7), 2: (13, 13)}
# The column of a composite with the distance from its peak within which its channel is favoured.
CLAIM = 8

Rows = list[list[float]]


@dataclass(frozen=True)
class Entry:
    """One channel. Groups count from 1."""

    group: int
    composites: Rows
    objects: Rows


def write(least_energy: float, entries: Sequence[Entry]) -> list[float]:
    spec = [len(entries), least_energy]
    for entry in entries:
        spec += [entry.group, len(entry.composites), len(entry.objects)]
        spec += [float(x) for row in entry.composites + entry.objects for x in row]
    return spec


def read(spec: Sequence[float], version: int) -> Iterator[Entry]:
    """Read the channels of a spec of any version, with the columns of the present one."""
    if version not in _COLUMNS:
        raise BridgeError(f"these collider channels have version {version}: update mg5-madnis")
    numbers = iter(spec[2:])

    def rows(count: int, stored: int, wanted: int) -> Rows:
        padding = [0.0] * (wanted - stored)
        return [[next(numbers) for _ in range(stored)] + padding for _ in range(count)]

    for _ in range(int(spec[0])):
        group, *counts = (int(next(numbers)) for _ in range(3))
        yield Entry(group, *map(rows, counts, _COLUMNS[version], _COLUMNS[VERSION]))
