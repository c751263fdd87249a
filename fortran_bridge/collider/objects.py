"""The objects of a channel, and the bounds that the cuts put on them. Internal."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

from .facts import Facts, Particles, Span
from .structures import SOFT, Composite

Node = Composite | int
_NO_RAPIDITY_CUT = 50.0


@dataclass(frozen=True)
class Object:
    """A row of the table of objects. `layouts.f90` explains its fields."""

    node: Node
    least_pt: float
    most_pt: float
    offset: float
    most_rapidity: float
    softer: bool = False
    closest: float = 0.0
    closes: int = 0
    counts: float = 0.0
    sharers: float = 0.0
    least_sum: float = 0.0
    most_sum: float = 0.0
    least_leading: float = 0.0

    @property
    def columns(self) -> list[float]:
        """List the columns that follow the node's number."""
        bounds = self.softer, self.least_pt, self.most_pt, self.offset, self.most_rapidity
        inclusive = self.counts, self.sharers, self.least_sum, self.most_sum, self.least_leading
        return [*bounds, self.closest, self.closes, *inclusive]


Channel = tuple[Object, ...]


def particles_of(node: Node) -> Particles:
    return node.particles if isinstance(node, Composite) else frozenset([node])


def mass_of(facts: Facts, node: Node) -> float:
    """Give a particle's mass, or the mass near which a composite mostly lies."""
    return facts.particles[node].mass if isinstance(node, int) else node.mass + node.scale


def bounded(facts: Facts, node: Node) -> Object:
    """Make an object with the bounds that hold whatever the other objects do."""
    inside = [facts.particles[k] for k in particles_of(node)]
    system = facts.systems.get(particles_of(node), Span())
    least = max(inside[0].least_pt if len(inside) == 1 else 0.0, system.least)
    most = min(sum(particle.most_pt for particle in inside), system.most, facts.energy / 2)
    soft = facts.xqcut if len(inside) == 1 and inside[0].merged else 0.0
    offset = max(mass_of(facts, node) / 2, soft, SOFT * (least < 1)) - least
    # A sum of momenta has a rapidity between those of its terms.
    rapidity = min(max(particle.most_rapidity for particle in inside), _NO_RAPIDITY_CUT)
    return Object(node, least, most, max(offset, 0.0), rapidity)


def _counts(channel: Channel, particles: Particles) -> list[float] | None:
    """Count how often each drawn pT goes into a sum that is at least that of the particles' pT.

    The recoil has at most the sum of the others. None if a particle lies inside a composite.
    """
    *drawn, recoil = (one.node in particles for one in channel)
    if sum(drawn) + recoil < len(particles):
        return None
    return [float(is_counted + recoil) for is_counted in drawn]


def _sums(facts: Facts, channel: Channel) -> Iterator[tuple[list[float], Span]]:
    """Yield the sums of drawn pT that the cuts bound: how often each counts, and the bounds."""
    *drawn, recoil = channel
    for particles, span in facts.sums.items():
        if counts := _counts(channel, particles):
            yield counts, Span(span.least) if recoil.node in particles else span
    if facts.leading.least and recoil.node in facts.jets and _counts(channel, facts.jets):
        yield [1.0] * len(drawn), Span(facts.leading.least)
    for particles, span in facts.systems.items():
        inside = [one for one in channel if particles_of(one.node) <= particles]
        if sum(len(particles_of(one.node)) for one in inside) < len(particles):
            continue
        # What balances a system has the system's pT.
        summed = [one not in inside if recoil in inside else one in inside for one in drawn]
        yield list(map(float, summed)), Span(span.least)


def _last_run(channel: Channel, counts: list[float]) -> range:
    """Find the last objects that count, as far back as they are ordered in pT."""
    first = last = max(k for k, count in enumerate(counts) if count)
    while channel[first].softer and counts[first - 1]:
        first -= 1
    return range(first, last + 1)


def with_inclusive_cuts(facts: Facts, channel: Channel) -> Channel:
    """Bound each pT by what the earlier ones leave it to do, for one sum and the leading jet."""

    def tightness(counts: list[float], span: Span) -> tuple[float, float]:
        assured = sum(count * one.least_pt for count, one in zip(counts, channel, strict=False))
        return max(span.least - assured, 0) / max(counts), -span.most

    sums = [cut for cut in _sums(facts, channel) if any(cut[0])]
    sums = [cut for cut in sums if tightness(*cut) > (0, -math.inf)]
    jets = [] if channel[-1].node in facts.jets else _counts(channel, facts.jets) or []
    leads = facts.leading.least > 0 and any(jets)
    if not (sums or leads):
        return channel
    counts, span = max(sums, key=lambda cut: tightness(*cut), default=(jets, Span()))
    objects = list(channel)
    run = _last_run(channel, counts)
    for k in (k for k, count in enumerate(counts) if count):
        later = sum(counts[j] * channel[j].least_pt for j in range(k + 1, len(counts)))
        objects[k] = replace(
            channel[k],
            counts=counts[k],
            sharers=sum(counts[k:]) if k in run else 0.0,
            least_sum=span.least,
            most_sum=0.0 if span.most == math.inf else span.most - later,
        )
    if leads and all(count for count, jet in zip(counts, jets, strict=True) if jet):
        first = _last_run(channel, jets)[0]
        objects[first] = replace(objects[first], least_leading=facts.leading.least)
    return tuple(objects)
