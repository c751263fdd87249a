"""The masses, cuts and diagrams of a subprocess directory, as `facts.f90` prints them."""

from __future__ import annotations

import math
from dataclasses import dataclass
from itertools import combinations

Particles = frozenset[int]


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
    """An s-channel line. It is `forced` if a decay chain keeps it near its mass."""

    daughters: tuple[Particles, Particles]
    mass: float
    width: float
    forced: bool

    @property
    def particles(self) -> Particles:
        return self.daughters[0] | self.daughters[1]


@dataclass(frozen=True)
class Facts:
    """
    Attributes:
        window: how many widths a forced resonance may be from its mass.
        diagrams: the s-channel lines of each, daughters first.
    """

    energy: float
    window: float
    least_energy: float
    xqcut: float
    particles: dict[int, Particle]
    pairs: dict[Particles, PairCuts]
    diagrams: list[tuple[Propagator, ...]]

    @classmethod
    def read(cls, log: str) -> Facts | None:
        """None unless both beams are hadrons."""
        rows: dict[str, list[list[float]]] = {k: [] for k in ("run", "particle", "pair", "diagram")}
        for words in map(str.split, log.splitlines()):
            if len(words) > 1 and words[0] == "fact" and words[1] in rows:
                rows[words[1]].append(list(map(float, words[2:])))
        if not rows["run"]:
            return None
        energy, window, least_energy, xqcut = rows["run"][-1]
        particles = {
            int(k): Particle(
                mass, max(low, 0), _bound(high), _bound(y), jet > 0, merged > 0, (*map(int, codes),)
            )
            for k, mass, low, high, y, jet, merged, *codes in rows["particle"]
        }
        pairs = {
            frozenset((int(i), int(j))): PairCuts(max(low, 0), _bound(high), max(distance, 0))
            for i, j, low, high, distance in rows["pair"]
        }
        diagrams = list(dict.fromkeys(map(_s_channels, rows["diagram"])))
        return cls(energy, window, least_energy, xqcut, particles, pairs, diagrams)

    def mass_range(self, particles: Particles) -> tuple[float, float]:
        """Bounds on the invariant mass that hold for every point inside the cuts and windows."""
        own = [self.particles[k] for k in particles]
        masses = sum(particle.mass for particle in own)
        lower, upper = masses, self.energy - sum(p.mass for p in self.particles.values()) + masses
        for pair in map(frozenset, combinations(particles, 2)):
            others = masses - sum(self.particles[k].mass for k in pair)
            lower = max(lower, self.pairs[pair].least_mass + others)
        if len(particles) == 2:
            upper = min(upper, self.pairs[particles].most_mass)
        if len(particles) == len(self.particles):
            lower = max(lower, self.least_energy, sum(math.hypot(p.mass, p.least_pt) for p in own))
        forced = [
            next((line for line in lines if line.forced and line.particles == particles), None)
            for lines in self.diagrams
        ]
        windows = [(line.mass, self.window * line.width) for line in forced if line]
        if windows and len(windows) == len(forced):
            lower = max(lower, min(mass - reach for mass, reach in windows))
            upper = min(upper, max(mass + reach for mass, reach in windows))
        return lower, upper


def _bound(value: float) -> float:
    return value if value >= 0 else math.inf


def _s_channels(row: list[float]) -> tuple[Propagator, ...]:
    """MadEvent numbers its lines -1, -2, ..., and those that touch a beam come last."""
    lines: list[Propagator] = []
    for first, second, mass, width, code in zip(*[iter(row)] * 5, strict=True):
        if {first, second} & {1, 2}:
            break
        a, b = (
            frozenset([k]) if k > 0 else lines[-k - 1].particles for k in map(int, (first, second))
        )
        lines.append(Propagator((a, b), abs(mass), width, code == 1))
    return tuple(lines)
