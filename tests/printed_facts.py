"""The facts of a directory, from lines that have "fact", a name, and numbers."""

from __future__ import annotations

from collections import defaultdict
from dataclasses import replace

from fortran_bridge.collider.facts import (
    Beam,
    Facts,
    InclusiveCuts,
    Line,
    PairCuts,
    Particle,
    Span,
    bound,
)


def printed_facts(log: str) -> Facts | None:
    rows: defaultdict[str, list[list[float]]] = defaultdict(list)
    for words in map(str.split, log.splitlines()):
        if len(words) > 1 and words[0] == "fact":
            rows[words[1]].append(list(map(float, words[2:])))
    if not rows["run"]:
        return None
    energy, window, least_energy, xqcut = rows["run"][-1]
    particles = {
        int(k): Particle(
            mass, max(low, 0), bound(high), bound(y), jet > 0, merged > 0, (*map(int, codes),)
        )
        for k, mass, low, high, y, jet, merged, *codes in rows["particle"]
    }
    pairs = {
        frozenset((int(i), int(j))): PairCuts(max(low, 0), bound(high), max(distance, 0))
        for i, j, low, high, distance, *_ in rows["pair"]
    }
    facts = Facts(energy, window, least_energy, xqcut, particles, pairs, [])
    facts = facts.with_diagrams(list(map(_lines, rows["diagram"])))
    for kinds in rows["beams"]:
        facts = replace(facts, beams=tuple(Beam(int(kind)) for kind in kinds))
    for row in rows["inclusive"]:
        heavy, neutrinos = (
            frozenset(k for k, flag in zip(particles, row[first::2], strict=True) if flag)
            for first in (8, 9)
        )
        ht, heavy_ht, leading, missing = map(Span.of, row[0:8:2], row[1:8:2])
        of_pairs = {frozenset(map(int, own[:2])): Span.of(*own[5:]) for own in rows["pair"]}
        cuts = InclusiveCuts(ht, heavy_ht, leading, missing, heavy, neutrinos, of_pairs)
        facts = facts.with_inclusive_cuts(cuts)
    return facts


def _lines(row: list[float]) -> list[Line]:
    columns = zip(*(row[k::5] for k in range(5)), strict=True)
    return [Line(int(a), int(b), mass, width, int(code)) for a, b, mass, width, code in columns]
