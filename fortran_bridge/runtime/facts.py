"""Asks a library for the masses, cuts and diagrams that collider channels are made from."""

from __future__ import annotations

import math
from itertools import combinations
from typing import Any

import numpy as np

from ..collider.facts import Beam, Facts, InclusiveCuts, Line, PairCuts, Particle, Span
from .interface import ffi
from .loading import LoadedLibrary


def _span(span: Any) -> Span:
    return Span(max(span.least, 0), _bound(span.most))


def _bound(value: float) -> float:
    """Read an upper bound of the run card, where a negative one means none."""
    return value if value >= 0 else math.inf


def ask_facts(library: LoadedLibrary, n: int) -> Facts | None:
    """Return None for a decay, and for beams that collider channels do not know.

    Args:
        n: the number of particles that the channels map, the incoming ones included.
    """
    run = ffi().new("mn_run *")
    library.call("mn_run_facts", run)
    if not run.diagrams:
        return None
    singles = ffi().new("mn_particle[]", n)
    pairs = ffi().new("mn_pair[]", n * n)
    codes = np.zeros((n, run.subprocesses), np.int32)
    lines = ffi().new("mn_line[]", run.diagrams * (n - 3))
    library.call("mn_particle_facts", singles, pairs, codes)
    library.call("mn_diagram_facts", lines)
    # `Facts` counts the particles from 1.
    final = {k + 1: singles[k] for k in range(library.shape.incoming, n)}
    both = {frozenset((i, j)): pairs[(i - 1) * n + j - 1] for i, j in combinations(final, 2)}

    def particle(k: int, c: Any) -> Particle:
        pt = _span(c.pt)
        kind = bool(c.jet), bool(c.merged), tuple(codes[k - 1].tolist())
        return Particle(c.mass, pt.least, pt.most, _bound(c.most_rapidity), *kind)

    def pair_cuts(c: Any) -> PairCuts:
        return PairCuts(_span(c.mass).least, _span(c.mass).most, max(c.least_distance, 0))

    facts = Facts(
        run.energy,
        run.window,
        run.least_energy,
        run.xqcut,
        particles={k: particle(k, single) for k, single in final.items()},
        pairs={key: pair_cuts(pair) for key, pair in both.items()},
        beams=tuple(map(Beam, run.beams)),
    )
    inclusive = InclusiveCuts(
        ht=_span(run.ht),
        heavy_ht=_span(run.heavy_ht),
        leading=_span(run.leading_pt),
        missing=_span(run.missing_pt),
        heavy=frozenset(k for k in final if final[k].heavy),
        neutrinos=frozenset(k for k in final if final[k].neutrino),
        pairs={key: _span(pair.pt) for key, pair in both.items()},
    )
    flat = [Line(c.daughters[0], c.daughters[1], c.mass, c.width, c.forced, c.code) for c in lines]
    diagrams = [flat[k * (n - 3) : (k + 1) * (n - 3)] for k in range(run.diagrams)]
    return facts.with_diagrams(diagrams).with_inclusive_cuts(inclusive)
