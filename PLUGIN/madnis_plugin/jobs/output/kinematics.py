"""What a physicist first looks at in events: for the report's plots, and to place a heavy tail."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import combinations
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fortran_bridge.orders import Piece
from fortran_bridge.particles import Names
from madnis_core.integrand import Doubles

from ...standalone import lhe

_KINDS = {
    **dict.fromkeys((1, 2, 3, 4, 21), "jets"),
    **dict.fromkeys((11, 13, 15), "charged leptons"),
    **dict.fromkeys((12, 14, 16), "neutrinos"),
    22: "photons",
}
_LEPTONS = range(11, 17)
_BINS = 30
# A histogram needs so many entries, which vary between these quantiles.
_FEWEST = 50
_BULK = (0.002, 0.99)
# Bins in GeV grow by a constant factor if the largest value is so many times the median.
_WIDE = 4
# Large weights lie at an end of a distribution if their median is within this share of it.
_EXTREME = 0.1

Rows = NDArray[np.intp]


@dataclass(frozen=True)
class _Particles:
    """The particles of many events: for each its event's number, its code, and px, py, pz and E."""

    event: Rows
    code: Rows
    momentum: Doubles

    def __getitem__(self, chosen: NDArray[np.bool_]) -> _Particles:
        return _Particles(self.event[chosen], self.code[chosen], self.momentum[chosen])

    @property
    def totals(self) -> Doubles:
        """Sum the momenta of each event."""
        return np.stack([np.bincount(self.event, axis) for axis in self.momentum.T], axis=1)


def _pt(momentum: Doubles) -> Doubles:
    return np.hypot(momentum[..., 0], momentum[..., 1])


def _rapidity(momentum: Doubles) -> Doubles:
    speed = momentum[..., 2] / momentum[..., 3]
    return np.arctanh(np.where(np.abs(speed) < 1, speed, 0))


def _mass(momentum: Doubles) -> Doubles:
    square: Doubles = momentum[..., 3] ** 2 - (momentum[..., :3] ** 2).sum(axis=-1)
    return np.sqrt(np.maximum(square, 0))


def _read(texts: Sequence[bytes]) -> tuple[_Particles, _Particles, Doubles]:
    """Return the events' outgoing particles, their resonances and their scales."""
    events = list(map(lhe.parse, texts))
    lines = [line for event in events for line in event.particles]
    columns = lhe.CODE, lhe.STATUS, *range(lhe.COLUMNS)[lhe.MOMENTUM]
    table = np.loadtxt(lines, usecols=columns, ndmin=2, comments=None)
    numbers = np.repeat(np.arange(len(events)), [len(event.particles) for event in events])
    particles = _Particles(numbers, table[:, 0].astype(np.intp), table[:, 2:])
    outgoing, resonances = (particles[table[:, 1] == s] for s in (lhe.OUTGOING, lhe.RESONANCE))
    return outgoing, resonances, np.array([event.scale for event in events])


def _by_kind(particles: _Particles, kinds: dict[int, str], names: Names) -> dict[str, _Particles]:
    codes = defaultdict(list)
    for code in np.unique(particles.code).tolist():
        codes[kinds.get(abs(code)) or names.unsigned(code)].append(code)
    return {kind: particles[np.isin(particles.code, codes[kind])] for kind in codes}


def _plotted(events: Sequence[bytes], names: Names) -> Iterator[tuple[str, Doubles, Rows]]:
    """Yield each plot's title, its entries, and the event of each entry."""
    outgoing, resonances, scales = _read(events)
    for kind, particles in _by_kind(outgoing, _KINDS, names).items():
        yield f"pT of {kind} (GeV)", _pt(particles.momentum), particles.event
        yield f"Rapidity of {kind}", _rapidity(particles.momentum), particles.event
    for kind, particles in _by_kind(resonances, {}, names).items():
        yield f"Mass of the resonance {kind} (GeV)", _mass(particles.momentum), particles.event
    # Unlike a resonance's mass, this goes on far from the peak.
    leptons = outgoing[np.isin(np.abs(outgoing.code), _LEPTONS)]
    with_pair = np.flatnonzero(np.bincount(leptons.event) > 1)
    if len(with_pair) and len(leptons.code) < len(outgoing.code):
        yield "Mass of all leptons (GeV)", _mass(leptons.totals[with_pair]), with_pair
    totals = outgoing.totals
    every = np.arange(len(events))
    yield "Final-state mass (GeV)", _mass(totals), every
    yield "Scale (GeV)", scales, every
    yield "Final-state rapidity", _rapidity(totals), every


def histograms(
    events: Sequence[bytes], weights: Doubles, names: Names | None = None
) -> dict[str, Any]:
    """Return each plot by its title. What never varies is left out.

    A plot has its `edges`, which reach the largest entry and may be `logarithmic`, the `shares` of
    its bins with their `errors`, and the number of `events` that were read. Copies of an event are
    taken as one event with their summed weight, so that the errors count them.
    """
    if not len(events):
        return {}
    merged: dict[bytes, float] = defaultdict(float)
    for event, weight in zip(events, weights.tolist(), strict=True):
        merged[event] += weight
    summed = np.array(list(merged.values()))
    found = {}
    for title, values, rows in _plotted(list(merged), names or Names()):
        low, high = np.quantile(values, _BULK)
        if len(values) >= min(_FEWEST, len(merged)) and high - low > 1e-6 * max(1.0, abs(high)):
            plot = _binned(values, rows, summed, in_gev=title.endswith("(GeV)"))
            found[title] = plot | {"events": len(events)}
    return found


def histograms_of_first(pieces: Sequence[Piece], most: int, names: Names) -> dict[str, Any]:
    """Return the `histograms` of a sample's first events, of which it takes at most `most`."""
    events: list[bytes] = []
    weights = []
    for piece in pieces:
        texts, factors = piece()
        events += texts
        weights.append(factors)
        if len(events) >= most:
            break
    return histograms(events[:most], np.concatenate(weights)[:most], names)


def _binned(values: Doubles, rows: Rows, weights: Doubles, in_gev: bool) -> dict[str, Any]:
    """Fill one plot. `rows` has the event of each value, and `weights` the weight of each event."""
    logarithmic = bool(in_gev and values.max() > _WIDE * np.median(values) > 0)
    if logarithmic:
        # A few entries near 0 would take up most of the axis.
        least = max(np.quantile(values, _BULK[0]), np.median(values) / 100)
        edges = np.geomspace(least, values.max(), _BINS + 1)
    else:
        edges = np.linspace(values.min(), values.max(), _BINS + 1)
    shown = values >= edges[0]
    bins = np.searchsorted(edges[1:-1], values[shown], "right")
    # Two jets of one event in one bin are no more independent than two copies.
    cells, entries = np.unique(rows[shown] * _BINS + bins, return_counts=True)
    portions = entries * weights[cells // _BINS] / np.abs(weights[rows]).sum()
    shares = np.bincount(cells % _BINS, portions, _BINS)
    errors = np.sqrt(np.bincount(cells % _BINS, portions**2, _BINS))
    return {
        "edges": edges.tolist(),
        "logarithmic": logarithmic,
        "shares": shares.round(9).tolist(),
        "errors": errors.round(9).tolist(),
    }


def _extremes(event: bytes, names: Names) -> dict[str, float]:
    """Return the masses and transverse momenta, in GeV, at whose ends matrix elements grow."""
    outgoing = _read([event])[0]
    codes = outgoing.code.tolist()
    labels = ["j" if _KINDS.get(abs(code)) == "jets" else names[code] for code in codes]
    labelled = list(zip(labels, outgoing.momentum, strict=True))
    lists = defaultdict(list)
    for label, momentum in labelled:
        lists[f"pT({label})"].append(float(_pt(momentum)))
    for (first, a), (second, b) in combinations(labelled, 2):
        lists[f"m({' '.join(sorted((first, second)))})"].append(float(_mass(a + b)))
    whole = {"the final-state mass": float(_mass(outgoing.totals[0]))}
    return {name: min(values) for name, values in lists.items()} | whole


def place_of(largest: Sequence[bytes], usual: Sequence[bytes], names: Names) -> str:
    """Say where the events with the `largest` weights differ most from the others, if they do."""
    tables: list[dict[str, list[float]]] = [defaultdict(list), defaultdict(list)]
    for table, events in zip(tables, (largest, usual), strict=True):
        for event in events:
            for name, value in _extremes(event, names).items():
                table[name].append(value)
    found = ""
    least = _EXTREME
    for name, values in tables[0].items():
        others = tables[1][name]
        if 2 * len(values) > len(largest) and others:
            middle = np.median(values)
            below = 0.5 + np.sign(middle - np.array(others)).sum() / (2 * len(others) + 2)
            share = min(below, 1 - below)
            if share < least:
                side = "small" if below < 0.5 else "large"
                least = share
                found = (
                    f"where {name} is {side}: {middle:.3g} GeV, against the usual "
                    f"{np.median(others):.3g}"
                )
    return found
