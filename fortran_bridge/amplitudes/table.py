"""The HELAS calls of all helicities as one list, in which equal calls are made once.

Everything lives in one pool of vectors, and is known by its offset there. The pool starts with
the inputs: couplings, masses and widths, and each particle's wavefunction in each of its states.
`templates/amplitudes/table.h` has the layout of the result.
"""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate
from typing import Any

import numpy as np
from numpy.typing import NDArray

from madnis_core.planning import tuning

from .aloha import MOMENTUM, Kernel, Routines
from .fortran import Untranslatable
from .matrix import Matrix

Offsets = NDArray[np.int64]
# The polarisation components that HELAS gives each kind of particle.
_EXTERNALS = {
    "SXXXXX": 1, "IXXXXX": 4, "OXXXXX": 4, "VXXXXX": 4, "IRXXXX": 16, "ORXXXX": 16, "TXXXXX": 16,
}  # fmt: skip
_ZERO = re.compile(r"ZERO|FK_ZERO|DCMPLX\(ZERO\)")


@dataclass(frozen=True)
class _Wave:
    """A line of a diagram: its size, and where it is for each helicity."""

    components: int
    offsets: Offsets
    variants: int

    @cached_property
    def digits(self) -> tuple[Offsets, int]:
        """Its offsets from 0, and one more than the largest. They lie close together."""
        shifted = self.offsets - self.offsets.min()
        return shifted, 1 + int(shifted.max())


class Table:
    """
    Attributes:
        inputs: Fortran statements that fill the complex array IN.
    """

    def __init__(self, matrix: Matrix, routines: Routines, number: Callable[[Kernel], int]) -> None:
        """
        Args:
            number: gives a kernel's place in the engine's list.
        """
        self.matrix, self._routines, self._number = matrix, routines, number
        if len(matrix.helicities) * len(matrix.calls) > tuning.MOST_AMPLITUDES:
            raise Untranslatable(
                f"a size of over {tuning.MOST_AMPLITUDES:,} helicities times calls"
            )
        self.inputs: list[str] = []
        self._size = 0
        self._constants: dict[str, int] = {}
        self._calls: list[Offsets] = []
        self._made: dict[tuple[object, ...], _Wave] = {}
        self._amplitudes: dict[str, Offsets] = {}
        externals = [self._take_inputs(*call) for call in matrix.calls]
        self._n_inputs = self._size
        waves: dict[str, _Wave] = {}
        for (routine, arguments), external in zip(matrix.calls, externals, strict=True):
            *given, result = arguments
            if external:
                waves[result] = external
                continue
            legs = [waves[name] for name in given if name in waves]
            constants = given[len(legs) :]
            if result.startswith("W("):
                waves[result] = self._call(routine, legs, constants)
            else:
                self._amplitudes[result] = self._amplitude(routine, legs, constants)

    def _reserve(self, numbers: int) -> int:
        self._size += 2 * numbers
        return self._size - 2 * numbers

    def _take_inputs(self, routine: str, arguments: list[str]) -> _Wave | None:
        if routine not in _EXTERNALS:
            for text in arguments[:-1]:
                if not (text.startswith("W(") or _ZERO.fullmatch(text) or text in self._constants):
                    if re.search(r"\b(P|W|AMP|NHEL|IHEL|IC)\b", text):
                        raise Untranslatable(f"the argument {text}")
                    self._constants[text] = self._reserve(1)
                    self.inputs.append(f"IN({self._size // 2})={text}")
            return None
        text = re.sub(r"IC\(\d+\)", "1", ",".join(arguments[:-1]))
        leg = re.search(r"NHEL\((\d+)\)", text)
        column = (
            self.matrix.helicities[:, int(leg[1]) - 1] if leg else 0 * self.matrix.helicities[:, 0]
        )
        states, index = np.unique(column, return_inverse=True)
        offsets = [self._reserve(MOMENTUM + _EXTERNALS[routine]) for _ in states]
        for state, offset in zip(states, offsets, strict=True):
            own = re.sub(r"NHEL\(\d+\)", rf"MERGE(\g<0>,{state},SAMPLED)", text)
            self.inputs.append(f"CALL {routine}({own},IN({offset // 2 + 1}))")
        return _Wave(_EXTERNALS[routine], np.array(offsets)[index], len(states))

    def _call(
        self, routine: str, legs: list[_Wave], constants: list[str], open_leg: int | None = None
    ) -> _Wave:
        zeros = tuple(bool(_ZERO.fullmatch(text)) for text in constants)
        kernel = Kernel(routine, tuple(leg.components for leg in legs), zeros, open_leg)
        given = [leg for k, leg in enumerate(legs) if k != open_leg]
        places = [self._constants[c] for c, zero in zip(constants, zeros, strict=True) if not zero]
        key = kernel, *places, *map(id, given)
        if key not in self._made:
            if open_leg is None:
                components = self._routines.components(routine)
                size = MOMENTUM + components
            else:
                size = components = legs[open_leg].components
            # A number for each combination of the legs' variants.
            code = np.zeros(len(self.matrix.helicities), np.int64)
            for digits, base in (leg.digits for leg in given):
                code = code * base + digits
            _, first, index = np.unique(code, return_index=True, return_inverse=True)
            offsets = self._reserve(size * len(first)) + 2 * size * np.arange(len(first))
            columns: list[Any] = [self._number(kernel), offsets]
            columns += [*(leg.offsets[first] for leg in given), *places]
            self._calls.append(_side_by_side(columns, len(first)))
            self._made[key] = _Wave(components, offsets[index], len(first))
        return self._made[key]

    def _amplitude(self, routine: str, legs: list[_Wave], constants: list[str]) -> Offsets:
        """For each helicity: a current, the leg that it meets, a number, and their components.

        The leg with the most variants stays open, which leaves the fewest currents.
        """
        open_leg = max(range(len(legs)), key=lambda k: legs[k].variants)
        current, leg = self._call(routine, legs, constants, open_leg), legs[open_leg]
        columns = current.offsets, leg.offsets, len(self._amplitudes), leg.components
        return _side_by_side(columns, len(leg.offsets))

    def to_bytes(self) -> bytes:
        matrix, colours = self.matrix, len(self.matrix.colours)
        orders = 1 + max(map(max, matrix.orders), default=0)
        flows = [f"JAMP({k + 1},{m + 1})" for m in range(orders) for k in range(colours)]
        sums = {name: terms for name, terms in matrix.sums.items() if not name.startswith("JAMP")}
        sums |= {name: matrix.sums.get(name, []) for name in flows}
        place = {name: k for k, name in enumerate([*self._amplitudes, *sums])}
        halves = [[half for term in own for half in _halves(*term)] for own in sums.values()]
        terms = [term for own in halves for term in own]
        ends = list(accumulate(map(len, self._calls)))
        calls = np.zeros((ends[-1], max(rows.shape[1] for rows in self._calls)), np.int64)
        for end, rows in zip(ends, self._calls, strict=True):
            calls[end - len(rows) : end, : rows.shape[1]] = rows
        triangle = np.tril(matrix.colours) + np.tril(matrix.colours, -1)
        diagrams = max((diagram for diagram, _ in matrix.squares), default=0)
        header = [
            *matrix.helicities.shape, self._n_inputs, self._size, *calls.shape,
            len(self._amplitudes), len(sums), len(terms), len(matrix.squares),
            diagrams, colours, orders, len(matrix.orders),
        ]  # fmt: skip
        try:
            integers: list[Any] = [
                header,
                matrix.helicities,
                calls,
                np.stack(list(self._amplitudes.values()), axis=1),
                [len(own) for own in halves],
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


def _side_by_side(columns: Sequence[Any], rows: int) -> Offsets:
    table = np.empty((rows, len(columns)), np.int64)
    for k, column in enumerate(columns):
        table[:, k] = column
    return table


def _halves(factor: complex, name: str) -> Iterator[tuple[str, bool, tuple[float, float]]]:
    """A term as a real and an imaginary factor, of which most have only one.

    The imaginary one crosses the parts of `name`. Each has one number for each part of the sum.
    """
    if factor.real:
        yield name, False, (factor.real, factor.real)
    if factor.imag:
        yield name, True, (-factor.imag, factor.imag)
