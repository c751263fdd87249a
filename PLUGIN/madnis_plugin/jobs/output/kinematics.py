"""What a physicist first looks at in events: for the report's plots, and to place a heavy tail."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import combinations
from typing import Any

import numpy as np

from fortran_bridge.particles import Names
from madnis_core.integrand import Doubles

_OUTGOING, _RESONANCE = b"1", b"2"
_KINDS = {
    **dict.fromkeys((1, 2, 3, 4, 21), "jets"),
    **dict.fromkeys((11, 13, 15), "charged leptons"),
    **dict.fromkeys((12, 14, 16), "neutrinos"),
    22: "photons",
}
_BINS = 30
# A histogram needs so many entries, and leaves out these shares at its two ends.
_FEWEST, _CUT_OFF = 50, (0.002, 0.01)
# Large weights lie at an end of a distribution if their median is within this share of it.
_EXTREME = 0.1


@dataclass(frozen=True)
class _Particle:
    code: int
    momentum: tuple[float, ...]

    @property
    def pt(self) -> float:
        return math.hypot(*self.momentum[:2])

    @property
    def rapidity(self) -> float:
        pz, energy = self.momentum[2:]
        return math.log((energy + pz) / (energy - pz)) / 2 if energy > abs(pz) else 0.0

    @property
    def mass(self) -> float:
        *space, energy = self.momentum
        return math.sqrt(max(energy**2 - math.hypot(*space) ** 2, 0))


def _together(particles: Sequence[_Particle]) -> _Particle:
    return _Particle(0, tuple(map(sum, zip(*(own.momentum for own in particles), strict=True))))


def _read(event: bytes) -> tuple[list[_Particle], list[_Particle], float]:
    """Its outgoing particles, its resonances and its scale."""
    lines = event.split(b"\n")
    head, found = lines[1].split(), defaultdict(list)
    for row in map(bytes.split, lines[2 : 2 + int(head[0])]):
        found[row[1]].append(_Particle(int(row[0]), tuple(map(float, row[6:10]))))
    return found[_OUTGOING], found[_RESONANCE], float(head[3])


def _plotted(event: bytes, names: Names) -> Iterator[tuple[str, float]]:
    outgoing, resonances, scale = _read(event)
    for own in outgoing:
        kind = _KINDS.get(abs(own.code)) or names.unsigned(own.code)
        yield f"pT of {kind} (GeV)", own.pt
        yield f"Rapidity of {kind}", own.rapidity
    for own in resonances:
        yield f"Mass of the resonance {names.unsigned(own.code)} (GeV)", own.mass
    whole = _together(outgoing)
    yield from {"Final-state mass (GeV)": whole.mass, "Scale (GeV)": scale}.items()
    yield "Final-state rapidity", whole.rapidity


def histograms(
    events: Sequence[bytes], weights: Doubles, names: Names | None = None
) -> dict[str, Any]:
    """The `edges` and `shares` of each plot, by its title. What never varies is left out."""
    entries, names = defaultdict(list), names or Names()
    for event, weight in zip(events, weights.tolist(), strict=True):
        for title, value in _plotted(event, names):
            entries[title].append((value, weight))
    found = {}
    for title in sorted(entries, key=lambda own: own.startswith("Mass") + 2 * (" of " not in own)):
        values, own = np.array(entries[title]).T
        low, high = np.quantile(values, [_CUT_OFF[0], 1 - _CUT_OFF[1]])
        if len(values) >= min(_FEWEST, len(events)) and high - low > 1e-6 * max(1.0, abs(high)):
            counts, edges = np.histogram(values, _BINS, (low, high), weights=own)
            shares = counts / np.abs(own).sum()
            found[title] = {"edges": edges.tolist(), "shares": shares.round(6).tolist()}
    return found


def _extremes(event: bytes, names: Names) -> dict[str, float]:
    """The masses and transverse momenta in GeV at whose ends matrix elements grow."""
    outgoing = _read(event)[0]
    labels = ["j" if _KINDS.get(abs(own.code)) == "jets" else names[own.code] for own in outgoing]
    lists = defaultdict(list)
    for label, own in zip(labels, outgoing, strict=True):
        lists[f"pT({label})"].append(own.pt)
    for (first, a), (second, b) in combinations(zip(labels, outgoing, strict=True), 2):
        lists[f"m({' '.join(sorted((first, second)))})"].append(_together((a, b)).mass)
    whole = {"the final-state mass": _together(outgoing).mass}
    return {name: min(values) for name, values in lists.items()} | whole


def place_of(largest: Sequence[bytes], usual: Sequence[bytes], names: Names) -> str:
    """Where the events with the `largest` weights differ most from the others, if they do."""
    tables: list[dict[str, list[float]]] = [defaultdict(list), defaultdict(list)]
    for table, events in zip(tables, (largest, usual), strict=True):
        for event in events:
            for name, value in _extremes(event, names).items():
                table[name].append(value)
    found, least = "", _EXTREME
    for name, values in tables[0].items():
        if 2 * len(values) > len(largest) and (others := tables[1][name]):
            middle = np.median(values)
            below = 0.5 + np.sign(middle - np.array(others)).sum() / (2 * len(others) + 2)
            if (share := min(below, 1 - below)) < least:
                side, least = "small" if below < 0.5 else "large", share
                found = (
                    f"where {name} is {side}: {middle:.3g} GeV, against the usual "
                    f"{np.median(others):.3g}"
                )
    return found
