"""Do two Les Houches files hold the same physics?"""

from __future__ import annotations

import gzip
import math
from collections import Counter
from collections.abc import Callable, Hashable, Iterable, Iterator
from dataclasses import dataclass
from itertools import combinations, repeat
from pathlib import Path
from statistics import NormalDist

import numpy as np
from numpy.typing import NDArray

from ..standalone import lhe
from ..standalone.lhe import CODE, COLOURS, HELICITY, MASS, OUTGOING, RESONANCE, STATUS

LIMIT = 4.5
# MadEvent's quoted error leaves out the tails that it has not met, so it errs on the low side. A
# result above it is allowed so many of its errors more, up to this share of the cross section.
_UNMET_TAILS, STOCK_BIAS = 2, 0.003
# MadEvent hands its results on with five digits.
_ROUNDING = 5e-5
# The bins of a distribution end at these quantiles.
_QUANTILES = [0.01, *np.arange(0.1, 0.95, 0.1), 0.99]


@dataclass
class Event:
    """One event. `rows` are its particles' lines as numbers, and `tags` is the text after them."""

    process: int
    weight: float
    scale: float
    rows: NDArray[np.float64]
    tags: str

    @property
    def final(self) -> NDArray[np.float64]:
        """Return px, py, pz and E of each outgoing particle."""
        return self.rows[self.rows[:, STATUS] == OUTGOING, lhe.MOMENTUM]

    @property
    def external(self) -> NDArray[np.float64]:
        return self.rows.compress(np.abs(self.rows[:, STATUS]) == 1, axis=0)

    @property
    def pt(self) -> NDArray[np.float64]:
        """Return the transverse momentum of each outgoing particle."""
        return np.hypot(self.final[:, 0], self.final[:, 1])

    @property
    def colourless_mass(self) -> float:
        """Return the mass of all outgoing particles without colour, such as a pair of leptons."""
        chosen = (self.rows[:, STATUS] == OUTGOING) & ~self.rows[:, COLOURS].any(axis=1)
        return _mass(self.rows[chosen, lhe.MOMENTUM].sum(axis=0))


@dataclass
class EventFile:
    header: str
    init: list[list[float]]
    events: list[Event]

    @classmethod
    def read(cls, path: Path) -> EventFile:
        text = gzip.decompress(path.read_bytes()).decode(errors="replace")
        header, _, rest = text.partition("<init>\n")
        lines = rest.partition("</init>")[0].splitlines()
        init = [[float(x) for x in line.split()] for line in lines[: 1 + int(lines[0].split()[9])]]
        return cls(header, init, list(read_events(rest)))

    @property
    def cross_section(self) -> float:
        return sum(row[0] for row in self.init[1:])

    @property
    def error(self) -> float:
        return math.hypot(*(row[1] for row in self.init[1:]))

    @property
    def copies(self) -> list[int]:
        """Count for each event how often the file has it."""
        particles = [event.rows.tobytes() for event in self.events]
        counts = Counter(particles)
        return [counts[key] for key in particles]


def read_events(text: str) -> Iterator[Event]:
    for event in map(lhe.parse, lhe.split(text.encode())[0]):
        rows = np.array([line.split() for line in event.particles], float)
        yield Event(event.process, event.weight, event.scale, rows, event.tags.decode().rstrip())


def _mass(p: NDArray[np.float64]) -> float:
    return math.sqrt(max(p[3] ** 2 - p[:3] @ p[:3], 0))


def _colour_flow(event: Event) -> Hashable:
    names = {0.0: 0}
    return tuple(names.setdefault(tag, len(names)) for tag in event.external[:, COLOURS].ravel())


NUMBERS: dict[str, Callable[[Event], float]] = {
    "mass of the final state": lambda e: _mass(e.final.sum(axis=0)),
    "pz of the final state": lambda e: e.final[:, 2].sum(),
    "hardest pT": lambda e: e.pt.max(),
    "softest pT": lambda e: e.pt.min(),
    "pz of the first particle": lambda e: e.final[0, 2],
    "pT of the last particle": lambda e: e.pt[-1],
    "least pair mass": lambda e: min(
        (_mass(a + b) for a, b in combinations(e.final, 2)), default=0
    ),
    "scale": lambda e: e.scale,
}
LABELS: dict[str, Callable[[Event], Hashable]] = {
    # At NLO, an H event has one particle more than an S event.
    "process and sign": lambda e: (e.process, len(e.final), e.weight > 0),
    "flavours": lambda e: tuple(e.external[:, CODE]),
    "massless particles": lambda e: int((e.external[:, MASS] == 0).sum()),
    "colour flow": _colour_flow,
    "helicities": lambda e: tuple(e.external[:, HELICITY]),
    "resonances": lambda e: tuple(sorted(e.rows[e.rows[:, STATUS] == RESONANCE, CODE])),
}


def difference(
    ours: list[Hashable], theirs: list[Hashable], copies: list[int] | None = None
) -> float:
    """Return a two-sample chi-square as Gaussian sigmas (Wilson-Hilferty). Rare classes are pooled.

    Args:
        copies: of each of our events and then of theirs. Their mean in a class is the factor by
            which its variance exceeds that of independent events.
    """
    a = Counter(ours)
    b = Counter(theirs)
    summed_copies = Counter[Hashable]()
    for key, count in zip([*ours, *theirs], copies or repeat(1), strict=False):
        summed_copies[key] += count
    table = np.array([(a[key], b[key], summed_copies[key]) for key in a + b], float)
    rare = table[:, :2].sum(axis=1) < 30
    table = np.vstack([table[~rare], table[rare].sum(axis=0)])
    table = table[table.any(axis=1)]
    freedom = len(table) - 1
    if freedom < 1:
        return 0.0
    seen = table[:, :2]
    expected = np.outer(seen.sum(axis=1), seen.sum(axis=0)) / seen.sum()
    mean_copies = table[:, 2:] / seen.sum(axis=1, keepdims=True)
    chi2 = float(((seen - expected) ** 2 / (expected * mean_copies)).sum())
    spread = 2 / (9 * freedom)
    return max(0.0, NormalDist(1 - spread, spread**0.5).zscore((chi2 / freedom) ** (1 / 3)))


def rounded(values: Iterable[float]) -> list[float]:
    """Drop the last digits, in which even a constant varies."""
    return [float(f"{round(value, 3):.5g}") for value in values]


def number_difference(
    ours: list[float],
    theirs: list[float],
    signs: tuple[list[bool], list[bool]] | None = None,
    copies: list[int] | None = None,
) -> float:
    """Compare two distributions. With the `signs` of both sides' events, each sign has its bins."""
    a = rounded(ours)
    b = rounded(theirs)
    edges = np.unique(np.quantile(a + b, _QUANTILES, method="lower"))
    bins = [np.searchsorted(edges, values) for values in (a, b)]
    if signs:
        bins = [2 * side + sign for side, sign in zip(bins, signs, strict=True)]
    return difference(bins[0].tolist(), bins[1].tolist(), copies)


def _spread(ours: EventFile, stock: EventFile, above: bool) -> float:
    """Return one sigma of the difference in cross section, if ours is `above` stock's or not."""
    size = abs(stock.cross_section)
    weights = np.abs([event.weight for event in stock.events])
    # With a bias, MadEvent takes the cross section from its events and leaves their scatter out.
    scatter = weights.std() / weights.mean() / math.sqrt(len(weights))
    tails = min(_UNMET_TAILS * stock.error, STOCK_BIAS * size) if above else 0
    return math.hypot(ours.error, stock.error, size * scatter, size * _ROUNDING, tails)


@dataclass(frozen=True)
class Resolution:
    """The smallest relative differences that reach `LIMIT`. One of that size is seen half the time.

    Attributes:
        below, above: of our cross section, below and above stock's.
        tenth: of the events in one bin of a distribution, which holds a tenth of them.
    """

    below: float
    above: float
    tenth: float


def resolution(ours: EventFile, stock: EventFile) -> Resolution:
    """Find what `differences` can see with these two samples."""
    below, above = (
        LIMIT * _spread(ours, stock, side) / abs(stock.cross_section) for side in (False, True)
    )
    freedom = len(_QUANTILES)
    share = 0.1
    variance = 2 / (9 * freedom)
    chi2_at_limit = freedom * (1 - variance + LIMIT * math.sqrt(variance)) ** 3
    # A bin that changes by d adds (d / noise)^2 to the chi-square, which is `freedom` on average.
    noise = math.sqrt((1 - share) / share * (1 / len(ours.events) + 1 / len(stock.events)))
    return Resolution(below, above, noise * math.sqrt(chi2_at_limit - freedom))


def differences(ours: EventFile, stock: EventFile) -> dict[str, float]:
    """Compare the cross section and each distribution, in sigmas. Over `LIMIT` they disagree."""
    spread = _spread(ours, stock, above=abs(ours.cross_section) > abs(stock.cross_section))
    found = {"cross section": abs(ours.cross_section - stock.cross_section) / spread}
    signs = [e.weight > 0 for e in ours.events], [e.weight > 0 for e in stock.events]
    copies = ours.copies + stock.copies
    for name, number in NUMBERS.items():
        values = [number(e) for e in ours.events], [number(e) for e in stock.events]
        found[name] = number_difference(*values, signs, copies)
    for name, label in LABELS.items():
        labels = [label(e) for e in ours.events], [label(e) for e in stock.events]
        found[name] = difference(*labels, copies)
    return found
