"""What the `decay` lines of a card mean: the modes of each particle, and which go together."""

from __future__ import annotations

import copy
from collections import defaultdict
from itertools import permutations, product
from typing import Any, Dict, Iterable, Iterator, List, NamedTuple, Sequence, Tuple

from ...standalone.errors import MadnisError, UnsuitedError
from ...standalone.steps.commands import logger
from .matrices import Values, mg5


class Mode(NamedTuple):
    """A particle's decay into given flavours. `decays` has a mode for each product, or None."""

    parent: int
    products: tuple[int, ...]
    decays: tuple[Any, ...]

    @property
    def key(self) -> tuple[Any, ...]:
        """Name the decay, whatever the order of its products but for like ones."""
        inner = [decay.key if decay else () for decay in self.decays]
        return (self.parent, *sorted(zip(self.products, inner), key=lambda pair: pair[0]))

    def steps(self) -> Iterator[Mode]:
        yield self
        for decay in filter(None, self.decays):
            yield from decay.steps()


# The modes of one line of the card, by the PDG code of their parent.
Line = Dict[int, List[Mode]]
# For each of some particles, the modes among which it chooses. It has none if it stays as it is.
Option = Tuple[Tuple[Mode, ...], ...]


def definitions(madspin: Any) -> list[tuple[str, Any]]:
    """Parse each `decay` line into its label after `@`, and MG5's `ProcessDefinition`."""
    found = []
    for text in (text for texts in madspin.list_branches.values() for text in texts):
        line, _, label = text.partition("@")
        if "{" in line:
            raise UnsuitedError("as a decay has a polarisation")
        definition, _ = madspin.mg5cmd.extract_decay_chain_process(line)
        if any(
            step["squared_orders"] or step["perturbation_couplings"] for step in _steps(definition)
        ):
            raise UnsuitedError("as a decay has loops or squared orders")
        found.append((label.strip(), definition))
    return found


def _steps(definition: Any) -> Iterator[Any]:
    yield definition
    for inner in definition["decay_chains"]:
        yield from _steps(inner)


def parents_of(definitions: Iterable[Any], products: int | None = None) -> list[int]:
    """List the particles that decay anywhere in these lines, or into so many products."""
    steps = (step["legs"] for definition in definitions for step in _steps(definition))
    chosen = (legs for legs in steps if products in (None, len(legs) - 1))
    return sorted({abs(code) for legs in chosen for code in legs[0]["ids"]})


def _assigned(codes: Sequence[int], lines: list[Line]) -> list[list[Mode]]:
    """Give each particle its modes, by MG5's rule for a decay chain.

    With as many lines as decaying particles, each particle has one. Else it has all of its own.
    """
    legs = [leg for leg, code in enumerate(codes) if any(code in line for line in lines)]
    own = dict.fromkeys(legs, lines)
    if len(legs) == len(lines):
        if all(codes[leg] in line for leg, line in zip(legs, lines)):
            own = {leg: [line] for leg, line in zip(legs, lines)}
        elif sorted([codes[leg]] for leg in legs) == sorted(map(list, lines)):
            pairs = zip(sorted(legs, key=codes.__getitem__), sorted(lines, key=list))
            own = {leg: [line] for leg, line in pairs}
    return [
        [mode for line in own.get(leg, ()) for mode in line.get(code, ())]
        for leg, code in enumerate(codes)
    ]


def options(codes: Sequence[int], groups: Iterable[list[Line]]) -> list[Option]:
    """List the ways in which these particles may decay, so that no two share a final state.

    Each group of lines allows some combinations, and like particles may exchange their decays.
    Modes that are allowed in the same places are interchangeable, and make one choice.
    """
    patterns = [
        pattern for pattern in (_assigned(codes, lines) for lines in groups) if any(pattern)
    ]
    first: dict[Any, Mode] = {}
    places: dict[Any, set[tuple[int, int]]] = defaultdict(set)
    for number, pattern in enumerate(patterns):
        for leg, modes in enumerate(pattern):
            for mode in modes:
                first.setdefault(mode.key, mode)
                places[mode.key].add((number, leg))
    choices: dict[Any, list[Mode]] = defaultdict(list)
    for key, mode in first.items():
        choices[tuple(sorted(places[key]))].append(mode)
    found: dict[Option, None] = {}
    for number in range(len(patterns)):
        allowed = [
            [tuple(modes) for where, modes in choices.items() if (number, leg) in where] or [()]
            for leg in range(len(codes))
        ]
        for option in product(*allowed):
            found.update(dict.fromkeys(_exchanged(codes, option)))
    return list(found)


def _exchanged(codes: Sequence[int], option: Option) -> Iterator[Option]:
    """Yield an option with each order of its like parents."""
    like: dict[int, list[int]] = defaultdict(list)
    for leg, code in enumerate(codes):
        if option[leg]:
            like[code].append(leg)
    legs = [leg for group in like.values() for leg in group]
    for orders in product(*map(permutations, like.values())):
        source = dict(zip(legs, (leg for order in orders for leg in order)))
        yield tuple(option[source.get(leg, leg)] for leg in range(len(codes)))


class Modes:
    """Expands lines into the modes that are open, and keeps MG5's process for each step."""

    def __init__(self, model: Any, card: Any, values: Values) -> None:
        self._model = model
        self._card = card
        self._ratios = _branching_ratios(model, card["decay"].decay_table)
        self._values = values
        self._processes: dict[tuple[int, tuple[int, ...]], Any] = {}
        self._steps: dict[str, list[Any]] = {}

    def tabled_ratio(self, parent: int, products: Sequence[int]) -> float | None:
        """Return the branching ratio in the param card's table, or None if that lacks it."""
        return self._ratios.get((parent, *sorted(products)))

    def total_width(self, code: int) -> float:
        """Return a width as the param card has it, however small."""
        width = abs(self._card["decay"].get((abs(code),), 0).value)
        if not width:
            raise MadnisError(
                f"{self._model.get_particle(code).get_name()} has no width in the param card, so "
                "its decays have no branching ratio. Set that width, or make it `auto`"
            )
        return float(width)

    def _is_open(self, parent: int, products: Sequence[int]) -> bool:
        ratio = self.tabled_ratio(parent, products)
        if ratio is not None or len(products) == 2:
            return bool(ratio and ratio > 0)
        masses = (self._values.pole(self._model.get_particle(c))[0] for c in (parent, *products))
        return next(masses) > sum(masses)

    def _first_steps(self, definition: Any) -> list[Any]:
        """List the open processes of a line, without the decays of their products."""
        flat = copy.copy(definition)
        flat["decay_chains"] = type(definition["decay_chains"])()
        flat["is_decay_chain"] = False
        name = flat.nice_string()
        if name not in self._steps:
            found: dict[Any, Any] = {}
            for parent, *products in product(*(leg["ids"] for leg in flat["legs"])):
                key = parent, *sorted(products)
                if key not in found and self._is_open(parent, products):
                    found[key] = flat.get_process([parent], products)
            self._steps[name] = list(filter(_has_diagrams, found.values()))
        return self._steps[name]

    def of_line(self, definition: Any) -> Line:
        processes = self._first_steps(definition)
        made = {leg["id"] for process in processes for leg in process["legs"][1:]}
        inner = self.lines_for(made, definition["decay_chains"])
        line: Line = defaultdict(list)
        for process in processes:
            parent, *products = (leg["id"] for leg in process["legs"])
            self._processes.setdefault((parent, tuple(products)), process)
            for option in options(products, [inner]) or [((),) * len(products)]:
                for decays in product(*(choice or (None,) for choice in option)):
                    line[parent].append(Mode(parent, tuple(products), decays))
        return dict(line)

    def lines_for(self, particles: set[int], definitions: Iterable[Any]) -> list[Line]:
        """Expand the lines that concern these particles, as MG5 passes over all others."""
        lines = []
        closed = {}
        for definition in definitions:
            parents = sorted(particles.intersection(definition["legs"][0]["ids"]))
            if parents:
                line = self.of_line(definition)
                lines.append({code: line[code] for code in parents if code in line})
                if not lines[-1]:
                    closed[definition.nice_string().splitlines()[0].partition(": ")[2]] = parents
        for text, parents in closed.items():
            complaint = (
                f"the decay {text} is closed: it has no diagram, no phase space, or no branching "
                "ratio in the param card"
            )
            if not all(any(code in line for line in lines) for code in parents):
                raise MadnisError(complaint)
            logger.warning("MadNIS: %s", complaint)
        return lines

    def process(self, mode: Mode, is_inner: bool = False) -> Any:
        """Make MG5's process of a mode, with its decay chains."""
        process = copy.copy(self._processes[mode.parent, mode.products])
        base = mg5("madgraph.core.base_objects")
        process["legs"] = base.LegList(map(copy.copy, process["legs"]))
        process["legs_with_decays"] = base.LegList()
        inner = (self.process(decay, is_inner=True) for decay in mode.decays if decay)
        process["decay_chains"] = base.ProcessList(inner)
        process["is_decay_chain"] = is_inner
        return process


def _branching_ratios(model: Any, tables: Any) -> dict[tuple[int, ...], float]:
    """Key the decay tables by parent and sorted products. An antiparticle may lack its own."""
    ratios: dict[tuple[int, ...], float] = defaultdict(float)
    for parent, rows in tables.items():
        for row in rows:
            particles = [model.get_particle(code) for code in (parent, *row.lhacode[1:])]
            if all(particles):
                ratios[(parent, *sorted(row.lhacode[1:]))] += row.value
                antiparent, *conjugates = (particle.get_anti_pdg_code() for particle in particles)
                if not tables.get(antiparent):
                    ratios[(antiparent, *sorted(conjugates))] += row.value
    return dict(ratios)


def _has_diagrams(process: Any) -> bool:
    try:
        return bool(
            mg5("madgraph.core.diagram_generation").Amplitude(copy.copy(process))["diagrams"]
        )
    except mg5("madgraph").InvalidCmd:
        return False
