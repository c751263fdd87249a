"""The HELAS calls of all helicities as one list, in which equal calls are made once.

Everything lives in one pool of vectors, and is known by its offset there. The pool starts with
the inputs: couplings, masses and widths, and each particle's wavefunction in each of its states.
`templates/amplitudes/table.h` has the layout of the result.
"""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import reduce
from itertools import accumulate
from operator import or_
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .aloha import MOMENTUM, Kernel, Routines
from .calls import Call
from .fortran import Untranslatable
from .matrix import Matrix

Offsets = NDArray[np.int64]
# The polarisation components that each HELAS routine makes, in the order of the kinds in `table.h`.
_EXTERNALS = {
    "SXXXXX": 1, "IXXXXX": 4, "OXXXXX": 4, "VXXXXX": 4, "IRXXXX": 16, "ORXXXX": 16, "TXXXXX": 16,
}  # fmt: skip
# Their arguments: the particle, any mass, and the sign that tells where it flows.
_EXTERNAL = re.compile(r"P\(0,(\d+)\),(?:(.+),NHEL\(\1\),)?([+-]1)\*IC\(\1\)")
_ZERO = re.compile(r"ZERO|FK_ZERO|DCMPLX\(ZERO\)")
# Past so many helicities times calls, a table would take over a gigabyte.
_MOST_CALLS = 3_000_000


@dataclass(frozen=True)
class _Wave:
    """A line of a diagram, with its offset for each helicity. `legs` is as in `Call`."""

    components: int
    legs: int
    offsets: Offsets


class Table:
    """The table of one matrix element.

    Attributes:
        couplings: the offset of each coupling, mass and width, by its Fortran expression.
    """

    def __init__(self, matrix: Matrix, routines: Routines, number: Callable[[Kernel], int]) -> None:
        """Translate `matrix`. `number` gives a kernel's place in the engine's list."""
        if len(matrix.helicities) * len(matrix.calls) > _MOST_CALLS:
            raise Untranslatable(f"a size of over {_MOST_CALLS:,} helicities times calls")
        self.matrix = matrix
        self.couplings: dict[str, int] = {}
        self._routines = routines
        self._number = number
        self._size = 0
        self._states: list[tuple[int, ...]] = []
        self._calls: list[Offsets] = []
        self._made: dict[tuple[object, ...], _Wave] = {}
        self._known_variants: dict[int, tuple[Offsets, Offsets]] = {}
        self._amplitudes: dict[str, Offsets] = {}
        for call in matrix.calls:
            self._take_couplings(call)
        waves = {
            k: self._external(c) for k, c in enumerate(matrix.calls) if c.routine in _EXTERNALS
        }
        self._n_inputs = self._size
        for k, call in enumerate(matrix.calls):
            legs = [waves[x] for x in call.arguments if isinstance(x, int)]
            constants = [x for x in call.arguments if isinstance(x, str)]
            if not call.makes_wave:
                self._amplitudes[call.result] = self._amplitude(call.routine, legs, constants)
            elif k not in waves:
                waves[k] = self._call(call.routine, legs, constants)

    def _reserve(self, numbers: int) -> int:
        self._size += 2 * numbers
        return self._size - 2 * numbers

    def _variants(self, legs: int) -> tuple[Offsets, Offsets]:
        """Group the helicities by their values on `legs`.

        Returns the first helicity of each group, and the group of each helicity.
        """
        if legs not in self._known_variants:
            # A particle's helicity is one digit of base 8.
            digits = [(legs >> k & 1) * 8**k for k in range(self.matrix.helicities.shape[1])]
            code = self.matrix.helicities @ np.array(digits, np.int64)
            self._known_variants[legs] = np.unique(code, return_index=True, return_inverse=True)[1:]
        return self._known_variants[legs]

    def _take_couplings(self, call: Call) -> None:
        if call.routine in _EXTERNALS:
            texts = [_external_arguments(call)[1]]
        else:
            texts = [x for x in call.arguments if isinstance(x, str) and not _ZERO.fullmatch(x)]
        for text in texts:
            if text not in self.couplings:
                if re.search(r"\b(P|W|AMP|NHEL|IHEL|IC)\b", text):
                    raise Untranslatable(f"the argument {text}")
                self.couplings[text] = self._reserve(1)

    def _external(self, call: Call) -> _Wave:
        particle, mass, sign = _external_arguments(call)
        components = _EXTERNALS[call.routine]
        facts = particle, list(_EXTERNALS).index(call.routine), components, sign
        first, index = self._variants(call.legs)
        offsets = [self._reserve(MOMENTUM + components) for _ in first]
        for helicity, offset in zip(self.matrix.helicities[first, particle], offsets, strict=True):
            self._states.append((*facts, self.couplings[mass], helicity, offset))
        return _Wave(components, call.legs, np.array(offsets)[index])

    def _call(
        self, routine: str, legs: list[_Wave], constants: list[str], open_leg: int | None = None
    ) -> _Wave:
        zeros = tuple(bool(_ZERO.fullmatch(text)) for text in constants)
        kernel = Kernel(routine, tuple(leg.components for leg in legs), zeros, open_leg)
        given = [leg for k, leg in enumerate(legs) if k != open_leg]
        places = [self.couplings[c] for c, zero in zip(constants, zeros, strict=True) if not zero]
        key = kernel, *places, *map(id, given)
        if key not in self._made:
            if open_leg is None:
                components = self._routines.components(routine)
                size = MOMENTUM + components
            else:
                size = components = legs[open_leg].components
            contained = reduce(or_, (leg.legs for leg in given), 0)
            first, index = self._variants(contained)
            offsets = self._reserve(size * len(first)) + 2 * size * np.arange(len(first))
            columns: list[Any] = [self._number(kernel), offsets]
            columns += [*(leg.offsets[first] for leg in given), *places]
            self._calls.append(_side_by_side(columns, len(first)))
            self._made[key] = _Wave(components, contained, offsets[index])
        return self._made[key]

    def _amplitude(self, routine: str, legs: list[_Wave], constants: list[str]) -> Offsets:
        """List for each helicity a current, the leg that it meets, a number, and their components.

        The leg with the most variants stays open, which leaves the fewest currents.
        """
        open_leg = max(range(len(legs)), key=lambda k: len(self._variants(legs[k].legs)[0]))
        current = self._call(routine, legs, constants, open_leg)
        leg = legs[open_leg]
        columns = current.offsets, leg.offsets, len(self._amplitudes), leg.components
        return _side_by_side(columns, len(leg.offsets))

    def to_bytes(self) -> bytes:
        matrix = self.matrix
        colours = len(matrix.colours)
        orders = 1 + max(map(max, matrix.orders), default=0)
        flows = [f"JAMP({k + 1},{m + 1})" for m in range(orders) for k in range(colours)]
        sums = {name: terms for name, terms in matrix.sums.items() if not name.startswith("JAMP")}
        sums |= {name: matrix.sums.get(name, []) for name in flows}
        place = {name: k for k, name in enumerate([*self._amplitudes, *sums])}
        halves = [[half for term in row for half in _halves(*term)] for row in sums.values()]
        terms = [term for row in halves for term in row]
        ends = list(accumulate(map(len, self._calls)))
        calls = np.zeros((ends[-1], max(rows.shape[1] for rows in self._calls)), np.int64)
        for end, rows in zip(ends, self._calls, strict=True):
            calls[end - len(rows) : end, : rows.shape[1]] = rows
        triangle = np.tril(matrix.colours) + np.tril(matrix.colours, -1)
        diagrams = max((diagram for diagram, _ in matrix.squares), default=0)
        header = [
            *matrix.helicities.shape, len(self.couplings), len(self._states), self._n_inputs,
            self._size, *calls.shape, len(self._amplitudes), len(sums), len(terms),
            len(matrix.squares), diagrams, colours, orders, len(matrix.orders),
        ]  # fmt: skip
        try:
            integers: list[Any] = [
                header,
                matrix.helicities,
                self._states,
                calls,
                np.stack(list(self._amplitudes.values()), axis=1),
                [len(row) for row in halves],
                [2 * place[name] + crossed for name, crossed, _ in terms],
                [(diagram - 1, place[name]) for diagram, name in matrix.squares],
                matrix.orders,
            ]
        except KeyError as error:
            raise Untranslatable(f"the use of {error}, which nothing sets") from None
        reals = [np.ravel([factors for _, _, factors in terms]), triangle[np.tril_indices(colours)]]
        whole = np.concatenate([np.ravel(part).astype(np.int32) for part in integers])
        return (
            np.append(whole, [0] * (len(whole) % 2)).astype(np.int32).tobytes()
            + np.concatenate(reals).tobytes()
        )


def _external_arguments(call: Call) -> tuple[int, str, int]:
    """Return the particle, counted from 0, its mass and its sign."""
    text = ",".join(map(str, call.arguments))
    found = _EXTERNAL.fullmatch(text)
    if not found:
        raise Untranslatable(f"the arguments {text} of {call.routine}")
    return int(found[1]) - 1, found[2] or "ZERO", int(found[3])


def _side_by_side(columns: Sequence[Any], rows: int) -> Offsets:
    table = np.empty((rows, len(columns)), np.int64)
    for k, column in enumerate(columns):
        table[:, k] = column
    return table


def _halves(factor: complex, name: str) -> Iterator[tuple[str, bool, tuple[float, float]]]:
    """Split a term by the real and the imaginary part of its factor, of which most have only one.

    (a + ib)(x + iy) = (a x, a y) + (-b y, b x), so the second half crosses the parts of `name`.
    """
    if factor.real:
        yield name, False, (factor.real, factor.real)
    if factor.imag:
        yield name, True, (-factor.imag, factor.imag)
