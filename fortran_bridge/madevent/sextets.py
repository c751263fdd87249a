"""Mends the colour matrix of a process with sextets.

Sextets leave summed indices in the colour structures. Where MG5 multiplies two structures, it can
give a summed index of one the name of a summed index of the other, and so gets a wrong entry. It
writes each structure in a comment below its row, from which we compute the matrix again.
"""

from __future__ import annotations

import math
import re
from fractions import Fraction
from functools import lru_cache
from itertools import combinations_with_replacement
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..errors import BridgeError
from ..fortran_text import FLAGS

# The name and the indices of each factor, as in K6(3,-1000,2) T(4,-1000,1).
Structure = list[tuple[str, list[int]]]

_COMMENT = r"^C {5}1(?: \w+\(.*)?\n(?:C {6}\S.*\n)*"
_ROW = re.compile(rf"(?:^ +DATA ?\(CF\(.*\n(?: {{5}}\S.*\n)*)+({_COMMENT})", FLAGS)
_DENOMINATOR = re.compile(r"(DATA DENOM/)\d+", FLAGS)
_LARGEST_DENOMINATOR = 10**6


@lru_cache(maxsize=64)
def with_right_colours(matrix: str) -> str:
    """Return the text of a matrix element, with its colour matrix computed again for sextets."""
    if not re.search(r"^C .*K6(?:Bar)?\(", matrix, FLAGS):
        return matrix
    structures = [_structure(comment) for comment in _ROW.findall(matrix)]
    size = len(structures)
    entries = {
        pair: _product(*(structures[k] for k in pair))
        for pair in combinations_with_replacement(range(size), 2)
    }
    denominator = math.lcm(*(entry.denominator for entry in entries.values()))
    is_triangle = bool(_DENOMINATOR.search(matrix))
    rows = [""] * size
    # A triangle has integers, and twice the entries beside the diagonal.
    for place, ((i, j), entry) in enumerate(entries.items(), 1):
        if is_triangle:
            value = entry * denominator * (1 if i == j else 2)
            rows[i] += f"      DATA (CF(I),I={place},{place}) /{value}/\n"
        else:
            for row, column in {(i, j), (j, i)}:
                number = f"{float(entry):.15E}".replace("E", "D")
                rows[row] += (
                    f"      DATA (CF(I,{row + 1}),I={column + 1},{column + 1}) /{number}/\n"
                )
    remaining = iter(rows)
    matrix = _ROW.sub(lambda found: next(remaining) + found[1], matrix)
    return _DENOMINATOR.sub(rf"\g<1>{denominator}", matrix)


def _structure(comment: str) -> Structure:
    factors = re.findall(r"(\w+)\(([-\d,]*)\)", re.sub(r"\nC +", "", comment))
    return [(name, [int(index) for index in re.findall(r"-?\d+", text)]) for name, text in factors]


def _product(left: Structure, right: Structure) -> Fraction:
    """Sum `left` times the conjugate of `right` over all colours.

    >>> _product([("K6", [3, 1, 2])], [("K6", [3, 2, 1])])
    Fraction(6, 1)
    """
    labels: dict[tuple[int, int], int] = {}
    operands: list[Any] = []
    for side, structure in enumerate((left, right), 1):
        indices = [index for _, of_factor in structure for index in of_factor]
        for name, of_factor in structure:
            tensor = _tensor(name, len(of_factor))
            # A summed index belongs to its side, and that of a particle to both.
            keys = [(side if indices.count(index) == 2 else 0, index) for index in of_factor]
            operands.append(tensor.conj() if side == 2 else tensor)
            operands.append([labels.setdefault(key, len(labels)) for key in keys])
    total = np.einsum(*operands, [], optimize=("greedy", 10**7))
    return Fraction(float(total.real)).limit_denominator(_LARGEST_DENOMINATOR)


@lru_cache
def _tensor(name: str, indices: int) -> NDArray[np.complex128]:
    """Return the components of one of MG5's colour objects."""
    axes = np.eye(3, dtype=complex)
    units = np.einsum("ik,jl->ijkl", axes, axes)
    symmetric = units + units.swapaxes(2, 3)
    if name in ("K6", "K6Bar"):
        return _normalised(symmetric[np.triu_indices(3)])
    if name in ("Epsilon", "EpsilonBar"):
        return np.cross(axes[:, None], axes[None, :]).astype(complex)
    if (name, indices) == ("T6", 2):
        return np.eye(6, dtype=complex)
    if name not in ("T", "Tr"):
        raise BridgeError(
            f"the colour matrix of a process with sextets has an unknown factor {name}"
        )
    beside = np.triu_indices(3, 1)
    diagonal = [np.diag([1, -1, 0]), np.diag([1, 1, -2])]
    gell_mann = [*symmetric[beside], *(1j * (2 * units - symmetric))[beside], *diagonal]
    generators = _normalised(np.array(gell_mann)) / math.sqrt(2)
    chain = axes
    for _ in range(indices if name == "Tr" else indices - 2):
        chain = np.einsum("...ij,ajk->...aik", chain, generators)
    return np.einsum("...ii", chain) if name == "Tr" else chain


def _normalised(matrices: NDArray[np.complex128]) -> NDArray[np.complex128]:
    return np.asarray(matrices / np.linalg.norm(matrices, axis=(1, 2), keepdims=True))
