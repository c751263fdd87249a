"""From structures to channels: the order and bounds of their objects, and which share a flow."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace
from itertools import chain, groupby, permutations, product

from .facts import Beam, Facts
from .objects import Channel, Node, Object, bounded, mass_of, particles_of, with_inclusive_cuts
from .structures import SOFT, Composite, Structure, light_pairs, structures, with_pairs_as_masses

# From this mass on, an object sets its own scale of pT, and takes the recoil unless its pT is cut.
_HEAVY = 2 * SOFT
# A channel claims a resonance within this many times √(mass × width).
_CLAIM = 1.5
# The axes of `layouts.f90`.
_BEAM_AXIS, _FLIGHT_AXIS, _LADDER_STEP = range(3)
# The leptons of the first generation, for those of the others.
_GENERATIONS = {sign * code: sign * (12 - code % 2) for code in range(13, 17) for sign in (1, -1)}


class Layout:
    """The collider channels of one directory."""

    def __init__(self, facts: Facts) -> None:
        self.facts = facts

    def groups(self) -> list[list[Channel]]:
        """List the groups. Channels that differ by an exchange of like particles form one."""
        found: dict[str, dict[Channel, None]] = {}
        for structure in chain(*map(self._with_jet_pairs, structures(self.facts))):
            for channel in self._channels(structure):
                shape = [(self._likeness(o.node), o.softer, o.closest, o.closes) for o in channel]
                found.setdefault(repr(shape), {})[with_inclusive_cuts(self.facts, channel)] = None
        return [list(channels) for channels in found.values()]

    def family(self, channel: Channel) -> str:
        """Give a key that ignores a channel's order in pT, and which object takes the recoil."""
        objects = ((self._likeness(o.node), o.closest, o.closes) for o in channel)
        return repr(sorted(objects))

    def _shape(self, node: Node, like: dict[int, int] | None = None) -> str:
        """Give a key that is equal for nodes that differ by an exchange of like particles.

        Args:
            like: PDG codes that count as others.
        """
        if isinstance(node, Composite):
            daughters = [self._shape(daughter, like) for daughter in self.daughters(node)]
            return repr((-node.mass, node.width, node.scale, daughters))
        codes = tuple((like or {}).get(code, code) for code in self.facts.particles[node].codes)
        return repr(replace(self.facts.particles[node], codes=codes))

    def _likeness(self, node: Node) -> str:
        """Give `_shape`, but with all generations of leptons alike if the beams are hadrons."""
        return self._shape(node, None if self._closed_beams else _GENERATIONS)

    @property
    def _closed_beams(self) -> list[int]:
        """List the beams, counted from 1, whose energy is known before anything is drawn."""
        return [k for k, beam in enumerate(self.facts.beams, 1) if beam != Beam.DENSITY]

    def daughters(self, node: Composite) -> list[Node]:
        """Sort the daughters with the heavier resonance first, as its mass bounds the other's."""
        return sorted(node.daughters, key=lambda d: (-self._peak(d), *self._order(d)))

    def _peak(self, node: Node) -> float:
        if isinstance(node, int):
            return 0.0
        return node.mass if node.width else max(map(self._peak, node.daughters))

    def _order(self, node: Node) -> tuple[str, int]:
        return self._shape(node), min(particles_of(node))

    def _mass(self, node: Node) -> float:
        return mass_of(self.facts, node)

    def _object(self, node: Node) -> Object:
        return bounded(self.facts, node)

    def _hard_daughters(self, node: Node) -> list[float]:
        """Give the least pT of each daughter, or 0 where it needs no boost to have that."""
        if isinstance(node, int):
            return []
        cuts = (self._object(daughter).least_pt for daughter in self.daughters(node))
        return [
            cut if cut > self._mass(node) * (0.5 if node.width else 0.25) else 0.0 for cut in cuts
        ]

    def _free(self, structure: Structure) -> list[Node]:
        """List the composites, and the particles that are in none and in no pair."""
        taken = frozenset[int]().union(*map(particles_of, structure.composites), *structure.pairs)
        nodes: list[Node] = [*structure.composites, *self.facts.particles.keys() - taken]
        return sorted(nodes, key=self._order)

    def _heavy(self, structure: Structure) -> list[Node]:
        return [
            node
            for node in self._free(structure)
            if self._mass(node) >= _HEAVY
            and not self._object(node).least_pt
            and not (self._peak(node) and any(self._hard_daughters(node)))
        ]

    def _with_jet_pairs(self, structure: Structure) -> Iterator[Structure]:
        """Add structures with two close jets. Beside a heavy object, a flow needs none."""
        yield structure
        heavy = any(self._mass(node) >= _HEAVY for node in self._free(structure))
        if not (heavy or structure.pairs):
            free = set(self._free(structure))
            pairs = (
                pair for lines in self.facts.diagrams for pair in light_pairs(self.facts, lines)
            )
            for pair in dict.fromkeys(pairs):
                if pair < free and self.facts.pairs[pair].least_distance:
                    yield replace(structure, pairs=frozenset([pair]))

    def _channels(self, structure: Structure) -> Iterator[Channel]:
        """Yield a structure's channels. Leptons annihilate in a ladder, or go on forward."""
        beams = self._closed_beams
        if not beams:
            yield from self._balanced(structure, ())
            return
        ladder = self._ladder(self._free(with_pairs_as_masses(self.facts, structure)))
        yield (replace(self._object(ladder), closes=sum(beams)),)
        free = {particles_of(node): node for node in self._free(structure) if isinstance(node, int)}
        for ends in dict.fromkeys(tuple(both[k - 1] for k in beams) for both in self.facts.ends):
            if set(ends) <= free.keys() and len(ends) < len(self.facts.particles):
                closers = map(self._closer, (free[end] for end in ends), beams)
                yield from self._balanced(structure, tuple(closers))

    def _closer(self, node: int, beam: int) -> Object:
        """Make the particle that closes a beam. Without a cut, only its mass keeps it off it."""
        closer = replace(self._object(node), closes=beam)
        mass = self._mass(node)
        return replace(closer, offset=min(closer.offset, mass)) if mass else closer

    def _ladder(self, nodes: list[Node]) -> Node:
        """Join all nodes into one composite, which sheds the lightest first."""
        rest, *others = sorted(nodes, key=self._mass, reverse=True)
        for node in others:
            both = particles_of(rest) | particles_of(node)
            scale = self._mass(rest) + self._mass(node)
            rest = Composite(frozenset((rest, node)), both, scale=scale, step=True)
        return rest

    def _balanced(self, structure: Structure, closers: Channel) -> Iterator[Channel]:
        """Yield the channels in which each object has its pT, and the last balances the others."""
        pairs = [sorted(pair, key=self._order) for pair in structure.pairs]
        pairs.sort(key=lambda pair: [*map(self._order, pair)])
        forward = [closer.node for closer in closers]
        close = []
        free = [node for node in self._free(structure) if node not in forward]
        free = free or list[Node](pairs.pop())
        for first, second in pairs:
            distance = self.facts.pairs[frozenset((first, second))].least_distance
            close += [self._object(first), replace(self._object(second), closest=distance)]
        heavy = [node for node in self._heavy(structure) if node in free]
        for recoil in [max(heavy, key=self._mass)] if heavy else free:
            rest = sorted((node for node in free if node != recoil), key=self._mass)
            kinds = [list(alike) for _, alike in groupby(rest, self._shape)]
            for orders in product(*map(self._orderings, kinds)):
                yield (*closers, *chain(*orders), *close, self._object(recoil))

    def _orderings(self, nodes: list[Node]) -> Iterator[list[Object]]:
        """Yield each order in pT of like particles. Its channel covers only that region."""
        for order in permutations(nodes):
            yield [replace(self._object(node), softer=k > 0) for k, node in enumerate(order)]

    def rows(self, channel: Channel) -> tuple[list[list[float]], list[list[float]]]:
        """Make the tables of composites and of objects that `layouts.f90` reads.

        Particles count from 1 up, and composites from -1 down; 0 is none.

        Returns:
            A row for each composite: its two daughters, its parent and its sibling; its least and
            its most mass in GeV; then `_peak_columns` and `_angle_columns`. And a row for each
            object: its particle or composite, and then its own `columns`.
        """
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
                *map(number, (*self.daughters(node), parent, sibling)),
                *self._mass_range(node),
                *self._peak_columns(node, channel),
                *self._angle_columns(node, channel, outermost=not parent),
            ]
            for node, (parent, sibling) in family.items()
        ]
        objects = [[number(one.node), *one.columns] for one in channel]
        return composites, objects

    def _peak_columns(self, node: Composite, channel: Channel) -> list[float]:
        """Give the pole and the width in GeV squared, and the claim in GeV."""
        everything = node == channel[0].node and bool(channel[0].closes)
        if node.step:
            is_whole = everything or self.facts.whole_mass
            return [0, max(node.scale, _HEAVY) ** 2 if is_whole else 0, 0]
        if not node.width:
            return [0, node.scale**2, 0]
        # On a peak at the collider's own energy, the other channels follow the beams better.
        returns = everything and Beam.DRESSED in self.facts.beams
        claim = 0 if returns else _CLAIM * math.sqrt(node.mass * node.width)
        return [node.mass**2, node.mass * node.width, claim]

    def _angle_columns(self, node: Composite, channel: Channel, outermost: bool) -> list[float]:
        """Give the axis, the soft scale of a ladder, and the least pT of each daughter."""
        if node.step:
            daughters = map(self._object, node.daughters)
            return [_LADDER_STEP, min(one.least_pt + one.offset for one in daughters), 0, 0]
        alone = len(channel) == 1
        if not (outermost and (alone or not node.width)) and any(self._hard_daughters(node)):
            return [_FLIGHT_AXIS, 0, *self._hard_daughters(node)]
        # A lone boson has its spin from the beams, and one of several from their scattering.
        several = len(node.particles) == 2 and sum(bool(self._peak(o.node)) for o in channel) > 1
        return [_BEAM_AXIS if outermost and not several else _FLIGHT_AXIS, 0, 0, 0]

    def _mass_range(self, node: Node) -> tuple[float, float]:
        if isinstance(node, int):
            return self.facts.particles[node].mass, math.inf
        lower, upper = self.facts.mass_range(node.particles)
        return max(lower, sum(self._mass_range(d)[0] for d in node.daughters)), upper
