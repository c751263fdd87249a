"""Collider channels: sampling in (pT, y, phi), the coordinates in which the cuts are written."""

from __future__ import annotations

import re
from dataclasses import dataclass

from ..sources import particle_name
from .channels import Channel, Layout, Node
from .facts import Facts


@dataclass(frozen=True)
class Collider:
    """
    Attributes:
        spec: the numbers that `collider.f90` reads.
        groups: each group in words.
    """

    spec: list[float]
    groups: list[str]

    @property
    def shape(self) -> list[str]:
        """The groups without the positions of their peaks, which a scan may move."""
        return [re.sub(r"\d+\(", "0(", words) for words in self.groups]

    @property
    def facts(self) -> dict[str, dict[str, object]]:
        """In the form that a library's manifest has for MadEvent's groups."""
        words = enumerate(self.groups, 1)
        return {f"C{k}": {"diagrams": [], "propagators": text} for k, text in words}


def plan(log: str) -> Collider | None:
    """The channels for the facts in a library's log, or None if the process cannot have any."""
    facts = Facts.read(log)
    return plan_for(facts) if facts else None


def plan_for(facts: Facts) -> Collider | None:
    if len(facts.particles) < 2 or not facts.diagrams:
        return None
    layout = Layout(facts)
    groups = layout.groups()
    spec = [sum(map(len, groups)), facts.least_energy]
    for number, channels in enumerate(groups, 1):
        for composites, objects in map(layout.rows, channels):
            spec += [number, len(composites), len(objects)]
            spec += [float(x) for row in composites + objects for x in row]
    return Collider(spec, [_describe(layout, channels[0]) for channels in groups])


def _describe(layout: Layout, channel: Channel) -> str:
    """Such as `u > g, recoil 91(e e)`: > orders in pT, ~ is close by, and a number is a peak."""

    def name(node: Node) -> str:
        if isinstance(node, int):
            return particle_name(layout.facts.particles[node].codes[0])
        return (
            f"{node.mass:.0f}" * bool(node.width)
            + f"({' '.join(map(name, layout.daughters(node)))})"
        )

    *objects, recoil = channel
    words = ((" > " if o.softer else " ~ " if o.closest else ", ") + name(o.node) for o in objects)
    return f"{''.join(words)}, recoil {name(recoil.node)}".removeprefix(", ")
