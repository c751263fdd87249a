"""Gives the Born the collider channels of leading order, without bounds, once for each sector."""

from __future__ import annotations

from dataclasses import replace
from itertools import product

from ..collider import Collider, plan_for, spec
from ..collider.facts import Facts

# The column of a composite with its least mass.
_LEAST_MASS = 4


def plan(facts: Facts, sectors: list[str]) -> Collider | None:
    """Follow each group by its copies for the other `sectors`, which are given by their titles."""
    # A sector tells like particles apart, so none may share a flow. This bound is out of reach.
    particles = {k: replace(p, most_pt=facts.energy + k) for k, p in facts.particles.items()}
    born = plan_for(replace(facts, particles=particles))
    if not born:
        return None
    entries = [_unbounded(entry, facts) for entry in spec.read(born.spec, born.version)]
    copies = list(product(range(len(born.groups)), range(len(sectors))))
    in_sectors = [
        replace(entry, group=number)
        for number, (group, _) in enumerate(copies, 1)
        for entry in entries
        if entry.group == group + 1
    ]
    return Collider(
        spec.write(0, in_sectors),
        [f"{born.groups[group]}; sector {k + 1}" for group, k in copies],
        spec.VERSION,
        [born.families[group] for group, _ in copies],
        titles=[f"{born.titles[group]}; {sectors[k]}" for group, k in copies],
    )


def _unbounded(entry: spec.Entry, facts: Facts) -> spec.Entry:
    """Lower each least mass to its threshold, since `cuts.f` may not keep the card's cuts."""

    def threshold(node: float) -> float:
        if node > 0:
            return facts.particles[int(node)].mass
        return sum(map(threshold, entry.composites[-int(node) - 1][:2]))

    composites = [row.copy() for row in entry.composites]
    for number, row in enumerate(composites, 1):
        row[_LEAST_MASS] = threshold(-number)
    return replace(entry, composites=composites)
