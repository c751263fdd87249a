"""Trees of splittings, from a diagram's propagators. A set of particles has a bit for each."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from itertools import product
from typing import NamedTuple

# The kinds of `mass_range` in `templates/decays/plan.h`.
_EVEN, _POLE, _LOGARITHMIC = range(3)
# A pole that lies so many widths outside its range is not mapped.
_FAR_WIDTHS = 20
# Below this share of the parent's mass, a massless propagator is drawn evenly.
_SOFTEST = 1e-3


class Step(NamedTuple):
    """Splits the particles `first | second`. In a spacelike step, particle 0 emits the first."""

    first: int
    second: int
    is_spacelike: bool = False


Tree = tuple[Step, ...]
# The mass and the width, in GeV.
Pole = tuple[float, float]


def _timelike(whole: int, clusters: Sequence[int]) -> Iterator[Step]:
    """Split off the largest cluster inside `whole`, or else one particle, and go on with both."""
    if whole.bit_count() > 1:
        inside = [cluster for cluster in clusters if cluster & ~whole == 0 and cluster != whole]
        first = max(sorted(inside), key=int.bit_count, default=whole & -whole)
        yield Step(first, whole ^ first)
        yield from _timelike(first, clusters)
        yield from _timelike(whole ^ first, clusters)


def of_production(propagators: Sequence[int], particles: int) -> Tree:
    """Return a diagram's tree, with its t-channel chain from particle 0 on.

    >>> of_production([0b01010], 4)
    (Step(first=4, second=8, is_spacelike=True),)
    """
    everyone = (1 << particles) - 1
    # Each propagator is named by the side that lacks particle 1.
    sides = [side ^ everyone if side & 2 else side for side in propagators]
    clusters = [side for side in sides if not side & 1]
    rest = everyone & ~3
    steps: list[Step] = []
    for side in sorted((side for side in sides if side & 1), key=int.bit_count):
        emitted = side & rest
        rest ^= emitted
        steps += [Step(emitted, rest, True), *_timelike(emitted, clusters)]
    return (*steps, *_timelike(rest, clusters))


def numbers_of(tree: Tree, particles: int) -> list[int]:
    """List what `read_tree` of `plan.h` reads."""
    nodes = {1 << k: k for k in range(particles)}
    nodes |= {step.first | step.second: particles + k for k, step in enumerate(tree)}
    rows = ((nodes[first], nodes[second], spacelike) for first, second, spacelike in tree)
    return [len(tree), *(number for row in rows for number in row)]


def channels(
    poles: Mapping[int, Pole], windows: Mapping[int, Pole], masses: Sequence[float], cut: float
) -> Iterator[tuple[float, ...]]:
    """Yield the ways to draw one diagram of a decay, each as `read_channel` of `plan.h` reads it.

    Args:
        poles: the diagram's propagators, by the products that they carry.
        windows: the card's resonances, also the parent. They stay within `cut` widths.
    """
    whole = (1 << len(masses)) - 1
    tree = tuple(_timelike(whole, list(poles)))
    least = {1 << k: mass for k, mass in enumerate(masses)}
    most: dict[int, float] = {}
    heaviest = windows[whole][0] + cut * windows[whole][1]
    for first, second, _ in reversed(tree):
        mass, width = windows.get(first | second, (0, math.inf))
        least[first | second] = max(least[first] + least[second], mass - cut * width)
        most[first | second] = min(heaviest, mass + cut * width)

    def mass_range(node: int) -> tuple[float, ...]:
        mass, width = windows.get(node) or poles.get(node, (math.inf, 0))
        ends = least[node], most[node]
        if width and ends[0] - _FAR_WIDTHS * width < mass < ends[1] + _FAR_WIDTHS * width:
            return _POLE, mass**2, mass * width, *ends
        return (
            (_EVEN, 0, 0, *ends) if mass else (_LOGARITHMIC, 0, (_SOFTEST * heaviest) ** 2, *ends)
        )

    def orders(step: Step) -> list[Step]:
        """List which part's mass may be drawn first. Of two poles, either may be on shell."""
        parts = {step.first, step.second}
        competes = min(map(int.bit_count, parts)) > 1 and not parts <= windows.keys()
        return [step, Step(step.second, step.first)] if competes else [step]

    for steps in product(*map(orders, tree)):
        ranges = (number for step in steps for number in mass_range(step.first | step.second))
        yield *numbers_of(steps, len(masses)), *ranges
