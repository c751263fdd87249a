"""The HELAS calls of all helicities as one list, in which equal calls are made once.

Everything lives in one pool of vectors, and is known by its offset there. The pool starts with
the inputs: couplings, masses and widths, and each particle's wavefunction in each of its states.
"""

from __future__ import annotations

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import reduce
from operator import or_
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .aloha import MOMENTUM, Kernel, Routines
from .calls import Call
from .fortran import Untranslatable
from .matrix import Matrix
from .merging import Sum

Offsets = NDArray[np.int64]
# The polarisation components that each HELAS routine makes, in the order of the kinds in `table.h`.
_EXTERNALS = {
    "SXXXXX": 1, "IXXXXX": 4, "OXXXXX": 4, "VXXXXX": 4, "IRXXXX": 16, "ORXXXX": 16, "TXXXXX": 16,
}  # fmt: skip
# Their arguments: the particle, any mass, and the sign that tells where it flows.
_EXTERNAL = re.compile(r"P\(0,(\d+)\),(?:(.+),NHEL\(\1\),)?([+-]1)\*IC\(\1\)")
_ZERO = re.compile(r"ZERO|FK_ZERO|DCMPLX\(ZERO\)")
# A sum of more terms takes several calls, as the longest call sets the width of all.
_MOST_TERMS = 6


@dataclass(frozen=True, eq=False)
class Wave:
    """A line of a diagram, or a current, which has no momentum. The pool makes each only once.

    Attributes:
        legs: as in `Call`.
        start: the complex numbers before its components.
        kernel, inputs, places: what makes it, from which waves, and with which couplings.
    """

    components: int
    legs: int
    start: int = MOMENTUM
    kernel: Kernel | Sum | None = None
    inputs: tuple[Wave, ...] = ()
    places: tuple[int, ...] = ()


class Amplitude(NamedTuple):
    """The dot product of two waves."""

    current: Wave
    leg: Wave


class Pool:
    """The waves of one matrix element. Each gets its calls when its offsets are first asked for.

    Attributes:
        couplings: the offset of each coupling, mass and width, by its Fortran expression.
        states: the rows of `state` in `table.h`.
        inputs, size: the vectors that the inputs take, and all so far.
        calls: for each wave, a row for each of its variants.
        amplitudes: MG5's, by name.
    """

    def __init__(
        self, matrix: Matrix, routines: Routines, number: Callable[[Kernel | Sum], int]
    ) -> None:
        """Follow the calls of `matrix`. `number` gives a kernel's place in the engine's list."""
        self.couplings: dict[str, int] = {}
        self.states: list[tuple[int, ...]] = []
        self.size = 0
        self.calls: list[Offsets] = []
        self.amplitudes: dict[str, Amplitude] = {}
        self._helicities = matrix.helicities
        self._routines = routines
        self._number = number
        self._waves: dict[tuple[object, ...], Wave] = {}
        self._offsets: dict[Wave, Offsets] = {}
        self._known_variants: dict[int, tuple[Offsets, Offsets]] = {}
        for call in matrix.calls:
            self._take_couplings(call)
        waves = {
            k: self._external(c) for k, c in enumerate(matrix.calls) if c.routine in _EXTERNALS
        }
        self.inputs = self.size
        for k, call in enumerate(matrix.calls):
            legs = [waves[x] for x in call.arguments if isinstance(x, int)]
            constants = [x for x in call.arguments if isinstance(x, str)]
            if not call.makes_wave:
                self.amplitudes[call.result] = self._amplitude(call.routine, legs, constants)
            elif k not in waves:
                waves[k] = self._vertex(call.routine, legs, constants)

    def offsets(self, wave: Wave) -> Offsets:
        """Give the offset of a wave for each helicity."""
        if wave not in self._offsets:
            assert wave.kernel
            first, index = self._variants(wave.legs)
            inputs = [self.offsets(given)[first] for given in wave.inputs]
            size = wave.start + wave.components
            offsets = self._reserve(size * len(first)) + 2 * size * np.arange(len(first))
            columns = self._number(wave.kernel), offsets, *inputs, *wave.places
            self.calls.append(side_by_side(columns, len(first)))
            self._offsets[wave] = offsets[index]
        return self._offsets[wave]

    def sum(self, factors: Mapping[Wave, complex]) -> Wave:
        """Add waves that have the same legs and shape. The sum of a single one is that itself."""
        # In this order, few kernels serve all sums.
        terms = sorted(factors.items(), key=lambda term: (-term[1].real, term[1].imag))
        while len(terms) > 1:
            waves, numbers = zip(*terms[:_MOST_TERMS], strict=True)
            one = waves[0]
            kernel = Sum(numbers, 2 * one.start, 2 * (one.start + one.components))
            total = self._once(Wave(one.components, one.legs, one.start, kernel, waves))
            terms[:_MOST_TERMS] = [(total, 1 + 0j)]
        return terms[0][0]

    def _once(self, wave: Wave) -> Wave:
        return self._waves.setdefault((wave.kernel, wave.inputs, wave.places), wave)

    def _reserve(self, numbers: int) -> int:
        self.size += 2 * numbers
        return self.size - 2 * numbers

    def _variants(self, legs: int) -> tuple[Offsets, Offsets]:
        """Group the helicities by their values on `legs`.

        Returns the first helicity of each group, and the group of each helicity.
        """
        if legs not in self._known_variants:
            # A particle's helicity is one digit of base 8.
            digits = [(legs >> k & 1) * 8**k for k in range(self._helicities.shape[1])]
            code = self._helicities @ np.array(digits, np.int64)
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

    def _external(self, call: Call) -> Wave:
        particle, mass, sign = _external_arguments(call)
        wave = Wave(_EXTERNALS[call.routine], call.legs)
        facts = particle, list(_EXTERNALS).index(call.routine), wave.components, sign
        first, index = self._variants(call.legs)
        offsets = [self._reserve(MOMENTUM + wave.components) for _ in first]
        for helicity, offset in zip(self._helicities[first, particle], offsets, strict=True):
            self.states.append((*facts, self.couplings[mass], helicity, offset))
        self._offsets[wave] = np.array(offsets)[index]
        return wave

    def _vertex(
        self, routine: str, legs: list[Wave], constants: list[str], open_leg: int | None = None
    ) -> Wave:
        zeros = tuple(bool(_ZERO.fullmatch(text)) for text in constants)
        kernel = Kernel(routine, tuple(leg.components for leg in legs), zeros, open_leg)
        given = tuple(leg for k, leg in enumerate(legs) if k != open_leg)
        places = tuple(self.couplings[text] for text in constants if not _ZERO.fullmatch(text))
        contained = reduce(or_, (leg.legs for leg in given), 0)
        if open_leg is None:
            components = self._routines.components(routine)
            return self._once(Wave(components, contained, MOMENTUM, kernel, given, places))
        return self._once(Wave(legs[open_leg].components, contained, 0, kernel, given, places))

    def _amplitude(self, routine: str, legs: list[Wave], constants: list[str]) -> Amplitude:
        """Leave the leg with the most variants open, which leaves the fewest currents."""
        open_leg = max(range(len(legs)), key=lambda k: len(self._variants(legs[k].legs)[0]))
        return Amplitude(self._vertex(routine, legs, constants, open_leg), legs[open_leg])


def _external_arguments(call: Call) -> tuple[int, str, int]:
    """Return the particle, counted from 0, its mass and its sign."""
    text = ",".join(map(str, call.arguments))
    found = _EXTERNAL.fullmatch(text)
    if not found:
        raise Untranslatable(f"the arguments {text} of {call.routine}")
    return int(found[1]) - 1, found[2] or "ZERO", int(found[3])


def side_by_side(columns: Sequence[Any], rows: int) -> Offsets:
    table = np.empty((rows, len(columns)), np.int64)
    for k, column in enumerate(columns):
        table[:, k] = column
    return table
