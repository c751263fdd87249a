"""Sorts a trimmed amplitude table into levels, within which a GPU can do all at once."""

from __future__ import annotations

from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..amplitudes.aloha import MOMENTUM

Integers = NDArray[np.int32]
# The arrays that `send_plan` of gpu.c sends.
ARRAYS = 10
_AMPLITUDE = np.dtype(
    [("current", "i4"), ("leg", "i4"), ("number", "i4"), ("components", "i2"), ("first", "i2")]
)


class Counts(NamedTuple):
    """The structure `table_counts` of table.h."""

    helicities: int
    particles: int
    couplings: int
    states: int
    inputs: int
    pool: int
    calls: int
    width: int
    amplitudes: int
    sums: int
    terms: int
    squares: int
    diagrams: int
    colours: int
    orders: int
    pairs: int
    lone: int


class Plan:
    """A table of table.h, as the structure `Table` of engine.cu wants it.

    Attributes:
        used: how many helicities are evaluated.
        reals: the numbers that a point needs on the device.
        call_levels: the first and the end row of each level of calls.
        sizes, integers, factors: the members of `Table`, in their order.
    """

    def __init__(self, arrays: tuple[bytes, ...]) -> None:
        counts, used, call, amplitude, length, term, square, pair, factor, colour = arrays
        self.n = n = Counts(*_integers(counts).tolist())
        is_used = np.frombuffer(used, np.uint8) != 0
        self.used = int(is_used.sum())
        stored = n.amplitudes - n.lone
        values = 2 * (stored + n.sums) + n.colours + 1
        self.reals = n.pool + self.used * values
        calls, call_starts = _calls_by_level(_integers(call).reshape(-1, n.width), n.pool)
        self.call_levels = list(pairwise(call_starts.tolist()))
        # The sums move down into the place of the lone amplitudes.
        place = np.r_[:stored, ~np.arange(stored, n.amplitudes), stored : stored + n.sums]
        terms = 2 * place[_integers(term) // 2] + _integers(term) % 2
        sums, sum_starts = _sums_by_level(_integers(length), terms, stored)
        squares = _integers(square).reshape(-1, 2)
        order, square_starts = _sorted_by(squares[:, 0], n.diagrams)
        self.sizes = [
            n.helicities, self.used, n.inputs, n.pool, values, n.width, n.amplitudes, stored,
            n.sums, len(sum_starts) - 1, n.diagrams, n.colours, n.orders, n.pairs,
        ]  # fmt: skip
        self.integers: list[NDArray[Any]] = [
            calls,
            np.where(is_used, is_used.cumsum() - 1, -1),
            _dots(np.frombuffer(amplitude, _AMPLITUDE).reshape(n.helicities, -1)[is_used]),
            sum_starts,
            sums,
            terms,
            square_starts,
            place[squares[order, 1]],
            _integers(pair),
        ]
        self.factors = [np.frombuffer(factor), np.frombuffer(colour)]


def _integers(data: bytes) -> Integers:
    return np.frombuffer(data, np.int32)


def _sorted_by(keys: NDArray[Any], count: int = 0) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
    """Return the order that sorts whole numbers, and where each number starts in it.

    >>> _sorted_by(np.array([2, 0, 2]))
    (array([1, 0, 2]), array([0, 1, 1, 3]))
    """
    return np.argsort(keys, kind="stable"), np.append(0, np.bincount(keys, None, count).cumsum())


def _levels(results: NDArray[Any], sources: NDArray[Any], size: int) -> Integers:
    """Give each of `size` places the length of the longest chain of steps that leads to it.

    A step makes a place of `results` from that of `sources`.
    """
    levels = np.zeros(size, np.int32)
    while (levels[results] <= levels[sources]).any():
        np.maximum.at(levels, results, levels[sources] + 1)
    return levels


def _calls_by_level(calls: Integers, pool: int) -> tuple[Integers, NDArray[np.intp]]:
    # Columns that a kernel does not read are 0, which is the place of an input.
    results = np.repeat(calls[:, 1], calls.shape[1] - 2)
    # Neighbours with one kernel share the cache of instructions.
    by_kernel = calls[np.argsort(calls[:, 0], kind="stable")]
    levels = _levels(results, calls[:, 2:].ravel(), pool)
    order, starts = _sorted_by(levels[by_kernel[:, 1]] - 1)
    return by_kernel[order], starts


def _sums_by_level(
    lengths: Integers, terms: Integers, amplitudes: int
) -> tuple[NDArray[Any], NDArray[np.intp]]:
    numbers = np.arange(len(lengths))
    levels = _levels(
        amplitudes + np.repeat(numbers, lengths), terms // 2, amplitudes + len(lengths)
    )
    order, starts = _sorted_by(np.maximum(levels[amplitudes:] - 1, 0))
    ends = lengths.cumsum()
    return np.stack([ends - lengths, ends, numbers], axis=1)[order], starts


def _dots(amplitudes: NDArray[Any]) -> NDArray[Any]:
    first = 2 * amplitudes["first"]
    current = amplitudes["current"] + first
    leg = amplitudes["leg"] + 2 * MOMENTUM + first
    return np.stack([current, leg, amplitudes["components"], amplitudes["number"]], axis=-1)
