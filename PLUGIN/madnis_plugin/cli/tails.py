"""Do two Les Houches files have the same tails?

A tail is what lies above a threshold that only a small share of both files' events passes. The
share falls by a factor of ten from one tail to the next.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from .compare import LIMIT, NUMBERS, Event, EventFile, rounded

_SHARES = (1e-2, 1e-3, 1e-4)
# A tail is left out if a file would have fewer events in it.
_FEWEST_EVENTS = 5
_OBSERVABLES: dict[str, Callable[[Event], float]] = {
    "mass of the final state": NUMBERS["mass of the final state"],
    "mass without colour": lambda event: event.colourless_mass,
    "hardest pT": NUMBERS["hardest pT"],
    "softest pT": NUMBERS["softest pT"],
    "sum of pT": lambda event: event.pt.sum(),
}


@dataclass(frozen=True)
class Share:
    """The share of a file's absolute weight that lies in a tail."""

    value: float
    error: float

    def __str__(self) -> str:
        return f"{self.value:.2e} ± {self.error:.1e}"


@dataclass(frozen=True)
class Tail:
    """The events with `observable` above `threshold`, in GeV: the top `share` of both files."""

    observable: str
    share: float
    threshold: float
    ours: Share
    stock: Share
    sigmas: float

    @property
    def name(self) -> str:
        return f"{self.observable}, top {100 * self.share:g}%"


def tails(ours: EventFile, stock: EventFile) -> Iterator[Tail]:
    """Compare each tail that the files have enough events for. A constant has no tail."""
    files = ours, stock
    sizes = [len(file.events) for file in files]
    for name, observable in _OBSERVABLES.items():
        values = [np.array(rounded(map(observable, file.events))) for file in files]
        for share in (share for share in _SHARES if share * min(sizes) >= _FEWEST_EVENTS):
            threshold = np.quantile(np.concatenate(values), 1 - share, method="lower")
            inside = [numbers > threshold for numbers in values]
            if any(map(np.any, inside)):
                first, second = map(_share_of, files, inside)
                sigmas = abs(first.value - second.value) / _spread(first, second, *sizes)
                yield Tail(name, share, float(threshold), first, second, sigmas)


def _share_of(file: EventFile, inside: NDArray[np.bool_]) -> Share:
    """Sum a tail. An event of weight w that is written k times adds (k w)^2 to the variance."""
    weights = np.array([event.weight for event in file.events])
    weights /= np.abs(weights).sum()
    variance = (np.array(file.copies) * weights**2)[inside].sum()
    return Share(float(weights[inside].sum()), math.sqrt(variance))


def _spread(first: Share, second: Share, n_first: int, n_second: int) -> float:
    """Return one sigma of their difference. It pools both files, as one may have no event."""
    squares = (n_first * first.error) ** 2 + (n_second * second.error) ** 2
    return math.sqrt(squares / (n_first * n_second))


def table(found: list[Tail]) -> Iterator[str]:
    """Yield the lines that `validate` prints."""
    yield f"  {'Share of the weight in a tail':36}{'above, GeV':>11}{'madnis':>20}{'stock':>20}"
    for tail in found:
        yield (
            f"  {tail.name:36}{tail.threshold:11.5g}{tail.ours!s:>20}{tail.stock!s:>20}"
            f"{tail.sigmas:5.1f} σ{'  DIFFERS' * (tail.sigmas > LIMIT)}"
        )
