"""Where the diagrams of a directory peak: their sets of resonances, and light pairs with a pole."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import combinations

from .facts import Beam, Facts, Particles, Propagator

# What counts as soft, in GeV. A lighter particle radiates mostly along its own direction, and
# without a cut or a mass, pT is sampled flat below this.
SOFT = 10.0
# The mass of a pair that nothing cuts off is sampled flat below so many GeV.
_LEAST_PAIR_SCALE = 1.0
# The tail of a resonance's mapping also serves a pole that is cut off above this share of its mass.
_COVERED_BY_TAIL = 0.25


@dataclass(frozen=True)
class Composite:
    """Particles whose invariant mass is a coordinate, with a peak at `mass` if it has a `width`.

    Attributes:
        scale: without a peak, the mass above which the density falls.
        step: it is no line of a diagram, but what is left after each step down a ladder.
    """

    daughters: frozenset[Composite | int]
    particles: Particles
    mass: float = 0.0
    width: float = 0.0
    scale: float = 0.0
    step: bool = False


@dataclass(frozen=True)
class Structure:
    """Composites, and pairs of particles that are close in (y, phi). Other particles are free."""

    composites: frozenset[Composite]
    pairs: frozenset[Particles] = frozenset()


def structures(facts: Facts) -> list[Structure]:
    """List the distinct structures of a directory, in the order of its diagrams."""
    by_tree: dict[object, Structure] = {}
    for lines in _diagrams(facts):
        for peaks in _resonance_sets(facts, lines):
            one = _with_light_pairs(facts, lines, _outermost(facts, lines, peaks))
            masses = frozenset((c.particles, c.mass, c.width) for c in _nested(one))
            tree = masses, one.pairs
            by_tree[tree] = min(by_tree.get(tree, one), one, key=_scales)
    found = list(by_tree.values())
    return [one for one in found if not any(_covers(facts, other, one) for other in found)]


def _nested(structure: Structure) -> list[Composite]:
    found = list(structure.composites)
    for composite in found:
        found += [node for node in composite.daughters if isinstance(node, Composite)]
    return found


def _scales(structure: Structure) -> float:
    """Rank trees that differ only in lines off their peaks: the lightest has the others' poles."""
    return sum(composite.scale for composite in _nested(structure))


def _diagrams(facts: Facts) -> list[tuple[Propagator, ...]]:
    """Drop the line that carries all where leptons fix its mass. Dressed ones get both forms."""
    if Beam.DENSITY in facts.beams:
        return facts.diagrams
    n = len(facts.particles)
    inner = [tuple(line for line in lines if len(line.particles) < n) for lines in facts.diagrams]
    return inner + facts.diagrams if Beam.DRESSED in facts.beams else inner


def _threshold(
    facts: Facts, particles: Particles, peaks: frozenset[Propagator], widths: float = 0.0
) -> float:
    """Give the least mass of `particles`, with the resonances inside them on their peaks.

    Args:
        widths: forced resonances lie so many widths below their peaks.
    """
    inside = [line for line in peaks if line.particles < particles]
    outer = [a for a in inside if not any(a.particles < b.particles for b in inside)]
    free = particles.difference(*(line.particles for line in outer))
    masses = (max(line.mass - line.forced * widths * line.width, 0) for line in outer)
    return sum(masses) + sum(facts.particles[k].mass for k in free)


def _resonance_sets(facts: Facts, lines: tuple[Propagator, ...]) -> list[frozenset[Propagator]]:
    """List the largest sets of a diagram's lines that can be on their peaks at once.

    A forced line may be anywhere in its window, and at its lower end makes room for further sets.
    """

    def can_peak(line: Propagator) -> bool:
        lower, upper = facts.mass_range(line.particles)
        return line.width > 0 and lower - 3 * line.width < line.mass < upper + 3 * line.width

    def largest(widths: float) -> list[frozenset[Propagator]]:
        possible = [
            peaks
            for peaks in sets
            if all(line.forced or has_room(line, peaks, widths) for line in peaks)
        ]
        return [peaks for peaks in possible if not any(peaks < other for other in possible)]

    def has_room(line: Propagator, peaks: frozenset[Propagator], widths: float) -> bool:
        # A particle that radiates has its own mass as the threshold, and no peak.
        if any(peak.particles < line.particles and peak.mass == line.mass for peak in peaks):
            widths = 0.0
        return _threshold(facts, line.particles, peaks, widths) < line.mass - line.width

    forced = frozenset(line for line in lines if line.forced)
    free = [line for line in lines if line not in forced and can_peak(line)]
    sets = [forced.union(some) for n in range(len(free) + 1) for some in combinations(free, n)]
    return list(dict.fromkeys(largest(0.0) + (largest(facts.window) if forced else [])))


def _outermost(
    facts: Facts, lines: tuple[Propagator, ...], peaks: frozenset[Propagator]
) -> frozenset[Composite]:
    """Make a composite of each resonance that lies in no other, with its tree of decays."""
    by_particles = {line.particles: line for line in lines}

    def composite(particles: Particles) -> Composite:
        line = by_particles[particles]
        daughters = frozenset(composite(d) if len(d) > 1 else min(d) for d in line.daughters)
        if line in peaks:
            return Composite(daughters, particles, line.mass, line.width)
        scale = max(
            _threshold(facts, particles, peaks), _pole_edge(facts, particles), line.mass / 3
        )
        return Composite(daughters, particles, scale=scale)

    outer = (a for a in peaks if not any(a.particles < b.particles for b in peaks))
    return frozenset(composite(line.particles) for line in outer)


def _distance_edge(facts: Facts, pair: Particles) -> float:
    """Estimate the least mass that the cuts leave a pair: ΔR √(pT₁ pT₂)."""
    product = math.prod(facts.particles[k].least_pt for k in pair)
    return facts.pairs[pair].least_distance * math.sqrt(product)


def _pole_edge(facts: Facts, particles: Particles) -> float:
    edges = (_distance_edge(facts, frozenset(pair)) for pair in combinations(particles, 2))
    return max(facts.mass_range(particles)[0], *edges) or _LEAST_PAIR_SCALE


def light_pairs(facts: Facts, lines: tuple[Propagator, ...]) -> Iterator[Particles]:
    """Yield the pairs that come from a light line, or from one that cannot be on its peak."""
    for line in lines:
        heaviest = max(facts.particles[k].mass for k in line.particles)
        if len(line.particles) == 2 < len(facts.particles) and not SOFT < line.mass <= heaviest:
            yield line.particles


def with_pairs_as_masses(facts: Facts, structure: Structure) -> Structure:
    """Turn close pairs into composites, for a ladder, which has no rapidities."""
    pairs = (
        Composite(frozenset(pair), pair, scale=_pole_edge(facts, pair)) for pair in structure.pairs
    )
    return Structure(structure.composites.union(pairs))


def _with_light_pairs(
    facts: Facts, lines: tuple[Propagator, ...], resonances: frozenset[Composite]
) -> Structure:
    """Add a diagram's light pairs, except those with a jet, which are many and seldom matter."""
    taken = frozenset[int]().union(*(resonance.particles for resonance in resonances))
    composites = set(resonances)
    close = set()
    if facts.whole_mass and not taken:
        # As a step it favours small angles, where t-channels peak and a dynamic scale is low.
        both = frozenset(facts.particles)
        composites.add(Composite(frozenset(both), both, scale=_pole_edge(facts, both), step=True))
    for pair in light_pairs(facts, lines):
        if pair & taken or any(facts.particles[k].jet for k in pair):
            continue
        if 2 * _distance_edge(facts, pair) > facts.mass_range(pair)[0]:
            close.add(pair)
        else:
            composites.add(Composite(frozenset(pair), pair, scale=_pole_edge(facts, pair)))
    return Structure(frozenset(composites), frozenset(close))


def _covers(facts: Facts, structure: Structure, other: Structure) -> bool:
    """Tell whether `structure` is `other`, but for resonances whose tails reach its poles."""
    if structure == other or structure.pairs != other.pairs:
        return False
    tails = {
        composite.particles
        for composite in structure.composites - other.composites
        if len(composite.particles) == 2
        and 0 < _COVERED_BY_TAIL * composite.mass < facts.mass_range(composite.particles)[0]
    }
    poles = other.composites - structure.composites
    same = len(tails) == len(structure.composites - other.composites)
    return same and not any(pole.width for pole in poles) and tails == {p.particles for p in poles}
