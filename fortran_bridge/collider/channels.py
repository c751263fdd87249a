"""From structures to channels: the order and bounds of their objects, and which share a flow."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import chain, groupby, permutations, product

from .facts import Facts, Particles
from .structures import Composite, Structure, light_pairs, structures

Node = Composite | int
# An object without a pT cut and with this mass in GeV takes the recoil alone.
_HEAVY = 20.0
# Without a cut or a mass, pT is sampled flat below this many GeV.
_SOFT = 10.0
_NO_RAPIDITY_CUT = 50.0


@dataclass(frozen=True)
class Object:
    """A row of `collider.f90`'s table of objects."""

    node: Node
    least_pt: float
    most_pt: float
    offset: float
    most_rapidity: float
    softer: bool = False
    closest: float = 0.0


Channel = tuple[Object, ...]


def _particles(node: Node) -> Particles:
    return node.particles if isinstance(node, Composite) else frozenset([node])


class Layout:
    """The collider channels of one directory."""

    def __init__(self, facts: Facts) -> None:
        self.facts = facts

    def groups(self) -> list[list[Channel]]:
        """Channels that differ by an exchange of like particles form a group."""
        found: dict[str, dict[Channel, None]] = {}
        for structure in chain(*map(self._with_jet_pairs, structures(self.facts))):
            for channel in self._channels(structure):
                shape = [(self._shape(o.node), o.softer, o.closest) for o in channel]
                found.setdefault(repr(shape), {})[channel] = None
        return [list(channels) for channels in found.values()]

    def _shape(self, node: Node) -> str:
        """Equal for nodes that an exchange of like particles turns into each other."""
        if isinstance(node, Composite):
            daughters = [self._shape(daughter) for daughter in self.daughters(node)]
            return repr((-node.mass, node.width, node.scale, daughters))
        return repr(self.facts.particles[node])

    def daughters(self, node: Composite) -> list[Node]:
        """The heavier resonance first, as its mass then bounds the other's."""
        return sorted(node.daughters, key=lambda d: (-self._peak(d), *self._order(d)))

    def _peak(self, node: Node) -> float:
        if isinstance(node, int):
            return 0.0
        return node.mass if node.width else max(map(self._peak, node.daughters))

    def _order(self, node: Node) -> tuple[str, int]:
        return self._shape(node), min(_particles(node))

    def _mass(self, node: Node) -> float:
        return self.facts.particles[node].mass if isinstance(node, int) else node.mass + node.scale

    def _object(self, node: Node) -> Object:
        own = [self.facts.particles[k] for k in _particles(node)]
        least = own[0].least_pt if len(own) == 1 else 0.0
        most = min(sum(particle.most_pt for particle in own), self.facts.energy / 2)
        soft = self.facts.xqcut if len(own) == 1 and own[0].merged else 0.0
        offset = max(self._mass(node) / 2, soft, _SOFT * (least < 1)) - least
        # A sum of momenta has a rapidity between those of its terms.
        rapidity = min(max(particle.most_rapidity for particle in own), _NO_RAPIDITY_CUT)
        return Object(node, least, most, max(offset, 0.0), rapidity)

    def _free(self, structure: Structure) -> list[Node]:
        """The composites, and the particles that are in none and in no pair."""
        taken = frozenset[int]().union(*map(_particles, structure.composites), *structure.pairs)
        nodes: list[Node] = [*structure.composites, *self.facts.particles.keys() - taken]
        return sorted(nodes, key=self._order)

    def _heavy(self, structure: Structure) -> list[Node]:
        free = self._free(structure)
        return [n for n in free if self._mass(n) >= _HEAVY and not self._object(n).least_pt]

    def _with_jet_pairs(self, structure: Structure) -> Iterator[Structure]:
        """Beside a heavy object, the flow finds the poles of jets as well without these."""
        yield structure
        if not (self._heavy(structure) or structure.pairs):
            free = set(self._free(structure))
            pairs = (
                pair for lines in self.facts.diagrams for pair in light_pairs(self.facts, lines)
            )
            for pair in dict.fromkeys(pairs):
                if pair < free and self.facts.pairs[pair].least_distance:
                    yield replace(structure, pairs=frozenset([pair]))

    def _channels(self, structure: Structure) -> Iterator[Channel]:
        pairs = [sorted(pair, key=self._order) for pair in structure.pairs]
        pairs.sort(key=lambda pair: [*map(self._order, pair)])
        free, close = self._free(structure) or list[Node](pairs.pop()), []
        for first, second in pairs:
            distance = self.facts.pairs[frozenset((first, second))].least_distance
            close += [self._object(first), replace(self._object(second), closest=distance)]
        heavy = self._heavy(structure)
        for recoil in [max(heavy, key=self._mass)] if heavy else free:
            rest = sorted((node for node in free if node != recoil), key=self._mass)
            kinds = [list(own) for _, own in groupby(rest, self._shape)]
            for orders in product(*map(self._orderings, kinds)):
                yield (*chain(*orders), *close, self._object(recoil))

    def _orderings(self, nodes: list[Node]) -> Iterator[list[Object]]:
        """Each order in pT of like particles has its own channel, which covers just that part."""
        for order in permutations(nodes):
            yield [replace(self._object(node), softer=k > 0) for k, node in enumerate(order)]

    def rows(self, channel: Channel) -> tuple[list[list[float]], list[list[float]]]:
        """The tables of composites and of objects that `collider.f90` reads."""
        family: dict[Composite, tuple[Node, Node]] = {}

        def visit(node: Node, parent: Node, sibling: Node) -> None:
            if isinstance(node, Composite):
                family[node] = parent, sibling
                first, second = self.daughters(node)
                visit(first, node, second)
                visit(second, node, first)

        def number(node: Node) -> int:
            return node if isinstance(node, int) else -1 - list(family).index(node)

        for one in channel:
            visit(one.node, 0, 0)
        composites = [
            [
                *map(number, (*self.daughters(node), *relatives)),
                *self._mass_range(node),
                *((node.mass**2, node.mass * node.width) if node.width else (0, node.scale**2)),
            ]
            for node, relatives in family.items()
        ]
        objects = [
            [number(o.node), o.softer, o.least_pt, o.most_pt, o.offset, o.most_rapidity, o.closest]
            for o in channel
        ]
        return composites, objects

    def _mass_range(self, node: Node) -> tuple[float, float]:
        if isinstance(node, int):
            return self.facts.particles[node].mass, math.inf
        lower, upper = self.facts.mass_range(node.particles)
        return max(lower, sum(self._mass_range(d)[0] for d in node.daughters)), upper
