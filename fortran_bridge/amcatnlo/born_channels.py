"""Gives the Born the collider channels of leading order, once for each sector.

The Born's own terms and the loop lie within the cuts. An emission can take a Born point across a
cut on pT, so with emissions the channels must also cover what lies beyond.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import product

from ..collider import BEYOND_CUTS, Collider, spec, words
from ..collider.channels import Layout
from ..collider.facts import Facts, Particles
from ..collider.objects import Channel, Node, Object, bounded, particles_of

# The distance from a cut on pT is sampled logarithmically from this share of the cut on.
_KNEE = 0.005
# From this cut in GeV on, a Born with one jet gets a group of its own below this share of the cut.
_HARD_JET = 80.0
_FAR = 0.75
# As the offset of a channel's last object, this tells `emissions.f90` that it must emit hard.
_ALL_BEYOND = -1.0
# Two particles have their mass as a coordinate if its cut is so many times what their pT needs.
_LEADING_MASS_CUT = 1.4
# The PDG codes of what QCD leaves alone, and the columns of a composite with its daughters' cuts.
_LEPTONS = range(11, 17)
_DAUGHTERS_PT = slice(-2, None)


@dataclass(frozen=True)
class _Group:
    """One channel, with the layout that bounds its composites.

    Attributes:
        remark: what its words need to tell it from the others of its family.
    """

    layout: Layout
    channel: Channel
    remark: str = ""


def within_cuts(facts: Facts, sectors: list[str]) -> Collider | None:
    """Plan the channels of a stream without emissions. `sectors` has the title of each."""
    layout = _layout(facts)
    return _in_sectors([_Group(layout, channel) for channel in _channels(layout)], sectors)


def across_cuts(facts: Facts, sectors: list[str]) -> Collider | None:
    """Plan the channels of a stream with emissions, from the cuts that its Born keeps."""
    tight = _layout(facts)
    loose = _layout(_kept_by_emissions(facts))
    groups = []
    for channel in _channels(tight):
        groups += _split(loose, channel)
        if any(any(row[_DAUGHTERS_PT]) for row in tight.rows(channel)[0]):
            groups.append(_Group(tight, channel, ", with hard daughters"))
    known = {_family(group.channel) for group in groups}
    groups += [group for group in _too_light(tight, loose) if _family(group.channel) not in known]
    return _in_sectors(groups, sectors)


def cannot_cross(facts: Facts, emitter: int) -> bool:
    """Tell whether no emission from this particle takes a Born across the hardest cut on pT.

    That is so for one of two final particles, if the cut is on the other, which loses pT. A jet
    may fail its cut all the same, as the emission can take its place.
    """
    if len(facts.particles) != 2 or emitter not in facts.particles:
        return False
    (other,) = (particle for k, particle in facts.particles.items() if k != emitter)
    return not other.jet and other.least_pt >= facts.particles[emitter].least_pt


def _too_light(tight: Layout, loose: Layout) -> list[_Group]:
    """Make the channels of two particles whose mass is too small for their cuts on pT.

    A resonance there has much of the weight, as a hard emission can boost it past the cuts.
    """
    both = frozenset(loose.facts.particles)
    least, needed = (layout.facts.mass_range(both)[0] for layout in (loose, tight))
    if len(both) != 2 or least >= needed:
        return []
    pairs = {both: replace(loose.facts.pairs[both], most_mass=needed)}
    light = Layout(replace(loose.facts, pairs=pairs))
    alone = (channel[0] for channel in _channels(light) if len(channel) == 1)
    marked = (replace(one, offset=_ALL_BEYOND) for one in alone)
    return [_Group(light, (one,), f", {BEYOND_CUTS}") for one in marked]


def _kept_by_emissions(facts: Facts) -> Facts:
    """Keep only the cuts that a Born point passes whenever its emission does.

    The mass of two leptons is the same in both, and the mass of all only falls by an emission.
    """

    def is_kept(pair: Particles) -> bool:
        is_whole = len(pair) == len(facts.particles)
        return is_whole or all(abs(facts.particles[k].codes[0]) in _LEPTONS for k in pair)

    pairs = {
        pair: cuts if is_kept(pair) else replace(cuts, least_mass=0.0)
        for pair, cuts in facts.pairs.items()
    }
    particles = {k: replace(particle, least_pt=0.0) for k, particle in facts.particles.items()}
    return replace(facts, particles=particles, pairs=pairs)


def _layout(facts: Facts) -> Layout:
    # A sector tells like particles apart, so none may share a flow. This bound is out of reach.
    particles = {k: replace(p, most_pt=facts.energy + k) for k, p in facts.particles.items()}
    if len(particles) != 2:
        return Layout(replace(facts, particles=particles))
    # They have the same pT.
    least_pt = max(particle.least_pt for particle in particles.values())
    particles = {k: replace(particle, least_pt=least_pt) for k, particle in particles.items()}
    needed = sum(math.hypot(particle.mass, least_pt) for particle in particles.values())
    mass = facts.pairs[frozenset(particles)].least_mass
    whole_mass = mass > _LEADING_MASS_CUT * needed
    return Layout(replace(facts, particles=particles, least_energy=mass, whole_mass=whole_mass))


def _channels(layout: Layout) -> list[Channel]:
    """List the channels. Two objects have the same pT, so the one with the harder cut is drawn."""
    if len(layout.facts.particles) < 2 or not layout.facts.diagrams:
        return []
    channels = [channel for group in layout.groups() for channel in group]
    chosen: dict[object, Channel] = {}
    for channel in channels:
        key = _family(channel) if len(channel) == 2 else channel
        chosen[key] = max(chosen.get(key, channel), channel, key=lambda c: c[0].least_pt)
    return list(chosen.values())


def _family(channel: Channel) -> frozenset[object]:
    """Give a key that is equal for channels with the same objects and peaks."""

    def peaks(node: Node) -> Iterator[object]:
        if not isinstance(node, int):
            yield node.particles, node.mass
            for daughter in node.daughters:
                yield from peaks(daughter)

    nodes = [one.node for one in channel]
    return frozenset((particles_of(node), frozenset(peaks(node))) for node in nodes)


def _split(loose: Layout, channel: Channel) -> list[_Group]:
    """Take the cuts on pT off a channel, and divide it at the hardest, if there is one such."""

    def opened(one: Object) -> Object:
        free = bounded(loose.facts, one.node)
        return replace(free, offset=max(free.offset, one.least_pt))

    objects = tuple(map(opened, channel))
    cuts = [one.least_pt for one in channel[:-1]]
    cut = max(cuts, default=0.0)
    if not cut or cuts.count(cut) > 1:
        return [_Group(loose, objects)]
    k = cuts.index(cut)
    above = replace(objects[k], least_pt=cut, offset=-cut * (1 - _KNEE))
    below = replace(objects[k], most_pt=cut, offset=-cut * (1 + _KNEE))

    def group(side: Object, remark: str, last: Object = objects[-1]) -> _Group:
        return _Group(loose, (*objects[:k], side, *objects[k + 1 : -1], last), remark)

    if cut < _HARD_JET or loose.facts.jets != {objects[k].node}:
        return [group(above, ""), group(below, f", {BEYOND_CUTS}")]
    # A hard emission can take the place of the only jet, whose own pT is then anything.
    far = replace(objects[k], most_pt=_FAR * cut, offset=_HARD_JET)
    return [
        group(above, ""),
        group(replace(below, least_pt=far.most_pt), f", {BEYOND_CUTS}"),
        group(far, f", far {BEYOND_CUTS}", replace(objects[-1], offset=_ALL_BEYOND)),
    ]


def _in_sectors(groups: list[_Group], sectors: list[str]) -> Collider | None:
    """Follow each group by its copies for the other sectors."""
    if not groups:
        return None
    copies = list(product(groups, range(len(sectors))))
    entries = [
        spec.Entry(number, *group.layout.rows(group.channel))
        for number, (group, _) in enumerate(copies, 1)
    ]
    families = list(dict.fromkeys(_family(group.channel) for group in groups))
    return Collider(
        spec.write(groups[0].layout.facts.least_energy, entries),
        [f"{words.key(g.layout, g.channel)}{g.remark}; sector {k + 1}" for g, k in copies],
        spec.VERSION,
        [families.index(_family(group.channel)) for group, _ in copies],
        titles=[f"{words.title(g.layout, g.channel)}{g.remark}; {sectors[k]}" for g, k in copies],
    )
