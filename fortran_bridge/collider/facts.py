"""The masses, cuts and diagrams of a subprocess directory. Masses and momenta are in GeV."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from enum import IntEnum
from itertools import combinations
from typing import Any

import numpy as np
from numpy.typing import NDArray

Particles = frozenset[int]


class Beam(IntEnum):
    """What a beam brings, as in `beams.f90`. A dressed lepton radiates, and mostly keeps all."""

    FIXED = 0
    DENSITY = 1
    DRESSED = 2


@dataclass(frozen=True)
class Span:
    """Bounds on a transverse momentum, or on a sum of some."""

    least: float = 0.0
    most: float = math.inf


@dataclass(frozen=True)
class Particle:
    """A final particle. `codes` has its PDG code in each subprocess.

    Attributes:
        merged: whether `xqcut` keeps its pT from being small, though it is no strict bound.
    """

    mass: float
    least_pt: float
    most_pt: float
    most_rapidity: float
    jet: bool
    merged: bool
    codes: tuple[int, ...]


@dataclass(frozen=True)
class PairCuts:
    least_mass: float
    most_mass: float
    least_distance: float


@dataclass(frozen=True)
class Propagator:
    """An s-channel line. It is `forced` if a decay chain keeps it within some widths."""

    daughters: tuple[Particles, Particles]
    mass: float
    width: float
    forced: bool
    pdg: int = field(default=0, compare=False)

    @property
    def particles(self) -> Particles:
        return self.daughters[0] | self.daughters[1]


@dataclass(frozen=True)
class Line:
    """A propagator as MadEvent lists it: particles count from 1, and lines from -1 down.

    Attributes:
        code: 1 if a decay chain forces it, and 2 after a `$`.
    """

    first: int
    second: int
    mass: float
    width: float
    code: int
    pdg: int = 0


@dataclass(frozen=True)
class InclusiveCuts:
    """The cuts on several particles at once.

    Attributes:
        ht, heavy_ht: on the sum of the jets' pT; and with that of the `heavy` jets.
        leading, missing: on the largest pT of a jet, and on that of all `neutrinos` together.
        pairs: on the pT of two particles together.
    """

    ht: Span
    heavy_ht: Span
    leading: Span
    missing: Span
    heavy: Particles
    neutrinos: Particles
    pairs: dict[Particles, Span]


@dataclass(frozen=True)
class Facts:
    """All that the collider channels of a directory are planned from.

    Attributes:
        window: how many widths a forced resonance may be from its mass.
        diagrams: the s-channel lines of each, daughters first.
        ends: of each diagram with a t-channel, what the first and the second beam emit first.
        sums: the bounds on the scalar sum of some particles' pT.
        systems: those on the pT of the sum of their momenta.
        leading: those on the largest pT among the jets.
        whole_mass: whether the only two particles have their mass as a coordinate, also off a peak.
    """

    energy: float
    window: float
    least_energy: float
    xqcut: float
    particles: dict[int, Particle]
    pairs: dict[Particles, PairCuts]
    diagrams: list[tuple[Propagator, ...]] = field(default_factory=list)
    beams: tuple[Beam, ...] = (Beam.DENSITY, Beam.DENSITY)
    ends: tuple[tuple[Particles, Particles], ...] = ()
    sums: dict[Particles, Span] = field(default_factory=dict)
    systems: dict[Particles, Span] = field(default_factory=dict)
    leading: Span = Span()
    whole_mass: bool = False

    def with_diagrams(self, diagrams: Sequence[Sequence[Line]]) -> Facts:
        """Set `diagrams` and `ends` from MadEvent's lists of lines."""
        ends = (_ends(lines, frozenset(self.particles)) for lines in diagrams)
        distinct = list(dict.fromkeys(map(_s_channels, diagrams)))
        return replace(self, diagrams=distinct, ends=tuple(dict.fromkeys(filter(None, ends))))

    def with_inclusive_cuts(self, cuts: InclusiveCuts) -> Facts:
        """Set `sums`, `systems` and `leading`, and what these cuts mean for single particles."""
        sums = _tightest([(self.jets, cuts.ht), (self.jets | cuts.heavy, cuts.heavy_ht)])
        systems = _tightest([*cuts.pairs.items(), (cuts.neutrinos, cuts.missing)])
        particles = dict(self.particles)
        for k, particle in particles.items():
            span = (
                Span(most=cuts.leading.most)
                if particle.jet
                else systems.pop(frozenset([k]), Span())
            )
            least = max(particle.least_pt, span.least)
            most = min(particle.most_pt, span.most)
            particles[k] = replace(particle, least_pt=least, most_pt=most)
        leading = Span(cuts.leading.least)
        return replace(self, particles=particles, sums=sums, systems=systems, leading=leading)

    @property
    def jets(self) -> Particles:
        return frozenset(k for k, particle in self.particles.items() if particle.jet)

    def mass_range(self, particles: Particles) -> tuple[float, float]:
        """Give bounds on the invariant mass that hold for all points in the cuts and windows."""
        final = [self.particles[k] for k in particles]
        masses = sum(particle.mass for particle in final)
        lower = masses
        upper = self.energy - sum(p.mass for p in self.particles.values()) + masses
        for pair in map(frozenset, combinations(particles, 2)):
            others = masses - sum(self.particles[k].mass for k in pair)
            lower = max(lower, self.pairs[pair].least_mass + others)
        if len(particles) == 2:
            upper = min(upper, self.pairs[particles].most_mass)
        if len(particles) == len(self.particles):
            lower = max(
                lower, self.least_energy, sum(math.hypot(p.mass, p.least_pt) for p in final)
            )
        forced = [
            next((line for line in lines if line.forced and line.particles == particles), None)
            for lines in self.diagrams
        ]
        windows = [(line.mass, self.window * line.width) for line in forced if line]
        if windows and len(windows) == len(forced):
            lower = max(lower, min(mass - reach for mass, reach in windows))
            upper = min(upper, max(mass + reach for mass, reach in windows))
        return lower, upper

    def without_bounds_broken_by(self, momenta: NDArray[np.float64]) -> tuple[Facts, list[str]]:
        """Drop the bounds that some points do not keep, and name those bounds.

        A bound goes for all particles that share it, so that like ones stay alike.

        Args:
            momenta: E, px, py, pz in the laboratory, shape (n, particles, 4).
        """
        p = dict(enumerate(momenta.swapaxes(0, 1), 1))
        broken: set[tuple[str, float]] = set()

        def check(owner: object, values: NDArray[np.float64], *bounds: str) -> None:
            for name in bounds:
                bound = getattr(owner, name)
                if (values < bound if name.startswith("least") else values > bound).any():
                    broken.add((name, bound))

        def pt(k: int | Particles) -> NDArray[np.float64]:
            total = p[k] if isinstance(k, int) else np.sum([p[j] for j in k], axis=0)
            return np.asarray(np.hypot(total[:, 1], total[:, 2]), np.float64)

        def loosened(owner: Any) -> Any:
            gone = (name for name, bound in broken if getattr(owner, name, None) == bound)
            return replace(owner, **{n: 0.0 if n.startswith("least") else math.inf for n in gone})

        check(self, _mass(np.sum([p[k] for k in self.particles], axis=0)), "least_energy")
        for k, particle in self.particles.items():
            check(particle, pt(k), "least_pt", "most_pt")
            check(particle, np.abs(_rapidity(p[k])), "most_rapidity")
        for (i, j), cuts in self.pairs.items():
            check(cuts, _mass(p[i] + p[j]), "least_mass", "most_mass")
            turn = np.angle((p[i][:, 1] + 1j * p[i][:, 2]) * (p[j][:, 1] - 1j * p[j][:, 2]))
            check(cuts, np.hypot(_rapidity(p[i]) - _rapidity(p[j]), turn), "least_distance")
        for legs, span in self.sums.items():
            check(span, np.sum([pt(k) for k in legs], axis=0), "least", "most")
        for legs, span in self.systems.items():
            check(span, pt(legs), "least", "most")
        if self.jets:
            check(self.leading, np.max([pt(k) for k in self.jets], axis=0), "least")
        particles = {k: loosened(particle) for k, particle in self.particles.items()}
        pairs = {pair: loosened(cuts) for pair, cuts in self.pairs.items()}
        sums = {legs: loosened(span) for legs, span in self.sums.items()}
        systems = {legs: loosened(span) for legs, span in self.systems.items()}
        rest = replace(loosened(self), particles=particles, pairs=pairs, sums=sums, systems=systems)
        words = sorted(f"{_in_words(name)} {bound:g}" for name, bound in broken)
        return replace(rest, leading=loosened(self.leading)), words


def _in_words(bound: str) -> str:
    return bound.replace("_", " ").replace("pt", "pT") if "_" in bound else f"{bound} inclusive pT"


def _tightest(cuts: list[tuple[Particles, Span]]) -> dict[Particles, Span]:
    """Keep the cuts that bound anything, and join those on the same particles."""
    found: dict[Particles, Span] = {}
    for particles, span in cuts:
        if particles and span != Span():
            other = found.get(particles, span)
            found[particles] = Span(max(span.least, other.least), min(span.most, other.most))
    return found


def _mass(p: NDArray[np.float64]) -> NDArray[np.float64]:
    return np.asarray(np.sqrt(np.maximum(p[:, 0] ** 2 - (p[:, 1:] ** 2).sum(axis=1), 0)), float)


def _rapidity(p: NDArray[np.float64]) -> NDArray[np.float64]:
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.arctanh(p[:, 3] / p[:, 0])


def _s_channels(diagram: Sequence[Line]) -> tuple[Propagator, ...]:
    """List a diagram's s-channels. MadEvent's lines that touch a beam come after them."""
    lines: list[Propagator] = []
    for line in diagram:
        if {line.first, line.second} & {1, 2}:
            break
        a, b = (
            frozenset([k]) if k > 0 else lines[-k - 1].particles for k in (line.first, line.second)
        )
        forced = line.code == 1 and line.width > 0
        lines.append(Propagator((a, b), abs(line.mass), line.width, forced, line.pdg))
    return tuple(lines)


def _ends(diagram: Sequence[Line], final: Particles) -> tuple[Particles, Particles] | None:
    """Find what each beam emits first. A t-channel line divides the particles between them."""
    legs: list[Particles] = []
    for daughters in ((line.first, line.second) for line in diagram):
        first, second = (frozenset([k]) if k > 0 else legs[-k - 1] for k in daughters)
        legs.append(first | second)
    nearer_first = [leg & final if 1 in leg else final - leg for leg in legs if leg & {1, 2}]
    if not nearer_first:
        return None
    return min(nearer_first, key=len), final - max(nearer_first, key=len)
