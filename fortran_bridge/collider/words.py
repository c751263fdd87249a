"""A collider channel in words. `>` orders in pT, `~` is close by, and brackets hold a decay."""

from __future__ import annotations

from collections.abc import Callable

from ..particles import particle_name
from .channels import Layout
from .objects import Channel, Node
from .structures import Composite


def key(layout: Layout, channel: Channel) -> str:
    """Name a channel as saved generators do, with peaks by mass: `u > g, recoil 91(e e)`."""
    particles = layout.facts.particles
    return _words(
        layout,
        channel,
        lambda k: particle_name(particles[k].codes[0]),
        lambda peak: f"{peak.mass:.0f}",
    )


def title(layout: Layout, channel: Channel) -> str:
    """Name a channel for people: `j > j, recoil +23(-11 +11)`. Signs go if subprocesses differ."""
    facts = layout.facts
    others = [set(p.codes) for p in facts.particles.values() if not p.jet]
    is_signed = not any(-code in codes for codes in others for code in codes)
    peaks = {(line.particles, line.mass): line.pdg for lines in facts.diagrams for line in lines}

    def code(number: int) -> str:
        return f"{number:+d}" if is_signed else str(abs(number))

    def particle(k: int) -> str:
        codes = facts.particles[k].codes
        is_any_jet = facts.particles[k].jet and len(set(codes)) > 1
        return "j" if is_any_jet else "/".join(dict.fromkeys(map(code, codes)))

    return _words(layout, channel, particle, lambda c: code(peaks.get((c.particles, c.mass), 0)))


def _words(
    layout: Layout,
    channel: Channel,
    particle: Callable[[int], str],
    peak: Callable[[Composite], str],
) -> str:
    def name(node: Node) -> str:
        if isinstance(node, int):
            return particle(node)
        return f"{peak(node) if node.width else ''}({' '.join(map(name, layout.daughters(node)))})"

    *objects, recoil = channel
    if recoil.closes:
        return f"decay {name(recoil.node)}"
    words = ""
    for one in objects:
        words += " > " if one.softer else " ~ " if one.closest else ", "
        words += f"forward {name(one.node)}" if one.closes else name(one.node)
    return f"{words}, recoil {name(recoil.node)}".removeprefix(", ")
