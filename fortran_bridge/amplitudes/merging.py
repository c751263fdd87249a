"""Sums currents, and legs, before they meet, so that the colour flows need fewer dot products.

The amplitudes that cut the particles into the same two sets give the flows

    F_c = Σ_ij T_cij (J_i · L_j),

with currents J and legs L. Few currents have linearly independent T, because diagrams share their
colour factors or obey the Jacobi identity. If T_cij = Σ_k T_ckj B_ki for some of the currents, k,
then J'_k = Σ_i B_ki J_i stands for them all. The legs that each J'_k meets are then summed in the
same way. Such a sum is cheap, since it depends on the helicities of only one set.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cache
from typing import TypeVar

import numpy as np

from .matrix import Terms

Current = TypeVar("Current", bound=Hashable)
Leg = TypeVar("Leg", bound=Hashable)
# What an amplitude is multiplied by in each flow that has it.
Colour = dict[str, complex]
# Colour factors are simple fractions, so what is smaller than this is a rounding error.
_ROUNDING = 1e-10


@dataclass(frozen=True)
class Sum:
    """A kernel that adds wavefunctions or currents, from vector `start` up to `stop` of each."""

    factors: tuple[complex, ...]
    start: int
    stop: int
    routine = "SUM"

    @property
    def operations(self) -> int:
        return (len(self.factors) - 1) * (self.stop - self.start)

    def body(self) -> list[str]:
        """Write the body of the C function, with the places as in `Kernel`."""
        real, imaginary = [], []
        for n, factor in enumerate(self.factors, 1):
            x = f"pool[at[{n}] + k]"
            y = f"pool[at[{n}] + k + 1]"
            real += [(factor.real, x), (-factor.imag, y)]
            imaginary += [(factor.real, y), (factor.imag, x)]
        return [
            f"for (int k = {self.start}; k < {self.stop}; k += 2) {{",
            f"    V re = {_in_c(real)}, im = {_in_c(imaginary)};",
            "    pool[at[0] + k] = re, pool[at[0] + k + 1] = im;",
            "}",
        ]


def _in_c(terms: list[tuple[float, str]]) -> str:
    return " + ".join(f"(real){factor!r} * {name}" for factor, name in terms if factor)


def colours(sums: Mapping[str, Terms], flows: Sequence[str]) -> dict[str, Colour]:
    """Find the colour of each amplitude, by going backwards through MG5's sums.

    >>> colours({"T": [(2, "A"), (1, "B")], "F": [(1j, "T"), (1, "A")]}, ["F"])["A"]
    {'F': (1+2j)}
    """
    found: dict[str, Colour] = defaultdict(dict, {flow: {flow: 1} for flow in flows})
    for name, terms in reversed(list(sums.items())):
        for flow, outer in found.pop(name, {}).items():
            for inner, term in terms:
                found[term][flow] = found[term].get(flow, 0) + outer * inner
    return found


def merged(
    amplitudes: Mapping[tuple[Current, Leg], Colour],
) -> Iterator[tuple[dict[Current, complex], dict[Leg, complex], Colour]]:
    """Yield fewer amplitudes with the same flows: a sum of currents, one of legs, and a colour.

    >>> list(merged({("J", "a"): {"F": 1}, ("J", "b"): {"F": -1}}))
    [({'J': (1+0j)}, {'a': (1+0j), 'b': (-1+0j)}, {'F': 1})]
    """
    for current, summed_currents in _basis(amplitudes).items():
        met = {
            (leg, current): colour for (one, leg), colour in amplitudes.items() if one == current
        }
        for leg, summed_legs in _basis(met).items():
            yield summed_currents, summed_legs, met[leg, current]


def _basis(
    amplitudes: Mapping[tuple[Current, Leg], Colour],
) -> dict[Current, dict[Current, complex]]:
    """Choose the k among the first members of the pairs, and give B_ki for each.

    Gauss-Jordan elimination prefers the first columns, so those with the fewest entries go first.
    """
    columns: dict[Current, dict[int, complex]] = defaultdict(dict)
    rows: dict[tuple[Leg, str], int] = {}
    for (one, other), colour in amplitudes.items():
        for flow, factor in colour.items():
            columns[one][rows.setdefault((other, flow), len(rows))] = factor
    names = sorted(columns, key=lambda name: len(columns[name]))
    matrix = np.zeros((len(rows), len(names)), complex)
    for j, name in enumerate(names):
        matrix[list(columns[name]), j] = list(columns[name].values())
    pivots: dict[Current, int] = {}
    is_free = np.ones(len(rows), bool)
    for j, name in enumerate(names):
        sizes = np.abs(matrix[:, j]) * is_free
        row = int(sizes.argmax())
        if sizes[row] > _ROUNDING:
            scaled = matrix[row] / matrix[row, j]
            matrix -= np.outer(matrix[:, j], scaled)
            matrix[row] = scaled
            pivots[name] = row
            is_free[row] = False
    return {
        name: {
            names[j]: _rounded(x) for j, x in enumerate(matrix[row].tolist()) if abs(x) > _ROUNDING
        }
        for name, row in pivots.items()
    }


@cache
def _rounded(factor: complex) -> complex:
    """Take the rounding errors off a simple fraction, so that equal sums share their kernel."""
    near = complex(*(Fraction(part).limit_denominator(1000) for part in (factor.real, factor.imag)))
    return near if abs(near - factor) < _ROUNDING else factor
