"""A mode's lines in the event record: their mothers, their products and their colour tags."""

from __future__ import annotations

from typing import Any

from ...standalone.errors import UnsuitedError
from .modes import Mode


def count(mode: Mode | None) -> int:
    """Count the final particles of a mode. A product that does not decay is one."""
    return sum(map(count, mode.decays)) if mode else 1


def lines_of(mode: Mode) -> list[list[int]]:
    """List the lines below a parent: PDG code, mother's line or -1, and its products' bits."""
    lines: list[list[int]] = []

    def add(step: Mode, mother: int, first: int) -> None:
        later = []
        for code, decay in zip(step.products, step.decays):
            later += [(decay, len(lines), first)] if decay else []
            lines.append([code, mother, (2 ** count(decay) - 1) << first])
            first += count(decay)
        for arguments in later:
            add(*arguments)

    add(mode, -1, 0)
    return lines


def colour_flows(matrix: Any, particles: list[Any]) -> list[list[list[int]]]:
    """List the two tags of a decay's parent and of each product, for each colour flow."""
    basis = matrix.get("color_basis")
    if not basis:
        return [[[0, 0] for _ in particles]]
    # MG5 takes an incoming particle as its outgoing antiparticle.
    colours = {k: p.get_color() * (-1 if k == 1 else 1) for k, p in enumerate(particles, 1)}
    return [[flow[k] for k in colours] for flow in basis.color_flow_decomposition(colours, 1)]


def tags(model: Any, flow: list[list[int]], lines: list[list[int]]) -> list[list[int]]:
    """Give each line its colour tags: 1 and 2 for the parent's, and new ones from 3 on."""
    parent, *products = flow
    names = {abs(tag): k for k, tag in enumerate(parent, 1) if tag}
    new = sorted({abs(tag) for pair in products for tag in pair} - {0, *names})
    names.update({0: 0, **{tag: k for k, tag in enumerate(new, 3)}})
    rows = []
    for code, _, bits in lines:
        pairs = [pair for k, pair in enumerate(products) if bits >> k & 1]
        tags = pairs[0] if len(pairs) == 1 else _open_tags(model, code, pairs)
        rows.append([names[abs(tag)] * (-1 if tag < 0 else 1) for tag in tags])
    return rows


def _open_tags(model: Any, code: int, pairs: list[list[int]]) -> list[int]:
    """Return the tags of a resonance: those that its products do not join among themselves."""
    colours, anticolours = ({pair[k] for pair in pairs} - {0} for k in (0, 1))
    sides = [list(colours - anticolours), list(anticolours - colours)]
    particle = model.get_particle(code)
    expected = {1: [0, 0], 3: [1, 0], -3: [0, 1], 8: [1, 1]}.get(particle.get_color())
    if list(map(len, sides)) != expected:
        raise UnsuitedError(
            f"as no colour line passes through the {particle.get_name()} in a decay"
        )
    return [side[0] if side else 0 for side in sides]
