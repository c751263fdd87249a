"""MadEvent's channel groups, and the file through which a library learns them."""

from __future__ import annotations

import re
from dataclasses import dataclass

from ..particles import particle_name

FILE = "channels.dat"


@dataclass(frozen=True)
class Group:
    """One of MadEvent's G directories: a mapping, and the diagrams that share it."""

    name: str
    diagrams: tuple[int, ...]
    resonance_code: int
    factor: int


def read_groups(symfact: str, grouped: bool) -> list[Group]:
    """Read the groups from the text of a `symfact.dat`.

    A row is `diagram[.code] n`: a group if n > 0, else a permutation of diagram -n. Without
    grouped subprocesses, MadEvent multiplies by n and permutes the events as it writes them.
    """
    rows = [(name, int(n)) for name, n in map(str.split, symfact.strip().splitlines())]
    groups = []
    for name, n in rows:
        if n > 0:
            diagram, _, code = name.partition(".")
            twins = [int(other) for other, m in rows if grouped and m == -int(diagram)]
            groups.append(
                Group(f"G{name}", (int(diagram), *twins), int(code or 0), 1 if grouped else n)
            )
    return groups


def channel_file(
    groups: list[Group],
    process: int,
    helicities: int,
    filtering: bool,
    prior: int,
    tabled: bool = False,
    prune: bool = False,
) -> str:
    """Write the text of the `channels.dat` that a library reads when it is opened.

    Args:
        helicities: how many to sample from, or 0 to sum.
        filtering: whether a matrix element still has to learn which helicities vanish.
        tabled, prune: whether there are amplitude tables, and they may skip what is always zero.
    """
    channels = [(k, diagram) for k, group in enumerate(groups, 1) for diagram in group.diagrams]
    rows: list[tuple[int, ...]] = [
        (process, helicities, filtering, prior, tabled, prune),
        (len(groups), len(channels)),
    ]
    rows += [(group.diagrams[0], group.resonance_code, group.factor) for group in groups]
    return "".join(" ".join(str(int(n)) for n in row) + "\n" for row in rows + channels)


def propagators(configs: str) -> dict[int, str]:
    """Name each diagram in the text of a `configs.inc` by its propagators.

    >>> propagators("DATA MAPCONFIG(1)/3/\\n DATA (SPROP(I,-1,1),I=1,2)/0,-24/ DATA TPRID(-2,1)/6/")
    {3: 's: w; t: t'}
    """
    names = {}
    pieces = re.split(r"MAPCONFIG\([1-9]\d*\)/(\d+)/", configs)
    for number, text in zip(pieces[1::2], pieces[2::2], strict=True):
        lines = []
        for kind, pattern in (
            ("s", r"SPROP\(.*?\),I=1,\d+\)/[0,]*-?([1-9]\d*)"),
            ("t", r"TPRID\(.*?\)/-?([1-9]\d*)"),
        ):
            found = [particle_name(int(code)) for code in re.findall(pattern, text)]
            if found:
                lines.append(f"{kind}: {' '.join(found)}")
        names[int(number)] = "; ".join(lines) or "no propagator"
    return names
