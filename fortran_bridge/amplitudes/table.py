"""The table of one matrix element. `templates/amplitudes/table.h` has its layout."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Iterator
from itertools import accumulate, count
from typing import Any

import numpy as np

from . import merging
from .aloha import Kernel, Routines
from .fortran import Untranslatable
from .matrix import Matrix, Terms
from .merging import Colour, Sum
from .pool import Amplitude, Pool, Wave, side_by_side

# Past so many helicities times calls, a table would take over a gigabyte.
_MOST_CALLS = 3_000_000
# Below so many amplitudes, merging them costs more than it saves.
_LEAST_MERGED = 50


class Table:
    """The amplitudes of a matrix element, and the sums that make its colour flows of them.

    Attributes:
        couplings: the offset of each coupling, mass and width, by its Fortran expression.
    """

    def __init__(
        self, matrix: Matrix, routines: Routines, number: Callable[[Kernel | Sum], int]
    ) -> None:
        """Translate `matrix`. `number` gives a kernel's place in the engine's list."""
        if len(matrix.helicities) * len(matrix.calls) > _MOST_CALLS:
            raise Untranslatable(f"a size of over {_MOST_CALLS:,} helicities times calls")
        self._matrix = matrix
        self._pool = Pool(matrix, routines, number)
        self.couplings = self._pool.couplings
        self._orders = 1 + max(map(max, matrix.orders), default=0)
        colours = range(len(matrix.colours))
        self._flows = [f"JAMP({k + 1},{m + 1})" for m in range(self._orders) for k in colours]
        self._amplitudes = self._pool.amplitudes
        self._sums = {name: terms for name, terms in matrix.sums.items() if name[:4] != "JAMP"}
        self._sums |= {name: matrix.sums.get(name, []) for name in self._flows}
        self._squares = matrix.squares
        # The amplitudes that serve only the square of a diagram, each after that diagram.
        self._lone: list[tuple[int, Amplitude]] = []
        needed = {name for terms in self._sums.values() for _, name in terms}
        needed |= {name for _, name in self._squares}
        if unknown := needed - self._amplitudes.keys() - self._sums.keys():
            raise Untranslatable(f"the use of '{min(unknown)}', which nothing sets")
        if len(self._amplitudes) >= _LEAST_MERGED:
            self._merge()

    def _cuts(self) -> list[dict[tuple[Wave, Wave], Colour]]:
        """Group the amplitudes whose currents and legs can be added, and give each its colour."""
        cuts: dict[tuple[int, ...], dict[tuple[Wave, Wave], Colour]] = defaultdict(dict)
        colours = merging.colours(self._sums, self._flows)
        for name, amplitude in self._amplitudes.items():
            cut = cuts[amplitude.current.legs, amplitude.leg.legs, amplitude.leg.components]
            for flow, factor in colours[name].items():
                colour = cut.setdefault(amplitude, {})
                colour[flow] = colour.get(flow, 0) + factor
        return list(cuts.values())

    def _merge(self) -> None:
        """Make the flows of merged amplitudes. Those of MG5 remain where a square needs them."""
        plain = self._amplitudes
        names = {amplitude: name for name, amplitude in plain.items()}
        summed: dict[str, Amplitude] = {}
        flows: dict[str, Terms] = {name: [] for name in self._flows}
        for currents, legs, colour in (row for cut in self._cuts() for row in merging.merged(cut)):
            amplitude = Amplitude(self._pool.sum(currents), self._pool.sum(legs))
            name = names.get(amplitude, f"MERGED({len(summed)})")
            summed[name] = amplitude
            for flow, factor in colour.items():
                flows[flow].append((factor, name))
        # Some diagrams take the square of a sum of amplitudes.
        squared_sums = {name: self._sums[name] for _, name in self._squares if name not in plain}
        summed |= {name: plain[name] for terms in squared_sums.values() for _, name in terms}
        lone = plain.keys() - summed.keys()
        self._lone = [(diagram, plain[name]) for diagram, name in self._squares if name in lone]
        self._squares = [(diagram, name) for diagram, name in self._squares if name not in lone]
        self._amplitudes = summed
        self._sums = squared_sums | flows

    def to_bytes(self) -> bytes:
        matrix = self._matrix
        pool = self._pool
        helicities = len(matrix.helicities)
        listed = [*self._amplitudes.values(), *(amplitude for _, amplitude in self._lone)]
        amplitudes = [
            side_by_side([*map(pool.offsets, amplitude), k, amplitude.leg.components], helicities)
            for k, amplitude in enumerate(listed)
        ]
        place = dict(zip(self._amplitudes, count())) | dict(zip(self._sums, count(len(listed))))
        halves = [[half for term in row for half in _halves(*term)] for row in self._sums.values()]
        terms = [term for row in halves for term in row]
        ends = list(accumulate(map(len, pool.calls)))
        calls = np.zeros((ends[-1], max(rows.shape[1] for rows in pool.calls)), np.int64)
        for end, rows in zip(ends, pool.calls, strict=True):
            calls[end - len(rows) : end, : rows.shape[1]] = rows
        colours = len(matrix.colours)
        triangle = np.tril(matrix.colours) + np.tril(matrix.colours, -1)
        squares = [(diagram - 1, place[name]) for diagram, name in self._squares]
        squares += [(row[0] - 1, k) for k, row in enumerate(self._lone, len(self._amplitudes))]
        diagrams = max((diagram for diagram, _ in matrix.squares), default=0)
        header = [
            *matrix.helicities.shape, len(self.couplings), len(pool.states), pool.inputs,
            pool.size, *calls.shape, len(amplitudes), len(self._sums), len(terms),
            len(squares), diagrams, colours, self._orders, len(matrix.orders), len(self._lone),
        ]  # fmt: skip
        integers: list[Any] = [
            header,
            matrix.helicities,
            pool.states,
            calls,
            np.stack(amplitudes, axis=1),
            [len(row) for row in halves],
            [2 * place[name] + crossed for name, crossed, _ in terms],
            squares,
            matrix.orders,
        ]
        reals = [np.ravel([factors for _, _, factors in terms]), triangle[np.tril_indices(colours)]]
        whole = np.concatenate([np.ravel(part).astype(np.int32) for part in integers])
        return (
            np.append(whole, [0] * (len(whole) % 2)).astype(np.int32).tobytes()
            + np.concatenate(reals).tobytes()
        )


def _halves(factor: complex, name: str) -> Iterator[tuple[str, bool, tuple[float, float]]]:
    """Split a term by the real and the imaginary part of its factor, of which most have only one.

    (a + ib)(x + iy) = (a x, a y) + (-b y, b x), so the second half crosses the parts of `name`.
    """
    if factor.real:
        yield name, False, (factor.real, factor.real)
    if factor.imag:
        yield name, True, (-factor.imag, factor.imag)
