"""Asks a library for the masses, cuts and diagrams that collider channels are made from."""

from __future__ import annotations

from collections.abc import Callable
from itertools import combinations
from typing import Any

from ..collider.facts import Beam, Facts, InclusiveCuts, Line, PairCuts, Particle, Span, bound
from .interface import ffi


def _span(own: Any) -> Span:
    return Span.of(own.least, own.most)


def ask_facts(library: Any, shape: Any, call: Callable[..., None]) -> Facts | None:
    """None for a decay, and for beams that collider channels do not know.

    Args:
        library, shape: cffi's handle of an open library, and its `mn_shape`.
        call: calls one of its functions, and raises if that fails.
    """
    run, n = ffi().new("mn_run *"), shape.particles
    call(library.mn_run_facts, run)
    if not run.diagrams:
        return None
    singles, pairs = ffi().new("mn_particle[]", n), ffi().new("mn_pair[]", n * n)
    codes = ffi().new("int32_t[]", n * run.subprocesses)
    lines = ffi().new("mn_line[]", run.diagrams * (n - 3))
    call(library.mn_particle_facts, singles, pairs, codes)
    call(library.mn_diagram_facts, lines)
    # `Facts` counts the particles from 1.
    final = {k + 1: singles[k] for k in range(shape.incoming, n)}
    both = {frozenset((i, j)): pairs[(i - 1) * n + j - 1] for i, j in combinations(final, 2)}

    def particle(k: int, own: Any) -> Particle:
        pt, flavours = _span(own.pt), codes[(k - 1) * run.subprocesses : k * run.subprocesses]
        flags = bool(own.jet), bool(own.merged)
        return Particle(own.mass, pt.least, pt.most, bound(own.most_rapidity), *flags, (*flavours,))

    def pair(own: Any) -> PairCuts:
        return PairCuts(_span(own.mass).least, _span(own.mass).most, max(own.least_distance, 0))

    flat = [
        Line(own.daughters[0], own.daughters[1], own.mass, own.width, own.forced, own.code)
        for own in lines
    ]
    facts = Facts(
        run.energy,
        run.window,
        run.least_energy,
        run.xqcut,
        particles={k: particle(k, own) for k, own in final.items()},
        pairs={key: pair(own) for key, own in both.items()},
        diagrams=[],
        beams=tuple(map(Beam, run.beams)),
    )
    inclusive = InclusiveCuts(
        ht=_span(run.ht),
        heavy_ht=_span(run.heavy_ht),
        leading=_span(run.leading_pt),
        missing=_span(run.missing_pt),
        heavy=frozenset(k for k, own in final.items() if own.heavy),
        neutrinos=frozenset(k for k, own in final.items() if own.neutrino),
        pairs={key: _span(own.pt) for key, own in both.items()},
    )
    diagrams = [flat[k * (n - 3) : (k + 1) * (n - 3)] for k in range(run.diagrams)]
    return facts.with_diagrams(diagrams).with_inclusive_cuts(inclusive)
