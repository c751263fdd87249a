"""The probes of an audit: as it draws them, and as it keeps them for the next."""

from __future__ import annotations

from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from madnis_core.events.metrics import capped
from madnis_core.integrand import Doubles, Flags
from madnis_core.learning import audit
from madnis_core.model.generator import Counts


@dataclass(frozen=True)
class Probes:
    """Some n probes, and the weights that they would have had as trials.

    Attributes:
        records, momenta: shapes (n, size) and (n, particles, 4).
        integral: the cross section that each stands for, shape (n,).
    """

    records: Doubles
    momenta: Doubles
    integral: Doubles
    weight: Doubles

    def missed(self, trials: float) -> Doubles:
        return audit.missed_parts(self.weight, self.integral, trials)

    def resolution(self, whole: float) -> float:
        """Return what a typical probe stands for: half of the sum is in probes no larger.

        The few largest count as the next. Probes that fall short of the `whole` stand for more.
        """
        if not self.integral.any():
            return whole
        ordered = np.sort(capped(self.integral))
        typical = ordered[np.searchsorted(ordered.cumsum(), ordered.sum() / 2)]
        return float(min(typical * max(whole / self.integral.sum(), 1), whole))

    def taken(self, rows: Flags) -> Probes:
        return Probes(*(array[rows] for array in vars(self).values()))

    @classmethod
    def load(cls, file: Path) -> Probes:
        with np.load(file) as arrays:
            return cls(**arrays)


@dataclass
class Drawn:
    """The probes that an audit has drawn so far, in MadEvent's groups.

    Attributes:
        counts: how many each group has had, shape (groups,).
        passed: how many of all these had a weight.
        value: of the probes that were kept and weighed; a group's mean is its cross section.
    """

    counts: Counts
    passed: int = 0
    group: Counts = field(default_factory=lambda: np.zeros(0, np.int64))
    value: Doubles = field(default_factory=lambda: np.zeros(0))
    weight: Doubles = field(default_factory=lambda: np.zeros(0))
    records: list[Doubles] = field(default_factory=list)
    momenta: list[Doubles] = field(default_factory=list)

    @property
    def integral(self) -> Doubles:
        return self.value / self.counts[self.group]

    @property
    def probes(self) -> Probes:
        records, momenta = map(np.concatenate, (self.records, self.momenta))
        return Probes(records, momenta, self.integral, self.weight)

    def odds_by(self, integrals: Doubles) -> Doubles:
        """Give each group odds that go as the root of its probes' `integrals`."""
        sizes = np.sqrt(np.bincount(self.group, integrals, len(self.counts)))
        return np.asarray(sizes / (sizes.sum() or 1), np.float64)
