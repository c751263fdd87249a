"""The tables of productions and decays, and the plan that `templates/decays/plan.h` reads.

`host/decays/description.py` explains what they are made from.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np

from ..amplitudes import Translator, Untranslatable
from ..amplitudes.calls import follow
from ..amplitudes.matrix import Matrix
from . import trees

# A part of the description.
Facts = dict[str, Any]
# As in `currents.h` and `decays.c`.
_FED = 4
_MOST = {"particles": 12, "products": 10, "decays": 8}


def _require_room(name: str, count: int) -> None:
    if count > _MOST[name]:
        raise Untranslatable(f"over {_MOST[name]} {name} in one matrix element")


def value_of(text: str, parameters: dict[str, list[float]]) -> complex:
    """Evaluate a coupling, mass or width of a HELAS call."""
    name = text.removeprefix("-")
    if name not in parameters:
        raise Untranslatable(f"the argument {text}")
    return complex(*parameters[name]) * (1 if name == text else -1)


def _matrix(
    facts: Facts, helicities: Sequence[Sequence[int]], squares: list[tuple[int, str]]
) -> Matrix:
    matrix = Matrix(np.array(helicities, np.int32), np.array(facts["colours"]), [(0, 0)], [])
    matrix.calls = follow(facts["calls"])
    matrix.squares = squares
    for k, terms in enumerate(facts["flows"], 1):
        matrix.sums[f"JAMP({k},1)"] = [(complex(re, im), f"AMP({n})") for re, im, n in terms]
    return matrix


def product_helicities(matrix: Facts) -> list[tuple[int, ...]]:
    """List the helicities of a decay's products, in the order of its table's rows."""
    return list(dict.fromkeys(tuple(row[1:]) for row in matrix["helicities"]))


def _colour_rows(colours: Sequence[Sequence[float]]) -> Any:
    """Factorise a colour matrix as Rᵀ R, and return R."""
    values, vectors = np.linalg.eigh(colours)
    kept = values > 1e-10 * values.max()
    return (vectors[:, kept] * np.sqrt(values[kept])).T


def _counted(items: Iterable[Iterable[float]]) -> list[float]:
    listed = list(items)
    return [len(listed), *(number for item in listed for number in item)]


class Plan:
    """Translates each matrix element as it is made.

    Attributes:
        tables: their file, but for its seal.
    """

    def __init__(self, description: Facts) -> None:
        self._facts = description
        self.translator = Translator(description["vertices"])
        self.tables: list[bytes] = []
        self._chains = _counted(list(self._chain(each)) for each in description["chains"])
        self._productions = _counted(list(self._production(p)) for p in description["productions"])

    def _table(self, matrix: Matrix) -> Iterator[float]:
        table = self.translator.table(matrix)
        yield len(self.tables)
        self.tables.append(table.to_bytes())
        for text in table.couplings:
            value = value_of(text, self._facts["parameters"])
            yield from (value.real, value.imag)

    def _chain(self, chain: Facts) -> Iterator[float]:
        facts = self._facts["matrices"][chain["matrix"]]
        masses = facts["masses"][1:]
        _require_room("products", len(masses))
        units = range(_FED, _FED + (4 if chain["spin"] > 1 else 1))
        rows = [(unit, *row) for row in product_helicities(facts) for unit in units]
        yield from self._table(_matrix(facts, rows, []))
        yield from (chain["spin"], chain["mass"], chain["width"], *masses)
        yield from _counted(_colour_rows(facts["colours"]))
        everyone = (2 << len(masses)) - 1
        windows = {products: (mass, width) for products, mass, width in chain["windows"]}
        channels: list[tuple[float, ...]] = []
        for diagram in facts["diagrams"]:
            poles = {
                (side ^ everyone if side & 1 else side) >> 1: (mass, width)
                for side, mass, width in diagram["propagators"]
            }
            channels += trees.channels(poles, windows, masses, self._facts["cut"])
        yield from _counted(dict.fromkeys(channels))

    def _production(self, production: Facts) -> Iterator[float]:
        facts = self._facts["matrices"][production["matrix"]]
        particles = len(facts["masses"])
        _require_room("particles", particles)
        _require_room("decays", len(production["fed"]))
        plain = facts["helicities"]
        fed = dict.fromkeys(
            tuple(_FED if k in production["fed"] else h for k, h in enumerate(row)) for row in plain
        )
        # As in MadSpin, a diagram with more legs at a vertex than others has no tree.
        most = max(len(diagram["propagators"]) for diagram in facts["diagrams"])
        numbers: dict[trees.Tree, int] = {}
        squares = []
        for diagram in facts["diagrams"]:
            if len(diagram["propagators"]) == most:
                sides = [side for side, _, _ in diagram["propagators"]]
                number = numbers.setdefault(trees.of_production(sides, particles), len(numbers) + 1)
                squares += [(number, f"AMP({n})") for n in diagram["amplitudes"]]
        yield from self._table(_matrix(facts, [*plain, *fed], squares))
        yield from (len(plain), *facts["masses"])
        yield from (sum(2 ** (h + 1) for h in states) for states in production["polarisations"])
        for tree in numbers:
            yield from trees.numbers_of(tree, particles)

    def to_bytes(self, ratios: Sequence[float]) -> bytes:
        """Write the plan, with this branching ratio for each mode."""
        facts = self._facts
        modes = (
            [mode["chain"], *mode["masses"], *_counted(mode["lines"]), *np.ravel(mode["tags"])]
            for mode in facts["modes"]
        )
        choices = ([len(c), *c, *(ratios[mode] for mode in c)] for c in facts["choices"])
        flavours = ([n, menu, len(codes), *codes] for n, menu, codes in facts["flavours"])
        numbers = [
            facts["resonance_helicity"],
            facts["frame"],
            *facts["beam_energies"],
            *self._chains,
            *self._productions,
            *_counted(modes),
            *_counted(choices),
            *_counted(map(_counted, facts["menus"])),
            *_counted(flavours),
        ]
        return np.array(numbers, np.float64).tobytes()
