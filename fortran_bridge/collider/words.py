"""A collider channel in words. `>` orders in pT, `~` is close by, and brackets hold a decay."""

from __future__ import annotations

from collections.abc import Callable

from ..particles import particle_name
from .channels import Layout
from .objects import Channel, Node
from .structures import Composite


def key(layout: Layout, channel: Channel) -> str:
    """Such as `u > g, recoil 91(e e)`, with each peak by its mass. Saved generators hold these."""
    particles = layout.facts.particles
    return _words(
        layout,
        channel,
        lambda k: particle_name(particles[k].codes[0]),
        lambda own: f"{own.mass:.0f}",
    )


def title(layout: Layout, channel: Channel) -> str:
    """Such as `j > j, recoil +23(-11 +11)`. It has no signs if they differ by subprocess."""
    facts = layout.facts
    others = [set(own.codes) for own in facts.particles.values() if not own.jet]
    is_signed = not any(-code in codes for codes in others for code in codes)
    peaks = {(own.particles, own.mass): own.pdg for lines in facts.diagrams for own in lines}

    def code(number: int) -> str:
        return f"{number:+d}" if is_signed else str(abs(number))

    def particle(k: int) -> str:
        own = facts.particles[k]
        return (
            "j"
            if own.jet and len({*own.codes}) > 1
            else "/".join(dict.fromkeys(map(code, own.codes)))
        )

    return _words(
        layout, channel, particle, lambda own: code(peaks.get((own.particles, own.mass), 0))
    )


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
