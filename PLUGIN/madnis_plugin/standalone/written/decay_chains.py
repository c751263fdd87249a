"""Tells whether a directory has decays that its process did not ask for.

A chain with one decay for each decaying particle gives each particle its own. If it lists them in
another order than the production does, MG5 may instead give like particles all their decays in
every combination. It always did so before 2.9.20 and 3.5.5, and still does with multiparticles.
So we compare the processes in the process card with those that head the matrix elements.
"""

import re
from itertools import permutations
from pathlib import Path
from typing import Dict, FrozenSet, Iterator, List, NamedTuple, Optional, Sequence

from .. import cards

# The names of the particles that one word of a process stands for.
Leg = FrozenSet[str]
Multiparticles = Dict[str, Leg]


class Chain(NamedTuple):
    """A production or a decay, with the decays of its products."""

    text: str
    incoming: List[Leg]
    outgoing: List[Leg]
    decays: "List[Chain]"

    def __str__(self) -> str:
        decays = (f"({decay})" if decay.decays else str(decay) for decay in self.decays)
        return ", ".join([self.text, *decays])


def unasked(root: Path) -> Optional[str]:
    """Return a process of the directory that has a decay too often, if there is one."""
    asked = list(_asked(root / "Cards/proc_card_mg5.dat"))
    if not any(chain.decays for chain in asked):
        return None
    for file in sorted(root.glob("SubProcesses/P*/matrix*.f")):
        for written in _written(file):
            sources = [chain for chain in asked if _gives(chain, written, strictly=False)]
            if sources and not any(_gives(chain, written, strictly=True) for chain in sources):
                return str(written)
    return None


def _gives(asked: Chain, written: Chain, strictly: bool) -> bool:
    """Tell whether `written` is among the processes of `asked`.

    Args:
        strictly: whether a chain with a decay for each particle must use each decay once.
    """
    if not _pair_off(asked.incoming, written.incoming):
        return False
    if not _pair_off(asked.outgoing, written.outgoing):
        return False
    parents = ([decay.incoming[0] for decay in chain.decays] for chain in (asked, written))
    if strictly and _pair_off(*parents):
        return any(
            all(_gives(*pair, strictly) for pair in zip(order, written.decays))
            for order in permutations(asked.decays)
        )
    return all(
        any(_gives(listed, decay, strictly) for listed in asked.decays) for decay in written.decays
    )


def _pair_off(asked: Sequence[Leg], written: Sequence[Leg]) -> bool:
    """Tell whether each written particle can have a word of its own that stands for it."""
    if len(asked) != len(written) or not asked:
        return len(asked) == len(written)
    return any(
        _pair_off([*asked[:k], *asked[k + 1 :]], written[1:])
        for k, leg in enumerate(asked)
        if _stands_for(leg, written[0]) and leg not in asked[:k]
    )


def _stands_for(leg: Leg, particle: Leg) -> bool:
    """Tell whether a word can mean a particle. For all we know, a PDG code may mean any."""
    return particle <= leg or any(re.fullmatch(r"-?\d+|all", name) for name in leg)


def _asked(card: Path) -> Iterator[Chain]:
    multiparticles: Multiparticles = {}
    commands = cards.commands(cards.read(card).lower(), "define|generate|add process")
    # MG5 may record its own multiparticles after the process that uses them.
    definitions = [command for command in commands if command[0] == "define"]
    for command, rest in definitions + commands:
        if command == "define":
            members, _, left_out = rest.replace("=", " ").replace("|", " ").partition("/")
            name, *words = members.split()
            kept = frozenset().union(*_legs(" ".join(words), multiparticles))
            multiparticles[name] = kept.difference(*_legs(left_out, multiparticles))
        else:
            yield _chain(iter(re.findall(r"[()]|[^(),]*>[^(),]*", rest)), multiparticles)


def _chain(pieces: Iterator[str], multiparticles: Multiparticles) -> Chain:
    """Read steps and brackets up to the bracket that closes the chain."""
    steps = []
    for piece in pieces:
        if piece == ")":
            break
        steps.append(
            _chain(pieces, multiparticles) if piece == "(" else _step(piece, multiparticles)
        )
    steps[0].decays.extend(steps[1:])
    return steps[0]


def _step(text: str, multiparticles: Multiparticles) -> Chain:
    """Read a production or decay, without its polarisations, orders and restrictions."""
    text = re.sub(r"\{.*?\}|(?:[/$@\[]|--\w|\b\w+(?:\^2)? *[<>!=]?=|\w+\^2).*", "", text).strip()
    sides = text.split(">")
    return Chain(text, _legs(sides[0], multiparticles), _legs(sides[-1], multiparticles), [])


def _legs(text: str, multiparticles: Multiparticles) -> List[Leg]:
    return [multiparticles.get(word, frozenset([word])) for word in text.split()]


def _written(matrix: Path) -> Iterator[Chain]:
    """Read the comments that head a matrix element, where a decay's depth is its indentation."""
    head = matrix.read_text("latin-1").lower().partition("implicit none")[0]
    parents: List[Chain] = []
    for indentation, text in re.findall(r"(?m)^c +(?:process|\*( +)decay): (.*)", head):
        depth = len(indentation) // 2
        step = _step(text, {})
        if depth:
            parents[depth - 1].decays.append(step)
        elif parents:
            yield parents[0]
        parents[depth:] = [step]
    yield from parents[:1]
